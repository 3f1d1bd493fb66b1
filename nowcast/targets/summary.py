"""What every surface leads with: a place's newest reported week, the week after it, and the trend."""

import numpy as np

from nowcast.forecast.paths import Paths, quantiles_of
from nowcast.known import WEEK
from nowcast.results import GROWTH_QUANTILES, Growth, Summary
from nowcast.targets.thresholds import Intensity


def summary(paths: Paths, trend: Growth, on_time: bool, intensity: Intensity) -> Summary:
    """Return one place's row. A place that is long overdue gets no next week, since that is long past."""
    before, expected, after = quantiles_of(paths.weeks(paths.newest_lag + np.array([WEEK, 0, -WEEK])), GROWTH_QUANTILES)
    lag, reported, change = np.array(paths.newest_lag, float), np.array(paths.reported), np.expm1(WEEK * trend.rate)
    begun = not np.isnan(paths.settled[paths.lags >= lag + WEEK, 0]).all()
    beside = np.where(on_time, after, np.nan), np.where(begun, before[1], np.nan)
    level = np.array((expected[1] > intensity.limits).sum() if intensity.seasons else np.nan, float)
    return Summary(lag, reported, expected, change, trend.probability, *beside, level, np.array(intensity.seasons))
