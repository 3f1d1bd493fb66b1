"""Fusion by least squares: `regression`, `ridge` and `kf_sf`. Z holds the sensors and X the targets, a row a day."""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, compiled
from nowcast.paper.fusion.window import Weights, Window

# The authors' α/(1 − α), largest first. It suits rates near GRID_LEVEL, so it is scaled to the targets' level.
ODDS_GRID = np.exp(np.linspace(10, -10, 30))
GRID_LEVEL = 30
COLLINEAR = 1e-6  # `regression` ignores directions in which the sensors vary less than this, relatively.


def regression(window: Window, own: BoolArray) -> Weights:
    """minimise ‖x − β₀ − Zβ‖² for each place, over the sensors that are its own in (places, sensors)."""
    sensors, targets = window.centred
    weights = np.zeros((len(sensors), len(window.wanted), *own.shape))
    for place, columns in enumerate(own):
        inverse = np.linalg.pinv(sensors[..., columns], COLLINEAR)
        weights[:, :, place, columns] = (inverse @ targets[..., place, None]).mT
    return window.with_intercept(weights, np.full(weights.shape[:-1], np.nan))


def ridge(window: Window) -> Weights:
    """minimise ‖x − β₀ − Zβ‖² + λ ‖β‖² for each place. The tuning value is λ."""
    path, grid = _RidgePath(*window.centred, intercept=True), _penalties(window, ODDS_GRID)
    step = window.choose(path.forward_errors(grid, window.folds.shape[1]) ** 2)
    penalty = np.take_along_axis(grid[..., None], step, axis=1)
    return window.with_intercept(path.weights(penalty), penalty)


def kf_sf(window: Window, measurement: FloatArray) -> Weights:
    """minimise mean ‖x − Bᵀz‖² + α/(1 − α) ‖B‖² subject to HᵀB = I. The tuning value is α, one for all places.

    measurement : H, (families, sensors, places), of full column rank.

    B is the shortest matrix that meets the constraint, plus a ridge regression of what that leaves on the part of the
    sensors that no x could explain.
    """
    shortest = np.linalg.solve(measurement.mT @ measurement, measurement.mT)
    implied = window.sensors @ shortest.mT
    path = _RidgePath(window.sensors - implied @ measurement.mT, window.targets - implied, intercept=False)
    grid = _penalties(window, np.append(np.inf, ODDS_GRID))
    step = window.choose((path.forward_errors(grid, window.folds.shape[1]) ** 2).sum(axis=3, keepdims=True))
    penalty = np.take_along_axis(grid[..., None], step, axis=1).repeat(measurement.shape[2], axis=2)
    alpha = 1 / (1 + window.days / penalty)
    return Weights(shortest[:, None] + path.weights(penalty), np.zeros(alpha.shape), alpha)


def _penalties(window: Window, odds: FloatArray) -> FloatArray:
    """Return the (families, steps) penalties, on the scale of sums of squares over the days."""
    mean_square = np.mean(window.targets**2, axis=(1, 2))
    return window.days * np.outer(np.where(mean_square > 0, mean_square / GRID_LEVEL**2, 1), odds)


class _RidgePath:
    """Ridge regressions for every place, penalty and fold, from one decomposition Z = U diag(s) Vᵀ a family."""

    def __init__(self, sensors: FloatArray, targets: FloatArray, intercept: bool) -> None:
        self.u, singular, self.vt = np.linalg.svd(sensors, full_matrices=False)
        self.s = singular[:, None, None]
        self.targets, self.projected = targets[:, None], (self.u.mT @ targets)[:, None]
        self.mean_share = intercept / targets.shape[1]

    def weights(self, penalty: FloatArray) -> FloatArray:
        """(families, lags, places, sensors), from a penalty per family, lag and place."""
        return (self.s / (self.s**2 + penalty[..., None]) * self.projected.mT) @ self.vt[:, None]

    def forward_errors(self, grid: FloatArray, days: int) -> FloatArray:
        """(families, steps, days, places): the error on each of the last days when only those before it are fitted."""
        recent = self.u[:, None, -days:]
        shrunk = recent * (self.s**2 / (self.s**2 + grid[..., None, None]))
        residuals = np.ascontiguousarray(self.targets[:, :, -days:] - shrunk @ self.projected)
        residual_maker = np.eye(days) - self.mean_share - shrunk @ recent.mT
        _leave_out_backwards(residual_maker.reshape(-1, days, days), residuals.reshape(-1, *residuals.shape[2:]))
        return residuals


@compiled
def _leave_out_backwards(residual_maker: FloatArray, residuals: FloatArray) -> None:
    """Turn residuals into forward errors, in place, given Q = I − the hat matrix on the same days.

    Left out, the last day has the error r / Q on that day. The fit without it has the Schur complement as its Q.
    """
    for fit in range(len(residuals)):
        q, r = residual_maker[fit], residuals[fit]
        for last in range(len(r) - 1, -1, -1):
            for day in range(last):
                share = q[last, day] / q[last, last]
                for other in range(day + 1):
                    q[day, other] -= share * q[last, other]
                for place in range(r.shape[1]):
                    r[day, place] -= share * r[last, place]
            for place in range(r.shape[1]):
                r[last, place] /= q[last, last]
