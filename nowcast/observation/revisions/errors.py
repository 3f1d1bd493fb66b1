"""How far the completed values can be trusted, going by how far earlier ones have moved since."""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.numerics import ratio
from nowcast.observation.revisions.issues import LAGS
from nowcast.observation.revisions.trend import Settled

HALF_LIFE = 21
REVEAL = 1.7
LEAST_REVEALED = 0.3
CLIP, CLIP_ROUNDS = 1.8, 3  # Errors are clipped at so many times the typical one at their lag.
PRIOR_ERRORS = 15.0  # The weight of the model's own deviations.
PRIOR_TOGETHER = 0.6
MEAN_SIZE = np.sqrt(2 / np.pi)  # This is the mean absolute value of a standard normal number.

_APART = abs(np.log((LAGS + 2) / (LAGS[:, None] + 2)))
PRIOR = PRIOR_TOGETHER * np.exp(-_APART) + (1 - PRIOR_TOGETHER) * np.eye(len(LAGS))


def error_covariance(earlier: list[tuple[int, Settled]], now: Settled, group: BoolArray) -> FloatArray:
    """Return the (LAGS, LAGS) covariance of a group of places' errors, in units of the model's deviations.

    earlier : what was expected at past issues, each with its age in days.
    """
    residuals, weights = np.zeros((2, len(earlier), group.sum(), len(LAGS)), np.float32)
    for residual, weight, (age, then) in zip(residuals, weights, earlier, strict=True):
        kept = max(len(LAGS) - age, 0)
        deviation = then.deviation[group, :kept]
        revealed = (1 - ratio(now.deviation[group, age:], deviation, 1) ** REVEAL).clip(0)
        moved = now.expected[group, age:] - then.expected[group, :kept]
        moved = ratio(moved, deviation * revealed ** (1 / REVEAL), np.nan)
        usable = (revealed > LEAST_REVEALED) & ~np.isnan(moved)
        residual[:, :kept], weight[:, :kept] = np.where(usable, [moved, revealed * 0.5 ** (age / HALF_LIFE)], 0)
    residuals, weights = residuals.reshape(-1, len(LAGS)), weights.reshape(-1, len(LAGS))
    size, sizes, total = np.full(len(LAGS), 3.0, np.float32), abs(residuals), weights.sum(axis=0) + PRIOR_ERRORS
    for _ in range(CLIP_ROUNDS):
        size = ((weights * np.minimum(sizes, CLIP * size)).sum(axis=0) + PRIOR_ERRORS * float(MEAN_SIZE)) / total
    rows = np.sqrt(weights) * (residuals / size).clip(-CLIP, CLIP)
    moments = rows.T @ rows + PRIOR_ERRORS * PRIOR
    scale = size / MEAN_SIZE / np.sqrt(np.diag(moments))
    return moments * np.outer(scale, scale)
