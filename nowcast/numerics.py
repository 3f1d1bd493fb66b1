"""Small numerical tools that several stages share. Time runs along the last axis, oldest first."""

import numpy as np

from nowcast.arrays import FloatArray

HUBER, HUBER_ROUNDS = 1.5, 3  # Rows that miss by more than so many times the mean miss count less.
HALF_LIVES_AT_ONCE = 500  # Weights that double more often than this could overflow.


def ratio(top: FloatArray, bottom: FloatArray, otherwise: float) -> FloatArray:
    """Return top / bottom, and `otherwise` where the bottom is not positive."""
    return np.divide(top, bottom, out=np.full(top.shape, float(otherwise)), where=bottom > 0)


def known_mean(values: FloatArray, axis: int = -1, otherwise: float = np.nan) -> FloatArray:
    """Return the mean of the values that are not NaN, and `otherwise` where there is none."""
    return ratio(np.nansum(values, axis=axis), (~np.isnan(values)).sum(axis=axis), otherwise)


def half_life_weights(size: int, half_life: float) -> FloatArray:
    """Return weights that are 1 for the last entry, and halve with each `half_life` entries before it."""
    return 0.5 ** (np.arange(size)[::-1] / half_life)


def ewm_total(values: FloatArray, half_life: float) -> FloatArray:
    """Return the sum along the last axis, in which an entry's weight halves with each `half_life` before the last."""
    return values @ half_life_weights(values.shape[-1], half_life)


def ewm_sums(values: FloatArray, half_life: float, both_ways: bool = False) -> FloatArray:
    """Return each entry's exponentially weighted sum with those before it, or with all others if `both_ways`."""
    sums, block = np.empty(values.shape), int(HALF_LIVES_AT_ONCE * half_life)
    for start in range(0, values.shape[-1], block):
        part = sums[..., start : start + block]
        growth = 2 ** (np.arange(1, part.shape[-1] + 1) / half_life)
        np.multiply(values[..., start : start + block], growth, out=part)
        part[..., 0] += sums[..., start - 1] if start else 0
        np.divide(part.cumsum(axis=-1, out=part), growth, out=part)
    return sums + ewm_sums(values[..., ::-1], half_life)[..., ::-1] - values if both_ways else sums


def ewm_mean(values: FloatArray, half_life: float) -> FloatArray:
    """Return the exponentially weighted mean of the known values up to each entry."""
    top, bottom = ewm_sums(np.array([np.nan_to_num(values), ~np.isnan(values)]), half_life)
    return ratio(top, bottom, np.nan)


def last(values: FloatArray, size: int) -> FloatArray:
    """Return the last `size` columns, with NaN for those before the first."""
    return np.hstack([np.full((len(values), max(size - values.shape[1], 0)), np.nan), values[:, -size:]])


def in_blocks(values: FloatArray, size: int) -> FloatArray:
    """Return (rows, blocks, size), such as days by week. The last block is whole, and the first is padded with NaN."""
    return last(values, max(-(-values.shape[1] // size), 1) * size).reshape(len(values), -1, size)


def shifted(values: FloatArray, columns: int) -> FloatArray:
    """Give each column the values of the one so many before it, or NaN where there is none."""
    moved, kept = np.full(values.shape, np.nan), max(values.shape[1] - abs(columns), 0)
    moved[:, max(columns, 0) :][:, :kept] = values[:, max(-columns, 0) :][:, :kept]
    return moved


def huber_ridge(rows: FloatArray, targets: FloatArray, penalty: FloatArray | float) -> FloatArray:
    """Return the slopes of a ridge regression without intercept, under the loss of Huber (1964).

    It is solved by iteratively reweighted least squares. The penalty is one for all columns, or one for each.
    """
    weight, ridge = np.ones(len(rows)), penalty * np.eye(rows.shape[1])
    for _ in range(HUBER_ROUNDS):
        weighted = rows.T * weight
        slopes = np.linalg.solve(weighted @ rows + ridge, weighted @ targets).astype(np.float64)
        residuals = abs(targets - rows @ slopes) + 1e-12
        weight = (HUBER * residuals.sum() / max(len(residuals), 1) / residuals).clip(max=1)
    return slopes
