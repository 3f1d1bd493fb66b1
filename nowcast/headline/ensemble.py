"""One place's infections: a bank of filters, from stiff to loose and from alone to led, weighted by their evidence."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray, compiled
from nowcast.headline.batches import WEEK
from nowcast.headline.habits import Habits
from nowcast.headline.kalman import Filtered, Observed, report_shares, run_filter
from nowcast.headline.schedule import AHEAD, coming_spans


class Member(NamedTuple):
    """A filter's settings (see kalman.py), and its weight before any evidence."""

    follow: float
    step: float
    damping: float
    prior: float = 1.0
    drift: float = 0.04
    dn: float = 0.3
    limit: float = 5.0


BANK = (
    *(Member(follow, step, 0.92) for follow in (0.0, 0.5, 1.0) for step in (0.005, 0.012, 0.03)),
    Member(0.0, 0.003, 0.998, 0.1),
    Member(0.0, 0.08, 0.9, 0.1),
)
EVIDENCE_HALF_LIFE = 60
EVIDENCE_WEIGHT = 0.2  # Below 1, since no member is the truth and an average beats the favourite.
BACKGROUND = 0.1  # Infections a day that are added before fitting and taken off after, so that none has a logarithm.
STALE_DAYS = 16


class Blend(NamedTuple):
    """The moments of the weighted bank, the guide's uncertainty included, and the members' mean settings."""

    moments: Filtered
    follow: float
    step: float


def blend_bank(habits: Habits, delay_pmf: FloatArray, guide: Filtered | None, width: int) -> Blend:
    """delay_pmf : (days, delays), from a delay of 0."""
    observed = _observed(habits, delay_pmf, guide, width)
    bank = [member for member in BANK if guide or not member.follow]
    runs = [
        run_filter(observed, member.follow, member.step, member.damping, member.drift, member.dn, member.limit)
        for member in bank
    ]
    fading = 0.5 ** (np.arange(len(observed.counts))[::-1] / EVIDENCE_HALF_LIFE)
    evidence = EVIDENCE_WEIGHT * (np.array([run.evidence for run in runs]) * fading).sum(axis=1)
    weights = np.exp(evidence - evidence.max()) * [member.prior for member in bank]
    weights /= weights.sum()
    follow, step = np.average([(member.follow, member.step) for member in bank], axis=0, weights=weights)
    moments = _mix(runs, weights, observed.today)
    if guide:
        for own, borrowed in zip(_variances(moments), _variances(guide), strict=True):
            own += follow**2 * borrowed
    return Blend(moments, follow, step)


def _observed(habits: Habits, delay_pmf: FloatArray, guide: Filtered | None, width: int) -> Observed:
    days, usable = len(habits.reports), habits.usable_span
    held = np.arange(days + AHEAD).clip(max=days - 1)
    weekday = np.concatenate([habits.weekday, np.resize(habits.weekday[-WEEK:], AHEAD)])
    shares = report_shares(delay_pmf[held], np.concatenate([usable, coming_spans(habits)]), weekday, width)
    seen, counts = np.flatnonzero(usable), np.full(days + AHEAD, np.nan)
    exposure = shares[seen].sum(axis=1)
    counts[seen] = habits.reports[seen] + BACKGROUND * exposure
    first = seen < seen[0] + WEEK
    first_level = np.log(counts[seen[first]].sum() / exposure[first].sum())
    led_by = guide.mean if guide else np.zeros(shares.shape)
    return Observed(shares, counts, habits.noise[held], led_by, first_level, days - 1, int(seen[-1]) + STALE_DAYS)


def _variances(moments: Filtered) -> tuple[FloatArray, ...]:
    return moments.variance, moments.covariance, moments.report_variance


@compiled
def _add_member(total: FloatArray, spread: FloatArray, mean: FloatArray, variance: FloatArray, weight: float) -> None:
    for i in range(len(mean)):
        total[i] += weight * mean[i]
        spread[i] += weight * (variance[i] + mean[i] ** 2)


def _mix(runs: list[Filtered], weights: FloatArray, today: int) -> Filtered:
    """The mean and variance of the mixture: disagreement among the members is uncertainty too."""
    mixed = Filtered(*map(np.zeros_like, runs[0]))
    mean, variance, covariance, report_mean, report_variance, _ = mixed
    for run, weight in zip(runs, weights, strict=True):
        _add_member(mean.ravel(), variance.ravel(), run.mean.ravel(), run.variance.ravel(), weight)
        _add_member(report_mean, report_variance, run.report_mean, run.report_variance, weight)
        covariance += weight * (run.covariance + run.mean[today, :, None] * run.mean[today])
    variance -= mean**2
    report_variance -= report_mean**2
    covariance -= mean[today, :, None] * mean[today]
    return mixed
