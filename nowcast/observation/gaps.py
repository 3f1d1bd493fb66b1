"""What a day without a row means, for those who add reports up: no cases, cases reported later, or cases unknown."""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.known import WEEK, days_since_last
from nowcast.observation.batches import covered_days, omits_zeros, silent_days

ENDED_DAYS = 28  # A series that has had no row for longer has ended, and is no longer waited for.
LARGE_START = 10  # A series that begins with so many cases had some before; a smaller one begins its outbreak.


def read_gaps(reports: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return the (places, days) counts with zeros for absent rows, and the days on which those stand for unknown.

    A report that makes up for a one-off gap is spread over it, if other places reported throughout.
    """
    absent, days = np.isnan(reports), reports.shape[1]
    counts, unknown = np.nan_to_num(reports), np.zeros(reports.shape, bool)
    first, stop = absent.argmin(axis=1), days - days_since_last(reports)
    ends = stop[(stop > 0) & (stop < days - ENDED_DAYS)]
    for place in np.flatnonzero(absent.any(axis=1) & (stop > 0)):
        series = reports[place].copy()
        if omits_zeros(series):
            continue
        span, one_off = covered_days(series, silent_days(series))
        batched = np.zeros(days, bool)
        for day in np.flatnonzero(span > 1):
            held = slice(max(day + 1 - span[day], 0), day + 1)
            batched[held] = True
            if (one_off & absent[place])[held][:-1].all() and not absent[:, held].all(axis=0).any():
                counts[place, held] = series[day] / span[day]
        routine = (batched & absent[place] & ~one_off)[: stop[place]]
        unknown[place] = absent[place] & ~batched
        if stop[place] < days - ENDED_DAYS or routine[-2 * WEEK :].any():
            unknown[place, stop[place] :] = False
        takes_over = (abs(ends - first[place]) <= WEEK).any()  # As when a place is given a new code.
        if series[first[place]] < LARGE_START or takes_over:
            unknown[place, : first[place]] = False
    return counts, unknown
