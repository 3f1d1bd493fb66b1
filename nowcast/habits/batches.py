"""On which days nobody reported, and how many days each report covers. Every function takes one place's days.

A report's *wait* is the number of days since the one before; its *span* is how many of them it holds the cases of.
"""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray, compiled
from nowcast.habits.resistant import HALF_CASE, NEARBY_DAYS, median, resistant_line
from nowcast.known import WEEK

LONGEST_WAIT = 35  # A longer run of zeros with no report after it is believed.
TYPICAL_OF = 5  # The reports whose median is the typical one.
SURE_REPORT = 5  # Where reports are typically this large, a week of zeros or less means that nobody reported.
SURE_OF_LONG = 10  # A longer run must follow a report this large,
SURE_OF_ANY = 30  # and one past LONGEST_WAIT must lie between two this large.
TINY_REPORT, TINY_DAYS = 2, 21  # Where reports so small recur so near, a zero is just a smaller one.
HABIT_REPEATS = 2  # A wait with this many others as long nearby is a habit.
ALIKE = 0.85  # Of its length, since months differ.
DAILY_SHARE = 0.25  # A place with a smaller share of one-day waits does not report daily.


def omits_zeros(reports: FloatArray) -> bool:
    """Whether days without cases have no row: none is zero, and the reports that follow absent rows are tiny."""
    absent = np.isnan(reports)
    after = reports[1:][absent[:-1] & ~absent[1:]]
    return len(after) > HABIT_REPEATS and not (reports == 0).any() and bool(np.median(after) <= TINY_REPORT)


@compiled
def _typical_report(reports: FloatArray, start: int, step: int) -> tuple[float, int]:
    """The median and number of the first few positive reports met on a walk from `start`."""
    found, size = np.zeros(TYPICAL_OF), 0
    for day in range(start, start + step * LONGEST_WAIT, step):
        if 0 <= day < len(reports) and reports[day] > 0 and size < TYPICAL_OF:
            found[size] = reports[day]
            size += 1
    return median(found[: max(size, 1)]), size


@compiled
def _tiny_reports(reports: FloatArray, start: int, stop: int) -> int:
    found = 0
    for day in range(max(start, 0), min(stop, len(reports))):
        found += 0 < reports[day] <= TINY_REPORT
    return found


@compiled
def _zeros_are_silence(reports: FloatArray, start: int, stop: int) -> bool:
    """Whether the days from `start` up to `stop` are too empty to be chance."""
    before, earlier = _typical_report(reports, start - 1, -1)
    after, later = _typical_report(reports, stop, 1)
    if earlier + later < 2:
        return False
    if stop - start <= WEEK and _tiny_reports(reports, start - TINY_DAYS, stop + TINY_DAYS) >= HABIT_REPEATS:
        return False
    typical, adjacent = (before, reports[start - 1]) if start else (after, reports[stop])
    if stop - start <= LONGEST_WAIT:
        return typical >= SURE_REPORT and (stop - start <= WEEK or abs(adjacent) >= SURE_OF_LONG)
    return min(before, after) >= SURE_OF_ANY


@compiled
def silent_days(reports: FloatArray) -> BoolArray:
    """Days without a row, and zeros that stand for no report."""
    silent, start = np.isnan(reports), 0
    for day in range(len(reports) + 1):
        if day == len(reports) or abs(reports[day]) > 0:
            if day > start and _zeros_are_silence(reports, start, day):
                silent[start:day] = True
            start = day + 1
    return silent


@compiled
def _nearby(days: FloatArray, at: int, reach: float) -> tuple[int, int]:
    first, stop = at, at + 1
    while first > 0 and days[at] - days[first - 1] <= reach:
        first -= 1
    while stop < len(days) and days[stop] - days[at] <= reach:
        stop += 1
    return first, stop


@compiled
def _is_habit(days: FloatArray, waits: IntArray, at: int) -> bool:
    first, stop = _nearby(days, at, max(NEARBY_DAYS, (HABIT_REPEATS + 0.5) * waits[at]))
    repeats = -1
    for i in range(first, stop):
        repeats += waits[i] >= ALIKE * waits[at]
    return repeats >= min(HABIT_REPEATS, stop - first - 1)


@compiled
def _absent_rows_accumulate(days: FloatArray, logs: FloatArray, waits: IntArray, at: int) -> bool:
    """Whether the cases of days without a row are in the next report, going by the reports nearby.

    They are if the place does not report daily, or if that makes its series smoother.
    """
    first, stop = _nearby(days, at, NEARBY_DAYS)
    daily, gain = 0, 0.0
    for i in range(first, stop):
        daily += waits[i] == 1
        if i > first and max(waits[i], waits[i - 1]) <= WEEK:
            step = logs[i] - logs[i - 1]
            gain += abs(step) - abs(step - np.log(waits[i] / waits[i - 1]))
    return daily < DAILY_SHARE * (stop - first) or gain >= 0


@compiled
def _usual_span(days: FloatArray, spans: IntArray, at: int) -> int:
    """The span of the report a whole number of weeks earlier, or else of the one before."""
    for i in range(at - 1, max(at - NEARBY_DAYS, 0) - 1, -1):
        if (days[at] - days[i]) % WEEK == 0:
            return spans[i]
    return spans[max(at - 1, 0)]


@compiled
def _list_reports(reports: FloatArray, silent: BoolArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """The day, log count and wait of each report that is not negative. The first waits as long as the next ones."""
    days, logs, waits = np.empty(len(reports)), np.empty(len(reports)), np.ones(len(reports), np.int64)
    size, last = 0, -1
    for day in range(len(reports)):
        if not silent[day]:
            if reports[day] >= 0:
                days[size], logs[size], waits[size] = day, np.log(reports[day] + HALF_CASE), day - last
                size += 1
            last = day
    waits[0] = min(waits[1], waits[min(2, size - 1)]) if size > 1 else 1
    return days[:size], logs[:size], waits[:size]


@compiled
def covered_days(reports: FloatArray, silent: BoolArray) -> tuple[IntArray, BoolArray]:
    """The span of each day's report (0 if there is none, or it is negative), and the days of one-off silences.

    After a one-off silence, the size of the report tells whether it caught up.
    """
    days, logs, waits = _list_reports(reports, silent)
    spans, rates = waits.copy(), logs.copy()
    for i in range(len(days)):
        absent = waits[i] > 1 and np.isnan(reports[max(int(days[i]) - 1, 0)])
        if absent and not _absent_rows_accumulate(days, logs, waits, i):
            spans[i] = 1
        rates[i] -= np.log(spans[i])
    covered, one_off = np.zeros(len(reports), np.int64), np.zeros(len(reports), np.bool_)
    for i in range(len(days)):
        day = int(days[i])
        if waits[i] > 1 and i > 0 and not _is_habit(days, waits, i):
            usual, implied = min(_usual_span(days, spans, i), waits[i]), logs[i] - resistant_line(days, rates, i)
            spans[i] = waits[i] if 2 * implied > np.log(usual * waits[i]) else usual
            rates[i] = logs[i] - np.log(spans[i])
            one_off[day - waits[i] + 1 : day] = True
        covered[day] = spans[i]
    if len(days) > HABIT_REPEATS + 1 and (spans[0] > 1 or days[0] > 0):  # Nothing shows where its span began.
        covered[int(days[0])] = 0
    return covered, one_off
