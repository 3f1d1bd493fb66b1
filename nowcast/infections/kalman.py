"""An extended Kalman filter (Kalman 1960) on the log infections of the last few weeks.

With x the log infections, u the guide's, and z = x − follow · u the place's own part:

    z[t] − z[t − 1] = damping · (z[t − 1] − z[t − 2]) + N(0, step²)
    mean report[t] = exp(e[t]) Σ_k shares[t, k] exp(x[t − k])
    e[t] = EFFORT_MEMORY · e[t − 1] + noise         (the effort put into testing and reporting)

The state holds e, and then z for the last `width` days, newest first.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Arrays, BoolArray, FloatArray, IntArray, compiled, inner

EFFORT_MEMORY = 0.75
FIRST_LEVEL_VARIANCE = 4.0
FIRST_GROWTH_VARIANCE = 0.05**2
STALE_DAMPING = 0.85
ROBUST_DEVIANCE = 5.0
LEAP_VARIANCE, LEAP_COST = 1.0, 3.0  # A leap adds this variance to the level, and costs this log likelihood.
LEAST_CHANGE = 0.05  # One report cannot shrink the expected one further than this.


class FilterInput(NamedTuple):
    """What the filters read of one place, by day up to today, which is the day before the nowcast date.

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


class FilterSettings(NamedTuple):
    """One filter's parameters, as in the module's equations. The variance of e is effort_deviation² + effort_share · φ.

    prior : the filter's weight before any evidence.
    leaps : it starts afresh at a report that leaps from nearly nothing, which the others take for an outlier.
    """

    follow: float
    step: float = 0.012
    damping: float = 0.92
    prior: float = 1.0
    effort_deviation: float = 0.04
    effort_share: float = 0.3
    leaps: bool = False


class Filtered(NamedTuple):
    """The filters' output. Entry (t, k) is about day t − k, given the reports up to t, without the guide's error.

    moments : (2, days, width) the mean of the log infections, and the mean of their square.
    covariance : (width, width) the same, today.
    report_mean : (days,) the log of the expected report, before it is seen.
    evidence : (days,) the log likelihood of the report, up to a constant.
    """

    moments: FloatArray
    report_mean: FloatArray
    evidence: FloatArray
    covariance: FloatArray


def report_shares(delay_pmf: FloatArray, span: IntArray, weekday: FloatArray, width: int) -> FloatArray:
    """Return `FilterInput.shares` from (days, delays) probabilities from 0. The oldest day holds all before it."""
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
def _exp(value: float) -> float:
    """Return exp to five digits within ±5, as exp(value / 64)⁶⁴, which unlike the library's is vectorised."""
    x = max(-30.0, min(30.0, value)) / 64
    power = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x / 24)))
    for _ in range(6):
        power *= power
    return power


@inner
def _advance(entries: FloatArray, damping: float) -> None:
    """Fill in the new day's e and z. The entries of the day before have moved on by one."""
    entries[0], entries[1] = EFFORT_MEMORY * entries[1], entries[2] + damping * (entries[2] - entries[3])


@inner
def _predict(state: FloatArray, cov: FloatArray, damping: float, step: float, effort: float) -> None:
    _advance(state, damping)
    for i in range(1, len(state)):
        _advance(cov[i], damping)
    for i in range(len(state)):
        _advance(cov[:, i], damping)
    cov[0, 0] += effort * (1 - EFFORT_MEMORY**2)
    cov[1, 1] += step * step


@inner
def _linearise(state: FloatArray, shares: FloatArray, guide: FloatArray, follow: float, slope: FloatArray) -> float:
    """Return the log of the expected report, and put its gradient into `slope`."""
    level, total, slope[0] = state[1] + follow * guide[0], 0.0, 1.0
    for age in range(len(shares)):
        slope[age + 1] = shares[age] * _exp(state[age + 1] + follow * guide[age] - level)
        total += slope[age + 1]
    for age in range(len(shares)):
        slope[age + 1] /= total
    return math.log(total) + level + state[0]


