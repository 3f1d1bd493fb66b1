"""What the network sees of a place in a week, which is its origin. Nothing after the origin is read.

Series are (worlds, places, weeks), counted in cases and NaN where unknown. The real feed is one world.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.history import ENOUGH_CASES
from nowcast.known import WEEK, YEAR_DAYS

RECENT_WEEKS, INDICATOR_WEEKS, YEARS = 14, 7, 7
OTHER_YEARS = np.array([-8, -4, -2, -1, 0, 1, 2, 3, 4, 6, 9, 13, 18, 24])  # Weeks after the same week of another year.
LONGEST_GAP = 8  # Weeks. A place that has been silent for longer is not forecast.
LIMIT = 6  # No input is larger.
NEVER = 999  # More than any gap that matters, or any logarithm.
NEW_YEAR = np.arange(-45, 32, WEEK)


class Feed(NamedTuple):
    """Weekly series, with what was known of them at each origin.

    indicator : has one more week than the cases. lead : at an origin it is known so many weeks further, at most 1.
    day : (worlds, 1, weeks) from the nearest New Year's Day to each week's last day.
    unsettled : (worlds, places, origins) the relative error that the origin's week is thought to have.
    errors : (worlds, places, origins, RECENT_WEEKS) those that simulated weeks do have, in logarithms and newest first.
    """

    cases: FloatArray
    indicator: FloatArray
    lead: int
    day: FloatArray
    origins: IntArray
    unsettled: FloatArray
    errors: FloatArray | float = 0


def network_inputs(feed: Feed) -> tuple[FloatArray, FloatArray]:
    """Return (worlds, places, origins, inputs): the place's own, their mean over places, and the calendar.

    The second result is the base, log(1 + the newest cases), to which inputs and outputs are relative.
    """
    logs, other = (np.log1p(values.clip(0), dtype="f4") for values in (feed.cases, feed.indicator))
    (filled, gap), origins = _carried_forward(logs), feed.origins
    recent = (_at(filled, origins[:, None] - np.arange(RECENT_WEEKS)) + feed.errors).clip(0)
    base = np.where(gap[..., origins] <= LONGEST_GAP, recent[..., 0], np.nan)
    proxy, unsettled = np.where(np.isnan(logs), other[..., :-1], logs), feed.unsettled.clip(max=1)[..., None]
    parts = [-4 * np.diff(recent[..., :7]), recent[..., 1:] - base[..., None], np.isnan(recent[..., 3::3])]
    parts += [np.fmin(_at(gap, origins[:, None] - np.arange(3)), 4) / 2, (base[..., None].clip(max=8) - 4) / 2]
    parts += [np.log1p(20 * unsettled), _roughness(logs, origins), *_indicator(other, origins, feed.lead, recent)]
    parts += _range(proxy, origins, base) + _years(proxy, origins, base)
    own = np.nan_to_num(np.concatenate(parts, axis=-1, dtype="f4")).clip(-LIMIT, LIMIT)
    parts = [*_over_places(own, base, gap[..., origins]), _calendar(feed.day[..., origins])]
    shared = np.concatenate(parts, axis=-1, dtype="f4")
    return np.concatenate([own, np.repeat(shared, own.shape[1], axis=1)], axis=-1), base


def _over_places(own: FloatArray, base: FloatArray, gap: IntArray) -> list[FloatArray]:
    """Return the mean of the places that are on time, how far their last changes differ, and how many they are."""
    size = np.nan_to_num(np.expm1(base)) * (gap == 0)
    weight = (size / (size + ENOUGH_CASES) + 1e-3 * ~np.isnan(base) + 1e-9)[..., None].astype("f4")
    total = weight.sum(axis=1, keepdims=True)
    common = (weight * own).sum(axis=1, keepdims=True) / total
    unlike = (weight * abs(own[..., :3] - common[..., :3])).sum(axis=1, keepdims=True) / total
    return [common, unlike, np.log1p(total.clip(max=20)) - 1]


def _at(values: FloatArray | IntArray, weeks: IntArray) -> FloatArray:
    """Return those weeks' values, and NaN before the first."""
    return np.where(weeks >= 0, values[..., weeks.clip(0)], np.float32(np.nan))


def _carried_forward(logs: FloatArray) -> tuple[FloatArray, IntArray]:
    """Return the newest known value at each week, and how many weeks old it is."""
    week = np.arange(logs.shape[-1])
    known = np.maximum.accumulate(np.where(np.isnan(logs), -NEVER, week), axis=-1)
    return np.take_along_axis(logs, known.clip(0), axis=-1), week - known


