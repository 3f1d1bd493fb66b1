"""Which days each report covers, and which reports say nothing about the level."""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray, compiled

NEARBY_DAYS = 28  # How far around a day its habits are read, and the longest run of zeros that can be a silence.
SURE_REPORT = 5  # Where reports are typically this large, a zero means that nobody reported.
SURE_RUN = 20  # So does a run of zeros in which this many cases were due.
HABIT_REPEATS = 2  # A silence with this many others as long nearby is a habit.
LINE_REPORTS = 14  # The reports through which a resistant line is drawn.
HALF_CASE = 0.5  # Keeps logarithms finite.


@compiled
def median(values: FloatArray) -> float:
    """For a handful of values, which it sorts in place. NumPy's is slower to compile and to run."""
    for i in range(1, len(values)):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return (values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2


@compiled
def resistant_line(days: FloatArray, values: FloatArray, at: int) -> float:
    """What its neighbours expect of entry `at`: a line through the medians of their older and newer halves."""
    size = min(LINE_REPORTS, len(days) - 1)
    while size > 4 and days[min(at + size // 2, len(days) - 1)] - days[max(at - size // 2, 0)] > NEARBY_DAYS:
        size -= 2
    if size == 0:
        return values[at]
    start = max(0, min(at - size // 2, len(days) - 1 - size))
    when, what = np.empty(size), np.empty(size)
    for k in range(size):
        i = start + k + (start + k >= at)
        when[k], what[k] = days[i] - days[at], values[i]
    half = size // 2
    if half > 1:
        older, newer = median(what[:half].copy()), median(what[size - half :].copy())
        slope = (newer - older) / (median(when[size - half :]) - median(when[:half]))
        for k in range(size):
            what[k] -= slope * when[k]
    return median(what)


@compiled
def _zeros_are_silence(reports: FloatArray, start: int, stop: int) -> bool:
    """Whether the days from `start` to `stop` are too empty to be chance, going by the reports before them."""
    recent, found, positive = np.empty(5), 0, 0
    for day in range(start - 1, max(start - NEARBY_DAYS, 0) - 1, -1):
        if reports[day] > 0:
            positive += day >= start - 14
            if found < len(recent):
                recent[found] = reports[day]
                found += 1
    later = 0
    for day in range(stop, min(stop + NEARBY_DAYS, len(reports))):
        later += reports[day] > 0
    if found == 0 or found + later < 3 or stop - start > NEARBY_DAYS:
        return False
    typical = median(recent[:found])
    return typical >= SURE_REPORT or (positive >= 10 and typical * (stop - start) >= SURE_RUN)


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
def _absent_rows_accumulate(days: FloatArray, logs: FloatArray, waits: IntArray) -> bool:
    """Whether the series is smoother with each report spread over its wait. Even spacing, a tie, counts as totals."""
    gain = 0.0
    for i in range(1, len(days)):
        if max(waits[i], waits[i - 1]) <= 7:
            step = logs[i] - logs[i - 1]
            gain += abs(step) - abs(step - np.log(waits[i] / waits[i - 1]))
    lone = 0
    for wait in waits:
        lone += wait == 1
    return gain >= 0 or lone == 0 and gain > -0.1 * len(days)


@compiled
def _is_habit(days: FloatArray, waits: IntArray, at: int) -> bool:
    repeats, others = 0, 0
    for i in range(max(at - NEARBY_DAYS, 0), min(at + NEARBY_DAYS + 1, len(days))):
        if i != at and abs(days[i] - days[at]) <= max(NEARBY_DAYS, 2.5 * waits[at]):
            others += 1
            repeats += waits[i] >= waits[at]
    return repeats >= min(HABIT_REPEATS, others)


@compiled
def _usual_wait(days: FloatArray, spans: IntArray, at: int) -> int:
    """The span of the report a whole number of weeks earlier, or else of the one before."""
    for i in range(at - 1, max(at - NEARBY_DAYS, 0) - 1, -1):
        if (days[at] - days[i]) % 7 == 0:
            return spans[i]
    return spans[max(at - 1, 0)]


@compiled
def covered_days(reports: FloatArray, silent: BoolArray) -> IntArray:
    """For each day, how many days up to it its report covers; 0 where there is none, or it is negative."""
    days, logs, waits = np.empty(len(reports)), np.empty(len(reports)), np.ones(len(reports), np.int64)
    size, last = 0, -1
    for day in range(len(reports)):
        if not silent[day]:
            if reports[day] >= 0:
                days[size], logs[size], waits[size] = day, np.log(reports[day] + HALF_CASE), day - last
                size += 1
            last = day
    days, logs, waits = days[:size], logs[:size], waits[:size]
    if size:
        waits[0] = min(waits[1], waits[min(2, size - 1)]) if size > 1 else 1
    accumulate = _absent_rows_accumulate(days, logs, waits)
    spans, rates = waits.copy(), logs.copy()
    for i in range(size):
        if not accumulate and (i == 0 or np.isnan(reports[int(days[i]) - 1])):
            spans[i] = 1
        rates[i] -= np.log(spans[i])
    covered = np.zeros(len(reports), np.int64)
    for i in range(size):
        if waits[i] > 1 and i > 0 and not _is_habit(days, waits, i):
            usual, implied = min(_usual_wait(days, spans, i), waits[i]), logs[i] - resistant_line(days, rates, i)
            spans[i] = waits[i] if 2 * implied > np.log(usual * waits[i]) else usual
            rates[i] = logs[i] - np.log(spans[i])
        covered[int(days[i])] = spans[i]
    return covered
