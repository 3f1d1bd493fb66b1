"""Intervals, growth, forecasts, borrowing and awkward inputs, on simulated epidemics."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nowcast.delay.fit import add_incubation, duration_pmf
from nowcast.results import MEDIAN, QUANTILES
from nowcast.settings import Duration, ModelSettings
from tests.helpers import examples
from tests.nowcast.infections.simulated import (
    DELAY,
    LEAD,
    WEEKDAYS,
    batched,
    exponential,
    fit,
    flags,
    names,
    reported,
    worst_error,
)

LOW, HIGH = QUANTILES.index(0.05), QUANTILES.index(0.95)
OUTPUTS = ("quantiles", "growth_rate", "rt", "probability_growing", "forecasts")


def wandering(rng, days=180, level=200, step=0.012):
    growth = np.zeros(days + LEAD)
    for day in range(1, len(growth)):
        growth[day] = 0.92 * growth[day - 1] + rng.normal(0, step)
    logs = growth.cumsum()
    return level * np.exp(logs - logs[-60:].mean())


def noisy(rng, expected, noise=0.02):
    return rng.poisson(expected * rng.gamma(1 / noise, noise, np.shape(expected)))


def renewal(rt, generation_interval):
    pmf = duration_pmf(generation_interval, 1)
    infections = np.ones(len(pmf) + len(rt))
    for day, value in enumerate(rt):
        infections[day + len(pmf)] = value * infections[day : day + len(pmf)] @ pmf[::-1]
    return infections[len(pmf) :] * 2000 / infections[-20]


def assert_sound(result, place=0):
    some = result.quantiles[place, :, MEDIAN] > 0
    for name in OUTPUTS:
        assert np.isfinite(getattr(result, name)[place][... if name in ("quantiles", "forecasts") else some]).all()
    for values in (result.quantiles[place], result.forecasts[place], result.rt[place, some]):
        assert (values >= 0).all()
        assert (np.diff(values) >= 0).all()


@pytest.mark.parametrize("level", [3, 300])
def test_intervals_of_a_lone_series_cover_the_truth(level):
    rng, ranks = np.random.default_rng(3), []
    for _ in range(60):
        infections = wandering(rng, level=level)
        quantiles = fit(noisy(rng, reported(infections))).quantiles[0]
        ranks.append((quantiles < infections[:-11:-1, None]).sum(axis=1))
    ranks = np.array(ranks)
    assert 0.38 < ((ranks > QUANTILES.index(0.25)) & (ranks <= QUANTILES.index(0.75))).mean() < 0.65
    assert 0.82 < ((ranks > LOW) & (ranks <= HIGH)).mean() < 0.98


def test_the_curve_is_smooth_across_lags():
    rng = np.random.default_rng(4)
    medians = fit(noisy(rng, reported(wandering(rng)), 0.2), max_lag=30).quantiles[0, :, MEDIAN]
    assert np.abs(np.diff(np.log(medians), 2)).max() < 0.02


def test_few_cases_are_flagged_at_the_set_threshold_and_have_wide_intervals():
    few, many = fit(np.ones(90), min_cases=20), fit(np.full(90, 1000))
    assert names(few) == {"low_count"}
    assert names(fit(np.ones(90), min_cases=5)) == set()
    assert names(fit(np.full(90, 1000), min_cases=20_000)) == {"low_count"}
    width_few, width_many = (result.quantiles[0, 0, HIGH] / result.quantiles[0, 0, LOW] for result in (few, many))
    assert width_few > 2 * width_many


@pytest.mark.parametrize("interval", [ModelSettings().generation_interval, Duration(mean=15, sd=5)])
@pytest.mark.parametrize("rt", [0.8, 1.0, 1.3])
def test_a_constant_rt_is_recovered(rt, interval):
    reports = np.random.default_rng(5).poisson(reported(renewal(np.full(150, rt), interval)))
    result = fit(reports, generation_interval=interval)
    assert result.rt[0, :, 1] == pytest.approx(rt, rel=0.06)
    assert (result.rt[0, :, 0] < rt).all()
    assert (rt < result.rt[0, :, 2]).all()


def test_rt_follows_a_change():
    infections = renewal(np.repeat([1.3, 0.8], [125, 25]), ModelSettings().generation_interval)
    result = fit(np.random.default_rng(6).poisson(reported(infections)), max_lag=40)
    assert result.rt[0, :15, 1] == pytest.approx(0.8, abs=0.1)
    assert result.rt[0, 35:, 1] == pytest.approx(1.3, abs=0.1)


@pytest.mark.parametrize(("growth", "probability"), [(-0.04, 0), (0, 0.5), (0.04, 1)])
def test_growth_and_its_probability(growth, probability):
    result = fit(reported(exponential(growth)))
    assert result.growth_rate[0, :, 1] == pytest.approx(growth, abs=0.008)
    assert result.probability_growing[0] == pytest.approx(probability, abs=0.05)


@pytest.mark.parametrize("reports", [np.zeros(90), np.r_[500, np.zeros(89)], np.repeat([50, 0], [30, 60])])
def test_nothing_happening_gives_no_infections_and_no_rt(reports):
    result = fit(reports)
    assert result.quantiles[0, :, MEDIAN].max() == 0
    assert np.isnan([result.rt[0, :, 1], result.probability_growing[0]]).all()
    assert result.forecasts[0, :, MEDIAN].max() < 0.1
    assert "low_count" in names(result)


def test_forecasts_continue_the_growth_and_the_weekdays():
    expected = reported(exponential(0.03, days=105, last=3000)) * np.resize(WEEKDAYS, 105)
    assert fit(expected[:90]).forecasts[0, :, MEDIAN] == pytest.approx(expected[91:], rel=0.1)


@pytest.mark.parametrize("weekdays", [range(5), [2]])
def test_forecasts_keep_to_the_days_of_reporting(weekdays):
    reports = batched(np.full(105, 100.0), np.isin(np.arange(105) % 7, weekdays), 0)
    assert fit(reports[:90]).forecasts[0, :, MEDIAN] == pytest.approx(reports[91:], rel=0.05)


def test_same_day_reports_and_incubation_move_the_curve():
    infections, incubation = exponential(0.06, last=5000), Duration(mean=5, sd=2)
    assert worst_error(fit(reported(infections, first=0), same_day=True), infections) < 0.04
    late = reported(infections, pmf=add_incubation(duration_pmf(DELAY, 1), incubation))
    assert worst_error(fit(late, incubation=incubation), infections) < 0.06
    assert worst_error(fit(late), infections) > 0.2


def test_small_places_gain_from_a_parent_that_moves_with_them():
    rng, errors = np.random.default_rng(7), np.zeros(2)
    for _ in range(6):
        infections = wandering(rng, level=3, step=0.02)
        children = rng.poisson(reported(infections), (12, 180))
        together = fit([*children, children.sum(axis=0)], parent=[12] * 12 + [-1])
        for place in range(4):
            errors += worst_error(together, infections, place), worst_error(fit(children[place]), infections)
    assert errors[0] < 0.85 * errors[1]


def test_a_leading_indicator_helps_and_a_useless_one_does_no_harm():
    rng = np.random.default_rng(8)
    infections = np.array([wandering(rng, step=0.02) for _ in range(30)])
    reports = [noisy(rng, reported(curve)) for curve in infections]

    def error(**indicators):
        medians = fit(reports, indicators=indicators).quantiles[..., MEDIAN]
        return np.abs(np.log(medians / infections[:, :-11:-1])).mean()

    alone = error()
    assert error(leading=infections[:, LEAD:].copy()) < 0.9 * alone
    assert error(useless=rng.gamma(5, size=(30, 180)), empty=np.zeros((30, 180))) < 1.03 * alone


@pytest.mark.parametrize("days", [1, 2, 6, 13, 20])
def test_a_short_history_is_flagged_and_answered(days):
    result = fit(np.full(days, 100))
    assert_sound(result)
    assert result.quantiles[0, :, MEDIAN] == pytest.approx(100, rel=0.05)
    assert names(result) == {"short_history"}


@pytest.mark.parametrize("scale", [1e-6, 1e6, 1e15])
def test_any_scale(scale):
    infections = exponential(0.03) * scale
    assert worst_error(fit(reported(infections)), infections) < 0.1


def test_a_stale_place_is_extrapolated_with_caution():
    fresh = reported(exponential(0.05, days=150, last=50_000))
    result = fit([np.where(np.arange(150) < 70, fresh, np.nan), fresh], max_stale_days=90)
    assert_sound(result)
    assert ("gap", 1) in flags(result)
    assert fresh[69] < result.quantiles[0, 0, MEDIAN] < 6 * fresh[69]
    assert result.quantiles[0, 0, HIGH] > 2 * result.quantiles[0, 0, LOW]


@pytest.mark.parametrize("hopeless", [np.nan, -3, np.inf])
def test_a_hopeless_parent_is_flagged_and_its_child_answered(hopeless):
    result = fit([np.full(60, hopeless), np.full(60, 100)], parent=[-1, 0])
    assert names(result) == {"no_answer"}
    assert all(np.isnan(getattr(result, name)[0]).all() for name in OUTPUTS)
    assert result.quantiles[1, :, MEDIAN] == pytest.approx(100, rel=0.02)


@settings(max_examples=examples(150))
@given(st.lists(st.sampled_from([np.nan, 0, 0, 1, 3, 40, 45, 5000, -2, 0.25, 1e12]), min_size=1, max_size=80))
def test_any_series_is_answered_soundly_or_flagged(reports):
    result = fit([reports, np.full(len(reports), 50), np.full(len(reports), 70)])
    assert_sound(result, 1)
    if not np.isnan(result.quantiles[0]).all():
        assert_sound(result)
    else:
        assert {"no_answer", "withheld"} & set(names(result))


def test_the_number_of_cores_changes_nothing(monkeypatch):
    rng = np.random.default_rng(9)
    reports = [noisy(rng, reported(wandering(rng, 90))) for _ in range(40)]
    results = []
    for cores in (1, 4):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, cores=cores: range(cores), raising=False)
        results.append(fit(reports, population=1e5))
    for name in OUTPUTS:
        np.testing.assert_array_equal(*(getattr(result, name) for result in results))
    assert results[0].flags == results[1].flags
    assert results[0].tuning.equals(results[1].tuning)


def test_growth_that_rests_on_a_few_days_is_not_carried_far():
    reports = 3 * np.exp(0.2 * np.arange(30))

    def growth_of_forecasts(days):
        medians = fit(reports[-days:]).forecasts[0, :, MEDIAN]
        return np.log(medians[6] / medians[0]) / 6, np.log(medians[-1] / medians[-2])

    assert growth_of_forecasts(6)[1] < 0.05 < 0.1 < growth_of_forecasts(30)[0]
