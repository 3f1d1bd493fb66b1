"""What one case stands for. The fits allow for the chance in counting cases, which the size of a rate does not tell."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.known import COUNTED, WEEK, Signal

RESCALED_PEAK = 100.0
LARGEST_COUNT = 1e9
HIGH_QUANTILE = 0.9  # Unlike the peak, this quantile is not set by one wild report.

CHANCE_SHARE = 0.5  # This share of the lower values' scatter is Poisson's. The rest grows with the mean.
LEAST_PEAK, LARGEST_PEAK = 5.0, 1e4  # In cases.
LOW_LEVEL_CASES = 100  # A level's low values count as so many cases, so that nearly all its noise is multiplicative.


def case_sizes(signal: Signal) -> FloatArray:
    """Return what one case stands for in each place, which is 1 for counts."""
    reports = np.where(np.isfinite(signal.values), signal.values, np.nan)
    if holds_counts(signal):
        return count_sizes(reports)
    return np.array(list(map(_level_unit if signal.unit == "level" else _scatter_unit, reports)))


def holds_counts(signal: Signal) -> bool:
    """Return whether the values are counts. Daily fractions are often averaged counts, but weekly ones are rates."""
    if signal.unit not in COUNTED or signal.period != WEEK:
        return signal.unit in COUNTED
    exact = np.isfinite(signal.values) & (signal.suppressed is None or ~signal.suppressed)
    sizes = signal.values[exact & (signal.values > 0)]
    return bool(2 * (sizes % 1 > 0).sum() <= len(sizes))


def count_sizes(reports: FloatArray) -> FloatArray:
    """Return each place's case size. It is 1, unless the counts never reach one case or pass any population."""
    high, peak = np.quantile(np.nan_to_num(reports), [HIGH_QUANTILE, 1], axis=1)
    return np.where((peak > 0) & (peak < 1), peak / RESCALED_PEAK, (high / LARGEST_COUNT).clip(1))


def _scatter_unit(values: FloatArray) -> float:
    """Estimate a case's size u from one place's scatter: the root of u times a Poisson count has the variance u / 4.

    Where there are zeros, the smallest other value is at most one case.
    """
    values = values[values >= 0]
    if not (peak := values.max(initial=0)):
        return 1.0
    roots = np.sqrt(values)
    bends, level = roots[2:] - 2 * roots[1:-1] + roots[:-2], roots[2:] + roots[1:-1] + roots[:-2]
    lower = (level > 0) & (level <= np.median(level[level > 0])) if len(level) else []
    unit = CHANCE_SHARE * 4 / 6 * np.mean(bends[lower] ** 2) if len(level) else peak / RESCALED_PEAK
    smallest = values[values > 0].min() * (values == 0).any()
    return float(np.clip(max(unit, smallest), peak / LARGEST_PEAK, peak / LEAST_PEAK))


def _level_unit(values: FloatArray) -> float:
    """Return a case that is small beside one place's levels. Where there are zeros, it is the smallest other value."""
    if not len(positive := values[values > 0]):
        return 1.0
    low = positive.min() if (values == 0).any() else np.quantile(positive, 1 - HIGH_QUANTILE) / LOW_LEVEL_CASES
    return float(max(low, np.quantile(positive, HIGH_QUANTILE) / LARGEST_COUNT))
