"""An extended Kalman filter on the log infections of the last few weeks.

With x the log infections, u the guide's, and z = x − follow · u the place's own part:

    z[t] = z[t − 1] + g[t]                 g[t] = damping · g[t − 1] + N(0, step²)
    mean report[t] = exp(e[t]) Σ_k shares[t, k] exp(x[t − k])
    e[t] = EFFORT_MEMORY · e[t − 1] + noise         (the effort put into testing and reporting)

The state holds z for the last `width` days, day t in slot t mod width, and then g and e.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray, compiled, inner, padded

GROWTH, EFFORT = -2, -1  # Slots.
VECTOR = 8  # Numbers that the processor handles in one go.
EFFORT_MEMORY = 0.75
FIRST_LEVEL_VARIANCE = 4.0
FIRST_GROWTH_VARIANCE = 0.05**2
STALE_DAMPING = 0.85
SURPRISE = 5.0
LEAP_VARIANCE, LEAP_COST = 1.0, 3.0  # Of the level after a leap, and what that takes off the log likelihood.
LEAST_CHANGE = 0.05  # One report cannot shrink the expected one further than this.


class Observed(NamedTuple):
    """One place's days, up to today, which is the one before the nowcast date.

    shares : (days, width); entry (t, k) is the share of the infections of day t − k that the report of day t holds.
    counts : NaN where there is no usable report.
    noise : φ in variance = mean + φ mean².
    guide : (days, width); entry (t, k) is the guide's log infections on day t − k, as estimated on day t.
    first_level : roughly the log infections at the start.
    stale_from : the day from which growth dies away for want of reports.
    leaps : the days whose report starts the level afresh.
    """

    shares: FloatArray
    counts: FloatArray
    noise: FloatArray
    guide: FloatArray
    first_level: float
    stale_from: int
    leaps: BoolArray


class Filters(NamedTuple):
    """Each filter's settings, (filters,) each.

    effort : (filters, days) the variance of e. leaps : whether it heeds `Observed.leaps`.
    """

    follow: FloatArray
    step: FloatArray
    damping: FloatArray
    effort: FloatArray
    leaps: BoolArray


class Filtered(NamedTuple):
    """Entry (t, k) is about day t − k, given the reports up to day t. Variances leave out the guide's.

    mean, variance : (days, width) of log infections.
    covariance : (width, width) the same, today.
    report_mean : (days,) the log of the expected report, before it is seen.
    evidence : (days,) the log likelihood of the report, up to a constant.
    """

    mean: FloatArray
    variance: FloatArray
    covariance: FloatArray
    report_mean: FloatArray
    evidence: FloatArray


def state_width(least: int) -> int:
    """At least so many days, and so that the whole state fills vector registers."""
    return least + -(least + 2) % VECTOR


def report_shares(delay_pmf: FloatArray, span: IntArray, weekday: FloatArray, width: int) -> FloatArray:
    """`Observed.shares` from (days, delays) probabilities that start at 0. The oldest day stands for all earlier."""
    shares = np.zeros((len(span), width))
    _add_shares(delay_pmf, span, weekday, shares)
    return shares


@compiled
def _add_shares(delay_pmf: FloatArray, span: IntArray, weekday: FloatArray, shares: FloatArray) -> None:
    for day in range(len(span)):
        for back in range(span[day]):
            source = max(day - back, 0)
            for delay in range(delay_pmf.shape[1]):
                shares[day, min(back + delay, shares.shape[1] - 1)] += weekday[source] * delay_pmf[source, delay]


@inner
def _slot(newest: int, age: int, width: int) -> np.uint64:
    """Unsigned, which spares each use the test for a negative index."""
    return np.uint64(newest - age + (width if age > newest else 0))


@inner
def _exp(value: float) -> float:
    """exp to five digits within ±5, as (exp(value / 64))⁶⁴, which unlike the library's runs on vector registers."""
    x = max(-30.0, min(30.0, value)) / 64
    power = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x / 24)))
    for _ in range(6):
        power *= power
    return power


@cache
def _first_covariance(width: int) -> FloatArray:
    """Of a line of unknown level and slope."""
    level, growth = np.r_[np.ones(width), 0, 0], np.r_[1 - width : 1, 1, 0]
    return FIRST_LEVEL_VARIANCE * np.outer(level, level) + FIRST_GROWTH_VARIANCE * np.outer(growth, growth)


@inner
def _add_day(state: FloatArray, cov: FloatArray, newest: int, damping: float, step: float, effort: float) -> None:
    """Move the state, then the rows of its covariance and then the columns, and add the day's noise."""
    width = len(state) + GROWTH
    new, old, g, e = np.uint64(newest), _slot(newest, 1, width), np.uint64(width), np.uint64(width + 1)
    state[g], state[e] = damping * state[g], EFFORT_MEMORY * state[e]
    state[new] = state[old] + state[g]
    for i in range(len(state)):
        growth = damping * cov[g, i]
        cov[g, i], cov[e, i], cov[new, i] = growth, EFFORT_MEMORY * cov[e, i], cov[old, i] + growth
    for i in range(len(state)):
        growth = damping * cov[i, g]
        cov[i, g], cov[i, e], cov[i, new] = growth, EFFORT_MEMORY * cov[i, e], cov[i, old] + growth
    for moved in (g, new):
        cov[moved, g] += step * step
        cov[moved, new] += step * step
    cov[e, e] += effort * (1 - EFFORT_MEMORY**2)


