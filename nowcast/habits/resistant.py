"""What a report's neighbours expect of it, unmoved by a few wild ones.

Numba does not notice a change here in the cached kernels of batches.py and scatter.py: delete __pycache__ after one.
"""

import numpy as np

from nowcast.arrays import FloatArray, compiled

NEARBY_DAYS = 28  # How far around a day its habits are read.
LINE_REPORTS = 14
LEAST_LINE_REPORTS = 6
SLOPE_ROUNDS = 2
HALF_CASE = 0.5  # Keeps logarithms finite.


@compiled
def median(values: FloatArray) -> float:
    """For a handful of values, which it sorts in place. NumPy's is slower to compile and to run."""
    for i in range(1, len(values)):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return (values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2


@compiled
def resistant_line(days: FloatArray, values: FloatArray, at: int) -> float:
    """The value at entry `at` of a line through the medians of the older and the newer half of its neighbours."""
    size = min(LINE_REPORTS, len(days) - 1)
    while size > LEAST_LINE_REPORTS:
        if days[min(at + size // 2, len(days) - 1)] - days[max(at - size // 2, 0)] < NEARBY_DAYS:
            break
        size -= 1
    if size == 0:
        return values[at]
    start = max(0, min(at - size // 2, len(days) - 1 - size))
    when, what = np.empty(size), np.empty(size)
    for k in range(size):
        i = start + k + (start + k >= at)
        when[k], what[k] = days[i] - days[at], values[i]
    half, sorting = size // 2, np.empty(size)
    for _ in range(SLOPE_ROUNDS if half > 1 else 0):
        for k in range(size):
            sorting[k] = what[k]
        rise = median(sorting[size - half :]) - median(sorting[:half])
        slope = rise / (median(when[size - half :]) - median(when[:half]))
        for k in range(size):
            what[k] -= slope * when[k]
    return median(what)
