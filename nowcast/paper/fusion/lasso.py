"""Fusion by the lasso, on the deconvolution's active-set solver."""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.paper.fusion.window import Weights, Window
from nowcast.paper.solvers.active_set import lasso_paths

LAM_SHARES = np.logspace(0, -3, 10)  # Of the smallest λ that leaves every sensor out.
LEAST_LAM = 1e-9  # Relative to the target's sum of squares, for one that no sensor is correlated with.
MOST_VIOLATION = 1e-4  # Of the optimality conditions, relative to λ.
NEVER = 1e300  # The loss of a λ whose fit violates them by more.


def lasso(window: Window) -> Weights:
    """minimise ‖x − β₀ − Zβ‖² + λ ‖β‖₁ for each place. The tuning value is λ."""
    sensors, targets = window.centred
    least = LEAST_LAM * (window.targets**2).sum(axis=1)
    largest = np.maximum(2 * np.abs(sensors.mT @ targets).max(axis=1), least)
    lam = np.where(largest > 0, largest, 1)[..., None] * LAM_SHARES
    designs = np.pad(sensors, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    families, identity = range(len(designs)), np.eye(designs.shape[2])
    paths = [_paths(designs[f], targets[f].T, lam[f], identity) for f in families]
    weights, solved = np.stack([weights for weights, _ in paths]), np.stack([solved for _, solved in paths])
    errors = np.stack([_forward_errors(designs[f], targets[f].T, lam[f], window.folds) for f in families])
    step = window.choose(np.where(solved.mT[:, :, None], errors**2, NEVER))
    family, place = np.arange(len(step))[:, None, None], np.arange(step.shape[2])
    return window.with_intercept(weights[family, place, step, 1:], lam[family, place, step])


def _forward_errors(design: FloatArray, targets: FloatArray, lam: FloatArray, folds: BoolArray) -> FloatArray:
    """Return the (steps, recent days, places) validation errors, which are zero on days that no lag uses."""
    (places, days), recent = targets.shape, np.flatnonzero(folds.any(axis=0)) - folds.shape[1]
    training = np.where(
        np.arange(-days, 0) < recent[:, None, None], targets, np.nan
    )  # By fold, to share its Gram matrix.
    predicted, _ = _paths(design, training.reshape(-1, days), np.tile(lam, (len(recent), 1)), design[recent].T)
    errors = np.zeros((lam.shape[1], folds.shape[1], places))
    errors[:, recent] = np.einsum("fpsf->sfp", predicted.reshape(len(recent), *lam.shape, -1)) - targets.T[recent]
    return errors


def _paths(design: FloatArray, targets: FloatArray, lam: FloatArray, probe: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Solve the lasso along the grid. The first column of `design` is the intercept's."""
    start = np.zeros((len(targets), design.shape[1]))
    outputs, violation = lasso_paths(design, design[:0], 1, targets, lam, 0 * lam, start, probe)
    return outputs, violation <= MOST_VIOLATION
