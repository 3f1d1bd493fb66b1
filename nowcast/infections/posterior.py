"""Every place's filters, parents first so that each can guide its children, cut down to what later stages read."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from nowcast.arrays import FloatArray, in_parallel
from nowcast.delay.fit import NO_DELAY, Delays
from nowcast.infections.bank import Mixture, mix_filters
from nowcast.infections.kalman import state_width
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


@dataclass(frozen=True)
class FilterPosterior:
    """One place's log infections. Today is the day before the nowcast date, and a day's age is its distance from it.

    curve : by age, as estimated today, back to before the first report.
    covariance : (width, width) of its newest days. variance : of each of its days.
    first, revision, revision_variance : by day, the estimate then made at REPLAY_AGE, how far it has since moved,
        and the variance that the model expected of that move.
    earlier : (REPLAYS, 2, REPLAYED_AGES) the mean and variance by age, as estimated so many days ago, or NaN.
    week_level : by day, the mean as then estimated of the week before that at REPLAY_AGE.
    report_mean, follow, step, damping : as in `Mixture`.
    """

    curve: FloatArray
    covariance: FloatArray
    variance: FloatArray
    first: FloatArray
    revision: FloatArray
    revision_variance: FloatArray
    earlier: FloatArray
    week_level: FloatArray
    report_mean: FloatArray
    follow: float
    step: float
    damping: FloatArray


def fit_posteriors(cases: Cleaned, delays: Delays, max_lag: int) -> dict[int, FilterPosterior]:
    """Fit each place. One without a usable report, a delay or a finite answer is left out."""
    reach = int((delays.pmf[:, -1].cumsum(axis=1) < DELAY_MASS).sum(axis=1).max()) + delays.first_delay
    newest_week = min(cases.signal.days_late, 2 * LEAST_WIDTH) + WEEK
    width = state_width(max(reach + WEEK, max_lag + WEEK, newest_week, LEAST_WIDTH))
    mix = partial(_mix, first_delay=delays.first_delay, width=width)
    places, patterns, usable = cases.signal.places, cases.patterns, delays.group != NO_DELAY
    depth, parents = places.depth(), set(places.parent.tolist())
    posteriors: dict[int, FilterPosterior] = {}
    guides: dict[int, Mixture | None] = {}

    def fit_part(chosen: list[int], part: slice) -> None:
        for place in chosen[part]:
            if mixture := mix(patterns[place], delays.of_place(place), guides.get(places.parent[place])):
                posteriors[place] = _posterior(mixture)
                if place in parents:
                    guides[place] = mixture

    tops = np.flatnonzero(usable & (depth == 0) & [own.usable_span.any() for own in patterns])
    if len(tops) >= LEAST_PEERS:
        largest = max(tops.tolist(), key=lambda place: np.nansum(patterns[place].daily))
        guides[NO_PLACE] = mix(_total([patterns[place] for place in tops]), delays.of_place(largest), None)
    for level in range(depth.max() + 1):
        chosen = np.flatnonzero(usable & (depth == level)).tolist()
        in_parallel(partial(fit_part, chosen), len(chosen))
    return dict(sorted(posteriors.items()))


def _mix(
    pattern: ReportingPattern, pmf: FloatArray, guide: Mixture | None, first_delay: int, width: int
) -> Mixture | None:
    if not pattern.usable_span.any():
        return None
    with np.errstate(all="ignore"):
        mixture = mix_filters(pattern, np.hstack([np.zeros((len(pmf), first_delay)), pmf]), guide, width)
    return mixture if all(np.isfinite(part).all() for part in mixture) else None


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
    mean, variance, covariance = mixture.mean, mixture.variance, mixture.covariance
    curve, settled = (np.concatenate([by_age[-1], by_age[-2::-1, -1]]) for by_age in (mean, variance))
    replayed, then = np.arange(len(mean))[::-1] + REPLAY_AGE, len(mean) - 1 - np.array(REPLAYS)
    earlier = np.stack([part[then.clip(0), :REPLAYED_AGES] for part in (mean, variance)], axis=1)
    return FilterPosterior(
        curve=curve,
        covariance=covariance,
        variance=settled,
        first=mean[:, REPLAY_AGE].copy(),
        revision=curve[replayed] - mean[:, REPLAY_AGE],
        revision_variance=variance[:, REPLAY_AGE] - settled[replayed],
        earlier=np.where(then[:, None, None] >= 0, earlier, np.nan),
        week_level=mean[:, 1 + REPLAY_AGE : 1 + REPLAY_AGE + WEEK].mean(axis=1),
        report_mean=mixture.report_mean,
        follow=mixture.follow,
        step=mixture.step,
        damping=mixture.damping,
    )
