"""Fusion by least squares: `regression`, `ridge` and `kf_sf`. Z holds the sensors and X the targets, a row a day."""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, compiled
from nowcast.fusion.window import Weights, Window

# The authors' α/(1 − α), largest first. It suits rates near GRID_LEVEL, so it is scaled to the targets' level.
ODDS_GRID = np.exp(np.linspace(10, -10, 30))
GRID_LEVEL = 30
COLLINEAR = 1e-6  # `regression` ignores directions in which the sensors vary less than this, relatively.


def regression(window: Window, own: BoolArray) -> Weights:
    """minimise ‖x − β₀ − Zβ‖² for each place, over the sensors that are its own in (places, sensors)."""
    sensor_mean, target_mean = window.sensors.mean(axis=0), window.targets.mean(axis=0)
    sensors, targets = window.sensors - sensor_mean, window.targets - target_mean
    weights = np.zeros((len(window.wanted), *own.shape))
    for place, columns in enumerate(own):
        weights[:, place, columns] = np.linalg.lstsq(sensors[:, columns], targets[:, place], rcond=COLLINEAR)[0]
    return Weights(target_mean - weights @ sensor_mean, weights, np.full(weights.shape[:2], np.nan))


def ridge(window: Window) -> Weights:
    """minimise ‖x − β₀ − Zβ‖² + λ ‖β‖² for each place. The tuning value is λ."""
    sensor_mean, target_mean = window.sensors.mean(axis=0), window.targets.mean(axis=0)
    path = _RidgePath(window.sensors - sensor_mean, window.targets - target_mean, intercept=True)
    grid = _penalties(window)
    penalty = grid[window.choose(path.forward_errors(grid, window.first_fold) ** 2)]
    weights = path.weights(penalty)
    return Weights(target_mean - weights @ sensor_mean, weights, penalty)


def kf_sf(window: Window, measurement: FloatArray) -> Weights:
    """minimise mean ‖x − Bᵀz‖² + α/(1 − α) ‖B‖² subject to HᵀB = I. The tuning value is α, one for all places.

    measurement : H, (sensors, places), of full column rank.

    B is the shortest matrix that meets the constraint, plus a ridge regression of what that leaves on the part of the
    sensors that no x could explain.
    """
    shortest = np.linalg.solve(measurement.T @ measurement, measurement.T)
    implied = window.sensors @ shortest.T
    path = _RidgePath(window.sensors - implied @ measurement.T, window.targets - implied, intercept=False)
    grid = np.append(np.inf, _penalties(window))
    errors = (path.forward_errors(grid, window.first_fold) ** 2).sum(axis=2, keepdims=True)
    penalty = grid[window.choose(errors)].repeat(len(shortest), axis=1)
    alpha = 1 / (1 + len(window.targets) / penalty)
    return Weights(np.zeros(alpha.shape), shortest + path.weights(penalty), alpha)


def _penalties(window: Window) -> FloatArray:
    level = np.sqrt(np.mean(window.targets**2)) or GRID_LEVEL
    return len(window.targets) * (level / GRID_LEVEL) ** 2 * ODDS_GRID


class _RidgePath:
    """Ridge regressions for every place, penalty and fold, from one decomposition Z = U diag(s) Vᵀ."""

    def __init__(self, sensors: FloatArray, targets: FloatArray, intercept: bool) -> None:
        self.u, self.s, self.vt = np.linalg.svd(sensors, full_matrices=False)
        self.targets, self.projected = targets, self.u.T @ targets
        self.mean_share = intercept / len(targets)

    def weights(self, penalty: FloatArray) -> FloatArray:
        """(lags, places, sensors), from a penalty per lag and place."""
        return (self.s / (self.s**2 + penalty[..., None]) * self.projected.T) @ self.vt

    def forward_errors(self, penalties: FloatArray, first: int) -> FloatArray:
        """(days from `first` on, penalties, places): each day's error when only the days before it are fitted."""
        recent = self.u[first:]
        shrunk = recent * (self.s**2 / (self.s**2 + penalties[:, None]))[:, None]
        residuals = self.targets[first:] - shrunk @ self.projected
        _leave_out_backwards(np.eye(len(recent)) - self.mean_share - shrunk @ recent.T, residuals)
        return residuals.transpose(1, 0, 2)


@compiled
def _leave_out_backwards(residual_maker: FloatArray, residuals: FloatArray) -> None:
    """Turn residuals into forward errors, in place, given Q = I − the hat matrix on the same days.

    Left out, the last day has the error r / Q on that day. The fit without it has the Schur complement as its Q.
    """
    for step in range(len(residuals)):
        q, r = residual_maker[step], residuals[step]
        for last in range(len(r) - 1, -1, -1):
            for day in range(last):
                share = q[day, last] / q[last, last]
                for other in range(last):
                    q[day, other] -= share * q[last, other]
                for place in range(r.shape[1]):
                    r[day, place] -= share * r[last, place]
            for place in range(r.shape[1]):
                r[last, place] /= q[last, last]
