"""Fusion by the lasso, on the deconvolution's active-set solver."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.fusion.window import Weights, Window
from nowcast.solvers.active_set import lasso_paths

LAM_SHARES = np.logspace(0, -3, 10)  # Of the smallest λ that leaves every sensor out.
LEAST_LAM = 1e-9  # Relative to the target's sum of squares, for one that no sensor is correlated with.
MOST_VIOLATION = 1e-4  # A λ whose fit misses the optimality conditions by more, relatively, is never chosen.


def lasso(window: Window) -> Weights:
    """minimise ‖x − β₀ − Zβ‖² + λ ‖β‖₁ for each place. The tuning value is λ."""
    days, places = window.targets.shape
    sensor_mean, target_mean = window.sensors.mean(axis=0), window.targets.mean(axis=0)
    design = np.column_stack([np.ones(days), window.sensors - sensor_mean])
    targets = (window.targets - target_mean).T
    least = LEAST_LAM * (window.targets**2).sum(axis=0) + np.finfo(float).tiny
    lam = np.outer(np.maximum(2 * np.abs(targets @ design).max(axis=1), least), LAM_SHARES)
    fitted, solved = _paths(design, targets, lam, np.eye(design.shape[1]))
    step = window.choose(
        np.where(solved.T, _forward_errors(window, design, targets, lam) ** 2, np.finfo(np.float32).max)
    )
    chosen = fitted[np.arange(places), step]
    intercept, weights = chosen[..., 0], chosen[..., 1:]
    return Weights(target_mean + intercept - weights @ sensor_mean, weights, lam[np.arange(places), step])


def _forward_errors(window: Window, design: FloatArray, targets: FloatArray, lam: FloatArray) -> FloatArray:
    """(days from the first fold on, steps, places); zero on days that no lag validates on."""
    places, days = targets.shape
    folds = np.flatnonzero(window.folds.any(axis=0))
    training = np.where(np.arange(days) < folds[:, None, None], targets, np.nan)  # A fold's places share a Gram matrix.
    predicted, _ = _paths(design, training.reshape(-1, days), np.tile(lam, (len(folds), 1)), design[folds].T)
    own_day = np.einsum("fpsf->fsp", predicted.reshape(len(folds), places, -1, len(folds)))
    errors = np.zeros((days, *lam.T.shape))
    errors[folds] = own_day - targets.T[folds, None]
    return errors[window.first_fold :]


def _paths(
    design: FloatArray, targets: FloatArray, lam: FloatArray, probe: FloatArray
) -> tuple[FloatArray, np.ndarray]:
    start = np.zeros((len(targets), design.shape[1]))
    outputs, violation = lasso_paths(design, design[:0], 1, targets, lam, 0 * lam, start, probe)
    return outputs, violation <= MOST_VIOLATION