@inner
def _project(cov: FloatArray, slope: FloatArray, gain: FloatArray) -> float:
    """Return the variance of the log of the expected report, and put its covariance with the state into `gain`."""
    variance = 0.0
    for i in range(len(slope)):
        total = 0.0
        for j in range(len(slope)):
            total += cov[i, j] * slope[j]
        gain[i], variance = total, variance + total * slope[i]
    return variance


@inner
def _innovation(count: float, mean: float, variance: float, noise: float) -> tuple[float, float, float]:
    """Return the state's move per unit of gain, the report's precision, and its log likelihood.

    The move is the gamma-Poisson one, which keeps totals right at any count. Past a negative binomial deviance of
    ROBUST_DEVIANCE the loss grows only as its logarithm, so a wild report weighs little.
    """
    size = 1 / (variance + noise)
    deviance = 2 * (count * math.log(count / mean) - (count + size) * math.log1p((count - mean) / (mean + size)))
    weight = ROBUST_DEVIANCE / max(deviance, ROBUST_DEVIANCE)
    loss = min(deviance, ROBUST_DEVIANCE) - ROBUST_DEVIANCE * math.log(weight)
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


def run_filters(observed: FilterInput, bank: list[FilterSettings]) -> Filtered:
    """Run a bank of filters on one place. Each part of the result has a first axis for the filters.

    One call runs them all, since threads lose time over the GIL. The state and its covariance are windows that slide
    back through longer arrays, so moving on by a day copies nothing.
    """
    (days, width), count, filters = observed.shares.shape, len(bank), np.array(bank, float)
    size, (days_only, first_covariance) = width + 1, _first_covariance(width)
    states, covs = np.zeros((count, days + size)), np.empty((count, days * (size + 1) + size**2))
    states[:, -width:] = observed.first_level - filters[:, :1] * observed.guide[0, 0]
    covs[:, -(size**2) :] = first_covariance
    today = covs[:, : size**2].reshape(count, size, size)[:, 1:, 1:]
    filtered = Filtered(np.empty((count, 2, days, width)), np.zeros((count, days)), np.zeros((count, days)), today)
    _filter(observed, filters, states, covs, (days_only, *np.empty((2, size))), filtered)
    return filtered


@cache
def _first_covariance(width: int) -> tuple[FloatArray, FloatArray]:
    """Return which entries of the state are days, and their flattened covariance as a line of unknown slope."""
    days_only, ages = np.append(0.0, np.ones(width)), np.append(0, np.arange(width))
    line = FIRST_LEVEL_VARIANCE * np.outer(days_only, days_only) + FIRST_GROWTH_VARIANCE * np.outer(ages, ages)
    return days_only, line.ravel()


@compiled
def _filter(
    seen: FilterInput, bank: FloatArray, states: FloatArray, covs: FloatArray, room: Arrays, to: Filtered
) -> None:
    (days, width), (days_only, slope, gain), size = seen.shares.shape, room, len(room[0])
    for i in range(len(states)):
        follow, step, damping, _, deviation, share, leaps = bank[i]
        covs[i, -(size**2)] = deviation**2 + share * seen.noise[0]
        for day in range(days):
            start, count, effort = days - 1 - day, seen.counts[day], deviation**2 + share * seen.noise[day]
            state, cov = states[i, start : start + size], covs[i, start * (size + 1) :][: size**2].reshape(size, size)
            _predict(state, cov, damping if day < seen.stale_from else min(damping, STALE_DAMPING), step, effort)
            if count > 0:
                to.report_mean[i, day] = log_mean = _linearise(state, seen.shares[day], seen.guide[day], follow, slope)
                if seen.leaps[day] and leaps:
                    _update(state, cov, days_only, math.log(count) - log_mean, -LEAP_VARIANCE)
                    to.evidence[i, day] = -LEAP_COST
                else:
                    mean, variance = math.exp(log_mean), _project(cov, slope, gain)
                    move, precision, to.evidence[i, day] = _innovation(count, mean, variance, seen.noise[day])
                    _update(state, cov, gain, move, precision)
            for age in range(width):
                to.moments[i, 0, day, age] = own = state[age + 1] + follow * seen.guide[day, age]
                to.moments[i, 1, day, age] = cov[age + 1, age + 1] + own * own
