"""What the model's stages return. Values are counts per day; along a lag axis, entry k − 1 is lag k."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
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
WEEKS_AHEAD = 4  # After the newest day reported.
GROWTH_DAYS = 5  # The growth of infections is its mean over so many days, since Rt compares a day with earlier ones.
NO_SEASON = "no_season"  # This flag says only why there is no peak, so it is no warning about the rest.
PAST_PEAK = "past_peak"
UNUSUAL_RISE, THRESHOLD_LIKELY = "unusual_rise", "threshold_likely"
LIKELY = 0.5  # A threshold is likely to be passed from this probability on.
FLAGGED_DAYS = 90  # Older events are treated alike, but no longer bear on the nowcast.
TUNING = {"place": "int64", "method": "str", "lag": "Int64", "parameter": "str", "value": "float64"}


class Flag(NamedTuple):
    """Something a reader should know about a place (NO_PLACE: about all), or about its day `lag` days ago."""

    place: int
    flag: str
    detail: str
    lag: int | None = None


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


class Predictions(NamedTuple):
    """The predicted periods. Each is the `days` days that end `lag` days before `as_of`, so a lag ahead is negative.

    quantiles : (entries, QUANTILES) of the period's settled total.
    """

    place: IntArray
    lag: IntArray
    days: IntArray
    quantiles: FloatArray


class Growth(NamedTuple):
    """The change in the logarithm per day: its GROWTH_QUANTILES along a last axis, and its probability above 0."""

    rate: FloatArray
    probability: FloatArray


class Curves(NamedTuple):
    """One place's infections or, without a delay, the level of its series.

    quantiles : (max_lag, QUANTILES). band : (CURVE_DAYS, GROWTH_QUANTILES) the same, NaN before the place's first day.
    growth : of each of the CURVE_DAYS. trend : the growth that the summary leads with.
    peak_lag : that of a field outbreak's peak, if the trend is the fall since then.
    """

    quantiles: FloatArray
    band: FloatArray
    growth: Growth
    trend: Growth
    peak_lag: int | None = None


class Summary(NamedTuple):
    """The newest reported week of one place, or along a first axis of each. Intervals are GROWTH_QUANTILES.

    lag : of its last day. reported : its value so far. expected, next_week : what it and the next will settle at.
    change : the trend per week, so that 0.25 is a rise of 25%. It is NaN where the trend is not estimated.
    week_before : the median of the week before the newest, which is shown beside them but is not published.
    level : the index of `expected`'s among INTENSITIES, or NaN without past seasons. seasons : how many it rests on.
    """

    lag: FloatArray
    reported: FloatArray
    expected: FloatArray
    change: FloatArray
    probability_growing: FloatArray
    next_week: FloatArray
    week_before: FloatArray
    level: FloatArray
    seasons: FloatArray


class Threshold(NamedTuple):
    """A week's value in the input's unit, and the probability that the week which ends at each lag is above it."""

    place: int
    name: str
    value: float
    lags: IntArray
    probabilities: FloatArray


class Alert(NamedTuple):
    """An alert about the week that ends `lag` days ago. Its subject is the threshold's name, if it has one."""

    place: int
    lag: int
    kind: str
    subject: str
    detail: str


class Peak(NamedTuple):
    """The highest week of one place's season.

    quantiles : QUANTILES of its value. probabilities : that it is each week of the season.
    first_lag : of the last day of the season's first week.
    """

    place: int
    season_start: date
    season_end: date
    quantiles: FloatArray
    first_lag: int
    probabilities: FloatArray


@dataclass(frozen=True)
class Answers:
    """The main model's answers. A place without any, or one that is not published, is NaN throughout.

    quantiles : (places, max_lag, QUANTILES) infections; never negative or crossing.
    growth_rate : (places, max_lag, GROWTH_QUANTILES) change in log infections per day.
    probability_growing : (places, max_lag).
    curve, rt_curve : (places, CURVE_DAYS, GROWTH_QUANTILES) infections and Rt, NaN before the place's first.
    forecasts : (places, HORIZONS, QUANTILES) reports; entry h − 1 is the day `as_of` + h.
    tuning : as in PaperFit.
    """

    quantiles: FloatArray
    growth_rate: FloatArray
    probability_growing: FloatArray
    curve: FloatArray
    rt_curve: FloatArray
    forecasts: FloatArray
    predictions: Predictions
    summary: Summary
    peaks: list[Peak]
    thresholds: list[Threshold]
    alerts: list[Alert]
    tuning: pd.DataFrame
    flags: list[Flag]

    @property
    def rt(self) -> FloatArray:
        return self.rt_curve[:, : self.quantiles.shape[1]]
