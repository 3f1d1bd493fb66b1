"""How far one place's reports stray from their neighbours: the outliers by day and by week, and the rest's noise."""

import math
import statistics  # On a few numbers its median is much quicker than NumPy's.
from itertools import pairwise

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray, compiled, compiled_if_busy, inner
from nowcast.known import WEEK
from nowcast.numerics import ewm_sums
from nowcast.observation.resistant import HALF_CASE, LINE_REPORTS, median, resistant_line

DUMP, DIP, CATCH_UP = 1, -1, 2
OUTLIER_RATIO = 1.3  # An outlier differs from the expected report by this factor, either way.
OUTLIER_DEVIATIONS = 3.5  # It also lies so many deviations out, both of the place's scatter and of Poisson's.
FURTHER_DEVIATIONS = 2.5  # So many are enough for a report that follows an outlier.
SCATTER_REPORTS = 21  # The scatter is that of so many reports on each side.
MEDIAN_TO_DEVIATION = 1.48
LEAST_REPORTS = 5
LONGEST_DUMP, LONGEST_DIP = 4, 7  # A run of outliers that lasts so many days is real.
CATCH_UP_REPORTS = 3
CATCH_UP_RATIO = 1.05
FEW_CASES, FEW_REPORTS = 10, 21  # After so few cases in so many reports, a leap is an outbreak's start.
OPENING_REPORTS = 7  # The leaps in so many reports after that start are real too.

TYPICAL_NOISE = 0.05
LEAST_NOISE = 1e-4
NOISE_HALF_LIFE = 21
NOISE_CLIP = 3.0  # Errors are clipped at so many deviations.
NOISE_ROUNDS = 4

WEEKLY_RATIO = 4  # A true week can be twice or half its neighbours, so the bar is far above a day's.
ABSURD_RATIO = 100  # A season can start with a leap, and short of this only the next week tells it from an accident.
DIP_WEEKS, ZERO_WEEKS = 3, 5  # Weeks. A longer run is believed.
NEARBY_WEEKS = 10
POISSON_STEP = 0.5**0.5  # The deviation of the step between the roots of two counts.
PART_OF_A_WEEK, LEAST_WEEKS = 0.35, 5  # A newest week under this share of its trend may be incomplete.
CLIFF_CASES, RECURRING_WEEKS = (
    20,
    26,
)  # A place that twice falls from so many to none in so many weeks has placeholders.


def spread_over_span(reports: FloatArray, span: IntArray, shape: FloatArray) -> FloatArray:
    """Share each report among its days in proportion to `shape`.

    Return (2, days): the daily counts, NaN where no report covers a day, and the sum of `shape` over each span.
    """
    _spread(reports, span, shape, spread := np.zeros((2, len(span))))
    return spread


@compiled_if_busy
def _spread(reports: FloatArray, span: IntArray, shape: FloatArray, spread: FloatArray) -> None:
    daily, exposure = spread[0], spread[1]
    for day in range(len(span)):
        daily[day] = np.nan
        for back in range(span[day]):
            exposure[day] += shape[max(day - back, 0)]
        for covered in range(max(day - span[day] + 1, 0), day + 1):
            daily[covered] = reports[day] * shape[covered] / exposure[day]


