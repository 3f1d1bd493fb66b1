"""The reports' curve of infections and the line list's, averaged on the log scale. Arrays run by lag, newest first.

Where the list is read, infections are the onsets listed plus those that the pooled curve expects still to come. Both
are means over the week around each day, since onsets are heaped on some weekdays.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.infections.bank import REPLAYED_LAGS, FilterPosterior
from nowcast.infections.gaussian import Gaussian, above_background, count_quantiles, mixture, with_background
from nowcast.infections.onsets.fit import Onsets
from nowcast.infections.onsets.posterior import Posterior
from nowcast.known import WEEK
from nowcast.numerics import ratio
from nowcast.observation.listing import REPLAYS
from nowcast.results import MEDIAN

HALF_WEEK = WEEK // 2
# The curve's error falls on the part still to come, so it is larger there: by this power of their ratio, up to a limit.
CONCENTRATION, LARGEST_CONCENTRATED = 0.7, 0.8
SKEW = 0.12  # Far more can be still to come than expected, but not far less.

# The line list's prior weight where reporting is calm, and where it is in flux. Past errors then move it.
PRIOR_WEIGHTS, PRIOR_STRENGTH = np.array([0.25, 0.3]), 6.0
NEW_WEIGHTS = np.array([0.45, 0.95])  # These are the weights for a new outbreak as a whole, which has no past errors.
UNKNOWN_WAITING = 1.0  # The deviation of the log of the cases still to come, while nothing is known of the delay.


class WeeklyMeans(NamedTuple):
    """The weekly means of a place's onsets, listed and still to come. `begun` marks the days since its first."""

    listed: FloatArray
    to_come: FloatArray
    begun: BoolArray

    @property
    def least(self) -> FloatArray:
        return self.listed * self.begun

    @property
    def median(self) -> FloatArray:
        return (self.listed + self.to_come) * self.begun


def weekly_means(onsets: Onsets, place: int, curve: FloatArray, ages: int) -> WeeklyMeans:
    """Return a place's weekly means, given its log infections. As far as the list is unreliable, they follow those."""
    listed, seen, begun = (
        np.append(np.full(HALF_WEEK, coming), days).take(np.arange(ages + WEEK - 1), mode="clip")
        for days, coming in zip(onsets.by_lag(place), (0, 0, 1), strict=True)
    )
    carried = curve[0] + (curve[0] - curve[1]) * np.arange(HALF_WEEK, 0, -1)
    expected = above_background(np.append(carried, curve.take(np.arange(ages + HALF_WEEK), mode="clip")))
    own = slice(HALF_WEEK, -HALF_WEEK)
    if onsets.in_field:  # A week's mean would flatten it. With an incubation period it is not counted by day either.
        return WeeklyMeans(np.zeros(ages), expected[own], begun[own] > 0)
    coming = begun * ((1 - seen) * expected - (1 - onsets.listing.reliability[place]) * (listed - seen * expected))
    weekly, to_come, days = (np.convolve(part, np.ones(WEEK), "valid").clip(0) for part in (listed, coming, begun))
    weekly, to_come = np.array([weekly, to_come]) / np.where(begun[own], days, WEEK)
    return WeeklyMeans(weekly, to_come, begun[own] > 0)


def mean_quantiles(level: WeeklyMeans, covariance: FloatArray, median: FloatArray) -> FloatArray:
    """Return (lags, QUANTILES) about `median`, which is the level's own after places were made to add up."""
    total = (level.listed + level.to_come) * ratio(median, level.median, 1)
    to_come, deviation = (total - level.listed).clip(0), np.sqrt(covariance.diagonal()[: len(median)])
    concentrated = deviation * np.exp(CONCENTRATION * (with_background(total) - with_background(to_come)))
    variance = np.maximum(deviation, concentrated.clip(max=LARGEST_CONCENTRATED)) ** 2 + 1 / (WEEK * to_come + 1)
    sides = (1 - SKEW, 1 + SKEW)
    lower, upper = (level.listed[:, None] + count_quantiles(to_come, side * np.sqrt(variance)) for side in sides)
    lower, upper = lower[:, :MEDIAN], upper[:, MEDIAN + 1 :] + (median - upper[:, MEDIAN]).clip(0)[:, None]
    return np.column_stack([lower.clip(max=median[:, None]), median, upper])


