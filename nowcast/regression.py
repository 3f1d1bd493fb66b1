"""A ridge regression that a few wild rows cannot bend."""

import numpy as np

from nowcast.arrays import FloatArray

HUBER, ROUNDS = 1.5, 3  # Rows that miss by more than so many times the mean miss count less.


def robust_ridge(rows: FloatArray, targets: FloatArray, penalty: FloatArray | float) -> FloatArray:
    """The slopes, without an intercept. penalty : for all columns, or for each."""
    weight, ridge = np.ones(len(rows)), penalty * np.eye(rows.shape[1])
    for _ in range(ROUNDS):
        weighted = rows.T * weight
        slopes = np.linalg.solve(weighted @ rows + ridge, weighted @ targets).astype(np.float64)
        misses = abs(targets - rows @ slopes) + 1e-12
        weight = (HUBER * misses.sum() / max(len(misses), 1) / misses).clip(max=1)
    return slopes
