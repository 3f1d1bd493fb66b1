"""A small positive definite system G θ = r that gains and loses one unknown at a time, kept as G = L D Lᵀ.

Functions take the number of unknowns as `size`. With about ten of them, the time goes on waiting for one result after
another, so there is no square root, and no division that the next row has to wait for.
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.paper.solvers.kernels import inner

LEAST_PIVOT = 1e-15  # Relative to the diagonal. A dependent unknown then pushes another one out.


class Factor(NamedTuple):
    """lower : L below its unit diagonal. inverse : the diagonal of D⁻¹. half_solved : D⁻¹ L⁻¹ r.

    work : (3, unknowns) room to work in. Its first row brings a vector to `append` and `replace_right`.
    """

    lower: FloatArray
    inverse: FloatArray
    half_solved: FloatArray
    work: FloatArray


@inner
def append(factor: Factor, size: int, diagonal: float, right: float) -> None:
    """Add an unknown, whose entries of G with the others are in `work[0]`."""
    lower, inverse, half_solved, _ = factor
    pivot = diagonal
    for i in range(size):
        entry = _forward(factor, i)
        lower[size, i] = entry * inverse[i]
        pivot -= entry * lower[size, i]
        right -= entry * half_solved[i]
    inverse[size] = 1 / max(pivot, LEAST_PIVOT * diagonal)
    half_solved[size] = right * inverse[size]


@inner
def replace_right(factor: Factor, size: int) -> None:
    """Take r from `work[0]`."""
    for i in range(size):
        factor.half_solved[i] = _forward(factor, i) * factor.inverse[i]


@inner
def _forward(factor: Factor, row: int) -> float:
    """One step of replacing `work[0]` by L⁻¹ times it."""
    entry = factor.work[0, row]
    for j in range(row):
        entry -= factor.lower[row, j] * factor.work[0, j]
    factor.work[0, row] = entry
    return entry


@inner
def solve(factor: Factor, size: int, theta: FloatArray) -> None:
    """Solve the factorised system two unknowns at a time, which halves the processor's waiting."""
    lower, _, half_solved, _ = factor
    last = size - 1
    theta[last] = half_solved[last]
    for pair in range(size // 2):
        done = size % 2 + 2 * pair
        i, k = np.uint64(last - done), np.uint64(last - done - 1)
        first, second = half_solved[i], half_solved[k]
        for back in range(done):
            j = np.uint64(last - back)
            first -= lower[j, i] * theta[j]
            second -= lower[j, k] * theta[j]
        theta[i], theta[k] = first, second - lower[i, k] * first


@inner
def remove(factor: Factor, position: int, size: int) -> None:
    """The rows below move up, and take in the column that leaves as an update of rank one.

    size : the unknowns that remain. `half_solved` changes as one more row of L would.
    """
    lower, inverse, half_solved, work = factor
    total, right = inverse[position], half_solved[position]
    for i in range(position, size):
        for j in range(position):
            lower[i, j] = lower[i + 1, j]
        entry = lower[i + 1, position]
        for j in range(position, i):
            old = lower[i + 1, j + 1]
            lower[i, j] = work[1, j] * old + work[2, j] * entry
            entry -= work[0, j] * old
        before, weighted = total, entry * inverse[i + 1]
        total += entry * weighted
        share = 1 / total
        kept, taken = before * share, weighted * share
        work[0, i], work[1, i], work[2, i], inverse[i] = entry, kept, taken, kept * inverse[i + 1]
        half_solved[i] = kept * half_solved[i + 1] + taken * right
        right -= entry * half_solved[i + 1]
