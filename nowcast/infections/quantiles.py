"""Between the filters' logarithms and counts, and the quantiles of both."""

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from nowcast.arrays import FloatArray
from nowcast.infections.bank import BACKGROUND
from nowcast.results import QUANTILES

TAIL_DEGREES = 10
LARGEST_DEVIATION = 2.0  # Of a logarithm.
ROUNDING = 1e-12

T_SCALE = ndtri(0.75) / stdtrit(TAIL_DEGREES, 0.75)  # It gives Student's t the quartiles of the standard normal.
DEVIATES = T_SCALE * stdtrit(TAIL_DEGREES, QUANTILES).round(12)  # Rounding makes the median's exactly 0.


def above_background(curve: FloatArray) -> FloatArray:
    counts = np.exp(curve) - BACKGROUND
    return np.where(counts < ROUNDING, 0, counts)


def with_background(counts: FloatArray) -> FloatArray:
    return np.log(counts + BACKGROUND)


def count_quantiles(counts: FloatArray, deviation: FloatArray, deviates: FloatArray = DEVIATES) -> FloatArray:
    """Return quantiles along a further axis, from medians and the deviations of their logarithms."""
    spread = deviation.clip(max=LARGEST_DEVIATION)[..., None] * deviates
    return above_background(with_background(counts)[..., None] + spread)


def probability_positive(mean: FloatArray, deviation: FloatArray) -> FloatArray:
    """Return the probability above 0, under the distribution that has the quantiles mean + deviation · DEVIATES."""
    return stdtr(TAIL_DEGREES, mean / deviation / T_SCALE)
