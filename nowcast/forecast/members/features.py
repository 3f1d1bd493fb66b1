"""What foretells a week's change: the place's last changes and all places', indicators, and other years.

Each feature is (places, weeks), and its entry for a week looks back from that week. Where it is NaN, it counts as 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.forecast.history import ENOUGH_CASES, LATEST_INDICATOR, Indicator, blurred, inverse_box_cox
from nowcast.known import WEEK, YEAR_DAYS
from nowcast.numerics import fading_mean, known_mean, ratio, shifted

YEAR = YEAR_DAYS / WEEK
CHANGES = 2  # The last ones, of the series and of each indicator.
GAP_HALF_LIFE, ROUGHNESS_HALF_LIFE = 3, 8
SEASON_BLUR, ANOMALY_BLUR = 0.7, 2.0  # Weeks.
SEASON_YEARS, ANOMALY_YEARS = 1, 2  # So many other years are half believed.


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
    change, lasting = level - shifted(level, 1), (2 / (1 + inverse_box_cox(level))) ** (2 * years - 1).clip(0, 1)
    for back in range(CHANGES):
        yield Feature(lasting * shifted(change, back))
        yield Feature(lasting * shifted(common, back), common=True)
    for indicator in indicators:
        if indicator.late <= LATEST_INDICATOR:
            change, gap = indicator.level - shifted(indicator.level, 1), indicator.level - level
            yield from (Feature(shifted(change, back)) for back in range(CHANGES))
            yield Feature(over_places(change), common=True)
            yield Feature(gap - fading_mean(gap, GAP_HALF_LIFE))


def scale_features(level: FloatArray, common: FloatArray) -> FloatArray:
    """Return (places, weeks, 3): a constant, how rough the place has lately been, and how fast all are changing."""
    change = level - shifted(level, 1)
    roughness = fading_mean(abs(change - shifted(change, 1)), ROUGHNESS_HALF_LIFE)
    roughness = np.where(np.isnan(roughness), over_places(roughness), roughness)
    return np.stack(np.broadcast_arrays(1, roughness, abs(common)), axis=-1)


class Seasons:
    """The features that come from the same weeks of earlier years."""

    def __init__(self, level: FloatArray, now: FloatArray) -> None:
        """Take the observed level, and `now`, which is the same series with its gaps filled in."""
        self.level, self.blurred = level, blurred(level, SEASON_BLUR)
        self.anomaly = _earlier_years(blurred(level, ANOMALY_BLUR), ANOMALY_YEARS, now)

    def features(self, horizon: int) -> Iterator[Feature]:
        """Yield how the place, and all places, changed in other years, and how far those lay above this one."""
        own, raw = (shifted(values, -horizon) - values for values in (self.blurred, self.level))
        yield Feature(_earlier_years(own, SEASON_YEARS))
        yield Feature(over_places(_earlier_years(raw, SEASON_YEARS)), common=True)
        yield Feature(self.anomaly)


def _earlier_years(values: FloatArray, half_believed: float, less: FloatArray | float = 0) -> FloatArray:
    """Return the mean of the same week in earlier years, minus `less`, and shrunk to 0 where those are few."""
    total, count = np.zeros((2, *values.shape))
    for year in range(1, int(values.shape[1] / YEAR) + 1):
        then = shifted(values, round(year * YEAR))
        total, count = total + np.nan_to_num(then), count + ~np.isnan(then)
    return ratio(total - count * less, (count + half_believed) * (count > 0), np.nan)
