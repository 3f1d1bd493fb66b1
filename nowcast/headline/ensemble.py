"""One place's infections: a bank of filters, from stiff to loose and from alone to led, weighted by their evidence."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray, compiled
from nowcast.habits.fit import Habits
from nowcast.habits.scatter import FEW_CASES
from nowcast.headline.kalman import Filtered, Filters, Observed, report_shares, run_filters
from nowcast.headline.schedule import coming_spans
from nowcast.known import WEEK
from nowcast.results import AHEAD, HORIZONS


class Member(NamedTuple):
    """A filter's settings (see kalman.py), and its weight before any evidence.

    The variance of its reporting effort is effort_deviation² + effort_share · φ, with φ the place's own noise.
    leaps : it starts afresh at a report that leaps from nearly nothing, which the others take for an accident.
    """

    follow: float
    step: float
    damping: float
    prior: float = 1.0
    effort_deviation: float = 0.04
    effort_share: float = 0.3
    leaps: bool = False


WALKS = ((0.005, 0.95), (0.012, 0.92), (0.03, 0.9))  # Step and damping: the slower growth changes, the longer it lasts.
EXPONENTIAL = Member(0.0, 0.001, 1.0, prior=0.3, effort_deviation=0.0, effort_share=0.1)
OUTBREAK = Member(0.0, 0.11, 0.8, prior=0.3, leaps=True)
BANK = (*(Member(follow, *walk) for follow in (0.0, 0.5, 1.0) for walk in WALKS), EXPONENTIAL, OUTBREAK)

EVIDENCE_HALF_LIFE = 30
NOISY_WORTH = 0.22  # The power on the likelihood of a noisy report, per day that it covers.
BACKGROUND = 0.1  # Infections a day that are added before fitting and taken off after, so that none has a logarithm.
# Growth is carried past the last report as far as a daily forecast needs, or half as far as there have been cases.
STALE_DAYS = HORIZONS + 2


class Blend(NamedTuple):
    """The moments of the weighted bank, the guide's uncertainty included, and the members' mean settings."""

    moments: Filtered
    follow: float
    step: float


def blend_bank(habits: Habits, delay_pmf: FloatArray, guide: Filtered | None, width: int) -> Blend:
    """delay_pmf : (days, delays), from a delay of 0."""
    observed = _observed(habits, delay_pmf, guide, width)
    bank = [member for member in BANK if guide or not member.follow]
    filters = _filters(bank, observed.noise, delayed=delay_pmf.shape[1] > 1)
    runs = run_filters(observed, filters)
    weights = _likelihoods(runs, habits) * [member.prior for member in bank]
    weights /= weights.sum()
    follow, step = (weights * filters.follow).sum(), (weights * filters.step).sum()
    moments = _mix(runs, weights, observed.today)
    if guide:
        for own, borrowed in zip(_variances(moments), _variances(guide), strict=True):
            own += follow**2 * borrowed
    return Blend(moments, follow, step)


def _observed(habits: Habits, delay_pmf: FloatArray, guide: Filtered | None, width: int) -> Observed:
    days, usable = len(habits.reports), habits.usable_span
    held = np.minimum(np.arange(days + AHEAD), days - 1)
    weekday = np.concatenate([habits.weekday, np.resize(habits.weekday[-WEEK:], AHEAD)])
    coming = coming_spans(habits)
    coming_from = days + AHEAD - len(coming)
    shares = report_shares(delay_pmf[held], np.concatenate([usable[:coming_from], coming]), weekday, width)
    seen, counts = np.flatnonzero(usable), np.full(days + AHEAD, np.nan)
    exposure = shares.sum(axis=1)[seen]
    counts[seen] = habits.reports[seen] + BACKGROUND * exposure
    first = seen < seen[0] + WEEK
    first_level = np.log(counts[seen[first]].sum() / exposure[first].sum())
    led_by = guide.mean if guide else np.zeros(shares.shape)
    rests_on = int(seen[-1] - seen[np.argmax(habits.reports[seen].cumsum() >= FEW_CASES)])
    stale_from = int(seen[-1]) + min(STALE_DAYS, 1 + rests_on // 2)
    leaps = np.concatenate([habits.leaps & (usable > 0), np.zeros(AHEAD, bool)])
    return Observed(shares, counts, habits.noise[held], led_by, first_level, days - 1, stale_from, coming_from, leaps)


def _filters(bank: list[Member], noise: FloatArray, delayed: bool) -> Filters:
    """Without a delay nothing tells reporting effort from the series itself, which is then what is estimated."""
    follow, step, damping, _, deviation, share, leaps = np.array(list(zip(*bank, strict=True)), float)
    return Filters(follow, step, damping, delayed * (deviation[:, None] ** 2 + share[:, None] * noise), leaps > 0)


def _likelihoods(runs: Filtered, habits: Habits) -> FloatArray:
    """How well each member foresaw the reports, recent ones above all, relative to the best.

    Poisson chance is modelled exactly and other noise only roughly, so a report counts less the more it has of that.
    """
    days = len(habits.span)
    poisson_share = 1 / (1 + habits.noise * np.exp(runs.report_mean[0, :days]))
    worth = np.minimum((NOISY_WORTH + (1 - NOISY_WORTH) * poisson_share) * habits.span, 1)
    worth *= 0.5 ** (np.arange(days)[::-1] / EVIDENCE_HALF_LIFE)
    evidence = (runs.evidence[:, :days] * worth).sum(axis=1)
    return np.exp(evidence - evidence.max())


def _variances(moments: Filtered) -> tuple[FloatArray, ...]:
    return moments.variance, moments.covariance, moments.report_variance


def _mix(runs: Filtered, weights: FloatArray, today: int) -> Filtered:
    """The mean and variance of the mixture: disagreement among the members is uncertainty too."""
    mean, variance = _moments(runs.mean, runs.variance, weights)
    report_mean, report_variance = _moments(runs.report_mean, runs.report_variance, weights)
    apart = runs.mean[:, today] - mean[today]
    covariance = np.einsum("m,mij->ij", weights, runs.covariance)
    covariance += np.einsum("mi,mj->ij", weights[:, None] * apart, apart)
    return Filtered(mean, variance, covariance, report_mean, report_variance, np.zeros(len(report_mean)))


def _moments(means: FloatArray, variances: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    mean, variance, rows = np.zeros(means.shape[1:]), np.zeros(means.shape[1:]), (len(weights), -1)
    _add_members(mean.ravel(), variance.ravel(), means.reshape(rows), variances.reshape(rows), weights)
    return mean, variance


@compiled
def _add_members(
    mean: FloatArray, variance: FloatArray, means: FloatArray, variances: FloatArray, weights: FloatArray
) -> None:
    for member in range(len(weights)):
        weight = weights[member]
        for i in range(len(mean)):
            mean[i] += weight * means[member, i]
            variance[i] += weight * (variances[member, i] + means[member, i] ** 2)
    for i in range(len(mean)):
        variance[i] -= mean[i] ** 2
