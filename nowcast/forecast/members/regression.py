"""A regression of the change ahead on recent changes, indicators and other years, over all places and past weeks."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import stdtrit

from nowcast.arrays import BoolArray, FloatArray, in_parallel
from nowcast.forecast.history import LEVELS, Forecast, History
from nowcast.forecast.members.features import Feature, Seasons, common_change, recent_features, scale_features
from nowcast.numerics import huber_ridge, shifted
from nowcast.results import WEEKS_AHEAD

RIDGE, COMMON_RIDGE = 0.02, 0.02  # The second is per place.
MOST_ROWS = 40_000  # With more, only some of the places are learned from.
LEAST_WEEKS = 4  # Of outcomes. With fewer, it forecasts nothing.
FOLDS = 4
LARGEST_WEIGHT, HALF_WEIGHT_WEEKS = 0.7, 60  # Its weight grows with the history, and is half the largest after so long.
TAIL_DEGREES = 10  # The errors follow Student's t, whose scale is their mean size.


def regression(history: History) -> Forecast:
    """Fit one robust ridge regression for each horizon, and a second for the size of its errors."""
    level, observed, outcomes = history.level, history.observed_level, history.outcomes
    common = common_change(np.where(history.observed.any(axis=0), observed, level), history.usual)
    recent = list(recent_features(level, common, history.indicators))
    seasons, signs = Seasons(history.with_stand_ins(), level), scale_features(level, common)
    taught = np.arange(len(level)) % (history.observed.sum() // MOST_ROWS + 1) == 0
    usable = taught[:, None, None] & ~np.isnan(outcomes + (observed + shifted(level, 1))[..., None])
    fitted, scale = np.full((2, *outcomes.shape), np.nan)

    def fit_horizons(part: slice) -> None:
        for index in range(WEEKS_AHEAD)[part]:
            rows, outcome = usable[..., index], outcomes[..., index]
            fitted[..., index] = level + _regress([*recent, *seasons.features(index + 1)], outcome - level, rows)
            scale[..., index] = signs @ nnls(signs[rows], abs(outcome - fitted[..., index])[rows])[0]

    if usable[..., -1].any(axis=0).sum() >= LEAST_WEEKS:
        in_parallel(fit_horizons, WEEKS_AHEAD, 1 if level.size > MOST_ROWS else WEEKS_AHEAD)
    widening = np.maximum.accumulate(scale[:, -1], axis=1)
    quantiles = fitted[:, -1, :, None] + widening[..., None] * stdtrit(TAIL_DEGREES, LEVELS)
    weeks = usable.any(axis=(0, 2)).sum()
    return Forecast(quantiles, LARGEST_WEIGHT * weeks / (weeks + HALF_WEIGHT_WEEKS), outcomes - fitted, scale)


def _regress(features: list[Feature], change: FloatArray, rows: BoolArray) -> FloatArray:
    """Fit every place and week. The weeks that teach are fitted from the other folds, so their errors are fair."""
    columns = np.stack([np.broadcast_to(np.nan_to_num(own.values), change.shape) for own in features], axis=-1)
    penalty = RIDGE + COMMON_RIDGE * rows.any(axis=1).sum() * np.array([own.common for own in features])
    fitted = columns @ huber_ridge(columns[rows], change[rows], penalty)
    for fold in np.array_split(np.flatnonzero(rows.any(axis=0)), FOLDS):
        others = rows & ~np.isin(np.arange(rows.shape[1]), fold)
        fitted[:, fold] = columns[:, fold] @ huber_ridge(columns[others], change[others], penalty)
    return fitted