def _list_reports(reports: FloatArray, span: IntArray, weekday: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return each report's day, and (3, reports): its count, its days' weekday factors summed, and their middle."""
    days, exposure = np.flatnonzero(span), spread_over_span(reports, span, weekday)[1]
    return days, np.array([reports[days], exposure[days], days - (span[days] - 1) / 2])


@inner
def _is_far(excess: float, count: float, plain: FloatArray, at: int, deviations: float, scratch: FloatArray) -> bool:
    chance = 2 * abs(math.sqrt(count + 1) - math.sqrt((count + HALF_CASE) * math.exp(-excess) + 1))
    if abs(excess) < math.log(OUTLIER_RATIO) or chance < deviations:
        return False
    start, stop = max(at - SCATTER_REPORTS, 0), min(at + SCATTER_REPORTS + 1, len(plain))
    for i in range(start, stop):
        scratch[i] = abs(plain[i])
    return abs(excess) > deviations * MEDIAN_TO_DEVIATION * median(scratch, start, stop)


@inner
def _is_real(logs: FloatArray, middle: FloatArray, start: int, last: int, side: int) -> bool:
    """Return whether a run of far reports has lasted too long to be an accident, or keeps rising like an outbreak."""
    if side == DIP:
        return middle[last] - middle[start] >= LONGEST_DIP
    rising = (
        last - start >= 2 and logs[last] - logs[last - 1] > 0 and logs[last] - logs[start] > math.log(OUTLIER_RATIO)
    )
    return rising or middle[last] - middle[start] >= LONGEST_DUMP


def _follows_few(counts: FloatArray) -> BoolArray:
    """Return the reports, other than the first, that have few cases in the FEW_REPORTS before them."""
    before = np.correlate(np.concatenate([np.zeros(FEW_REPORTS), counts]), np.ones(FEW_REPORTS))[:-1]
    return (before < FEW_CASES) & (np.arange(len(counts)) > 0)


def leaps_from_nothing(reports: FloatArray, span: IntArray) -> BoolArray:
    """Return the days whose report has more cases than all those of the weeks before, which had few."""
    days, leaps = np.flatnonzero(span), np.zeros(len(span), bool)
    leaps[days] = (reports[days] >= FEW_CASES) & _follows_few(reports[days])
    return leaps


@compiled
def _classify(rows: FloatArray, follows_few: BoolArray, labels: IntArray, scratch: FloatArray) -> None:
    """Walk through the reports, putting the line's value in place of each outlier so that it misleads no later one.

    A report is judged against the line through the earlier ones, and the first few by the later ones too.
    rows : the reports' log rates, middles and counts, and three rows to work in.
    """
    logs, middle, counts, plain, trusted, sorting = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    final = len(logs) - 1
    for i in range(len(logs)):
        line = resistant_line(middle, logs, i, final if i < LEAST_REPORTS else i, scratch)
        plain[i], trusted[i] = logs[i] - line, logs[i]
    state, start, last_outlier, opening_until = 0, 0, -len(logs) - LINE_REPORTS, 0
    for i in range(len(logs)):
        excess, opening_until = plain[i], i + OPENING_REPORTS if follows_few[i] else opening_until
        if i - last_outlier <= LINE_REPORTS:
            excess = logs[i] - resistant_line(middle, trusted, i, final if i < LEAST_REPORTS else i, scratch)
        side = DUMP if excess > 0 else DIP
        leap = side * max(0.0, min(abs(excess), side * (logs[i] - trusted[i - 1]) if i else np.inf))
        bar = FURTHER_DEVIATIONS if state == side else OUTLIER_DEVIATIONS
        if excess > math.log(CATCH_UP_RATIO) and (state == DIP or (state == CATCH_UP and i - start < CATCH_UP_REPORTS)):
            state, start = CATCH_UP, i if state == DIP else start
        elif not _is_far(leap, counts[i], plain, i, bar, sorting) or (side == DUMP and i < opening_until):
            state = 0
        elif state != side:
            state, start = side, i
        elif _is_real(logs, middle, start, i, side):
            for earlier in range(start, i):
                labels[earlier], trusted[earlier] = 0, logs[earlier]
            state = 0
        if state:
            labels[i], trusted[i], last_outlier = state, logs[i] - excess, i


def daily_outliers(reports: FloatArray, span: IntArray, weekday: FloatArray) -> IntArray:
    """Label each day DUMP or DIP if its report leaps off the trend, CATCH_UP if it is high after a dip, or else 0.

    Only a leap from the report before counts, since the delay smears any change in infections over several days.
    """
    days, (counts, exposure, middle) = _list_reports(reports, span, weekday)
    outlier, labels = np.zeros(len(span), np.int64), np.zeros(len(days), np.int64)
    if len(days) >= LEAST_REPORTS:
        rows = np.array([np.log((counts + HALF_CASE) / exposure), middle, counts, *np.empty((3, len(days)))])
        _classify(rows, _follows_few(counts), labels, np.empty((3, LINE_REPORTS)))
    outlier[days] = labels
    return outlier


def report_noise(reports: FloatArray, span: IntArray, weekday: FloatArray) -> FloatArray:
    """Return (places, days) φ in variance = mean + φ mean²: a moving, precision-weighted, clipped moment estimate."""
    (squared, chance), noise = np.zeros((2, *span.shape)), np.full(span.shape, TYPICAL_NOISE)
    for place, own in enumerate(span):
        _local_errors(*_list_reports(reports[place], own, weekday[place]), own, squared[place], chance[place])
    for _ in range(NOISE_ROUNDS):
        weight = (chance > 0) / (chance + noise + TYPICAL_NOISE) ** 2
        terms = np.array([weight * (np.minimum(squared, NOISE_CLIP**2 * (chance + noise)) - chance), weight])
        excess, total = ewm_sums(terms, NOISE_HALF_LIFE, both_ways=True) + terms
        noise = ((excess + TYPICAL_NOISE) / (total + 1)).clip(LEAST_NOISE)
    return noise


@compiled_if_busy
def _local_errors(days: IntArray, listed: FloatArray, span: IntArray, squared: FloatArray, chance: FloatArray) -> None:
    """Fill in each report's squared relative distance from its neighbours' trend, and Poisson's part in that."""
    counts, exposure, middle = listed[0], listed[1], listed[2]
    for i in range(1, len(days) - 1):
        day, batched = days[i], span[days[i]] > 1
        reach = 1 if batched or i == 1 or i == len(days) - 2 else 2
        rise = (counts[i + 1] + 1) / exposure[i + 1] * exposure[i - 1] / (counts[i - 1] + 1)
        growth = batched * math.log(rise) / (middle[i + 1] - middle[i - 1])
        cases, time = 0.0, 0.0
        for j in range(i - reach, i + reach + 1):
            cases += counts[j]
            time += exposure[j] * math.exp(growth * (middle[j] - middle[i]))
        if cases > 0:
            share = exposure[i] / time
            squared[day] = (counts[i] / (cases * share) - 1) ** 2 / (1 - share)
            chance[day] = 1 / (cases * share)


def weekly_outliers(reports: FloatArray, span: IntArray) -> IntArray:
    """Return DUMP for a report far above both neighbours, DIP for a few far below the one before them, and else 0."""
    days, outlier = np.flatnonzero(span), np.zeros(len(span), np.int64)
    weeks = WEEK * reports[days] / span[days]
    outlier[days[_recurring_zeros(weeks)]] = DIP
    days, weeks = days[outlier[days] == 0], weeks[outlier[days] == 0]
    neighbour = np.maximum(np.append(weeks[1:2], weeks[:-1]), np.append(weeks[1:], 0))
    neighbour[-1:] = np.maximum(neighbour[-1:], FEW_CASES) * ABSURD_RATIO / WEEKLY_RATIO
    for at in np.flatnonzero(weeks > WEEKLY_RATIO * neighbour).tolist() if len(days) > 2 else ():
        outlier[days[at]] = DUMP * _beyond_scatter(weeks, at, neighbour[at])
    days, weeks = days[outlier[days] == 0], weeks[outlier[days] == 0]
    for at in (np.flatnonzero(WEEKLY_RATIO * weeks[1:] < weeks[:-1]) + 1).tolist():
        length = np.logical_and.accumulate(WEEKLY_RATIO * weeks[at : at + ZERO_WEEKS + 1] < weeks[at - 1]).sum()
        longest = DIP_WEEKS if weeks[at + length - 1] else ZERO_WEEKS
        if length <= longest and _beyond_scatter(weeks, at, weeks[at - 1]):
            outlier[days[at : at + length]] = DIP
    if len(weeks) >= LEAST_WEEKS and _ends_in_part_of_a_week(weeks):
        outlier[days[-1]] = DIP
    return outlier


def _recurring_zeros(weeks: FloatArray) -> BoolArray:
    """Return the zeros of a place that keeps falling to none, although it has cases in most weeks between."""
    zeros, routine = weeks < HALF_CASE, np.zeros(len(weeks), bool)
    for first, second in pairwise(np.flatnonzero(zeros[1:] & (weeks[:-1] >= CLIFF_CASES)) + 1):
        if second - first <= RECURRING_WEEKS and zeros[first:second].mean() <= 0.5:
            routine[first : second + RECURRING_WEEKS] = True
    return routine & zeros


def _ends_in_part_of_a_week(weeks: FloatArray) -> bool:
    """Judge the logarithms, since a steady rise or fall would pass for scatter among the roots."""
    steps = np.diff(np.log1p(weeks[-NEARBY_WEEKS - 2 :]))
    usual, chance = statistics.median(steps[:-1].tolist()), (weeks[-2:].min() + 1) ** -0.5
    scatter = max(MEDIAN_TO_DEVIATION * statistics.median(abs(steps[:-1] - usual).tolist()), chance)
    return bool(min(usual, steps[-2], 0) - steps[-1] > max(-np.log(PART_OF_A_WEEK), OUTLIER_DEVIATIONS * scatter))


def _beyond_scatter(weeks: FloatArray, at: int, expected: float) -> bool:
    """Judge the roots, whose steps Poisson's chance keeps of one size, by the steps between the weeks nearby."""
    nearby = np.append(weeks[max(at - NEARBY_WEEKS, 0) : at], weeks[at + 1 : at + 1 + NEARBY_WEEKS])
    if len(nearby) < 3:
        return False
    scatter = max(MEDIAN_TO_DEVIATION * statistics.median(abs(np.diff(np.sqrt(nearby))).tolist()), POISSON_STEP)
    return bool(abs(np.sqrt(weeks[at]) - np.sqrt(expected)) > OUTLIER_DEVIATIONS * scatter)
