"""What a report's neighbours expect of it, unmoved by a few wild ones.

Numba does not notice a change here in the cached kernels of batches.py and scatter.py: delete __pycache__ after one.
"""

import numpy as np

from nowcast.arrays import FloatArray, inner

NEARBY_DAYS = 28  # How far around a day its reporting pattern is read.
LINE_REPORTS = 14
LEAST_LINE_REPORTS = 6
SLOPE_ROUNDS = 2
HALF_CASE = 0.5  # Keeps logarithms finite.


@inner
def median(values: FloatArray, start: int, stop: int) -> float:
    """Return the median of a handful of entries, which it sorts in place. NumPy's is slower to compile and run.

    The sort compares more than it needs to, but has no branch for the processor to guess.
    """
    for i in range(start + 1, stop):
        value = values[i]
        for j in range(start, i):
            other = values[np.uint64(j)]
            values[np.uint64(j)], value = min(other, value), max(other, value)
        values[i] = value
    return _middle(values, start, stop)


@inner
def _middle(values: FloatArray, start: int, stop: int) -> float:
    return (values[(start + stop) // 2] + values[(start + stop - 1) // 2]) / 2


@inner
def resistant_line(days: FloatArray, values: FloatArray, at: int, last: int, scratch: FloatArray) -> float:
    """Return Tukey's resistant line at entry `at`, through the medians of its older and its newer neighbours.

    last : the last entry to look at. scratch : (3, LINE_REPORTS) to overwrite.
    """
    size = min(LINE_REPORTS, last)
    while size > LEAST_LINE_REPORTS and days[min(at + size // 2, last)] - days[max(at - size // 2, 0)] >= NEARBY_DAYS:
        size -= 1
    if size == 0:
        return values[at]
    start, half = max(0, min(at - size // 2, last - size)), size // 2
    when, what, sorting = scratch[0], scratch[1], scratch[2]
    for k in range(size):
        i = start + k + (start + k >= at)
        when[k], what[k], sorting[k] = days[i] - days[at], values[i], values[i]
    for _ in range(SLOPE_ROUNDS if half > 1 else 0):
        rise = median(sorting, size - half, size) - median(sorting, 0, half)
        slope = rise / (_middle(when, size - half, size) - _middle(when, 0, half))
        for k in range(size):
            what[k] = sorting[k] = what[k] - slope * when[k]
    return median(what, 0, size)
