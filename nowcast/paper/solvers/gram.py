"""The Gram matrix MᵀM of some rows of M, whose own rows are computed when first needed."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray, padded
from nowcast.paper.solvers.kernels import inner


class Gram(NamedTuple):
    """used, size : the rows of M that are used, and (1,) how many. weights : room for a number for each.

    product : MᵀM, in the rows marked `ready`.
    """

    matrix: FloatArray
    used: IntArray
    size: IntArray
    weights: FloatArray
    product: FloatArray
    ready: BoolArray


def gram_of(values: FloatArray) -> Gram:
    rows, columns = values.shape
    matrix, product = padded(rows, columns), padded(columns, columns)
    matrix[:, :columns] = values
    return Gram(matrix, np.arange(rows), np.array([rows]), np.empty(rows), product, np.zeros(columns, bool))


@inner
def correlate(gram: Gram, y: FloatArray, c: FloatArray) -> None:
    """Use the rows where y is not NaN, and set c = Mᵀy. MᵀM is forgotten if those rows are others than before."""
    changed, count = False, 0
    for row in range(len(y)):
        if not np.isnan(y[row]):
            changed |= gram.used[count] != row
            gram.used[count], gram.weights[count] = row, y[row]
            count += 1
    changed |= count != gram.size[0]
    gram.size[0] = count
    for column in range(len(gram.ready)):
        gram.ready[column] &= not changed
    _weigh_used(gram, c)


@inner
def prepare(gram: Gram, column: int) -> None:
    for i in range(gram.size[0]):
        gram.weights[i] = gram.matrix[gram.used[i], column]
    _weigh_used(gram, gram.product[column])
    gram.ready[column] = True


@inner
def _weigh_used(gram: Gram, total: FloatArray) -> None:
    for j in range(len(total)):
        total[j] = 0
    add_rows(total, 1.0, gram.weights, gram.matrix, gram.used, gram.size[0])


@inner
def add_rows(
    total: FloatArray, sign: float, weights: FloatArray, matrix: FloatArray, rows: np.ndarray, count: int
) -> None:
    """Add sign · Σ_{i < count} weights[i] · matrix[rows[i]]. Four rows a pass, since storing costs the most."""
    for i in range(0, count, 4):
        r0, w0 = rows[i], sign * weights[i]
        r1, w1 = (rows[i + 1], sign * weights[i + 1]) if i + 1 < count else (r0, 0.0)
        r2, w2 = (rows[i + 2], sign * weights[i + 2]) if i + 2 < count else (r0, 0.0)
        r3, w3 = (rows[i + 3], sign * weights[i + 3]) if i + 3 < count else (r0, 0.0)
        for j in range(len(total)):
            total[j] = total[j] + w0 * matrix[r0, j] + w1 * matrix[r1, j] + w2 * matrix[r2, j] + w3 * matrix[r3, j]
