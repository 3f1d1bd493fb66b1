"""When a place is expected to report next, going by the same weekday of its last few weeks."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.known import WEEK
from nowcast.observation.pattern import ReportingPattern

WEEKS_READ = 4


def chance_of_silence(pattern: ReportingPattern) -> tuple[int, FloatArray]:
    """Return the day after the last report, and for the week from it, the chance that a day's cases wait.

    Days whose cases were simply lost do not count, and neither do one-off silences.
    """
    start = len(pattern.span) - int((pattern.span[::-1] > 0).argmax())
    days = start + np.arange(-WEEKS_READ * WEEK, 0).reshape(WEEKS_READ, WEEK)
    routine = (days >= 0) & ~pattern.one_off[days.clip(0)]
    skipped = routine & (pattern.silent & ~np.isnan(pattern.daily))[days.clip(0)]
    return start, skipped.sum(axis=0) / routine.sum(axis=0).clip(1)
