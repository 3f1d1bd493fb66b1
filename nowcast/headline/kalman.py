"""An extended Kalman filter on the log infections of the last few weeks.

With x the log infections, u the guide's, and z = x − follow · u the place's own part:

    z[t] = z[t − 1] + g[t]                 g[t] = damping · g[t − 1] + N(0, step²)
    mean report[t] = exp(e[t]) Σ_k shares[t, k] exp(x[t − k])
    e[t] = EFFORT_MEMORY · e[t − 1] + noise         (the effort put into testing and reporting)

The state holds z for the last `width` days, day t in slot t mod width, and then g and e.
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray, compiled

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
    """One place's days, followed by the days to forecast.

    shares : (days, width); entry (t, k) is the share of the infections of day t − k that the report of day t holds.
    counts : NaN where there is no usable report.
    noise : φ in variance = mean + φ mean².
    guide : (days, width); entry (t, k) is the guide's log infections on day t − k, as estimated on day t.
    first_level : roughly the log infections at the start.
    today : the last day that can have a report.
    stale_from : the day from which growth dies away for want of reports.
    coming_from : the first day whose report is to be foreseen.
    leaps : the days whose report starts the level afresh.
    """

    shares: FloatArray
    counts: FloatArray
    noise: FloatArray
    guide: FloatArray
    first_level: float
    today: int
    stale_from: int
    coming_from: int
    leaps: BoolArray


class Filtered(NamedTuple):
    """Entry (t, k) is about day t − k, given the reports up to day t. Variances leave out the guide's.

    mean, variance : (days, width) of log infections.
    covariance : (width, width) the same, today.
    report_mean, report_variance : (days,) of the log of the expected report, before it is seen.
    evidence : (days,) the log likelihood of the report, up to a constant.
    """

    mean: FloatArray
    variance: FloatArray
    covariance: FloatArray
    report_mean: FloatArray
    report_variance: FloatArray
    evidence: FloatArray


def state_width(least: int) -> int:
    """At least so many days, and so that the whole state fills vector registers."""
    return least + -(least + 2) % VECTOR


@compiled
def report_shares(delay_pmf: FloatArray, span: IntArray, weekday: FloatArray, width: int) -> FloatArray:
    """`Observed.shares` from (days, delays) probabilities that start at 0. The oldest day stands for all earlier."""
    shares = np.zeros((len(span), width))
    for day in range(len(span)):
        for back in range(span[day]):
            source = max(day - back, 0)
            for delay in range(delay_pmf.shape[1]):
                shares[day, min(back + delay, width - 1)] += weekday[source] * delay_pmf[source, delay]
    return shares


@compiled
def _slot(newest: int, age: int, width: int) -> np.uint64:
    """Unsigned, which spares each use the test for a negative index."""
    return np.uint64(newest - age + (width if age > newest else 0))


@compiled
def _exp(value: float) -> float:
    """exp to five digits within ±5, as (exp(value / 64))⁶⁴, which unlike the library's runs on vector registers."""
    x = max(-30.0, min(30.0, value)) / 64
    power = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x / 24)))
    for _ in range(6):
        power *= power
    return power


@compiled
def _first_state(level: float, width: int, effort_variance: float) -> tuple[FloatArray, FloatArray]:
    """A line of unknown level and slope."""
    state, cov = np.zeros(width + 2), np.zeros((width + 2, width + 2))
    for i in range(width):
        state[i] = level
        for j in range(width):
            cov[i, j] = FIRST_LEVEL_VARIANCE + FIRST_GROWTH_VARIANCE * (i - width + 1) * (j - width + 1)
        cov[i, GROWTH] = cov[GROWTH, i] = FIRST_GROWTH_VARIANCE * (i - width + 1)
    cov[GROWTH, GROWTH], cov[EFFORT, EFFORT] = FIRST_GROWTH_VARIANCE, effort_variance
    return state, cov


@compiled
def _decay(state: FloatArray, cov: FloatArray, slot: int, memory: float, variance: float) -> None:
    state[slot] *= memory
    for i in range(len(state)):
        cov[slot, i] *= memory
        cov[i, slot] *= memory
    cov[slot, slot] += variance


@compiled
def _add_day(state: FloatArray, cov: FloatArray, new: int, old: np.uint64) -> None:
    growth = len(state) + GROWTH
    state[new] = state[old] + state[growth]
    for i in range(len(state)):
        cov[new, i] = cov[old, i] + cov[growth, i]
    for i in range(len(state)):
        cov[i, new] = cov[i, old] + cov[i, growth]


