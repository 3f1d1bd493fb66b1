"""How far one place's reports stray from their neighbours: the odd ones, and the noise of the rest."""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray, compiled
from nowcast.habits.resistant import HALF_CASE, LINE_REPORTS, median, resistant_line

DUMP, DIP, CATCH_UP = 1, -1, 2
ODD_RATIO = 1.3  # To the expected report, either way.
ODD_DEVIATIONS = 3.5  # Both of the place's own scatter and of Poisson chance.
STILL_ODD = 2.5  # The same, for a report that follows an odd one.
SCATTER_REPORTS = 21  # On each side.
MEDIAN_TO_DEVIATION = 1.48
LEAST_REPORTS = 5
LONGEST_DUMP, LONGEST_DIP = 4, 7  # Days.
CATCH_UP_REPORTS = 3
CATCH_UP_RATIO = 1.05
FEW_CASES, FEW_REPORTS = 10, 21  # After so few cases in so many reports, a leap is an outbreak's start,
OPENING_REPORTS = 7  # and so are those in this many reports from there on.

TYPICAL_NOISE = 0.05
LEAST_NOISE = 1e-4
NOISE_HALF_LIFE = 21
NOISE_CLIP = 3.0  # Deviations.
NOISE_ROUNDS = 4


@compiled
def _list_spans(span: IntArray, weekday: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """For each report: its day, the sum of its days' weekday factors, and the middle of those days."""
    days, exposure, middle = np.empty(len(span), np.int64), np.zeros(len(span)), np.empty(len(span))
    size = 0
    for day in range(len(span)):
        if span[day]:
            days[size], middle[size] = day, day - (span[day] - 1) / 2
            for back in range(span[day]):
                exposure[size] += weekday[max(day - back, 0)]
            size += 1
    return days[:size], exposure[:size], middle[:size]


@compiled
def spread_over_span(reports: FloatArray, span: IntArray, shape: FloatArray) -> FloatArray:
    """Daily counts, each report shared among its days in proportion to `shape`. NaN where no report covers a day."""
    days, exposure, _ = _list_spans(span, shape)
    daily = np.full(len(reports), np.nan)
    for i, day in enumerate(days):
        for covered in range(max(day - span[day] + 1, 0), day + 1):
            daily[covered] = reports[day] * shape[covered] / exposure[i]
    return daily


@compiled
def _excess(middle: FloatArray, trusted: FloatArray, at: int) -> float:
    """A log rate less the line through the earlier ones; the first few are judged by the later ones too."""
    stop = at + 1 if at >= LEAST_REPORTS else len(middle)
    return trusted[at] - resistant_line(middle[:stop], trusted[:stop], at)


@compiled
def _is_far(excess: float, count: float, distances: FloatArray, at: int, deviations: float) -> bool:
    chance = 2 * abs(np.sqrt(count + 1) - np.sqrt((count + HALF_CASE) * np.exp(-excess) + 1))
    if abs(excess) < np.log(ODD_RATIO) or chance < deviations:
        return False
    around = distances[max(at - SCATTER_REPORTS, 0) : at + SCATTER_REPORTS + 1].copy()
    return abs(excess) > deviations * MEDIAN_TO_DEVIATION * median(around)


@compiled
def _is_real(logs: FloatArray, middle: FloatArray, start: int, last: int, side: int) -> bool:
    """Whether a run of far reports has lasted too long to be an accident, or keeps rising like an outbreak."""
    if side == DIP:
        return middle[last] - middle[start] >= LONGEST_DIP
    rising = last - start >= 2 and logs[last] - logs[last - 1] > 0 and logs[last] - logs[start] > np.log(ODD_RATIO)
    return rising or middle[last] - middle[start] >= LONGEST_DUMP


def leaps_from_nothing(reports: FloatArray, span: IntArray) -> BoolArray:
    """The days whose report has more cases than all those of the weeks before, which had few."""
    days, leaps = np.flatnonzero(span), np.zeros(len(span), bool)
    if len(days) > 1:
        before = np.convolve(reports[days], np.ones(FEW_REPORTS))[: len(days) - 1]
        leaps[days[1:]] = (reports[days[1:]] >= FEW_CASES) & (before < FEW_CASES)
    return leaps


@compiled
def _is_opening(counts: FloatArray, at: int) -> bool:
    for first in range(max(at - OPENING_REPORTS + 1, 1), at + 1):
        cases = 0.0
        for before in range(max(first - FEW_REPORTS, 0), first):
            cases += counts[before]
        if cases < FEW_CASES:
            return True
    return False


@compiled
def _judge(logs: FloatArray, middle: FloatArray, counts: FloatArray) -> IntArray:
    """Walk through the reports, putting the line's value in place of each odd one so that it misleads no later one."""
    size = len(logs)
    verdicts, plain, distances = np.zeros(size, np.int64), np.empty(size), np.empty(size)
    for i in range(size):
        plain[i] = _excess(middle, logs, i)
        distances[i] = abs(plain[i])
    trusted, state, start, last_odd = logs.copy(), 0, 0, -size - LINE_REPORTS
    for i in range(size):
        excess = plain[i] if i - last_odd > LINE_REPORTS else _excess(middle, trusted, i)
        side = DUMP if excess > 0 else DIP
        leap = side * max(0.0, min(abs(excess), side * (logs[i] - trusted[i - 1]) if i else np.inf))
        deviations = STILL_ODD if state == side else ODD_DEVIATIONS
        if excess > np.log(CATCH_UP_RATIO) and (state == DIP or (state == CATCH_UP and i - start < CATCH_UP_REPORTS)):
            state, start = CATCH_UP, i if state == DIP else start
        elif not _is_far(leap, counts[i], distances, i, deviations) or (side == DUMP and _is_opening(counts, i)):
            state = 0
        elif state != side:
            state, start = side, i
        elif _is_real(logs, middle, start, i, side):
            for earlier in range(start, i):
                verdicts[earlier], trusted[earlier] = 0, logs[earlier]
            state = 0
        if state:
            verdicts[i], trusted[i], last_odd = state, logs[i] - excess, i
    return verdicts


@compiled
def odd_reports(reports: FloatArray, span: IntArray, weekday: FloatArray) -> IntArray:
    """DUMP or DIP on days whose report leaps off the trend, CATCH_UP on the high ones just after a dip, else 0.

    Only a leap from the report before counts, since the delay smears any change in infections over several days.
    """
    days, exposure, middle = _list_spans(span, weekday)
    odd, logs, counts = np.zeros(len(span), np.int64), np.empty(len(days)), np.empty(len(days))
    if len(days) >= LEAST_REPORTS:
        for i, day in enumerate(days):
            counts[i], logs[i] = reports[day], np.log((reports[day] + HALF_CASE) / exposure[i])
        for i, verdict in enumerate(_judge(logs, middle, counts)):
            odd[days[i]] = verdict
    return odd


@compiled
def _local_errors(reports: FloatArray, span: IntArray, weekday: FloatArray) -> tuple[FloatArray, FloatArray]:
    """By day, a report's squared relative distance from its nearest neighbours' trend, and Poisson's part in that."""
    days, exposure, middle = _list_spans(span, weekday)
    squared, chance = np.zeros(len(span)), np.zeros(len(span))
    for i in range(1, len(days) - 1):
        batched = span[days[i]] > 1
        reach = min(1 if batched else 2, i, len(days) - 1 - i)
        rise = (reports[days[i + 1]] + 1) / exposure[i + 1] * exposure[i - 1] / (reports[days[i - 1]] + 1)
        growth = batched * np.log(rise) / (middle[i + 1] - middle[i - 1])
        cases, time = 0.0, 0.0
        for j in range(i - reach, i + reach + 1):
            cases += reports[days[j]]
            time += exposure[j] * np.exp(growth * (middle[j] - middle[i]))
        if cases > 0:
            share = exposure[i] / time
            squared[days[i]] = (reports[days[i]] / (cases * share) - 1) ** 2 / (1 - share)
            chance[days[i]] = 1 / (cases * share)
    return squared, chance


@compiled
def _fading_sums(values: FloatArray) -> FloatArray:
    sums, keep = np.zeros(len(values)), 0.5 ** (1 / NOISE_HALF_LIFE)
    earlier, later = 0.0, 0.0
    for day in range(len(values)):
        earlier, later = keep * earlier + values[day], keep * later + values[-1 - day]
        sums[day] += earlier
        sums[-1 - day] += later
    return sums


@compiled
def report_noise(reports: FloatArray, span: IntArray, weekday: FloatArray) -> FloatArray:
    """By day, φ in variance = mean + φ mean²: a moving, precision-weighted and clipped moment estimate."""
    squared, chance = _local_errors(reports, span, weekday)
    noise, weight, excess = np.full(len(span), TYPICAL_NOISE), np.zeros(len(span)), np.zeros(len(span))
    for _ in range(NOISE_ROUNDS):
        for day in range(len(span)):
            if chance[day] > 0:
                variance = chance[day] + noise[day]
                weight[day] = 1 / (variance + TYPICAL_NOISE) ** 2
                excess[day] = weight[day] * (min(squared[day], NOISE_CLIP**2 * variance) - chance[day])
        top, bottom = _fading_sums(excess), _fading_sums(weight)
        for day in range(len(span)):
            noise[day] = max((top[day] + TYPICAL_NOISE) / (bottom[day] + 1), LEAST_NOISE)
    return noise
