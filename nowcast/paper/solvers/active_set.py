"""An active-set method for many small lasso problems that share their columns.

    minimise  ‖y − Z θ‖² + γ ‖T θ‖² + λ Σ_{j ≥ free} |θ_j|

With G = ZᵀZ + γ TᵀT and c = Zᵀy, θ is optimal when c − Gθ equals λ/2 · sign(θ) on the active columns and is at
most λ/2 in size elsewhere. Each step admits the column that breaks this most, then moves towards the optimum for
the active columns and their signs, dropping any whose coefficient reaches zero on the way.

A row of ZᵀZ is computed when first needed, and kept while consecutive series miss the same rows.
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray, compiled
from nowcast.paper.solvers.kernels import inner

SLACK = 1e-8  # A column is admitted once it is this far, relatively, beyond its bound.
LEAST_PIVOT = 1e-15  # Relative to the diagonal. A dependent column then pushes another one out.
STEPS_PER_COLUMN = 6


class _Gram(NamedTuple):
    """MᵀM over the used rows of M. Only the rows marked ready have been computed."""

    matrix: FloatArray
    used: BoolArray
    product: FloatArray
    ready: BoolArray


class _Active(NamedTuple):
    """The active columns, in order of admission. Functions pass their number along as `size`.

    gram : their rows of G.
    factor : L, the lower Cholesky factor of their block of G, with the reciprocals of its diagonal in `inverse`.
    half_solved : L⁻¹ (c − λ/2 · sign).
    """

    column: IntArray
    sign: FloatArray
    value: FloatArray
    gram: FloatArray
    factor: FloatArray
    inverse: FloatArray
    half_solved: FloatArray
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
    data, penalty = (
        _Gram(
            np.array(rows, order="C"), np.ones(len(rows), bool), np.empty((columns, columns)), np.zeros(columns, bool)
        )
        for rows in (design, ridge)
    )
    sign, value, inverse, half_solved, target, c, slope = np.zeros((7, columns))
    gram, factor = np.empty((2, columns, columns))
    active = _Active(np.zeros(columns, np.int64), sign, value, gram, factor, inverse, half_solved, target)
    outputs, violation = np.zeros((*lam.shape, probe.shape[1])), np.empty(lam.shape)
    y, lam, gamma, probe = (np.array(array, float, order="C") for array in (responses, lam, gamma, probe))
    _paths(data, penalty, active, free, y, lam, gamma, start, probe, c, slope, outputs, violation)
    return outputs, violation


@compiled
def _paths(
    data: _Gram,
    penalty: _Gram,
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
        _correlate(data, y[series], c)
        size = _guess(active, start[series], free)
        for step in range(lam.shape[1]):
            bound, weight = lam[series, step] / 2, gamma[series, step]
            refactor = step == 0 or weight != gamma[series, step - 1]
            for position in range(size):
                if refactor:
                    _factor_row(data, penalty, active, position, weight)
                _half_solve_row(active, position, c, bound)
            size, violation[series, step] = _solve(data, penalty, active, size, c, slope, bound, weight)
            for position in range(size):
                _add_row(outputs[series, step], active.value[position], probe, active.column[position])
            if step == 0:
                _remember(active, size, start[series])


@inner
def _add_row(total: FloatArray, weight: float, matrix: FloatArray, row: int) -> None:
    for j in range(len(total)):
        total[j] += weight * matrix[row, j]


@inner
def _correlate(data: _Gram, y: FloatArray, c: FloatArray) -> None:
    """Set c = Zᵀy, and forget ZᵀZ if the missing rows are not those of the series before."""
    changed = False
    for row in range(len(y)):
        seen = not np.isnan(y[row])
        changed |= seen != data.used[row]
        data.used[row] = seen
    for j in range(len(c)):
        c[j] = 0
        data.ready[j] &= not changed
    for row in range(len(y)):
        if data.used[row]:
            _add_row(c, y[row], data.matrix, row)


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
    data: _Gram,
    penalty: _Gram,
    active: _Active,
    size: int,
    c: FloatArray,
    slope: FloatArray,
    bound: float,
    gamma: float,
) -> tuple[int, float]:
    """Returns the number of active columns and the violation of the optimality conditions."""
    for _ in range(STEPS_PER_COLUMN * len(c)):
        size = _descend(active, size)
        error = _slopes(active, size, c, slope, bound)
        column = _steepest(slope, bound * (1 + SLACK) + 2 * error)
        if column < 0:
            return size, SLACK + 2 * error / bound
        active.column[size], active.sign[size], active.value[size] = column, np.sign(slope[column]), 0.0
        _factor_row(data, penalty, active, size, gamma)
        _half_solve_row(active, size, c, bound)
        size += 1
    return size, np.inf


@inner
def _slopes(active: _Active, size: int, c: FloatArray, slope: FloatArray, bound: float) -> float:
    """Set slope = c − Gθ off the active columns. Returns its largest error on them, which rounding alone causes."""
    gram, value = active.gram, active.value
    for j in range(len(c)):
        slope[j] = c[j]
    for block in range(size // 4):  # Four rows a pass, since storing costs more than multiplying.
        i = 4 * block
        v0, v1, v2, v3 = value[i], value[i + 1], value[i + 2], value[i + 3]
        for j in range(len(c)):
            slope[j] -= v0 * gram[i, j] + v1 * gram[i + 1, j] + v2 * gram[i + 2, j] + v3 * gram[i + 3, j]
    for i in range(size - size % 4, size):
        _add_row(slope, -value[i], gram, i)
    error = 0.0
    for i in range(size):
        miss = abs(slope[active.column[i]] - bound * active.sign[i])
        error = error if miss <= error else miss
        slope[active.column[i]] = 0
    return error


@inner
def _steepest(slope: FloatArray, least: float) -> int:
    """The column with the largest slope above `least`, or −1."""
    column = -1
    for j in range(len(slope)):
        if abs(slope[j]) > least:
            column, least = j, abs(slope[j])
    return column


@inner
def _descend(active: _Active, size: int) -> int:
    """Move to the optimum over the active columns, dropping those that would change sign."""
    value, target, factor = active.value, active.target, active.factor
    while True:
        for i in range(size):
            target[i] = active.half_solved[i]
        for i in range(size - 1, -1, -1):
            solved = target[i] = target[i] * active.inverse[i]
            for j in range(i):
                target[j] -= solved * factor[i, j]
        leaving, share = -1, 1.0
        for i in range(size):
            if target[i] * active.sign[i] < 0 and value[i] / (value[i] - target[i]) <= share:
                leaving, share = i, value[i] / (value[i] - target[i])
        for i in range(size):
            value[i] = target[i] if leaving < 0 else value[i] + share * (target[i] - value[i])
        if leaving < 0:
            return size
        size -= 1
        _drop(active, leaving, size)


@inner
def _drop(active: _Active, position: int, size: int) -> None:
    """Remove a row of L, and rotate pairs of its columns until it is triangular again."""
    factor, half = active.factor, active.half_solved
    for i in range(position, size):
        active.column[i], active.sign[i] = active.column[i + 1], active.sign[i + 1]
        active.value[i] = active.value[i + 1]
        for j in range(active.gram.shape[1]):
            active.gram[i, j] = active.gram[i + 1, j]
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for i in range(position, size):
        inverse = active.inverse[i] = 1 / np.sqrt(factor[i, i] ** 2 + factor[i, i + 1] ** 2)
        cos, sin = factor[i, i] * inverse, factor[i, i + 1] * inverse
        for row in range(i, size):
            left, right = factor[row, i], factor[row, i + 1]
            factor[row, i], factor[row, i + 1] = cos * left + sin * right, cos * right - sin * left
        half[i], half[i + 1] = cos * half[i] + sin * half[i + 1], cos * half[i + 1] - sin * half[i]


@inner
def _prepare(gram: _Gram, column: int) -> None:
    product = gram.product[column]
    for j in range(len(product)):
        product[j] = 0
    for row in range(len(gram.used)):
        if gram.used[row]:
            _add_row(product, gram.matrix[row, column], gram.matrix, row)
    gram.ready[column] = True


@inner
def _factor_row(data: _Gram, penalty: _Gram, active: _Active, position: int, gamma: float) -> None:
    """Fill in the rows of G and L for the column at this position."""
    column, gram, factor = active.column[position], active.gram, active.factor
    if not data.ready[column]:
        _prepare(data, column)
    for j in range(gram.shape[1]):
        gram[position, j] = data.product[column, j]
    if gamma > 0:
        if not penalty.ready[column]:
            _prepare(penalty, column)
        _add_row(gram[position], gamma, penalty.product, column)
    pivot = gram[position, column]
    for i in range(position):
        entry = gram[position, active.column[i]]
        for j in range(i):
            entry -= factor[i, j] * factor[position, j]
        factor[position, i] = entry * active.inverse[i]
        pivot -= factor[position, i] ** 2
    factor[position, position] = np.sqrt(max(pivot, LEAST_PIVOT * gram[position, column]))
    active.inverse[position] = 1 / factor[position, position]


@inner
def _half_solve_row(active: _Active, position: int, c: FloatArray, bound: float) -> None:
    entry = c[active.column[position]] - bound * active.sign[position]
    for j in range(position):
        entry -= active.factor[position, j] * active.half_solved[j]
    active.half_solved[position] = entry * active.inverse[position]
