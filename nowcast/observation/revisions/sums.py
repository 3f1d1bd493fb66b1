"""Completing a parent that has no rows of its own, through its children."""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.known import Signal
from nowcast.numerics import ratio
from nowcast.observation.revisions.issues import LAGS

CHILDREN_TOGETHER = 0.35  # The correlation of their errors, before past errors correct the sum's.


@dataclass(frozen=True)
class Sums:
    """An extension of the chosen places' (places, LAGS) arrays to all places, including parents that are sums."""

    signal: Signal
    chosen: BoolArray

    def add(self, values: FloatArray | BoolArray, others: FloatArray | float = 0) -> FloatArray:
        """Return every place's values, where `others` are those of the places that were not chosen."""
        full = np.zeros((len(self.chosen), len(LAGS))) + others
        full[self.chosen] = values
        for parent in self.signal.sums:
            full[parent] = np.nansum(full[self.signal.places.parent == parent], axis=0)
        return full

    def to_come(self, own: FloatArray, values: FloatArray) -> FloatArray:
        """Return what is to come in every place. A sum in which a gap was filled in gets more in proportion."""
        return self.add(own) * ratio(values, self.add(values[self.chosen], values), 1).clip(0, 2)

    def deviation(self, deviations: FloatArray) -> FloatArray:
        together, apart = self.add(deviations) ** 2, self.add(deviations**2)
        return np.sqrt(CHILDREN_TOGETHER * together + (1 - CHILDREN_TOGETHER) * apart)
