"""Each place's infections, as a Bayesian average of a bank of Kalman filters (Magill 1965).

Parents are fitted first. A parent's curve is then its children's *guide*, which some of their filters follow.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from nowcast.arrays import FloatArray, in_parallel
from nowcast.delay.fit import NO_DELAY, Delays
from nowcast.infections.gaussian import BACKGROUND, Gaussian, mixture
from nowcast.infections.kalman import STALE_DAMPING, Filtered, FilterInput, FilterSettings, report_shares, run_filters
from nowcast.known import NO_PLACE, WEEK
from nowcast.numerics import half_life_weights, ratio
from nowcast.observation.clean import Cleaned
from nowcast.observation.listing import REPLAYS
from nowcast.observation.outliers import FEW_CASES
from nowcast.observation.pattern import ReportingPattern, read_patterns
from nowcast.results import WEEKS_AHEAD

EXPONENTIAL = FilterSettings(0, 0.001, 1, prior=0.03, effort_deviation=0, effort_share=0.1)
OUTBREAK = FilterSettings(0, 0.11, 0.8, prior=0.1, leaps=True)
BANK = (FilterSettings(0), FilterSettings(0.5), FilterSettings(1), EXPONENTIAL, OUTBREAK)

EVIDENCE_HALF_LIFE = 30
NOISY_POWER = 0.22  # The power on the likelihood of a noisy report, per day that it covers.
STALE_DAYS = 16  # Growth is carried so far past the last report, or half as far as there have been cases.

DELAY_MASS = 0.975  # The filter holds this much of the delay day by day, and a week more.
LEAST_WIDTH = 21
REPLAY_AGE = 2  # The past estimates that are compared with their later revisions are those at lag 3.
REPLAYED_LAGS = 10
LEAST_PEERS = 3  # So many places without a parent are guided by their total.
LEAST_PRESENT = 0.5  # The peers have a total on the days when those present usually hold this share.
USUAL_DAYS = 57  # A peer's usual size is its mean over so many days around each day.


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


def _observed(pattern: ReportingPattern, delay_pmf: FloatArray, guide: Mixture | None, width: int) -> FilterInput:
    usable = pattern.usable_span
    shares = report_shares(delay_pmf, usable, pattern.weekday, width)
    seen, counts = np.flatnonzero(usable), np.full(len(usable), np.nan)
    exposure = shares.sum(axis=1)[seen]
    counts[seen] = pattern.reports[seen] + BACKGROUND * exposure
    first = seen < seen[0] + WEEK
    first_level = np.log(counts[seen[first]].sum() / exposure[first].sum())
    guide_mean = guide.mean if guide else np.zeros(shares.shape)
    rests_on = int(seen[-1] - seen[np.argmax(pattern.reports[seen].cumsum() >= FEW_CASES)])
    stale_from = int(seen[-1]) + min(STALE_DAYS, 1 + rests_on // 2)
    return FilterInput(shares, counts, pattern.noise, guide_mean, first_level, stale_from, pattern.leaps)


def _likelihoods(runs: Filtered, pattern: ReportingPattern) -> FloatArray:
    """Return how well each filter predicted the reports, recent ones above all, relative to the best.

    Poisson chance is modelled exactly and other noise only roughly, so a report counts less the more it has of that.
    """
    poisson_share = 1 / (1 + pattern.noise * np.exp(runs.report_mean[0]))
    power = np.minimum((NOISY_POWER + (1 - NOISY_POWER) * poisson_share) * pattern.span, 1)
    evidence = runs.evidence @ (power * half_life_weights(len(power), EVIDENCE_HALF_LIFE))
    return np.exp(evidence - evidence.max())


class FilterPosterior(NamedTuple):
    """One place's log infections. Today is the day before the nowcast date, and entry k − 1 is lag k.

    curve, variance : by lag, as estimated today, back to before the first report. covariance : of the newest days.
    replay : (4, days) the estimate made on each day at REPLAY_AGE, how far it has since moved, the variance that the
        model expected of that move, and the mean then estimated of the week before it.
    earlier : (REPLAYS, 2, REPLAYED_LAGS) the mean and variance by lag, as estimated so many days ago, or NaN.
    """

    curve: FloatArray
    variance: FloatArray
    replay: FloatArray
    earlier: FloatArray
    covariance: FloatArray
    follow: float
    step: float
    damping: FloatArray


def fit_posteriors(cases: Cleaned, delays: Delays, max_lag: int) -> dict[int, FilterPosterior]:
    """Fit each place. One without a usable report, a delay or a finite answer is left out."""
    reach = int((delays.pmf[:, -1].cumsum(axis=1) < DELAY_MASS).sum(axis=1).max()) + delays.first_delay
    newest_week = min(cases.signal.days_late, 2 * LEAST_WIDTH) + WEEK
    width = max(reach + WEEK, max_lag + WEEK, newest_week, LEAST_WIDTH) | 7  # With the effort, it fills vectors of 8.
    places, patterns, usable = cases.signal.places, cases.patterns, delays.group != NO_DELAY
    depth, parents = places.depth(), set(places.parent.tolist())
    posteriors: dict[int, FilterPosterior] = {}
    guides: dict[int, Mixture | None] = {}

    def mix(pattern: ReportingPattern, place: int, guide: Mixture | None) -> Mixture | None:
        with np.errstate(all="ignore"):
            mixture = mix_filters(pattern, delays.from_zero(place), guide, width) if pattern.usable_span.any() else None
        return mixture if mixture and all(np.isfinite(part).all() for part in mixture) else None

    def fit_part(chosen: list[int], part: slice) -> None:
        for place in chosen[part]:
            if mixture := mix(patterns[place], place, guides.get(places.parent[place])):
                posteriors[place] = _posterior(mixture)
                if place in parents:
                    guides[place] = mixture

    tops = np.flatnonzero(usable & (depth == 0) & [own.usable_span.any() for own in patterns])
    if len(tops) >= LEAST_PEERS:
        largest = max(tops.tolist(), key=lambda place: np.nansum(patterns[place].daily))
        guides[NO_PLACE] = mix(_total([patterns[place] for place in tops]), largest, None)
    for level in range(depth.max() + 1):
        chosen = np.flatnonzero(usable & (depth == level)).tolist()
        in_parallel(partial(fit_part, chosen), len(chosen))
    return dict(sorted(posteriors.items()))


def _total(peers: list[ReportingPattern]) -> ReportingPattern:
    """Return the parent that places without one are given: their sum, scaled up where some have no report."""
    daily, period = np.array([peer.daily for peer in peers]), peers[0].period
    seen, counts = ~np.isnan(daily), np.nan_to_num(daily)
    usual = ratio(uniform_filter1d(counts, USUAL_DAYS), uniform_filter1d(seen * 1.0, USUAL_DAYS).round(9), 0)
    present = ratio((usual * seen).sum(axis=0), usual.sum(axis=0), 1) * seen.any(axis=0)
    total = ratio(counts.sum(axis=0), present * (present >= LEAST_PRESENT), np.nan)
    if period > 1:
        ends = np.any([peer.span for peer in peers], axis=0)
        total = np.where(ends, np.convolve(np.pad(total, (period - 1, 0), "edge"), np.ones(period), "valid"), np.nan)
    return read_patterns(total[None], period)[0]


def _posterior(mixture: Mixture) -> FilterPosterior:
    mean, variance, covariance, follow, step, damping = mixture
    curve, settled = (np.concatenate([by_lag[-1], by_lag[-2::-1, -1]]) for by_lag in (mean, variance))
    ages, then = np.arange(len(mean))[::-1] + REPLAY_AGE, len(mean) - 1 - np.array(REPLAYS)
    first, week = mean[:, REPLAY_AGE], mean[:, 1 + REPLAY_AGE : 1 + REPLAY_AGE + WEEK].mean(axis=1)
    replay = np.array([first, curve[ages] - first, variance[:, REPLAY_AGE] - settled[ages], week])
    earlier = np.stack([part[then.clip(0), :REPLAYED_LAGS] for part in (mean, variance)], axis=1)
    earlier[then < 0] = np.nan
    return FilterPosterior(curve, settled, replay, earlier, covariance, follow, step, damping)
