"""A curve of log infections with its uncertainty, and the counts and quantiles that it stands for."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from nowcast.arrays import FloatArray
from nowcast.results import QUANTILES

BACKGROUND = 0.1  # Infections a day that are added before fitting and taken off after, so that none has a logarithm.
TAIL_DEGREES = 10
LARGEST_DEVIATION = 2.0  # This limits the deviation of a logarithm.
ROUNDING = 1e-12

T_SCALE = ndtri(0.75) / stdtrit(TAIL_DEGREES, 0.75)  # It gives Student's t the quartiles of the standard normal.
DEVIATES = T_SCALE * stdtrit(TAIL_DEGREES, QUANTILES).round(12)  # Rounding makes the median's exactly 0.


class Gaussian(NamedTuple):
    mean: FloatArray
    covariance: FloatArray

    def over(self, days: int) -> "Gaussian":
        """Return the curve over so many days, by cutting it or by repeating its last day."""
        held = np.arange(days).clip(max=len(self.covariance) - 1)
        return Gaussian(self.mean.take(np.arange(days), mode="clip"), self.covariance[np.ix_(held, held)])

    def widened(self, error: FloatArray) -> "Gaussian":
        """Return the curve with a further error, which is `error` times one standard normal number."""
        return Gaussian(self.mean, self.covariance + np.outer(error, error))


def mixture(parts: list[Gaussian], weights: FloatArray) -> Gaussian:
    """Return the Gaussian with the mean and covariance of a weighted mixture of the parts."""
    weights, means = weights / weights.sum(), np.array([part.mean for part in parts])
    apart = means - weights @ means
    within = sum(weight * part.covariance for weight, part in zip(weights, parts, strict=True))
    return Gaussian(weights @ means, within + (weights * apart.T) @ apart)


def above_background(curve: FloatArray) -> FloatArray:
    counts = np.exp(curve) - BACKGROUND
    return np.where(counts < ROUNDING, 0, counts)


def with_background(counts: FloatArray) -> FloatArray:
    return np.log(counts + BACKGROUND)


def count_quantiles(counts: FloatArray, deviation: FloatArray, deviates: FloatArray = DEVIATES) -> FloatArray:
    """Return quantiles along a further axis, from medians and the deviations of their logarithms."""
    spread = deviation.clip(max=LARGEST_DEVIATION)[..., None] * deviates
    return above_background(with_background(counts)[..., None] + spread)


def chance_positive(mean: FloatArray, deviation: FloatArray) -> FloatArray:
    """Return the probability above 0, under the distribution that has the quantiles mean + deviation · DEVIATES."""
    return stdtr(TAIL_DEGREES, mean / deviation / T_SCALE)
