"""How old a series' newest day usually gets before a newer one comes."""

import numpy as np

from nowcast.known import WEEK, Versions

ARRIVALS, LEAST_ARRIVALS = 10, 3
WEEKLY_WAIT = 13  # Until its issues show better, a week is expected within a week of its end.
LONGEST_WAIT = 21


def usual_wait(versions: Versions | None, period: int) -> int:
    """The days without a row, before the nowcast date, that are no sign of a late feed.

    It is the second longest of the last waits, so that one outage is no habit. A weekly issue is not late on its day.
    """
    waits = np.zeros(0, int)
    if versions:
        last = np.flatnonzero(np.append(versions.issue[1:] != versions.issue[:-1], True))
        issues, newest = versions.issue[last], np.maximum.accumulate(versions.day)[last]
        waits = (issues[1:] - newest[:-1] - 2)[np.diff(newest) > 0][-ARRIVALS:]
    if len(waits) < LEAST_ARRIVALS:
        return WEEKLY_WAIT if period == WEEK else 0
    return int(np.clip(np.sort(waits)[-2] + (period == WEEK), period - 1, LONGEST_WAIT))
