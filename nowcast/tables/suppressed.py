"""Counts of which only a range is known. Each takes its mean within that range, given the counts around it.

The counts near a day are Poisson with one mean, whose prior is flat. A range counts by its probability.
"""

import numpy as np

from nowcast.arrays import FloatArray

BOUNDS = ("at_least", "at_most")
LARGEST = 100  # A range that reaches higher is a sum, or wide against chance, and keeps its middle.
MEANS = 48
NEARBY = 0.5 ** (abs(np.arange(-14, 15)) / 4)  # Weights by rows, so by days or by weeks.


def expected_counts(values: FloatArray, least: FloatArray, most: FloatArray) -> FloatArray:
    """Fill in (places, days) values whose bounds are not NaN. In a table that shows zeros, no range hides one."""
    least = np.where((least == 0) & (values == 0).any(), 1, least)
    values, hidden = values.copy(), most <= LARGEST
    for place in np.flatnonzero(hidden.any(axis=1)):
        rows = ~np.isnan(values[place])
        low, high = (np.where(hidden[place], side[place], values[place])[rows] for side in (least, most))
        values[place, hidden[place]] = _within(low, high, most[place, hidden[place]].max())[hidden[place, rows]]
    return values


def _within(least: FloatArray, most: FloatArray, largest: float) -> FloatArray:
    counts = np.arange(3 * np.ceil(largest) + 2)  # A higher one says no more than that the mean is far above any range.
    means = (np.arange(MEANS) + 0.5) / MEANS * counts[-1]
    chances = np.exp(counts[:, None] * np.log(means) - means - np.log(counts.clip(1)).cumsum()[:, None])
    low, high = (side.round().clip(0, counts[-1])[:, None] for side in (least, most))
    inside = (counts >= low) & (counts <= high)
    likelihood = (inside @ chances).clip(1e-300)
    padded = np.pad(np.log(likelihood), ((len(NEARBY) // 2,) * 2, (0, 0)))
    logs = sum(weight * padded[shift : shift + len(least)] for shift, weight in enumerate(NEARBY))
    weights = np.exp(logs - np.max(logs, axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    return (weights * ((inside * counts) @ chances) / likelihood).sum(axis=1).clip(least, most)