class Pooled(NamedTuple):
    """One place's pooled curve of log infections, with the line list's weight in it."""

    curve: Gaussian
    weight: float
    level: WeeklyMeans


def pool_curves(
    onsets: Onsets, curves: Mapping[int, Gaussian], posteriors: Mapping[int, FilterPosterior], ages: int, unseen: float
) -> dict[int, Pooled]:
    """Pool the line list's curves with `curves`, which are the reports'. `unseen` comes from `unseen_delays`."""
    window, pooled = onsets.listing.window, {}
    both = _Curves(onsets, {place: curves[place].over(window) for place in onsets.source if place in curves})
    weights = _learn_weights(both, posteriors)
    for place in both.reported:
        (curve, weight), waiting = both.blend(place, weights), 1 - onsets.by_lag(place).seen[:window]
        level = weekly_means(onsets, place, curve.mean, min(window, ages))
        pooled[place] = Pooled(curve.widened(UNKNOWN_WAITING * unseen * weight * waiting), weight, level)
    return pooled


@dataclass(frozen=True)
class _Curves:
    onsets: Onsets
    reported: Mapping[int, Gaussian]

    def fitted(self, fit: Posterior) -> Gaussian:
        mean, covariance = fit.curve
        return Gaussian(with_background(np.exp(mean[::-1])), covariance[::-1, ::-1]).over(self.onsets.listing.window)

    def listed(self, place: int) -> Gaussian:
        """Return the line list's curve. A place without a fit takes the reports', moved as far as its group's is."""
        key, own = self.onsets.source[place], self.reported[place]
        members, fit, _ = self.onsets.groups[key]
        mean, covariance = self.fitted(fit)
        if key == place:
            return Gaussian(mean, covariance)
        parts = [above_background(self.reported[member].mean) for member in members if member in self.reported]
        moved = np.exp(mean - with_background(np.sum(parts, axis=0))) if parts else 1
        return Gaussian(with_background(moved * above_background(own.mean)), covariance + own.covariance)

    def blend(self, place: int, weights: FloatArray) -> tuple[Gaussian, float]:
        fit = self.onsets.groups[self.onsets.source[place]].fit
        if self.onsets.listing.new[place] and fit is self.onsets.whole:
            weights = NEW_WEIGHTS
        weight = float(self.onsets.listing.reliability[place] * (1 if self.onsets.in_field else weights @ fit.regime))
        return mixture([self.reported[place], self.listed(place)], np.array([1 - weight, weight])), weight


def _learn_weights(both: _Curves, posteriors: Mapping[int, FilterPosterior]) -> FloatArray:
    """Learn the list's weights by a ridge regression of the reports' past errors on how far the list disagreed."""
    moments, targets = PRIOR_STRENGTH * np.eye(len(PRIOR_WEIGHTS)), PRIOR_STRENGTH * PRIOR_WEIGHTS
    for place, group in both.onsets.groups.items():
        if place not in both.reported or not group.earlier:
            continue
        now = weekly_means(both.onsets, place, both.blend(place, PRIOR_WEIGHTS)[0].mean, max(REPLAYS) + REPLAYED_LAGS)
        for back, fit in group.earlier.items():
            listed = both.fitted(fit).over(REPLAYED_LAGS)
            mean, variance = posteriors[place].earlier[REPLAYS.index(back)]
            apart, then = listed.mean - mean, slice(back, back + REPLAYED_LAGS)
            missed = with_background(now.listed + now.to_come)[then] - mean
            precision = now.begun[then] / (variance + listed.covariance.diagonal() + apart**2)
            targets += fit.regime * np.nan_to_num(precision * apart * missed).mean()
            moments += np.outer(fit.regime, fit.regime) * np.nan_to_num(precision * apart**2).mean()
    return np.linalg.solve(moments, targets).clip(0, NEW_WEIGHTS.max())
