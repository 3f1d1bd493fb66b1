"""Weekday factors that change slowly, and are used only as far as they predict weeks they were not taken from."""

import numpy as np
from scipy.ndimage import convolve1d

from nowcast.arrays import FloatArray
from nowcast.known import WEEK
from nowcast.numerics import half_life_weights, ratio

WEEKLY_DECAY = 0.8  # The weight of a week, relative to the one next nearer.
WEEKS_READ = 12
SHRINKAGE_HALF_LIFE = 42
ENOUGH_CASES = 20  # Above about this many a day, more cases say little more about the pattern.
LEAST_DAYS_OF_WEEK = 5
LEAST_FACTOR = 0.02


def weekday_factors(daily: FloatArray) -> FloatArray:
    """Return (places, days) factors with a mean of 1 over any week, from daily counts that are NaN where unknown.

    Each place moves from no pattern towards that of all places, and then towards its own.
    """
    days = daily.shape[1]
    factors = np.ones(daily.shape)
    if days < 2 * WEEK:
        return factors
    relative, weight = _relative_to_week(daily)
    top, bottom = _other_weeks(weight * relative), _other_weeks(weight)
    recent = weight * half_life_weights(days, SHRINKAGE_HALF_LIFE)
    for guess in (ratio(top.sum(axis=0), bottom.sum(axis=0), 1), ratio(top, bottom, 1)):
        factors += _shrinkage(guess - factors, relative - factors, recent)[:, None] * (guess - factors)
    factors = factors.clip(LEAST_FACTOR)
    half = WEEK // 2
    return factors / np.pad(_week_sums(factors)[:, half:-half] / WEEK, ((0, 0), (half, half)), "edge")


def _shrinkage(step: FloatArray, needed: FloatArray, weight: FloatArray) -> FloatArray:
    """Return the share of its step that each place takes: the regression slope, shrunk as far as it could be chance."""
    size = (weight * step**2).sum(axis=1)
    slope = ratio((weight * step * needed).sum(axis=1), size, 0).clip(0, 1)
    chance = ratio(((weight * step * (needed - slope[:, None] * step)) ** 2).sum(axis=1), size**2, 0)
    return (slope - ratio(2 * chance, slope, 0)).clip(0)  # Each pair of weeks counts twice in the slope.


def week_means(daily: FloatArray) -> FloatArray:
    """Return the mean of the known days in the week around each day, or 0."""
    return ratio(_week_sums(np.nan_to_num(daily)), _week_sums(1.0 - np.isnan(daily)), 0)


def _week_sums(values: FloatArray) -> FloatArray:
    return convolve1d(values, np.ones(WEEK), mode="constant")


def _relative_to_week(daily: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each day over the mean of the week around it, and the weight that this deserves."""
    seen, level = 1.0 - np.isnan(daily), week_means(daily)
    weight = seen * (_week_sums(seen) >= LEAST_DAYS_OF_WEEK) * level / (ENOUGH_CASES + level)
    weight[:, : WEEK // 2] = weight[:, -(WEEK // 2) :] = 0
    return ratio(np.nan_to_num(daily), level, 1), weight


def _other_weeks(values: FloatArray) -> FloatArray:
    """Return, for each day, a weighted sum over the same weekday of the weeks around it."""
    places, days = values.shape
    weeks = np.pad(values, ((0, 0), (0, -days % WEEK))).reshape(places, -1, WEEK)
    away = np.abs(np.arange(-WEEKS_READ, WEEKS_READ + 1))
    return convolve1d(weeks, WEEKLY_DECAY**away * (away > 0), axis=1, mode="constant").reshape(places, -1)[:, :days]
