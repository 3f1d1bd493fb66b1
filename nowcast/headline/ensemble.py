"""One place's infections: a bank of filters, from stiff to loose and from alone to led, weighted by their evidence."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray, compiled
from nowcast.habits.fit import Habits
from nowcast.habits.scatter import FEW_CASES
from nowcast.headline.kalman import Filtered, Observed, report_shares, run_filter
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
    runs = [_run(member, observed, delayed=delay_pmf.shape[1] > 1) for member in bank]
    weights = _likelihoods(runs, habits) * [member.prior for member in bank]
    weights /= weights.sum()
    follow, step = (weights * np.transpose([(member.follow, member.step) for member in bank])).sum(axis=1)
    moments = _mix(runs, weights, observed.today)
    if guide:
        for own, borrowed in zip(_variances(moments), _variances(guide), strict=True):
            own += follow**2 * borrowed
    return Blend(moments, follow, step)


def _observed(habits: Habits, delay_pmf: FloatArray, guide: Filtered | None, width: int) -> Observed:
    days, usable = len(habits.reports), habits.usable_span
    held = np.arange(days + AHEAD).clip(max=days - 1)
    weekday = np.concatenate([habits.weekday, np.resize(habits.weekday[-WEEK:], AHEAD)])
    coming = coming_spans(habits)
    coming_from = days + AHEAD - len(coming)
    shares = report_shares(delay_pmf[held], np.concatenate([usable[:coming_from], coming]), weekday, width)
    seen, counts = np.flatnonzero(usable), np.full(days + AHEAD, np.nan)
    exposure = shares[seen].sum(axis=1)
    counts[seen] = habits.reports[seen] + BACKGROUND * exposure
    first = seen < seen[0] + WEEK
    first_level = np.log(counts[seen[first]].sum() / exposure[first].sum())
    led_by = guide.mean if guide else np.zeros(shares.shape)
    rests_on = int(seen[-1] - seen[np.argmax(habits.reports[seen].cumsum() >= FEW_CASES)])
    stale_from = int(seen[-1]) + min(STALE_DAYS, 1 + rests_on // 2)
    leaps = np.pad(habits.leaps & (usable > 0), (0, AHEAD))
    return Observed(shares, counts, habits.noise[held], led_by, first_level, days - 1, stale_from, coming_from, leaps)


def _run(member: Member, observed: Observed, delayed: bool) -> Filtered:
    """Without a delay nothing tells reporting effort from the series itself, which is then what is estimated."""
    effort = delayed * (member.effort_deviation**2 + member.effort_share * observed.noise)
    observed = observed._replace(leaps=observed.leaps & member.leaps)
    return run_filter(observed, member.follow, member.step, member.damping, effort)


def _likelihoods(runs: list[Filtered], habits: Habits) -> FloatArray:
    """How well each member foresaw the reports, recent ones above all, relative to the best.

    Poisson chance is modelled exactly and other noise only roughly, so a report counts less the more it has of that.
    """
    days = len(habits.span)
    poisson_share = 1 / (1 + habits.noise * np.exp(runs[0].report_mean[:days]))
    worth = np.minimum((NOISY_WORTH + (1 - NOISY_WORTH) * poisson_share) * habits.span, 1)
    worth *= 0.5 ** (np.arange(days)[::-1] / EVIDENCE_HALF_LIFE)
    evidence = (np.array([run.evidence[:days] for run in runs]) * worth).sum(axis=1)
    return np.exp(evidence - evidence.max())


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
        covariance += weight * run.covariance
    variance -= mean**2
    report_variance -= report_mean**2
    apart = np.array([run.mean[today] for run in runs]) - mean[today]
    covariance += np.einsum("mi,mj->ij", weights[:, None] * apart, apart)
    return mixed
