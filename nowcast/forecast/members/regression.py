"""A regression of the change ahead on recent changes, indicators and other years, over all places and past weeks.

Each feature is (places, weeks), and its entry for a week looks back from that week. Where it is NaN, it counts as 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import stdtrit

from nowcast.arrays import BoolArray, FloatArray, in_parallel
from nowcast.forecast.history import (
    ENOUGH_CASES,
    LATEST_INDICATOR,
    LEVELS,
    Forecast,
    History,
    Indicator,
    inverse_box_cox,
    smoothed,
)
from nowcast.known import WEEK, YEAR_DAYS
from nowcast.numerics import ewm_mean, huber_ridge, known_mean, ratio, shifted
from nowcast.results import WEEKS_AHEAD

YEAR = YEAR_DAYS / WEEK
CHANGES = 2  # The last ones, of the series and of each indicator.
GAP_HALF_LIFE, ROUGHNESS_HALF_LIFE = 3, 8
SEASON_BANDWIDTH, ANOMALY_BANDWIDTH = 0.7, 2.0  # Weeks.
SEASON_YEARS, ANOMALY_YEARS = 1, 2  # With so many earlier years, their mean is shrunk by half.

RIDGE, COMMON_RIDGE = 0.02, 0.02  # The second is per place.
MOST_ROWS = 40_000  # With more, only some of the places are learned from.
LEAST_WEEKS = 4  # With fewer weeks of outcomes, it forecasts nothing.
FOLDS = 4
LARGEST_WEIGHT, HALF_WEIGHT_WEEKS = 0.7, 60  # Its weight grows with the history, and is half the largest after so long.
TAIL_DEGREES = 10  # The errors follow Student's t, whose scale is their mean size.


class Feature(NamedTuple):
    """One column of the regression. If it is `common` to all places, each week is one observation of it."""

    values: FloatArray
    common: bool = False


def over_places(values: FloatArray) -> FloatArray:
    """Return (1, weeks): the mean over the places that are known, or 0."""
    return known_mean(values, 0, otherwise=0)[None]


def common_change(level: FloatArray, usual: FloatArray) -> FloatArray:
    """Return (1, weeks): the mean change over places, in which those with a handful of cases count less."""
    change, cases = level - shifted(level, 1), usual[:, None] * inverse_box_cox((level + shifted(level, 1)) / 2)
    weight = np.where(np.isnan(change), 0, cases / (cases + ENOUGH_CASES))
    return ratio(np.nansum(weight * change, axis=0), weight.sum(axis=0), 0)[None]


def recent_features(level: FloatArray, common: FloatArray, indicators: list[Indicator]) -> Iterator[Feature]:
    """Yield the last changes, which count less at a high level, and those of the indicators."""
    years = (~np.isnan(level)).sum(axis=1, keepdims=True) / YEAR  # It takes one to know which levels are high.
    change, persistence = level - shifted(level, 1), (2 / (1 + inverse_box_cox(level))) ** (2 * years - 1).clip(0, 1)
    for back in range(CHANGES):
        yield Feature(persistence * shifted(change, back))
        yield Feature(persistence * shifted(common, back), common=True)
    for indicator in indicators:
        if indicator.late <= LATEST_INDICATOR:
            change, gap = indicator.level - shifted(indicator.level, 1), indicator.level - level
            yield from (Feature(shifted(change, back)) for back in range(CHANGES))
            yield Feature(over_places(change), common=True)
            yield Feature(gap - ewm_mean(gap, GAP_HALF_LIFE))


def scale_features(level: FloatArray, common: FloatArray) -> FloatArray:
    """Return (places, weeks, 3): a constant, how rough the place has lately been, and how fast all are changing."""
    change = level - shifted(level, 1)
    roughness = ewm_mean(abs(change - shifted(change, 1)), ROUGHNESS_HALF_LIFE)
    roughness = np.where(np.isnan(roughness), over_places(roughness), roughness)
    return np.stack(np.broadcast_arrays(1, roughness, abs(common)), axis=-1)


class EarlierYears:
    """The features that come from the same weeks of earlier years."""

    def __init__(self, level: FloatArray, now: FloatArray) -> None:
        """Take the observed level, and `now`, which is the same series with its gaps filled in."""
        self.level, self.smoothed = level, smoothed(level, SEASON_BANDWIDTH)
        self.anomaly = _earlier_years(smoothed(level, ANOMALY_BANDWIDTH), ANOMALY_YEARS, now)

    def features(self, horizon: int) -> Iterator[Feature]:
        """Yield how the place, and all places, changed in other years, and how far those lay above this one."""
        own, raw = (shifted(values, -horizon) - values for values in (self.smoothed, self.level))
        yield Feature(_earlier_years(own, SEASON_YEARS))
        yield Feature(over_places(_earlier_years(raw, SEASON_YEARS)), common=True)
        yield Feature(self.anomaly)


def _earlier_years(values: FloatArray, prior_years: float, less: FloatArray | float = 0) -> FloatArray:
    """Return the mean of the same week in earlier years, minus `less`, and shrunk to 0 where those are few."""
    total, count = np.zeros((2, *values.shape))
    for year in range(1, int(values.shape[1] / YEAR) + 1):
        then = shifted(values, round(year * YEAR))
        total, count = total + np.nan_to_num(then), count + ~np.isnan(then)
    return ratio(total - count * less, (count + prior_years) * (count > 0), np.nan)


def regression(history: History) -> Forecast:
    """Fit one robust ridge regression for each horizon, and a second for the size of its errors."""
    level, observed, outcomes = history.level, history.observed_level, history.outcomes
    common = common_change(np.where(history.observed.any(axis=0), observed, level), history.usual)
    recent = list(recent_features(level, common, history.indicators))
    years, spread = EarlierYears(history.with_proxies(), level), scale_features(level, common)
    training = np.arange(len(level)) % (history.observed.sum() // MOST_ROWS + 1) == 0
    usable = training[:, None, None] & ~np.isnan(outcomes + (observed + shifted(level, 1))[..., None])
    fitted, scale = np.full((2, *outcomes.shape), np.nan)

    def fit_horizons(part: slice) -> None:
        for index in range(WEEKS_AHEAD)[part]:
            rows, outcome = usable[..., index], outcomes[..., index]
            fitted[..., index] = level + _regress([*recent, *years.features(index + 1)], outcome - level, rows)
            scale[..., index] = spread @ nnls(spread[rows], abs(outcome - fitted[..., index])[rows])[0]

    if usable[..., -1].any(axis=0).sum() >= LEAST_WEEKS:
        in_parallel(fit_horizons, WEEKS_AHEAD, 1 if level.size > MOST_ROWS else WEEKS_AHEAD)
    widening = np.maximum.accumulate(scale[:, -1], axis=1)
    quantiles = fitted[:, -1, :, None] + widening[..., None] * stdtrit(TAIL_DEGREES, LEVELS)
    weeks = usable.any(axis=(0, 2)).sum()
    return Forecast(quantiles, LARGEST_WEIGHT * weeks / (weeks + HALF_WEIGHT_WEEKS), outcomes - fitted, scale)


def _regress(features: list[Feature], change: FloatArray, rows: BoolArray) -> FloatArray:
    """Fit every place and week. Training weeks are predicted by cross-validation, so their errors are fair."""
    columns = np.stack([np.broadcast_to(np.nan_to_num(own.values), change.shape) for own in features], axis=-1)
    penalty = RIDGE + COMMON_RIDGE * rows.any(axis=1).sum() * np.array([own.common for own in features])
    fitted = columns @ huber_ridge(columns[rows], change[rows], penalty)
    for fold in np.array_split(np.flatnonzero(rows.any(axis=0)), FOLDS):
        others = rows & ~np.isin(np.arange(rows.shape[1]), fold)
        fitted[:, fold] = columns[:, fold] @ huber_ridge(columns[others], change[others], penalty)
    return fitted
