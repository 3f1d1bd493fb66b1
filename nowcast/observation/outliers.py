"""How far one place's reports stray from their neighbours: the outliers by day and by week, and the rest's noise."""

import math
import statistics  # On a few numbers its median is much quicker than NumPy's.
from itertools import pairwise
from typing import NamedTuple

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


class _Reports(NamedTuple):
    """The reports of all places in one row, place by place. Those of place p are the entries edges[p] to edges[p + 1].

    exposure : the sum of the weekday factors of the days that a report covers. middle : the middle of those days.
    """

    edges: IntArray
    counts: FloatArray
    span: IntArray
    exposure: FloatArray
    middle: FloatArray


def spread_over_span(reports: FloatArray, span: IntArray, shape: FloatArray) -> FloatArray:
    """Share each of the (places, days) reports among the days that it covers, in proportion to `shape`.

    Return (2, places, days): the daily counts, NaN where no report covers a day, and the sum of `shape` over each span.
    """
    spread = np.zeros((2, *span.shape))
    _spread(np.ascontiguousarray(reports), np.ascontiguousarray(span), np.ascontiguousarray(shape), spread)
    return spread


@compiled_if_busy
def _spread(reports: FloatArray, span: IntArray, shape: FloatArray, spread: FloatArray) -> None:
    for place in range(len(span)):
        daily, exposure = spread[0, place], spread[1, place]
        for day in range(len(daily)):
            daily[day], first = np.nan, day - span[place, day] + 1
            for covered in range(first, day + 1):
                exposure[day] += shape[place, max(covered, 0)]
            for covered in range(max(first, 0), day + 1):
                daily[covered] = reports[place, day] * shape[place, covered] / exposure[day]


def _list_reports(reports: FloatArray, span: IntArray, weekday: FloatArray) -> _Reports:
    reported, exposure = span > 0, spread_over_span(reports, span, weekday)[1]
    edges, middle = np.append(0, reported.sum(axis=1).cumsum()), np.nonzero(reported)[1] - (span[reported] - 1) / 2
    return _Reports(edges, reports[reported], span[reported], exposure[reported], middle)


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


def follows_few(reports: FloatArray, span: IntArray) -> BoolArray:
    """Return the days whose report is not a place's first, and has few cases in the FEW_REPORTS before it."""
    reported, few = span > 0, np.zeros(span.shape, bool)
    counts = np.where(reported, reports, 0).clip(max=FEW_CASES)
    before, earlier = (counts.cumsum(axis=1) - counts)[reported], reported.cumsum(axis=1)[reported] - 1
    window = before - before[np.arange(len(before)) - earlier.clip(max=FEW_REPORTS)]
    few[reported] = (window < FEW_CASES - 1e-9) & (earlier > 0)
    return few


@compiled
def _classify(edges: IntArray, rows: FloatArray, few: BoolArray, labels: IntArray, scratch: FloatArray) -> None:
    for place in range(len(edges) - 1):
        if edges[place + 1] - edges[place] >= LEAST_REPORTS:
            own = slice(edges[place], edges[place + 1])
            _classify_place(rows, own, few[own], labels[own], scratch)


@inner
def _classify_place(rows: FloatArray, own: slice, few: BoolArray, labels: IntArray, scratch: FloatArray) -> None:
    """Walk through the reports, putting the line's value in place of each outlier so that it misleads no later one.

    A report is judged against the line through the earlier ones, and the first few by the later ones too.
    rows : the reports' log rates, middles and counts, and three rows to work in.
    """
    logs, middle, counts = rows[0][own], rows[1][own], rows[2][own]
    plain, trusted, sorting = rows[3][own], rows[4][own], rows[5][own]
    final = len(logs) - 1
    for i in range(len(logs)):
        line = resistant_line(middle, logs, i, final if i < LEAST_REPORTS else i, scratch)
        plain[i], trusted[i] = logs[i] - line, logs[i]
    state, start, last_outlier, opening_until = 0, 0, -len(logs) - LINE_REPORTS, 0
    for i in range(len(logs)):
        excess, opening_until = plain[i], i + OPENING_REPORTS if few[i] else opening_until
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


def daily_outliers(reports: FloatArray, span: IntArray, weekday: FloatArray, few: BoolArray) -> IntArray:
    """Label each day DUMP or DIP if its report leaps off the trend, CATCH_UP if it is high after a dip, or else 0.

    Only a leap from the report before counts, since the delay smears any change in infections over several days.
    All arrays are (places, days), and `few` is the result of `follows_few`.
    """
    edges, counts, _, exposure, middle = _list_reports(reports, span, weekday)
    outlier, labels, rows = np.zeros(span.shape, np.int64), np.zeros(len(counts), np.int64), np.empty((6, len(counts)))
    rows[0], rows[1], rows[2], few = np.log((counts + HALF_CASE) / exposure), middle, counts, few[span > 0]
    _classify(edges, rows, few, labels, np.empty((3, LINE_REPORTS)))
    outlier[span > 0] = labels
    return outlier


def report_noise(reports: FloatArray, span: IntArray, weekday: FloatArray) -> FloatArray:
    """Return (places, days) φ in variance = mean + φ mean²: a moving, precision-weighted, clipped moment estimate."""
    listed, noise = _list_reports(reports, span, weekday), np.full(span.shape, TYPICAL_NOISE)
    squared, chance = both = np.zeros((2, *span.shape))
    _local_errors(errors := np.zeros((2, len(listed.counts))), listed)
    both[:, span > 0] = errors
    for _ in range(NOISE_ROUNDS):
        weight = (chance > 0) / (chance + noise + TYPICAL_NOISE) ** 2
        terms = np.array([weight * (np.minimum(squared, NOISE_CLIP**2 * (chance + noise)) - chance), weight])
        excess, total = ewm_sums(terms, NOISE_HALF_LIFE, both_ways=True) + terms
        noise = ((excess + TYPICAL_NOISE) / (total + 1)).clip(LEAST_NOISE)
    return noise


@compiled_if_busy
def _local_errors(errors: FloatArray, listed: _Reports) -> None:
    """Fill in each report's squared relative distance from its neighbours' trend, and Poisson's part in that."""
    edges, counts, span, exposure, middle = listed
    for place in range(len(edges) - 1):
        first, last = edges[place] + 1, edges[place + 1] - 2
        for i in range(first, last + 1):
            batched = span[i] > 1
            reach = 1 if batched or not first < i < last else 2
            rise = (counts[i + 1] + 1) / exposure[i + 1] * exposure[i - 1] / (counts[i - 1] + 1)
            growth = math.log(rise) / (middle[i + 1] - middle[i - 1]) if batched else 0.0
            cases, time = 0.0, 0.0
            for j in range(i - reach, i + reach + 1):
                cases += counts[j]
                time += exposure[j] * math.exp(growth * (middle[j] - middle[i])) if batched else exposure[j]
            if cases > 0:
                share = exposure[i] / time
                errors[0, i], errors[1, i] = (counts[i] / (cases * share) - 1) ** 2 / (1 - share), 1 / (cases * share)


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
