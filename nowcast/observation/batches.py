"""On which days nobody reported, and how many days each report covers. Arrays run over days, oldest first.

A report's *wait* is the number of days since the one before; its *span* is how many of them it holds the cases of.
"""

import math

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray, compiled_if_busy, inner
from nowcast.known import WEEK, days_since_last
from nowcast.observation.resistant import HALF_CASE, LINE_REPORTS, NEARBY_DAYS, median, resistant_line

LONGEST_WAIT = 35  # A longer run of zeros with no report after it is believed.
TYPICAL_OF = 5  # The reports whose median is the typical one.
SURE_REPORT = 5  # Where reports are typically this large, a week of zeros or less means that nobody reported.
SURE_OF_LONG = 10  # A longer run must follow a report this large.
SURE_OF_ANY = 30  # A run past LONGEST_WAIT must lie between two reports this large.
TINY_REPORT, TINY_DAYS = 2, 21  # Where reports so small recur so near, a zero is just a smaller one.
ROUTINE_REPEATS = 2  # A wait with this many others as long nearby is routine.
ALIKE = 0.85  # A wait counts as being as long from this share on, since months differ.
DAILY_SHARE = 0.25  # A place with a smaller share of one-day waits does not report daily.

ENDED_DAYS = 28  # A series that has had no row for longer has ended, and is no longer waited for.
LARGE_START = 10  # A series that begins with so many cases had some before; a smaller one begins its outbreak.


def omits_zeros(reports: FloatArray) -> bool:
    """Return whether days without cases have no row: none is zero, and the reports after absent rows are tiny."""
    absent = np.isnan(reports)
    after = reports[1:][absent[:-1] & ~absent[1:]]
    return len(after) > ROUTINE_REPEATS and not (reports == 0).any() and bool(np.median(after) <= TINY_REPORT)


def silent_days(reports: FloatArray) -> BoolArray:
    """Return the days without a row, and those whose zero stands for no report."""
    silent = np.isnan(reports)
    if not reports.all():
        _mark_silent_zeros(reports, silent, np.empty(TYPICAL_OF))
    return silent


@compiled_if_busy
def _mark_silent_zeros(reports: FloatArray, silent: BoolArray, scratch: FloatArray) -> None:
    start = 0
    for stop in range(len(reports) + 1):
        if stop == len(reports) or abs(reports[stop]) > 0:
            if stop > start and _zeros_are_silence(reports, start, stop, scratch):
                for day in range(start, stop):
                    silent[day] = True
            start = stop + 1


@inner
def _zeros_are_silence(reports: FloatArray, start: int, stop: int, scratch: FloatArray) -> bool:
    """Return whether the days from `start` up to `stop` are too empty to be chance."""
    before, earlier = _typical_report(reports, start - 1, -1, scratch)
    after, later = _typical_report(reports, stop, 1, scratch)
    tiny = 0
    for day in range(max(start - TINY_DAYS, 0), min(stop + TINY_DAYS, len(reports))):
        tiny += 0 < reports[day] <= TINY_REPORT
    if earlier + later < 2 or (stop - start <= WEEK and tiny >= ROUTINE_REPEATS):
        return False
    typical, adjacent = (before, reports[start - 1]) if start else (after, reports[stop])
    if stop - start <= LONGEST_WAIT:
        return typical >= SURE_REPORT and (stop - start <= WEEK or abs(adjacent) >= SURE_OF_LONG)
    return min(before, after) >= SURE_OF_ANY


@inner
def _typical_report(reports: FloatArray, start: int, step: int, found: FloatArray) -> tuple[float, int]:
    """Return the median and number of the first few positive reports met on a walk from `start`."""
    day, size = start, 0
    while 0 <= day < len(reports) and abs(day - start) < LONGEST_WAIT and size < TYPICAL_OF:
        found[size] = reports[day]
        day, size = day + step, size + (reports[day] > 0)
    return median(found, 0, size) if size else 0.0, size


