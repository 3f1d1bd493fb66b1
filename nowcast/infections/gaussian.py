"""A curve together with its uncertainty."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray


class Gaussian(NamedTuple):
    mean: FloatArray
    covariance: FloatArray

    def over(self, days: int) -> "Gaussian":
        """Cut to so many days, or with the last one repeated."""
        held = np.arange(days).clip(max=len(self.covariance) - 1)
        return Gaussian(self.mean.take(np.arange(days), mode="clip"), self.covariance[np.ix_(held, held)])

    def widened(self, error: FloatArray) -> "Gaussian":
        """By a standard normal number times `error`."""
        return Gaussian(self.mean, self.covariance + np.outer(error, error))


def mixture(parts: list[Gaussian], weights: FloatArray) -> Gaussian:
    """The mean and covariance of a draw from one of the parts: their disagreement is uncertainty too."""
    weights, means = weights / weights.sum(), np.array([part.mean for part in parts])
    apart = means - weights @ means
    within = np.tensordot(weights, [part.covariance for part in parts], 1)
    return Gaussian(weights @ means, within + (weights * apart.T) @ apart)