def _means(values: FloatArray, origins: IntArray, edges: IntArray) -> FloatArray:
    """Return the means of the known values between each two edges, which are weeks before the origin."""
    at = (origins[:, None] + 1 - edges).clip(0)
    sums = np.zeros((2, *values.shape[:-1], values.shape[-1] + 1))
    np.cumsum([np.nan_to_num(values), ~np.isnan(values)], axis=-1, dtype=float, out=sums[..., 1:])
    total, count = -np.diff(sums[..., at])
    return total / np.where(count > 0, count, np.nan)


def _indicator(other: FloatArray, origins: IntArray, lead: int, recent: FloatArray) -> list[FloatArray]:
    """Return its last changes, which of them are known, and how far it has lately moved from the series."""
    back = np.arange(-1, INDICATOR_WEEKS)
    weeks = np.where(back >= -lead, _at(other, origins[:, None] - back), np.float32(np.nan))
    gaps = weeks[..., 1:] - recent[..., :INDICATOR_WEEKS]
    return [-4 * np.diff(weeks), np.isnan(weeks[..., :4]), 2 * (gaps[..., :3] - gaps[..., 3:].mean(-1, keepdims=True))]


def _range(logs: FloatArray, origins: IntArray, base: FloatArray) -> list[FloatArray]:
    """Return the means of ever longer spans, and the highs and lows of the last half year, year and three years."""
    means = np.log1p(_means(np.expm1(logs), origins, np.array([1, 14, 18, 22, 26, 32, 39, 52, 104, 208])))
    ends = [sign * _at(_highest(sign * logs, weeks), origins - 1) for weeks in (26, 52, 156) for sign in (1, -1)]
    return [(np.concatenate([means, np.stack(ends, -1)], axis=-1) - base[..., None]) / 2, np.isnan(means[..., 1::2])]


def _highest(values: FloatArray, weeks: int) -> FloatArray:
    """Return the highest known value of so many weeks up to each."""
    highest = maximum_filter1d(np.nan_to_num(values, nan=-NEVER), weeks, origin=(weeks - 1) // 2, mode="nearest")
    return np.where(highest > -NEVER, highest, np.float32(np.nan))


def _years(logs: FloatArray, origins: IntArray, base: FloatArray) -> list[FloatArray]:
    """Return the same weeks of last year and of all earlier years, and how well those have foretold this year."""
    weeks, roots = origins[:, None] + OTHER_YEARS, np.exp(logs / 2)
    total, count = np.zeros((2, *logs.shape[:-1], logs.shape[-1] + OTHER_YEARS[-1]), "f4")
    for back in (np.arange(1, YEARS + 1) * YEAR_DAYS / WEEK).round().astype(int):
        then = roots[..., : max(total.shape[-1] - back, 0)]
        total[..., back:] += np.nan_to_num(then)
        count[..., back:] += ~np.isnan(then)
    usual = 2 * np.log(total / np.where(count > 0, count, np.float32(np.nan)))
    parts = []
    for then in (_at(logs, weeks - 52), _at(usual, weeks)):
        now = then[..., OTHER_YEARS == 0]
        parts += [then - now, (now - base[..., None]) / 2]
    past, edges = usual[..., : logs.shape[-1]], np.array([1, 52])
    ours, theirs = (np.diff(own, prepend=np.float32(np.nan)) for own in (logs, past))
    anomaly = _means(logs - past, origins, edges)
    miss = np.sqrt((_means((logs - past) ** 2, origins, edges) - anomaly**2).clip(0))
    agreement = _means(ours * theirs, origins, 2 * edges) / (_means(ours**2 + theirs**2, origins, 2 * edges) + 1e-4)
    return [*parts, anomaly, miss, 4 * agreement, np.log1p(count[..., origins, None])]


def _roughness(logs: FloatArray, origins: IntArray) -> FloatArray:
    bends = abs(np.diff(logs, 2, prepend=np.full((*logs.shape[:-1], 2), np.nan, "f4")))
    return np.log(_means(bends, origins, np.array([1, 6, 14, 52])) + 0.02) + 1.5


def _calendar(day: FloatArray) -> FloatArray:
    """Return the time of year, and in more detail the weeks around New Year."""
    angles = 2 * np.pi / YEAR_DAYS * day[..., None] * [1, 2]
    return np.concatenate([np.cos(angles), np.sin(angles), 2 * (1 - abs(day[..., None] - NEW_YEAR) / WEEK).clip(0)], -1)
