"""What the model's stages return. Values are counts per day; along a lag axis, entry k − 1 is lag k."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from nowcast.arrays import FloatArray, IntArray

# Literals, since stepping by 0.05 gives 0.15000000000000002.
QUANTILES = (
    *(0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5),
    *(0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99),
)
MEDIAN = QUANTILES.index(0.5)
GROWTH_QUANTILES = (0.05, 0.5, 0.95)
BAND = [QUANTILES.index(level) for level in GROWTH_QUANTILES]
HORIZONS = 14
CURVE_DAYS = 180
AHEAD = 28  # Days after the newest one reported that are predicted.
LACKING_DAYS = 28  # The same up to it, for a place that is late.
GROWTH_MEMORY = 0.92  # The part of a day's growth that lasts to the next, in a middling one of the headline's filters.
REPLAYS = (10, 18, 26, 34, 42)  # Days ago, when the estimates were made that teach how far to trust a line list.
FLAGGED_DAYS = 90  # Older events are treated alike, but no longer bear on the nowcast.


class Flag(NamedTuple):
    """Something a reader should know about a place (NO_PLACE: about all), or about its day `lag` days ago."""

    place: int
    flag: str
    detail: str
    lag: int | None = None


def in_days(count: int) -> str:
    return f"{count} day{'s' * (count != 1)}"


def late_cases(days: int) -> str:
    """The start of a sentence."""
    return f"The newest cases are {in_days(days)} late"


@dataclass(frozen=True)
class PaperFit:
    """The paper's methods. In the frames, `place` and `sensor_place` are indices into `Places`.

    estimates : method or signal -> (places, max_lag), unclipped, NaN where it has no answer.
    tuning : place, method, lag (null if for all), parameter, value.
    sensor_fits : place, sensor, intercept, coefficients (a list), points.
    fusion_weights : place, method, lag, sensor_place, sensor (null for the intercept), weight.
    """

    estimates: Mapping[str, FloatArray]
    tuning: pd.DataFrame
    sensor_fits: pd.DataFrame
    fusion_weights: pd.DataFrame
    flags: list[Flag]


class Outlook(NamedTuple):
    """The reports that the headline expects, from LACKING_DAYS up to the newest day of any place to AHEAD days after.

    mean, deviation : (places, days) the median of a day's expected report, in `unit`s, and the deviation of its log.
    noise, unit : (places,) the variance of a report's log besides Poisson's, and what one case of the fit stands for.
    foreseen : (places, weeks, weeks ahead) the totals that were expected at the end of each week, oldest first.
    """

    mean: FloatArray
    deviation: FloatArray
    noise: FloatArray
    unit: FloatArray
    foreseen: FloatArray


class Predictions(NamedTuple):
    """One entry per place and period: the `days` days that end `lag` days before `as_of`. Lags ahead are negative.

    quantiles : (entries, QUANTILES) of the period's settled total.
    """

    place: IntArray
    lag: IntArray
    days: IntArray
    quantiles: FloatArray


@dataclass(frozen=True)
class HeadlineFit:
    """The headline. A place without an answer is NaN throughout, and flagged.

    quantiles : (places, max_lag, QUANTILES) infections; never negative or crossing.
    growth_rate : (places, max_lag, GROWTH_QUANTILES) change in log infections per day.
    rt : (places, max_lag, GROWTH_QUANTILES).
    probability_growing : (places, max_lag).
    curve, rt_curve : (places, CURVE_DAYS, GROWTH_QUANTILES) infections and Rt, NaN before the place's first.
    forecasts : (places, HORIZONS, QUANTILES) reports; entry h − 1 is the day `as_of` + h.
    tuning : as in PaperFit.
    reads_onsets : the line list holds the cases of some place's series.
    """

    quantiles: FloatArray
    growth_rate: FloatArray
    rt: FloatArray
    probability_growing: FloatArray
    curve: FloatArray
    rt_curve: FloatArray
    forecasts: FloatArray
    outlook: Outlook
    tuning: pd.DataFrame
    reads_onsets: bool
    flags: list[Flag]
