"""The members' forecasts as one, and how its errors go together between weeks and between places."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.forecast.history import LEVELS, Forecast, History, box_cox, inverse_box_cox
from nowcast.forecast.members.infections import projected_infections
from nowcast.forecast.members.regression import regression
from nowcast.numerics import half_life_weights, known_mean, ratio
from nowcast.observation.scatter import FEW_CASES
from nowcast.results import WEEKS_AHEAD

MEMBERS: tuple[Callable[[History], Forecast], ...] = (projected_infections, regression)

LEAST_WIDTH = 0.001
ERROR_HALF_LIFE = 52  # Weeks.
ERROR_CLIP = 3  # Times the expected size.
PRIOR_WEEKS = 10  # The weight of the correlations that are assumed without any past errors.
PRIOR_SHARED = 0.4
_HORIZONS = np.arange(1, WEEKS_AHEAD + 1)
PRIOR_BETWEEN_WEEKS = np.sqrt(np.minimum.outer(_HORIZONS, _HORIZONS) / np.maximum.outer(_HORIZONS, _HORIZONS))


class Ensemble(NamedTuple):
    """The weeks ahead, as quantiles that a Gaussian copula joins.

    quantiles : as in `Forecast`. between_weeks : (WEEKS_AHEAD, WEEKS_AHEAD) the correlations of one place's errors.
    loading : (places,) on an error that all places share. Two places correlate by the product of theirs.
    """

    quantiles: FloatArray
    between_weeks: FloatArray
    loading: FloatArray


def forecast_ensemble(history: History) -> Ensemble:
    forecasts = [member(history) for member in MEMBERS]
    none = np.full((*history.level.shape, WEEKS_AHEAD), np.nan)
    errors = known_mean(np.array([none if own.errors is None else own.errors for own in forecasts]), axis=0)
    errors = errors.clip(-ERROR_CLIP, ERROR_CLIP)
    errors /= np.sqrt(known_mean(errors.reshape(-1, WEEKS_AHEAD) ** 2, axis=0)) + 1e-9
    weights = half_life_weights(errors.shape[1], ERROR_HALF_LIFE)
    quantiles = _reconciled(average_quantiles(forecasts), history)
    return Ensemble(quantiles, _between_weeks(errors, weights), _loadings(errors, weights))


def average_quantiles(forecasts: list[Forecast]) -> FloatArray:
    """Return the weighted mean of each quantile, over the members that forecast the place.

    A member's weight at a horizon is divided by the square of its intervals' usual width (Bates & Granger 1969).
    """
    quantiles = np.array([own.quantiles for own in forecasts])
    widths = np.diff(quantiles[..., np.isin(LEVELS, (0.15, 0.85))]) + LEAST_WIDTH
    precision = np.exp(-2 * known_mean(np.log(widths), axis=1, otherwise=0))[:, None]
    weights = np.array([own.weight for own in forecasts])[:, None, None, None] * precision * ~np.isnan(widths)
    return ratio((weights * np.nan_to_num(quantiles)).sum(axis=0), weights.sum(axis=0), np.nan)


def _reconciled(quantiles: FloatArray, history: History) -> FloatArray:
    """Move each parent's forecast half way to the change that is forecast for the total of its children."""
    size, median = (history.case_size * history.usual)[:, None], LEVELS == 0.5
    weeks = size * inverse_box_cox(np.hstack([history.level[:, -1:], quantiles[..., median][..., 0]]))
    for parent, children in history.places.families_upwards():
        newest, *ahead = np.nansum(weeks[children & ~np.isnan(weeks).any(axis=1)], axis=0)
        if newest > FEW_CASES * history.case_size[parent] and weeks[parent, 0] > 0:
            bottom_up = box_cox(np.array(ahead) / newest * weeks[parent, 0] / size[parent])
            quantiles[parent] += (bottom_up[:, None] - quantiles[parent][:, median]) / 2
    return quantiles


def _between_weeks(errors: FloatArray, weights: FloatArray) -> FloatArray:
    """Each past week counts once, however many places it has. The prior is that of a random walk."""
    whole = ~np.isnan(errors).any(axis=-1)
    shares = ratio(whole * weights, whole.sum(axis=0), 0)
    rows = (np.sqrt(shares)[..., None] * np.nan_to_num(errors)).reshape(-1, WEEKS_AHEAD)
    moments = rows.T @ rows + PRIOR_WEEKS * PRIOR_BETWEEN_WEEKS
    return moments / np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))


def _loadings(errors: FloatArray, weights: FloatArray) -> FloatArray:
    """Fit one factor: a place's loading is its mean correlation with the others, over the root of the mean of all."""
    known, errors = ~np.isnan(errors), np.nan_to_num(errors)
    others = known.sum(axis=0) - known
    weight = known * (others > 0) * weights[:, None] / WEEKS_AHEAD
    their_mean, their_square = (ratio(part.sum(axis=0) - part, others, 0) for part in (errors, errors**2))
    together, own, theirs = (weight * [errors * their_mean, errors**2, their_square]).sum(axis=(2, 3))
    weeks = weight.sum(axis=(1, 2))
    correlation = ratio(together, np.sqrt(own * theirs), 0)
    pooled = (weeks @ correlation / len(weeks) + PRIOR_WEEKS * PRIOR_SHARED) / (weeks.mean() + PRIOR_WEEKS)
    shrunk = (weeks * correlation + PRIOR_WEEKS * pooled) / (weeks + PRIOR_WEEKS)
    return (shrunk / np.sqrt(max(pooled, 0.01))).clip(0, 0.98)
