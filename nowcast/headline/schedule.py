"""When a place is expected to report next, going by the same weekday of its last few weeks.

The coming days run from the one after its last report until AHEAD days after the reports' last column.
"""

from functools import lru_cache

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.habits.fit import Habits
from nowcast.known import WEEK
from nowcast.results import AHEAD

WEEKS_READ = 4


def _same_weekdays(habits: Habits) -> tuple[IntArray, BoolArray]:
    """(coming days, weeks) each coming weekday's latest days up to the last report, and whether there is such a day."""
    days = len(habits.span)
    return _weekdays_up_to(days - 1 - int((habits.span[::-1] > 0).argmax()), days)


@lru_cache
def _weekdays_up_to(last: int, days: int) -> tuple[IntArray, BoolArray]:
    newest = last - (last - np.arange(last + 1, days + AHEAD)) % WEEK
    same = newest[:, None] - WEEK * np.arange(WEEKS_READ)
    return same.clip(0), same >= 0


def coming_spans(habits: Habits) -> IntArray:
    """The days that each coming report would cover: the middle of its weekday's last spans, or the lower."""
    if habits.step == WEEK:
        return np.where(chance_of_silence(habits), 1, WEEK)
    days, exist = _same_weekdays(habits)
    spans = np.sort(habits.span[days] * exist, axis=1)
    reported = (spans > 0).sum(axis=1)
    return np.maximum(spans[np.arange(len(days)), -1 - reported // 2], 1)


def chance_of_silence(habits: Habits) -> FloatArray:
    """The probability that a coming day brings no report. Days whose cases were simply lost do not count."""
    days, exist = _same_weekdays(habits)
    if habits.step == WEEK:
        return np.where(np.arange(1, len(days) + 1) % WEEK, 1.0, 0.0)
    routine = exist & ~habits.one_off[days]
    skipped = routine & (habits.silent & ~np.isnan(habits.daily))[days]
    return skipped.sum(axis=1) / np.maximum(routine.sum(axis=1), 1)
