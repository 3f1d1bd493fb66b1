"""One place's infections, as a Bayesian average of a few Kalman filters (Magill 1965)."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.infections.gaussian import BACKGROUND, Gaussian, mixture
from nowcast.infections.kalman import STALE_DAMPING, Filtered, FilterSettings, Observed, report_shares, run_filters
from nowcast.known import WEEK
from nowcast.numerics import half_life_weights
from nowcast.observation.pattern import ReportingPattern
from nowcast.observation.scatter import FEW_CASES
from nowcast.results import WEEKS_AHEAD

EXPONENTIAL = FilterSettings(0, 0.001, 1, prior=0.03, effort_deviation=0, effort_share=0.1)
OUTBREAK = FilterSettings(0, 0.11, 0.8, prior=0.1, leaps=True)
BANK = (FilterSettings(0), FilterSettings(0.5), FilterSettings(1), EXPONENTIAL, OUTBREAK)

EVIDENCE_HALF_LIFE = 30
NOISY_WORTH = 0.22  # The power on the likelihood of a noisy report, per day that it covers.
STALE_DAYS = 16  # Growth is carried so far past the last report, or half as far as there have been cases.


class Mixture(NamedTuple):
    """The moments of the weighted filters, with the guide's uncertainty, and their mean settings.

    mean, variance, covariance : as in `Filtered`. damping : of growth, on each day after today.
    """

    mean: FloatArray
    variance: FloatArray
    covariance: FloatArray
    follow: float
    step: float
    damping: FloatArray


def mix_filters(pattern: ReportingPattern, delay_pmf: FloatArray, guide: Mixture | None, width: int) -> Mixture:
    """Run the filters, and weigh them. Their disagreement is uncertainty too.

    delay_pmf : (days, delays), from a delay of 0.
    """
    observed = _observed(pattern, delay_pmf, guide, width)
    bank = [settings for settings in BANK if guide or not settings.follow]
    if delay_pmf.shape[1] == 1:  # Without a delay, nothing tells reporting effort from the series itself.
        bank = [settings._replace(effort_deviation=0, effort_share=0) for settings in bank]
    runs = run_filters(observed, bank)
    weights = _likelihoods(runs, pattern) * [settings.prior for settings in bank]
    weights /= weights.sum()
    mean, square = (weights @ runs.moments.reshape(len(bank), -1)).reshape(runs.moments.shape[1:])
    variance, (follow, step, damping, *_) = square - mean**2, weights @ bank
    covariance = mixture(list(map(Gaussian, runs.moments[:, 0, -1], runs.covariance)), weights).covariance
    stale = len(mean) + np.arange(WEEKS_AHEAD * WEEK) >= observed.stale_from
    damping = np.minimum(damping, np.where(stale, STALE_DAMPING, 1))
    if guide:  # Growth that is borrowed lasts as long as the guide's does.
        variance, covariance = variance + follow**2 * guide.variance, covariance + follow**2 * guide.covariance
        damping += follow * (guide.damping - damping)
    return Mixture(mean, variance, covariance, follow, step, damping)


def _observed(pattern: ReportingPattern, delay_pmf: FloatArray, guide: Mixture | None, width: int) -> Observed:
    usable = pattern.usable_span
    shares = report_shares(delay_pmf, usable, pattern.weekday, width)
    seen, counts = np.flatnonzero(usable), np.full(len(usable), np.nan)
    exposure = shares.sum(axis=1)[seen]
    counts[seen] = pattern.reports[seen] + BACKGROUND * exposure
    first = seen < seen[0] + WEEK
    first_level = np.log(counts[seen[first]].sum() / exposure[first].sum())
    led_by = guide.mean if guide else np.zeros(shares.shape)
    rests_on = int(seen[-1] - seen[np.argmax(pattern.reports[seen].cumsum() >= FEW_CASES)])
    stale_from = int(seen[-1]) + min(STALE_DAYS, 1 + rests_on // 2)
    return Observed(shares, counts, pattern.noise, led_by, first_level, stale_from, pattern.leaps)


def _likelihoods(runs: Filtered, pattern: ReportingPattern) -> FloatArray:
    """Return how well each filter predicted the reports, recent ones above all, relative to the best.

    Poisson chance is modelled exactly and other noise only roughly, so a report counts less the more it has of that.
    """
    poisson_share = 1 / (1 + pattern.noise * np.exp(runs.report_mean[0]))
    worth = np.minimum((NOISY_WORTH + (1 - NOISY_WORTH) * poisson_share) * pattern.span, 1)
    evidence = runs.evidence @ (worth * half_life_weights(len(worth), EVIDENCE_HALF_LIFE))
    return np.exp(evidence - evidence.max())