@inner
def _linearise(state: FloatArray, slope: FloatArray, offset: FloatArray, newest: int) -> float:
    """The log of the expected report. `slope` comes in as the shares by slot, and leaves as the gradient."""
    level, total = state[newest] + offset[newest], 0.0
    for i in range(len(state) + GROWTH):
        slope[i] *= _exp(state[i] + offset[i] - level)
        total += slope[i]
    for i in range(len(state) + GROWTH):
        slope[i] /= total
    slope[EFFORT] = 1.0
    return math.log(total) + level + state[EFFORT]


@inner
def _project(cov: FloatArray, slope: FloatArray, gain: FloatArray) -> float:
    """The variance of the log of the expected report; `gain` receives its covariance with the state."""
    for j in range(len(slope)):
        gain[j] = 0
    for block in range(len(slope) // 4):  # Four rows a pass, since storing costs more than multiplying.
        i = 4 * block
        s0, s1, s2, s3 = slope[i], slope[i + 1], slope[i + 2], slope[i + 3]
        for j in range(len(slope)):
            gain[j] += s0 * cov[i, j] + s1 * cov[i + 1, j] + s2 * cov[i + 2, j] + s3 * cov[i + 3, j]
    variance = 0.0
    for j in range(len(slope)):
        variance += gain[j] * slope[j]
    return variance


@inner
def _weigh_report(count: float, mean: float, variance: float, noise: float) -> tuple[float, float, float]:
    """The state's move per unit of gain, the report's precision, and its evidence.

    The move is the gamma-Poisson one, which keeps totals right at any count. Past a negative binomial deviance of
    SURPRISE the loss grows only as its logarithm, so a wild report weighs little.
    """
    size = 1 / (variance + noise)
    deviance = 2 * (count * math.log(count / mean) - (count + size) * math.log1p((count - mean) / (mean + size)))
    weight = SURPRISE / max(deviance, SURPRISE)
    loss = min(deviance, SURPRISE) - SURPRISE * math.log(weight)
    precision = 1 / (variance + (noise + 1 / mean) / weight)
    change = max(1 + variance * precision * (count / mean - 1), LEAST_CHANGE)
    return math.log(change) / variance, precision, -(loss + math.log1p(count / size)) / 2


@inner
def _update(state: FloatArray, cov: FloatArray, gain: FloatArray, move: float, precision: float) -> None:
    for i in range(len(state)):
        state[i] += move * gain[i]
        scaled = precision * gain[i]
        for j in range(len(state)):
            cov[i, j] -= scaled * gain[j]


@inner
def _leap(state: FloatArray, cov: FloatArray, rise: float) -> None:
    for i in range(len(state) + GROWTH):
        state[i] += rise
        for j in range(len(state) + GROWTH):
            cov[i, j] += LEAP_VARIANCE


@inner
def _copy_by_age(cov: FloatArray, by_age: FloatArray, newest: int) -> None:
    width = len(by_age)
    for i in range(width):
        for j in range(width):
            by_age[i, j] = cov[_slot(newest, i, width), _slot(newest, j, width)]


def run_filters(observed: Observed, filters: Filters) -> Filtered:
    """Each part has a first axis for the filters. The width must come from `state_width`.

    They run in one call, since threads lose time whenever they take the GIL back.
    """
    (days, width), size = observed.shares.shape, len(filters.follow)
    states, covs = padded(size, width + 2), padded(size * (width + 2), width + 2).reshape(size, width + 2, -1)
    states[:, :width] = observed.first_level - filters.follow[:, None] * observed.guide[0, 0]
    covs[:] = _first_covariance(width)
    covs[:, EFFORT, EFFORT] = filters.effort[:, 0]
    by_age = np.empty((size, days, width)), np.empty((size, days, width)), np.empty((size, width, width))
    filtered = Filtered(*by_age, *np.zeros((2, size, days)))
    _filter(observed, filters, states, covs, padded(3, width + 2), filtered)
    return filtered


@compiled
def _filter(
    observed: Observed, filters: Filters, states: FloatArray, covs: FloatArray, scratch: FloatArray, filtered: Filtered
) -> None:
    shares, counts, noise, guide, _, stale_from, leaps = observed
    mean, variance, covariance, report_mean, evidence = filtered
    (days, width), slope, gain, offset = shares.shape, scratch[0], scratch[1], scratch[2]
    for i in range(len(states)):
        state, cov, follow, step = states[i], covs[i], filters.follow[i], filters.step[i]
        for day in range(days):
            newest, damping = day % width, min(filters.damping[i], np.inf if day < stale_from else STALE_DAMPING)
            _add_day(state, cov, newest, damping, step, filters.effort[i, day])
            for age in range(width):
                slot = _slot(newest, age, width)
                slope[slot], offset[slot] = shares[day, age], follow * guide[day, age]
            if counts[day] > 0:
                report_mean[i, day] = _linearise(state, slope, offset, newest)
                if leaps[day] and filters.leaps[i]:
                    _leap(state, cov, math.log(counts[day]) - report_mean[i, day])
                    evidence[i, day] = -LEAP_COST
                else:
                    expected, spread = math.exp(report_mean[i, day]), _project(cov, slope, gain)
                    move, precision, evidence[i, day] = _weigh_report(counts[day], expected, spread, noise[day])
                    _update(state, cov, gain, move, precision)
            for age in range(width):
                slot = _slot(newest, age, width)
                mean[i, day, age], variance[i, day, age] = state[slot] + offset[slot], cov[slot, slot]
        _copy_by_age(cov, covariance[i], (days - 1) % width)
