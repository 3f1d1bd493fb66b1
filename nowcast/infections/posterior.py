"""Every place's filters, parents first so that each can guide its children, cut down to what later stages read."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from nowcast.arrays import FloatArray, in_parallel
from nowcast.delay.fit import NO_DELAY, Delays
from nowcast.infections.bank import Mixture, mix_filters
from nowcast.known import NO_PLACE, WEEK
from nowcast.numerics import ratio
from nowcast.observation.clean import Cleaned
from nowcast.observation.listing import REPLAYS
from nowcast.observation.pattern import ReportingPattern, read_patterns

DELAY_MASS = 0.975  # The filter holds this much of the delay day by day, and a week more.
LEAST_WIDTH = 21
REPLAY_AGE = 2  # The past estimates that are compared with hindsight: those at lag 3.
REPLAYED_AGES = 10
LEAST_PEERS = 3  # So many places without a parent are guided by their total.
LEAST_PRESENT = 0.5  # Of the peers' usual total.
USUAL_DAYS = 57  # Around each day.


class FilterPosterior(NamedTuple):
    """One place's log infections. Today is the day before the nowcast date, and a day's age is its distance from it.

    curve, variance : by age, as estimated today, back to before the first report. covariance : of the newest days.
    replay : (4, days) the estimate made on each day at REPLAY_AGE, how far it has since moved, the variance that the
        model expected of that move, and the mean then estimated of the week before it.
    earlier : (REPLAYS, 2, REPLAYED_AGES) the mean and variance by age, as estimated so many days ago, or NaN.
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
    curve, settled = (np.concatenate([by_age[-1], by_age[-2::-1, -1]]) for by_age in (mean, variance))
    ages, then = np.arange(len(mean))[::-1] + REPLAY_AGE, len(mean) - 1 - np.array(REPLAYS)
    first, week = mean[:, REPLAY_AGE], mean[:, 1 + REPLAY_AGE : 1 + REPLAY_AGE + WEEK].mean(axis=1)
    replay = np.array([first, curve[ages] - first, variance[:, REPLAY_AGE] - settled[ages], week])
    earlier = np.stack([part[then.clip(0), :REPLAYED_AGES] for part in (mean, variance)], axis=1)
    earlier[then < 0] = np.nan
    return FilterPosterior(curve, settled, replay, earlier, covariance, follow, step, damping)
