"""What every fusion method is given and returns, for the lags at which the same sensors are present.

The first axis of each array runs over families of the same shape, which are fitted together for speed alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray

FORWARD_FOLDS = 7
LEAST_FOLD_DAYS = 5  # A day is only validated on if this many come before it.
TIE = 1e-9  # Validation errors this close, relatively, are equal, and the larger penalty wins.


@dataclass(frozen=True)
class Weights:
    """One linear model per family, lag and place.

    weights : (families, lags, places, sensors).
    intercept, tuning : (families, lags, places). The latter is NaN for a method without a tuning value.
    """

    weights: FloatArray
    intercept: FloatArray
    tuning: FloatArray


@dataclass(frozen=True)
class Window:
    """The training days, oldest first.

    sensors : (families, days, sensors), without gaps.
    targets : (families, days, places) the deconvolved infections.
    wanted : (lags,) the day that each lag stands for, which may come after the last.
    """

    sensors: FloatArray
    targets: FloatArray
    wanted: IntArray

    @property
    def days(self) -> int:
        return self.targets.shape[1]

    @cached_property
    def centred(self) -> tuple[FloatArray, FloatArray]:
        """Return the sensors and the targets, less their means."""
        return self.sensors - self.sensors.mean(axis=1)[:, None], self.targets - self.targets.mean(axis=1)[:, None]

    @cached_property
    def folds(self) -> BoolArray:
        """(lags, recent days): each lag's validation days, the seven up to its own, from the first that any has."""
        day = np.arange(self.days)
        last = self.wanted.clip(LEAST_FOLD_DAYS + FORWARD_FOLDS - 1).clip(max=self.days - 1)[:, None]
        folds = (day <= last) & (day > last - FORWARD_FOLDS) & (day >= LEAST_FOLD_DAYS)
        return folds[:, folds.any(axis=0).argmax() :]

    def choose(self, errors: FloatArray) -> IntArray:
        """Return the (families, lags, places) best steps of a grid, from (families, steps, days, places) losses."""
        total = self.folds.astype(float) @ errors
        return (total <= total.min(axis=1, keepdims=True) * (1 + TIE)).argmax(axis=1)

    def with_intercept(self, weights: FloatArray, tuning: FloatArray) -> Weights:
        """Return the models that have these weights on the centred sensors."""
        explained = np.einsum("flps,fs->flp", weights, self.sensors.mean(axis=1))
        return Weights(weights, self.targets.mean(axis=1)[:, None] - explained, tuning)
