"""From raw reports to what the filter observes: totals over spans of days, weekday factors and noise."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from nowcast.arrays import BoolArray, FloatArray, IntArray, compiled, in_parallel
from nowcast.headline.batches import HALF_CASE, covered_days, median, resistant_line, silent_days

P = dict(wk=0.8, nh=21.0, nb=2, odd=2.0, oz=4.0, low=0.6, clip=3.0)
TYPICAL_NOISE = 0.05
LEAST_FACTOR = 0.02


@dataclass(frozen=True)
class Habits:
    """All arrays are (places, days)."""

    reports: FloatArray
    silent: BoolArray
    span: IntArray
    odd: IntArray
    weekday: FloatArray
    noise: FloatArray


def read_habits(reports: FloatArray) -> Habits:
    silent, span = np.zeros(reports.shape, bool), np.zeros(reports.shape, np.int64)
    odd, noise, daily = np.zeros_like(span), np.zeros(reports.shape), np.zeros(reports.shape)
    for place, series in enumerate(reports):
        silent[place] = silent_days(series)
        span[place] = covered_days(series, silent[place])
        daily[place] = _spread(series, span[place])
    weekday = weekday_factors(daily)
    for place, series in enumerate(reports):
        odd[place] = _odd_reports(series, span[place], weekday[place], P["odd"], P["low"], P["oz"])
        daily[place] = _spread(series, span[place] * (odd[place] == 0))
    weekday = weekday_factors(daily)
    for place, series in enumerate(reports):
        noise[place] = _noise(series, span[place] * (odd[place] == 0), weekday[place], P["nh"], P["nb"], P["clip"])
    return Habits(reports, silent, span, odd, weekday, noise)


@compiled
def _spread(reports: FloatArray, span: IntArray) -> FloatArray:
    daily = np.full(len(reports), np.nan)
    for day in range(len(reports)):
        for back in range(min(span[day], day + 1)):
            daily[day - back] = reports[day] / span[day]
    return daily


def _ratio(top: FloatArray, bottom: FloatArray, otherwise: FloatArray | float) -> FloatArray:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def _other_weeks(values: FloatArray) -> FloatArray:
    days = values.shape[1]
    weeks = np.pad(values, ((0, 0), (0, -days % 7))).reshape(len(values), -1, 7)
    away = np.abs(np.arange(-12, 13))
    return convolve1d(weeks, P["wk"] ** away * (away > 0), axis=1, mode="constant").reshape(len(values), -1)[:, :days]


def weekday_factors(daily: FloatArray) -> FloatArray:
    seen, values = ~np.isnan(daily), np.nan_to_num(daily)
    week = np.ones(7)
    present = convolve1d(seen * 1.0, week, mode="constant")
    local = _ratio(convolve1d(values, week, mode="constant"), present, 0)
    weight = seen * (present >= 5) * local / (1 + TYPICAL_NOISE * local)
    weight[:, :3] = weight[:, -3:] = 0
    ratio = _ratio(values, local, 1)
    top, bottom = _other_weeks(weight * ratio), _other_weeks(weight)
    own = _ratio(top, bottom, 1)
    factors = np.ones(daily.shape)
    for guess in (_ratio(top.sum(axis=0), bottom.sum(axis=0), 1), own):
        step = guess - factors
        recency = weight * 0.5 ** (np.arange(daily.shape[1])[::-1] / 42)
        trust = _ratio((recency * step * (ratio - factors)).sum(axis=1), (recency * step**2).sum(axis=1), 0)
        factors += trust.clip(0, 1)[:, None] * step
    factors = factors.clip(LEAST_FACTOR)
    if daily.shape[1] < 7:
        return factors
    mean = convolve1d(factors, week / 7)
    mean[:, :3], mean[:, -3:] = mean[:, 3:4], mean[:, -4:-3]
    return factors / mean


@compiled
def _exposures(reports: FloatArray, span: IntArray, weekday: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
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
def _odd_reports(reports, span, weekday, high, low, limit):
    days, exposure, middle = _exposures(reports, span, weekday)
    size = len(days)
    odd = np.zeros(len(span), np.int64)
    if size < 5:
        return odd
    logs, excess, sizes = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        logs[i] = np.log(reports[days[i]] / exposure[i] + HALF_CASE)
    for i in range(size):
        excess[i] = logs[i] - resistant_line(middle, logs, i)
        sizes[i] = abs(excess[i])
    for i in range(size):
        if np.log(low) < excess[i] < np.log(high):
            continue
        spread = 1.48 * median(sizes[max(i - 21, 0) : i + 22].copy())
        expected = np.exp(logs[i] - excess[i]) * exposure[i]
        chance = 2 * abs(np.sqrt(reports[days[i]] + HALF_CASE) - np.sqrt(expected))
        if abs(excess[i]) > limit * spread and chance > limit:
            odd[days[i]] = 1 if excess[i] > 0 else -1
    run = 0
    while run < size and odd[days[size - 1 - run]] == 1:
        run += 1
    if run >= 3:
        odd[days[size - run] :] = 0
    return odd


@compiled
def _noise(reports, span, weekday, half_life, reach, clip):
    days, exposure, middle = _exposures(reports, span, weekday)
    size = len(days)
    squared, chance = np.zeros(len(span)), np.zeros(len(span))
    for i in range(1, size - 1):
        k = min(reach if span[days[i]] < 4 else 1, i, size - 1 - i)
        cases, time = 0.0, 0.0
        for j in range(i - k, i + k + 1):
            cases += reports[days[j]]
            time += exposure[j]
        if cases > 0:
            share = exposure[i] / time
            squared[days[i]] = (reports[days[i]] / (cases * share) - 1) ** 2 / (1 - share)
            chance[days[i]] = 1 / (cases * share)
    noise = np.full(len(span), TYPICAL_NOISE)
    keep = 0.5 ** (1 / half_life)
    for _ in range(4):
        top, bottom = np.full(len(span), 1e-3 * TYPICAL_NOISE), np.full(len(span), 1e-3)
        for direction in (1, -1):
            a, b = 0.0, 0.0
            for step in range(len(span)):
                day = step if direction == 1 else len(span) - 1 - step
                a, b = keep * a, keep * b
                if chance[day] > 0:
                    weight = 1 / (chance[day] + noise[day] + TYPICAL_NOISE) ** 2
                    a += weight * (min(squared[day], clip**2 * (chance[day] + noise[day])) - chance[day])
                    b += weight
                top[day] += a
                bottom[day] += b
        for day in range(len(span)):
            noise[day] = max(top[day] / bottom[day], 1e-4)
    return noise
