"""Quantiles of what the feed will show: the relations `predictions`, `forecasts` and `summary`."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.forecast.paths import Paths, quantiles_of
from nowcast.known import WEEK
from nowcast.results import GROWTH_QUANTILES, HORIZONS, QUANTILES, Growth, Predictions, Summary
from nowcast.targets.thresholds import Intensity

LACKING_DAYS = 28  # Of a place that is late, only so many of the last days are predicted.


def predictions(place: int, paths: Paths) -> Predictions:
    """Predict each open period, the week that ends with it, and the weeks ahead."""
    open_lags = paths.lags[paths.is_open]
    open_lags = open_lags[(open_lags >= paths.newest_lag) | (open_lags <= paths.days_late + LACKING_DAYS)]
    days, weeks = open_lags if paths.period == 1 else open_lags[:0], np.append(open_lags, paths.weeks_ahead)
    quantiles = quantiles_of(np.vstack([paths.settled[paths.rows(days)], paths.weeks(weeks)]), QUANTILES).clip(0)
    lengths = np.repeat([1, WEEK], [len(days), len(weeks)])
    return Predictions(np.full(len(lengths), place), np.append(days, weeks), lengths, quantiles)


def forecasts(paths: Paths) -> FloatArray:
    """Return (HORIZONS, QUANTILES) for the days after the nowcast date. The days of a week share its total evenly."""
    rows = -((-np.arange(1, HORIZONS + 1) - paths.lags[0]) // paths.period)
    quantiles = quantiles_of(paths.settled[rows[0] : rows[-1] + 1], QUANTILES)[rows - rows[0]]
    if paths.is_counted and paths.period == 1:  # Or an interval would never hold a day without cases.
        return (quantiles / paths.case_size).round() * paths.case_size
    return quantiles if paths.is_level else quantiles / paths.period


def summary(paths: Paths, trend: Growth, on_time: bool, intensity: Intensity) -> Summary:
    """Return one place's row. A place that is long overdue gets no next week, since that is long past."""
    before, expected, after = quantiles_of(paths.weeks(paths.newest_lag + np.array([WEEK, 0, -WEEK])), GROWTH_QUANTILES)
    lag, reported, change = np.array(paths.newest_lag, float), np.array(paths.reported), np.expm1(WEEK * trend.rate)
    begun = not np.isnan(paths.settled[paths.lags >= lag + WEEK, 0]).all()
    beside = np.where(on_time, after, np.nan), np.where(begun, before[1], np.nan)
    level = np.array((expected[1] > intensity.limits).sum() if intensity.seasons else np.nan, float)
    return Summary(lag, reported, expected, change, trend.probability, *beside, level, np.array(intensity.seasons))
