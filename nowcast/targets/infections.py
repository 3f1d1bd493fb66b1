"""With a delay: the infections, their growth and their trend, from the Gaussian curve of their logarithms."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.infections.fit import Estimate, joined
from nowcast.infections.gaussian import DEVIATES, above_background, chance_positive, count_quantiles, with_background
from nowcast.known import WEEK
from nowcast.results import BAND, CURVE_DAYS, GROWTH_DAYS, Curves, Growth

AGES = np.arange(CURVE_DAYS + GROWTH_DAYS)
SLOPE_POWER = 1 / 3  # In a smoothed curve, the error of the slope goes with this power of the error of the level.


def infection_curves(estimate: Estimate, factors: FloatArray, max_lag: int) -> Curves:
    """Return the curves in cases. factors : of ascertainment by age, relative to the newest."""
    by_age = estimate.counts, estimate.deviation, estimate.curve.mean, factors
    counts, deviation, curve, factors = (part.take(AGES, mode="clip") for part in by_age)
    quantiles = count_quantiles(counts[:max_lag], deviation[:max_lag])
    band = count_quantiles(counts, deviation, DEVIATES[BAND])
    if estimate.listed is not None:
        quantiles, band = estimate.listed[:max_lag], joined(estimate.listed[:, BAND], band)
    covariance = estimate.curve.covariance
    growth = _growth(with_background(above_background(curve) * factors), covariance, deviation)
    band = (band * factors[:, None])[:CURVE_DAYS]
    return Curves(quantiles * factors[:max_lag, None], band, growth, _trend(counts * factors, covariance))


def _growth(curve: FloatArray, covariance: FloatArray, deviation: FloatArray) -> Growth:
    """Return the mean daily rise over the GROWTH_DAYS up to each day. Older days' intervals follow the curve's."""
    exact, own = min(len(covariance) - WEEK, CURVE_DAYS), covariance.diagonal()
    variance = (own[:-GROWTH_DAYS] + own[GROWTH_DAYS:] - 2 * covariance.diagonal(GROWTH_DAYS))[:exact]
    older = variance[-1] * (deviation[exact:CURVE_DAYS] / deviation[exact - 1]) ** (2 * SLOPE_POWER)
    return _summarised(curve[:CURVE_DAYS] - curve[GROWTH_DAYS:], np.append(variance, older), GROWTH_DAYS)


def _trend(counts: FloatArray, covariance: FloatArray) -> Growth:
    """Compare the last seven days with the seven before, by the delta method."""
    weeks = np.exp(with_background(counts[: 2 * WEEK])).reshape(2, WEEK)
    totals = weeks.sum(axis=1)
    slope = (weeks / totals[:, None] * [[1], [-1]]).ravel()
    return _summarised(np.log(totals[0] / totals[1]), slope @ covariance[: len(slope), : len(slope)] @ slope, WEEK)


def _summarised(change: FloatArray, variance: FloatArray, days: int) -> Growth:
    deviation = np.sqrt(variance.clip(1e-12))
    quantiles = change[..., None] + deviation[..., None] * DEVIATES[BAND]
    return Growth(quantiles / days, chance_positive(change, deviation))