@compiled
def _linearise(state: FloatArray, slope: FloatArray, offset: FloatArray, newest: int) -> float:
    """The log of the expected report. `slope` comes in as the shares by slot, and leaves as the gradient."""
    level, total = state[newest] + offset[newest], 0.0
    for i in range(len(offset)):
        slope[i] *= _exp(state[i] + offset[i] - level)
        total += slope[i]
    for i in range(len(offset)):
        slope[i] /= total
    slope[EFFORT] = 1.0
    return np.log(total) + level + state[EFFORT]


@compiled
def _project(cov: FloatArray, slope: FloatArray, gain: FloatArray) -> float:
    """The variance of the log of the expected report; `gain` receives its covariance with the state."""
    variance = 0.0
    for i in range(len(slope)):
        total = 0.0
        for j in range(len(slope)):
            total += cov[i, j] * slope[j]
        gain[i] = total
        variance += total * slope[i]
    return variance


@compiled
def _weigh_report(count: float, mean: float, variance: float, noise: float) -> tuple[float, float, float]:
    """The state's move per unit of gain, the report's precision, and its evidence.

    The move is the gamma-Poisson one, which keeps totals right at any count. Past a negative binomial deviance of
    SURPRISE the loss grows only as its logarithm, so a wild report weighs little.
    """
    size = 1 / (variance + noise)
    deviance = 2 * (count * np.log(count / mean) - (count + size) * np.log1p((count - mean) / (mean + size)))
    weight = SURPRISE / max(deviance, SURPRISE)
    loss = min(deviance, SURPRISE) - SURPRISE * np.log(weight)
    precision = 1 / (variance + (noise + 1 / mean) / weight)
    change = max(1 + variance * precision * (count / mean - 1), LEAST_CHANGE)
    return np.log(change) / variance, precision, -(loss + np.log1p(count / size)) / 2


@compiled
def _update(state: FloatArray, cov: FloatArray, gain: FloatArray, move: float, precision: float) -> None:
    for i in range(len(state)):
        state[i] += move * gain[i]
        scaled = precision * gain[i]
        for j in range(len(state)):
            cov[i, j] -= scaled * gain[j]


@compiled
def _leap(state: FloatArray, cov: FloatArray, rise: float) -> None:
    for i in range(len(state) + GROWTH):
        state[i] += rise
        for j in range(len(state) + GROWTH):
            cov[i, j] += LEAP_VARIANCE


@compiled
def _copy_by_age(cov: FloatArray, by_age: FloatArray, newest: int) -> None:
    width = len(by_age)
    for i in range(width):
        for j in range(width):
            by_age[i, j] = cov[_slot(newest, i, width), _slot(newest, j, width)]


@compiled
def run_filter(observed: Observed, follow: float, step: float, damping: float, effort: FloatArray) -> Filtered:
    """effort : (days,) the variance of e."""
    shares, counts, noise, guide, first_level, today, stale_from, coming_from, leaps = observed
    days, width = shares.shape
    state, cov = _first_state(first_level - follow * guide[0, 0], width, effort[0])
    slope, gain, offset = np.zeros(width + 2), np.zeros(width + 2), np.zeros(width)
    mean, variance, covariance = np.empty((days, width)), np.empty((days, width)), np.empty((width, width))
    report_mean, report_variance, evidence = np.zeros(days), np.zeros(days), np.zeros(days)
    for day in range(days):
        newest = day % width
        _decay(state, cov, width, damping if day < stale_from else min(damping, STALE_DAMPING), step**2)
        _decay(state, cov, width + 1, EFFORT_MEMORY, effort[day] * (1 - EFFORT_MEMORY**2))
        _add_day(state, cov, newest, _slot(newest, 1, width))
        for age in range(width):
            slot = _slot(newest, age, width)
            slope[slot], offset[slot] = shares[day, age], follow * guide[day, age]
        if counts[day] > 0 or day >= coming_from:
            report_mean[day] = _linearise(state, slope, offset, newest)
            report_variance[day] = _project(cov, slope, gain)
        if leaps[day]:
            _leap(state, cov, np.log(counts[day]) - report_mean[day])
            evidence[day] = -LEAP_COST
        elif counts[day] > 0:
            expected = np.exp(report_mean[day])
            move, precision, evidence[day] = _weigh_report(counts[day], expected, report_variance[day], noise[day])
            _update(state, cov, gain, move, precision)
        for age in range(width):
            slot = _slot(newest, age, width)
            mean[day, age], variance[day, age] = state[slot] + offset[slot], cov[slot, slot]
        if day == today:
            _copy_by_age(cov, covariance, newest)
    return Filtered(mean, variance, covariance, report_mean, report_variance, evidence)
