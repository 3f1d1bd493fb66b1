"""An active-set method for many small lasso problems that share their columns.

    minimise  ‖y − Z θ‖² + γ ‖T θ‖² + λ Σ_{j ≥ free} |θ_j|

With G = ZᵀZ + γ TᵀT and c = Zᵀy, θ is optimal when c − Gθ equals λ/2 · sign(θ) on the active columns and is at
most λ/2 in size elsewhere. Each step admits the column that breaks this most, then moves towards the optimum for
the active columns and their signs, dropping any whose coefficient reaches zero on the way.

A row of ZᵀZ is computed when first needed, and kept while consecutive series miss the same rows.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nowcast.arrays import FloatArray, compiled, padded
from nowcast.paper.solvers.factor import Factor, append, remove, replace_right, solve
from nowcast.paper.solvers.gram import Gram, add_rows, correlate, gram_of, prepare
from nowcast.paper.solvers.kernels import inner

SLACK = 1e-8  # A column is admitted once it is this far, relatively, beyond its bound.
STEPS_PER_COLUMN = 6
COLUMN_BITS = 2**20 - 1  # The last bits of a slope, which are far below SLACK.
SIZE_BITS = 2**63 - 1 - COLUMN_BITS


class _Active(NamedTuple):
    """The active columns, in order of admission. Functions pass their number along as `size`.

    gram, slot : their rows of G if γ > 0, and where in `gram` each is. The unused slots follow.
    factor : of their block of G, with c − λ/2 · sign on the right.
    """

    column: NDArray[np.uint32]
    sign: FloatArray
    value: FloatArray
    gram: FloatArray
    slot: NDArray[np.uint32]
    factor: Factor
    target: FloatArray


def lasso_paths(
    design: FloatArray,
    ridge: FloatArray,
    free: int,
    responses: FloatArray,
    lam: FloatArray,
    gamma: FloatArray,
    start: FloatArray,
    probe: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Solve each series along its path of (λ, γ), each fit starting from the one before.

    design, ridge : Z and T, (rows, columns). The first `free` columns are not penalised by λ.
    responses : (series, rows); NaN drops the row.
    lam, gamma : (series, steps).
    start : (series, columns) a first guess, which is overwritten with the first step's solution.
    probe : (columns, outputs).
    Returns θᵀ probe, (series, steps, outputs), and how far each θ is from the optimality conditions, relative to λ.
    """
    columns = design.shape[1]
    data, penalty = gram_of(design), gram_of(ridge)
    sign, value, inverse, half_solved, target, c, slope = padded(7, columns)
    column, slot = np.zeros(columns, np.uint32), np.arange(columns, dtype=np.uint32)
    factor = Factor(np.empty((columns, columns)), inverse, half_solved, np.empty((3, columns)))
    active = _Active(column, sign, value, padded(columns, columns), slot, factor, target)
    outputs, violation = np.zeros((*lam.shape, probe.shape[1])), np.empty(lam.shape)
    y, lam, gamma, probe = (np.array(array, float, order="C") for array in (responses, lam, gamma, probe))
    _paths(data, penalty, active, free, y, lam, gamma, start, probe, c, slope, outputs, violation)
    return outputs, violation


@compiled
def _paths(
    data: Gram,
    penalty: Gram,
    active: _Active,
    free: int,
    y: FloatArray,
    lam: FloatArray,
    gamma: FloatArray,
    start: FloatArray,
    probe: FloatArray,
    c: FloatArray,
    slope: FloatArray,
    outputs: FloatArray,
    violation: FloatArray,
) -> None:
    for series in range(len(y)):
        correlate(data, y[series], c)
        size = _guess(active, start[series], free)
        for step in range(lam.shape[1]):
            bound, weight = lam[series, step] / 2, gamma[series, step]
            if step == 0 or weight != gamma[series, step - 1]:
                for position in range(size):
                    _admit(data, penalty, active, position, c, bound, weight)
            else:
                for position in range(size):
                    active.factor.work[0, position] = c[active.column[position]] - bound * active.sign[position]
                replace_right(active.factor, size)
            size, violation[series, step] = _solve(data, penalty, active, size, c, slope, bound, weight)
            add_rows(outputs[series, step], 1.0, active.value, probe, active.column, size)
            if step == 0:
                _remember(active, size, start[series])


