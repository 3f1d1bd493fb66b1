"""When a place is expected to report next, going by the same weekday of its last few weeks.

The coming days run from the one after its last report until AHEAD days after the reports' last column.
"""

import numpy as np

from nowcast.arrays import FloatArray, IntArray
from nowcast.habits.fit import Habits
from nowcast.known import WEEK
from nowcast.results import AHEAD

WEEKS_READ = 4


def _same_weekdays(habits: Habits) -> IntArray:
    """(coming days, weeks) each coming weekday's latest days up to the last report. Negative if there is none."""
    days = len(habits.span)
    last = days - 1 - int(np.argmax(habits.span[::-1] > 0))
    newest = last - (last - np.arange(last + 1, days + AHEAD)) % WEEK
    return newest[:, None] - WEEK * np.arange(WEEKS_READ)


def coming_spans(habits: Habits) -> IntArray:
    """The days that each coming report would cover: the middle of its weekday's last spans, or the lower."""
    days = _same_weekdays(habits)
    if habits.step == WEEK:
        return np.where(chance_of_silence(habits), 1, WEEK)
    spans = np.sort(habits.span[days.clip(0)] * (days >= 0), axis=1)
    reported = (spans > 0).sum(axis=1)
    return spans[np.arange(len(days)), -1 - reported // 2].clip(1)


def chance_of_silence(habits: Habits) -> FloatArray:
    """The probability that a coming day brings no report. Days whose cases were simply lost do not count."""
    days = _same_weekdays(habits)
    if habits.step == WEEK:
        return np.where(np.arange(1, len(days) + 1) % WEEK, 1.0, 0.0)
    routine = (days >= 0) & ~habits.one_off[days.clip(0)]
    skipped = routine & (habits.silent & ~np.isnan(habits.daily))[days.clip(0)]
    return skipped.sum(axis=1) / routine.sum(axis=1).clip(1)
