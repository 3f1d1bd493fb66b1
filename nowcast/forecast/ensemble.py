"""The members' forecasts as one, and how its errors go together between weeks and between places."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.forecast.history import CENTRE, Forecast, History, box_cox, inverse_box_cox
from nowcast.forecast.members.infections import projected_infections
from nowcast.forecast.members.network import network
from nowcast.forecast.members.regression import regression
from nowcast.numerics import half_life_weights, known_mean, ratio, shifted
from nowcast.observation.outliers import FEW_CASES
from nowcast.results import WEEKS_AHEAD

MEMBERS: tuple[Callable[[History], Forecast], ...] = (network, regression, projected_infections)

SKILL_WEEKS, SKILL_POWER = 52, 4
REACH = 0.2  # How far a member may lie from the others a week ahead. At the usual level it is a factor of 2.
ERROR_HALF_LIFE = 52  # Weeks.
ERROR_CLIP = 3  # Errors are clipped at so many times their expected size.
PRIOR_WEEKS = 10  # The weight of the correlations that are assumed without any past errors.
PRIOR_SHARED = 0.4
_HORIZONS = np.arange(1, WEEKS_AHEAD + 1)
PRIOR_BETWEEN_WEEKS = np.sqrt(np.minimum.outer(_HORIZONS, _HORIZONS) / np.maximum.outer(_HORIZONS, _HORIZONS))


class Ensemble(NamedTuple):
    """The weeks ahead, as quantiles that a Gaussian copula joins.

    quantiles : as in `Forecast`. between_weeks : (WEEKS_AHEAD, WEEKS_AHEAD) the correlations of one place's errors.
    loading : (places,) on an error that all places share. Two places correlate by the product of theirs.
    z_scores : (places, weeks) how far each week lay above the forecast from the week before, in deviations.
    """

    quantiles: FloatArray
    between_weeks: FloatArray
    loading: FloatArray
    z_scores: FloatArray


def forecast_ensemble(history: History) -> Ensemble:
    """Combine the members. An outbreak uses only its infections, since it turns too quickly for the others."""
    forecasts = [member(history) for member in ((projected_infections,) if history.is_outbreak else MEMBERS)]
    none = np.full((*history.level.shape, WEEKS_AHEAD), np.nan)
    scaled = [
        ratio(own.residuals, own.scale, np.nan)
        for own in forecasts
        if own.residuals is not None and own.scale is not None
    ]
    unclipped = known_mean(np.array([none, *scaled]), axis=0)
    errors = unclipped.clip(-ERROR_CLIP, ERROR_CLIP)
    errors /= (size := np.sqrt(known_mean(errors.reshape(-1, WEEKS_AHEAD) ** 2, axis=0)) + 1e-9)
    weights = half_life_weights(errors.shape[1], ERROR_HALF_LIFE)
    averaged = forecasts[0].quantiles if history.is_outbreak else average_quantiles(forecasts, history)
    quantiles, z_scores = _reconciled(averaged, history), shifted(unclipped[..., 0] / size[0], 1)
    return Ensemble(quantiles, _between_weeks(errors, weights), _loadings(errors, weights), z_scores)


def average_quantiles(forecasts: list[Forecast], history: History) -> FloatArray:
    """Return the weighted mean of each quantile, which is Vincent's average, over the members that have one.

    A member is first brought within reach of the median of all. A flat line has a vote in that, which settles a tie.
    """
    quantiles = np.array([own.quantiles for own in forecasts])
    quantiles[~np.isfinite(quantiles).all(axis=(2, 3))] = np.nan
    flat = np.broadcast_to(history.level[:, -1, None, None], quantiles.shape[1:])
    votes = np.sort([*quantiles, flat], axis=0)
    voters = (~np.isnan(votes)).sum(axis=0, keepdims=True)
    middle = sum(np.take_along_axis(votes, rank, axis=0) for rank in ((voters - 1) // 2, voters // 2)) / 2
    reach = REACH * np.sqrt(_HORIZONS)[:, None]
    weights = member_weights(forecasts, history)[:, None, None, None] * ~np.isnan(quantiles)
    bounded = np.nan_to_num(quantiles.clip(middle - reach, middle + reach))
    return ratio((weights * bounded).sum(axis=0), weights.sum(axis=0), np.nan)


def member_weights(forecasts: list[Forecast], history: History) -> FloatArray:
    """Return each member's own weight, times (the least recent error / its own)^SKILL_POWER if it has residuals.

    The residuals are those of the weeks that all members have, and count more at a high level. Few weeks say less.
    """
    weights = np.array([own.weight for own in forecasts], float)
    records = {at: own.residuals[:, -SKILL_WEEKS:] for at, own in enumerate(forecasts) if own.residuals is not None}
    residuals = abs(np.array(list(records.values()))) * np.sqrt(inverse_box_cox(history.level[:, -SKILL_WEEKS:, None]))
    if (shared := np.isfinite(residuals).all(axis=0)).any():
        sizes, weeks = residuals[:, shared].mean(axis=1) + 1e-9, shared.any(axis=(0, 2)).sum()
        weights[list(records)] *= (sizes.min() / sizes) ** (SKILL_POWER * weeks / (weeks + PRIOR_WEEKS))
    return weights


def _reconciled(quantiles: FloatArray, history: History) -> FloatArray:
    """Move each parent's forecast half way to the change that is forecast for the total of its children."""
    size = (history.case_size * history.usual)[:, None]
    weeks = size * inverse_box_cox(np.hstack([history.level[:, -1:], quantiles[..., CENTRE]]))
    for parent, children in history.places.families_upwards():
        newest, *ahead = np.nansum(weeks[children & ~np.isnan(weeks).any(axis=1)], axis=0)
        if newest > FEW_CASES * history.case_size[parent] and weeks[parent, 0] > 0:
            bottom_up = box_cox(np.array(ahead) / newest * weeks[parent, 0] / size[parent])
            quantiles[parent] += (bottom_up - quantiles[parent, :, CENTRE])[:, None] / 2
    return quantiles


def _between_weeks(errors: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the correlations of errors between horizons, shrunk to those of a random walk."""
    whole = ~np.isnan(errors).any(axis=-1)
    shares = ratio(whole * weights, whole.sum(axis=0), 0)  # Each past week counts once, however many places it has.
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
