"""How far one place's reports stray from their neighbours: the odd ones, and the noise of the rest."""

import numpy as np

from nowcast.arrays import FloatArray, IntArray, compiled
from nowcast.headline.batches import WEEK
from nowcast.headline.resistant import HALF_CASE, median, resistant_line

DUMP, DIP = 1, -1
DUMP_RATIO, DIP_RATIO = 1.7, 0.65  # Of the expected report.
ODD_DEVIATIONS = 4.0  # Both of the place's own scatter and of Poisson chance.
SCATTER_REPORTS = 21  # On each side.
MEDIAN_TO_DEVIATION = 1.48
LEAST_REPORTS = 5
SUSTAINED_REPORTS = 3  # So many high reports at the end are an outbreak; two are, if they cover over a week.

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
def spread_over_span(reports: FloatArray, span: IntArray, weekday: FloatArray) -> FloatArray:
    """Daily counts, each report shared among its days by their weekday factors. NaN where no report covers a day."""
    days, exposure, _ = _list_spans(span, weekday)
    daily = np.full(len(reports), np.nan)
    for i, day in enumerate(days):
        for covered in range(max(day - span[day] + 1, 0), day + 1):
            daily[covered] = reports[day] * weekday[covered] / exposure[i]
    return daily


@compiled
def odd_reports(reports: FloatArray, span: IntArray, weekday: FloatArray) -> IntArray:
    """DUMP or DIP on the days whose report is far off the trend of its neighbours, else 0."""
    days, exposure, middle = _list_spans(span, weekday)
    size, odd = len(days), np.zeros(len(span), np.int64)
    if size < LEAST_REPORTS:
        return odd
    logs, excess, distance = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        logs[i] = np.log(reports[days[i]] / exposure[i] + HALF_CASE)
    for i in range(size):
        excess[i] = logs[i] - resistant_line(middle, logs, i)
        distance[i] = abs(excess[i])
    for i in range(size):
        if not np.log(DIP_RATIO) < excess[i] < np.log(DUMP_RATIO):
            around = distance[max(i - SCATTER_REPORTS, 0) : i + SCATTER_REPORTS + 1].copy()
            expected = np.exp(logs[i] - excess[i]) * exposure[i]
            chance = 2 * abs(np.sqrt(reports[days[i]] + HALF_CASE) - np.sqrt(expected))
            if chance > ODD_DEVIATIONS and distance[i] > ODD_DEVIATIONS * MEDIAN_TO_DEVIATION * median(around):
                odd[days[i]] = DUMP if excess[i] > 0 else DIP
    _believe_outbreak(odd, days)
    return odd


@compiled
def _believe_outbreak(odd: IntArray, days: IntArray) -> None:
    run = 0
    while run < len(days) and odd[days[-1 - run]] == DUMP:
        run += 1
    if run >= SUSTAINED_REPORTS or (run > 1 and days[-1] - days[-run] >= WEEK):
        odd[days[-run] :] = 0


@compiled
def _local_errors(reports: FloatArray, span: IntArray, weekday: FloatArray) -> tuple[FloatArray, FloatArray]:
    """By day, a report's squared relative distance from its nearest neighbours, and Poisson's part in that."""
    days, exposure, _ = _list_spans(span, weekday)
    squared, chance = np.zeros(len(span)), np.zeros(len(span))
    for i in range(1, len(days) - 1):
        reach = min(2 if span[days[i]] <= WEEK // 2 else 1, i, len(days) - 1 - i)
        cases, time = 0.0, 0.0
        for j in range(i - reach, i + reach + 1):
            cases += reports[days[j]]
            time += exposure[j]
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
