"""What every fusion method is given and returns, for the lags at which the same sensors are present."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray

FORWARD_FOLDS = 7
LEAST_FOLD_DAYS = 5  # A day is only validated on if this many come before it.
TIE = 1e-9  # Validation errors this close, relatively, are equal, and the larger penalty wins.


@dataclass(frozen=True)
class Window:
    """The training days, oldest first.

    sensors : (days, sensors), without gaps.
    targets : (days, places) the deconvolved infections.
    wanted : (lags,) the day that each lag stands for; `days` is the one after the last.
    """

    sensors: FloatArray
    targets: FloatArray
    wanted: IntArray

    @cached_property
    def folds(self) -> BoolArray:
        """(lags, days): each lag's validation days, the seven up to its own. Each is predicted from all before it."""
        day = np.arange(len(self.targets))
        last = self.wanted.clip(LEAST_FOLD_DAYS + FORWARD_FOLDS - 1).clip(max=day[-1])[:, None]
        return (day <= last) & (day > last - FORWARD_FOLDS) & (day >= LEAST_FOLD_DAYS)

    @cached_property
    def first_fold(self) -> int:
        return int(self.folds.any(axis=0).argmax())

    def choose(self, errors: FloatArray) -> IntArray:
        """(lags, places): the best step of a grid, from (days from `first_fold` on, steps, places) squared errors."""
        total = np.einsum("ld,dsp->lsp", self.folds[:, self.first_fold : self.first_fold + len(errors)], errors)
        return (total <= total.min(axis=1, keepdims=True) * (1 + TIE)).argmax(axis=1)


@dataclass(frozen=True)
class Weights:
    """One linear model per lag and place.

    intercept, tuning : (lags, places). The latter is NaN for a method without a tuning value.
    weights : (lags, places, sensors).
    """

    intercept: FloatArray
    weights: FloatArray
    tuning: FloatArray
