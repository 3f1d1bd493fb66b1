"""A place's whole curve of infections and Rt. Arrays run by age, with GROWTH_QUANTILES along a second axis.

The filters keep the covariance of only their newest days. Of an older day they keep the variance that it had when it
left them, by which time its reports were in.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from nowcast.arrays import FloatArray
from nowcast.headline.outputs import GROWTH_DEVIATES, LARGEST_DEVIATION, above_background, rt_quantiles
from nowcast.known import WEEK
from nowcast.results import CURVE_DAYS

JOIN_DAYS = 14
SLOPE_POWER = 1 / 3  # In a smoothed curve, the error of the slope goes with this power of the error of the level.


def joined(recent: FloatArray, whole: FloatArray) -> FloatArray:
    """`whole`, with `recent` in the place of its first entries. The last JOIN_DAYS of those give way by degrees."""
    days = min(len(recent), len(whole))
    weight = ((len(recent) - np.arange(days)) / JOIN_DAYS).clip(max=1)
    return np.concatenate([(weight * recent[:days].T + (1 - weight) * whole[:days].T).T, whole[days:]])


def deviations(covariance: FloatArray, settled: FloatArray) -> FloatArray:
    """Of the log infections. settled : the variances of all days, of which those beyond the covariance are used."""
    variance = np.append(covariance.diagonal(), settled[len(covariance) :])[: len(settled)]
    return np.sqrt(variance).clip(max=LARGEST_DEVIATION)


def infection_band(curve: FloatArray, deviation: FloatArray) -> FloatArray:
    return above_background(curve[:, None] + deviation[:, None] * GROWTH_DEVIATES)


def rt_bands(
    curves: FloatArray, covariances: FloatArray, deviations: FloatArray, exact: int, generation_pmf: FloatArray
) -> FloatArray:
    """Of several places. The interval is the delta method's for `exact` days, and then follows the curve's own.

    Those older days left the filters at different times, so their Rt is a week's mean, which hides the seams.
    """
    ages, recent = curves.shape[1], rt_quantiles(curves, covariances, exact, generation_pmf)
    counts = np.exp(curves.take(np.arange(ages + len(generation_pmf)), axis=1, mode="clip"))
    median = counts[:, :ages] / (sliding_window_view(counts[:, 1:], len(generation_pmf), axis=1) @ generation_pmf)
    median = np.exp(uniform_filter1d(np.log(median), WEEK, mode="nearest"))[:, exact:, None]
    spread = (deviations[:, exact:, None] / deviations[:, exact - 1, None, None]) ** SLOPE_POWER
    return np.hstack([recent, median * (recent[:, -1:] / recent[:, -1:, 1:2]) ** spread])


def curve_days(reports: FloatArray, delay_pmf: FloatArray) -> int:
    """How far back the reports tell of infections: to one mean delay before the first."""
    since_first = len(reports) - int(np.isfinite(reports).argmax())
    return min(since_first + round(float(delay_pmf @ np.arange(len(delay_pmf)))), CURVE_DAYS)