@inner
def _guess(active: _Active, theta: FloatArray, free: int) -> int:
    size = 0
    for j in range(len(theta)):
        if j < free or abs(theta[j]) > 0:
            active.column[size] = j
            active.value[size] = 0.0 if j < free else theta[j]
            active.sign[size] = np.sign(active.value[size])
            size += 1
    return size


@inner
def _remember(active: _Active, size: int, theta: FloatArray) -> None:
    for j in range(len(theta)):
        theta[j] = 0
    for position in range(size):
        theta[active.column[position]] = active.value[position]


@inner
def _solve(
    data: Gram,
    penalty: Gram,
    active: _Active,
    size: int,
    c: FloatArray,
    slope: FloatArray,
    bound: float,
    gamma: float,
) -> tuple[int, float]:
    """Returns the number of active columns and the violation of the optimality conditions."""
    for _ in range(STEPS_PER_COLUMN * len(active.column)):
        size = _descend(active, size)
        error = _slopes(data, active, size, c, slope, bound, gamma)
        column = _steepest(slope, bound * (1 + SLACK) + 2 * error)
        if column < 0:
            return size, SLACK + 2 * error / bound
        active.column[size], active.sign[size], active.value[size] = column, np.sign(slope[column]), 0.0
        _admit(data, penalty, active, size, c, bound, gamma)
        size += 1
    return size, np.inf


@inner
def _slopes(
    data: Gram, active: _Active, size: int, c: FloatArray, slope: FloatArray, bound: float, gamma: float
) -> float:
    """Set slope = c − Gθ off the active columns. Returns its largest error on them, which rounding alone causes."""
    gram, rows = (active.gram, active.slot) if gamma > 0 else (data.product, active.column)
    for j in range(len(c)):
        slope[j] = c[j]
    add_rows(slope, -1.0, active.value, gram, rows, size)
    error = 0.0
    for i in range(size):
        miss = abs(slope[active.column[i]] - bound * active.sign[i])
        error = error if miss <= error else miss
        slope[active.column[i]] = 0
    return error


@inner
def _steepest(slope: FloatArray, least: float) -> int:
    """The column with the largest slope above `least`, or −1.

    The bits of a size sort as an integer does. With the column in the last of them, one maximum finds both, and that
    runs on vector registers.
    """
    best = 0
    for j in range(len(slope)):
        bits = int(np.float64(slope[j]).view(np.int64))
        best = max(best, (bits & SIZE_BITS) | (COLUMN_BITS - j))
    column = COLUMN_BITS - (best & COLUMN_BITS)
    return column if abs(slope[column]) > least else -1


@inner
def _descend(active: _Active, size: int) -> int:
    """Move to the optimum over the active columns, dropping those that would change sign."""
    value, target = active.value, active.target
    while True:
        solve(active.factor, size, target)
        leaving, share = -1, 1.0
        for i in range(size):
            if target[i] * active.sign[i] < 0 and value[i] / (value[i] - target[i]) <= share:
                leaving, share = i, value[i] / (value[i] - target[i])
        for i in range(size):
            value[i] = target[i] if leaving < 0 else value[i] + share * (target[i] - value[i])
        if leaving < 0:
            return size
        size -= 1
        _drop(active, np.uint32(leaving), np.uint32(size))  # Unsigned, so no index is tested for its sign.


@inner
def _drop(active: _Active, position: Any, size: Any) -> None:
    for i in range(position, size):
        active.column[i], active.sign[i] = active.column[i + 1], active.sign[i + 1]
        active.value[i] = active.value[i + 1]
        active.slot[i], active.slot[i + 1] = active.slot[i + 1], active.slot[i]
    remove(active.factor, position, size)


@inner
def _admit(
    data: Gram, penalty: Gram, active: _Active, position: int, c: FloatArray, bound: float, gamma: float
) -> None:
    """Fill in the rows of G and L for the column at this position."""
    column, slot = active.column[position], active.slot[position]
    if not data.ready[column]:
        prepare(data, column)
    row = data.product[column]
    if gamma > 0:
        if not penalty.ready[column]:
            prepare(penalty, column)
        row = active.gram[slot]
        for j in range(len(row)):
            row[j] = data.product[column, j] + gamma * penalty.product[column, j]
    for i in range(position):
        active.factor.work[0, i] = row[active.column[i]]
    append(active.factor, position, row[column], c[column] - bound * active.sign[position])
