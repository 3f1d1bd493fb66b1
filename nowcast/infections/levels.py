"""Infections where the line list is read: the onsets listed, plus those that the curve expects still to come.

Both are means over the week around each day, since onsets are heaped on some weekdays. Arrays run by age.
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.infections.gaussian import above_background, count_quantiles, with_background
from nowcast.infections.onsets.fit import Onsets
from nowcast.known import WEEK
from nowcast.numerics import ratio
from nowcast.results import MEDIAN

HALF_WEEK = WEEK // 2
# The curve's error falls on the part still to come, so it is larger there: by this power of their ratio, up to a limit.
CONCENTRATION, LARGEST_CONCENTRATED = 0.7, 0.8
SKEW = 0.12  # Far more can be still to come than expected, but not far less.


class Level(NamedTuple):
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


def listed_level(onsets: Onsets, place: int, curve: FloatArray, ages: int) -> Level:
    """Return a place's weekly means, given its log infections. As far as the list is unreliable, they follow those."""
    listed, seen, begun = (
        np.append(np.full(HALF_WEEK, coming), days).take(np.arange(ages + WEEK - 1), mode="clip")
        for days, coming in zip(onsets.by_age(place), (0, 0, 1), strict=True)
    )
    carried = curve[0] + (curve[0] - curve[1]) * np.arange(HALF_WEEK, 0, -1)
    expected = above_background(np.append(carried, curve.take(np.arange(ages + HALF_WEEK), mode="clip")))
    own = slice(HALF_WEEK, -HALF_WEEK)
    if onsets.in_field:  # A week's mean would flatten it. With an incubation period it is not counted by day either.
        return Level(np.zeros(ages), expected[own], begun[own] > 0)
    coming = begun * ((1 - seen) * expected - (1 - onsets.listing.trust[place]) * (listed - seen * expected))
    weekly, to_come, days = (np.convolve(part, np.ones(WEEK), "valid").clip(0) for part in (listed, coming, begun))
    weekly, to_come = np.array([weekly, to_come]) / np.where(begun[own], days, WEEK)
    return Level(weekly, to_come, begun[own] > 0)


def level_quantiles(level: Level, covariance: FloatArray, median: FloatArray) -> FloatArray:
    """Return (lags, QUANTILES) about `median`, which is the level's own after places were made to add up."""
    total = (level.listed + level.to_come) * ratio(median, level.median, 1)
    to_come, deviation = (total - level.listed).clip(0), np.sqrt(covariance.diagonal()[: len(median)])
    concentrated = deviation * np.exp(CONCENTRATION * (with_background(total) - with_background(to_come)))
    variance = np.maximum(deviation, concentrated.clip(max=LARGEST_CONCENTRATED)) ** 2 + 1 / (WEEK * to_come + 1)
    sides = (1 - SKEW, 1 + SKEW)
    lower, upper = (level.listed[:, None] + count_quantiles(to_come, side * np.sqrt(variance)) for side in sides)
    lower, upper = lower[:, :MEDIAN], upper[:, MEDIAN + 1 :] + (median - upper[:, MEDIAN]).clip(0)[:, None]
    return np.column_stack([lower.clip(max=median[:, None]), median, upper])
