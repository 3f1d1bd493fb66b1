"""What each day will settle at: its value over its share, drawn towards the trend as far as that is unsure.

With μ the trend's count, s the share that is in, and m = |1 − s|,

    relative variance of value / s = DISPERSION · (m + churn) / (s μ) + (σ m)² / √s

The trend is a local line in the logarithm, through the earlier days. The total of all places goes first. What it shows
about the newest shares holds for every place, and each place then follows the total, weekdays and holidays included.
"""

from typing import Any, NamedTuple

import numpy as np

from nowcast.arrays import FloatArray, compiled, inner
from nowcast.known import WEEK
from nowcast.numerics import half_life_weights, ratio
from nowcast.observation.resistant import HALF_CASE
from nowcast.observation.weekdays import weekday_factors


class LocalTrend(NamedTuple):
    """The parameters of a damped local linear trend (Harvey 1989).

    share_error : σ. The steps are the daily deviations of the level and of growth. noise : φ in mean + φ mean².
    """

    share_error: float
    level_step: float
    growth_step: float
    damping: float
    noise: float


TOTAL = LocalTrend(0.3, 0.0, 0.011, 0.98, 0.005)
PLACE = LocalTrend(0.15, 0.02, 0.01, 0.8, 0.005)
DISPERSION = 1.5
FIRST_LEVEL_VARIANCE, FIRST_GROWTH_VARIANCE = 0.1, 0.05**2
LARGEST_INNOVATION = 4.0  # Deviations. A wilder day moves the trend no further.
LEAST_CHANGE = 0.1
WEEKDAY_SHARE = 0.15  # Days with less in say nothing of the weekdays.


class Settled(NamedTuple):
    """The (places, lags) expected settled values and their deviations, newest first, and NaN without a value."""

    expected: FloatArray
    deviation: FloatArray


def settle(values: FloatArray, shares: FloatArray, churn: FloatArray, only_rises: bool) -> Settled:
    """Return what (places, lags) values will settle at, given the shares that are in and `Ladder.churn`."""
    seen, shares, churn = np.where(values >= 0, values, np.nan)[:, ::-1], shares[:, ::-1], churn[::-1].copy()
    scaled = seen / shares
    total, present = np.nansum(scaled, axis=0), _present(scaled)
    share = (np.nansum(seen, axis=0) + HALF_CASE * shares.mean(axis=0)) / (total + HALF_CASE)
    whole = ratio(total, present * (share >= WEEKDAY_SHARE), np.nan)
    exposure = weekday_factors(whole[None]) * present
    fit = _follow(np.where(present > 0, total, np.nan)[None], share[None], exposure, churn, TOTAL)
    if len(values) > 1:
        guide = np.nan_to_num(fit[0]) + HALF_CASE
        with np.errstate(all="ignore"):
            chance, shared = _relative_variances(guide, share, churn, TOTAL.share_error)
        common = (guide / (total + HALF_CASE)) ** (shared / (shared + chance))
        exposure = np.repeat(ratio(guide, np.broadcast_to(present, guide.shape), 1), len(values), axis=0)
        own = _follow(scaled * common, shares / common, exposure, churn, PLACE)
        own[1] = np.hypot(own[1], own[0] * fit[1] / guide)
        fit = own
    expected, deviation = fit[..., ::-1]
    return Settled(np.where(values < 0, values, np.maximum(expected, values * only_rises)), deviation)


def _present(scaled: FloatArray) -> FloatArray:
    """Return, by day, the part of the total that the places with a value usually hold."""
    seen, recent = ~np.isnan(scaled), half_life_weights(scaled.shape[1], WEEK)
    size = ratio(np.nan_to_num(scaled) @ recent, seen @ recent, 0) + 1e-9
    return size @ seen / size.sum()


@inner
def _relative_variances(mean: Any, share: Any, churn: Any, share_error: float) -> tuple[Any, Any]:
    """Return the two terms of the relative variance: that of counting single cases, and that of the share."""
    moving = np.abs(1 - share)
    return DISPERSION * (moving + churn) / (share * mean), (share_error * moving) ** 2 / np.sqrt(share)


def _follow(
    scaled: FloatArray, shares: FloatArray, exposure: FloatArray, churn: FloatArray, trend: LocalTrend
) -> FloatArray:
    """Return the parts of `Settled`, stacked, from (places, days) arrays that run oldest first."""
    fit, first = np.full((2, *scaled.shape), np.nan), (scaled >= 0) & ((scaled >= 0).cumsum(axis=1) <= WEEK)
    levels = np.log(ratio(np.nansum(scaled * first, axis=1) + HALF_CASE, (exposure * first).sum(axis=1), 1))
    _filter(np.array([scaled, shares, exposure], order="C"), churn, levels, trend, fit)
    return fit


@compiled
def _filter(days: FloatArray, churn: FloatArray, levels: FloatArray, trend: LocalTrend, fit: FloatArray) -> None:
    """Run a Kalman filter on the log level and its growth. Their covariance matrix is [[a, b], [b, c]]."""
    scaled, shares, exposure = days[0], days[1], days[2]
    for place in range(len(scaled)):
        level, growth, a, b, c = levels[place], 0.0, FIRST_LEVEL_VARIANCE, 0.0, FIRST_GROWTH_VARIANCE
        for day in range(scaled.shape[1]):
            growth, b, c = growth * trend.damping, b * trend.damping, c * trend.damping**2 + trend.growth_step**2
            level, a, b = level + growth, a + 2 * b + c + trend.level_step**2, b + c
            if not scaled[place, day] >= 0:
                continue
            mean, share = max(np.exp(level) * exposure[place, day], 1e-3), shares[place, day]
            chance, shared = _relative_variances(mean, share, churn[day], trend.share_error)
            spread, innovation = a + trend.noise + 1 / mean, scaled[place, day] / mean - 1
            both = spread + chance + shared
            expected = mean * (1 + spread / both * innovation)
            fit[0, place, day] = expected
            size = max(expected, np.sqrt(mean * expected), mean / 2)  # A day that is low so far is no surer for it.
            fit[1, place, day] = size * np.sqrt(spread * (chance + shared) / both)
            move = np.log(max(1 + a / both * min(innovation, LARGEST_INNOVATION * np.sqrt(both)), LEAST_CHANGE)) / a
            level, growth = level + a * move, growth + b * move
            a, b, c = a - a * a / both, b - a * b / both, c - b * b / both