@inner
def _nearby(days: FloatArray, at: int, reach: int) -> tuple[int, int]:
    first, stop = at, at + 1
    while first > 0 and days[at] - days[first - 1] <= reach:
        first -= 1
    while stop < len(days) and days[stop] - days[at] <= reach:
        stop += 1
    return first, stop


@inner
def _is_routine(days: FloatArray, waits: IntArray, at: int) -> bool:
    first, stop = _nearby(days, at, max(NEARBY_DAYS, ROUTINE_REPEATS * waits[at] + waits[at] // 2))
    repeats = -1
    for i in range(first, stop):
        repeats += waits[i] >= ALIKE * waits[at]
    return repeats >= min(ROUTINE_REPEATS, stop - first - 1)


@inner
def _absent_rows_accumulate(days: FloatArray, logs: FloatArray, waits: IntArray, at: int) -> bool:
    """Return whether the cases of days without a row are in the next report, going by the reports nearby.

    They are if the place does not report daily, or if that makes its series smoother.
    """
    first, stop = _nearby(days, at, NEARBY_DAYS)
    daily, gain = 0, 0.0
    for i in range(first, stop):
        daily += waits[i] == 1
        if i > first and max(waits[i], waits[i - 1]) <= WEEK:
            step = logs[i] - logs[i - 1]
            gain += abs(step) - abs(step - math.log(waits[i] / waits[i - 1]))
    return daily < DAILY_SHARE * (stop - first) or gain >= 0


@inner
def _usual_span(days: FloatArray, spans: IntArray, at: int) -> int:
    """Return the span of the report a whole number of weeks earlier, or else of the one before."""
    for i in range(at - 1, max(at - NEARBY_DAYS, 0) - 1, -1):
        if (days[at] - days[i]) % WEEK == 0:
            return spans[i]
    return spans[max(at - 1, 0)]


def covered_days(reports: FloatArray, silent: BoolArray) -> tuple[IntArray, BoolArray]:
    """Return the span of each day's report, which is 0 for none or a negative one, and the one-off silent days."""
    days = np.flatnonzero(~silent)
    days, waits = days[reports[days] >= 0], np.diff(days, prepend=0)[reports[days] >= 0]
    waits[:1] = min(waits[1:3], default=1)  # The first waits as long as the next ones.
    covered, one_off, spans = np.zeros(len(reports), np.int64), np.zeros(len(reports), bool), waits.copy()
    if len(days) and waits.max() > 1:
        logs, absent = np.log(reports[days] + HALF_CASE), np.isnan(reports[np.maximum(days - 1, 0)])
        _shorten(waits, np.array([days, logs, logs, absent]), spans, one_off, np.empty((3, LINE_REPORTS)))
    covered[days] = spans
    if len(days) > ROUTINE_REPEATS + 1 and (spans[0] > 1 or days[0] > 0):  # Nothing shows where its span began.
        covered[days[0]] = 0
    return covered, one_off


@compiled_if_busy
def _shorten(waits: IntArray, rows: FloatArray, spans: IntArray, one_off: BoolArray, scratch: FloatArray) -> None:
    """Shorten the spans, which come in as the waits. After a one-off silence, a report's size tells if it caught up.

    rows : each report's day, its logarithm, the same to become that of its rate, and whether the day before has no row.
    """
    days, logs, rates, absent = rows[0], rows[1], rows[2], rows[3]
    for i in range(len(days)):
        if waits[i] > 1 and absent[i] and not _absent_rows_accumulate(days, logs, waits, i):
            spans[i] = 1
        rates[i] -= math.log(spans[i])
    for i in range(1, len(days)):
        if waits[i] > 1 and not _is_routine(days, waits, i):
            usual = min(_usual_span(days, spans, i), waits[i])
            implied = logs[i] - resistant_line(days, rates, i, len(days) - 1, scratch)
            spans[i] = waits[i] if 2 * implied > math.log(usual * waits[i]) else usual
            rates[i] = logs[i] - math.log(spans[i])
            for back in range(1, waits[i]):
                one_off[int(days[i]) - back] = True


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
