"""The filter against a plain one that is written with whole matrices."""

import numpy as np
import pytest

from nowcast.infections import kalman
from nowcast.infections.kalman import FilterInput, FilterSettings, report_shares, run_filters

WIDTH, DAYS = 6, 40


def matrix_filter(observed, follow, step, damping, effort):
    """The state is ordered by age, and moves by a transition matrix."""
    move = np.eye(WIDTH + 2, k=-1)
    move[WIDTH:] = 0
    move[0, 0], move[[0, WIDTH], WIDTH], move[-1, -1] = 1, damping, kalman.EFFORT_MEMORY
    kick, last = np.eye(WIDTH + 2)[[0, WIDTH]].sum(axis=0), np.eye(WIDTH + 2)[-1]
    level, line = np.r_[np.ones(WIDTH), 0, 0], np.r_[-np.arange(WIDTH), 1, 0]
    state = level * (observed.first_level - follow * observed.guide[0, 0])
    cov = kalman.FIRST_LEVEL_VARIANCE * np.outer(level, level) + kalman.FIRST_GROWTH_VARIANCE * np.outer(line, line)
    cov += effort[0] * np.outer(last, last)
    for day, count in enumerate(observed.counts):
        state, cov = move @ state, move @ cov @ move.T + step**2 * np.outer(kick, kick)
        cov += effort[day] * (1 - kalman.EFFORT_MEMORY**2) * np.outer(last, last)
        if not np.isnan(count):
            parts = observed.shares[day] * np.exp(state[:WIDTH] + follow * observed.guide[day] + state[-1])
            mean, slope = parts.sum(), np.r_[parts / parts.sum(), 0, 1]
            variance = slope @ cov @ slope
            total = variance + observed.noise[day] + 1 / mean
            state = state + cov @ slope / variance * np.log1p(variance / total * (count / mean - 1))
            cov = cov - np.outer(cov @ slope, cov @ slope) / total
    return state[:WIDTH] + follow * observed.guide[-1], cov[:WIDTH, :WIDTH]


def test_the_filter_agrees_with_the_matrix_form():
    rng = np.random.default_rng(0)
    counts = 100 * np.exp(0.01 * np.arange(DAYS) + rng.normal(0, 0.05, DAYS))
    counts[[7, 20, 21]] = np.nan
    shares, guide = rng.dirichlet(np.ones(WIDTH), DAYS), rng.normal(2, 0.03, (DAYS, WIDTH))
    observed = FilterInput(shares, counts, np.full(DAYS, 0.03), guide, np.log(100), DAYS, np.zeros(DAYS, bool))
    effort = np.full(DAYS, 0.01)
    settings = np.array([[0.5, 0.02, 0.9], [0.0, 0.01, 1.0]])
    filtered = run_filters(observed, [FilterSettings(*own, 1, 0, (i + 1) / 3) for i, own in enumerate(settings)])
    for i, own in enumerate(settings):
        mean, covariance = matrix_filter(observed, *own, (i + 1) * effort)
        assert filtered.moments[i, 0, -1] == pytest.approx(mean, rel=1e-6)
        assert filtered.covariance[i] == pytest.approx(covariance, rel=1e-5)


def test_a_two_day_total_holds_both_days_shares():
    delay_pmf = np.tile([0, 0.75, 0.25], (3, 1))
    shares = report_shares(delay_pmf, np.array([1, 0, 2]), np.array([1.0, 0.4, 2.0]), 3)
    assert shares == pytest.approx(np.array([[0, 0.75, 0.25], [0, 0, 0], [0, 1.5, 0.5 + 0.4]]))
