"""With a delay: the infections, their growth and their trend, from the Gaussian curve of their logarithms."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.infections.daily import centred
from nowcast.infections.fit import Estimate, joined
from nowcast.infections.gaussian import DEVIATES, above_background, chance_positive, count_quantiles, with_background
from nowcast.known import WEEK
from nowcast.results import BAND, CURVE_DAYS, GROWTH_DAYS, Curves, Growth

AGES = np.arange(CURVE_DAYS + GROWTH_DAYS)
SLOPE_POWER = 1 / 3  # In a smoothed curve, the error of the slope goes with this power of the error of the level.
SURELY_PAST = 0.25  # A peak has passed if the chance that the newest day is higher is below this.


def infection_curves(estimate: Estimate, factors: FloatArray, max_lag: int, adds_up: bool) -> Curves:
    """Return the curves in cases.

    factors : of ascertainment by age, relative to the newest. adds_up : the place has a parent or children.
    """
    by_age = estimate.counts, estimate.deviation, estimate.curve.mean, factors
    counts, deviation, curve, factors = (part.take(AGES, mode="clip") for part in by_age)
    quantiles = count_quantiles(counts, deviation)
    if estimate.listed is not None:
        quantiles = np.vstack([estimate.listed[:max_lag], joined(estimate.listed, quantiles)[max_lag:]])
    if days := estimate.days:
        weight = days.weight[:, None]
        median = counts if adds_up else np.where(days.weight == 1, days.median, counts)
        quantiles = centred(weight * days.quantiles() + (1 - weight) * quantiles, median).clip(days.listed[:, None])
    quantiles, covariance = quantiles * factors[:, None], estimate.curve.covariance
    curve = with_background(above_background(curve) * factors)
    trend = _trend(counts * factors, covariance)
    if days and days.weight[0] == 1 and trend.probability > SURELY_PAST:
        trend = _since_peak(curve, covariance) or trend
    return Curves(quantiles[:max_lag], quantiles[:CURVE_DAYS, BAND], _growth(curve, covariance, deviation), trend)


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


def _since_peak(curve: FloatArray, covariance: FloatArray) -> Growth | None:
    """Return the fall since the last week's highest day, if it is sure.

    An outbreak can rise and be all but over within a week, which still holds more cases than the one before.
    """
    peak = int(curve[:WEEK].argmax())
    variance = covariance[0, 0] + covariance[peak, peak] - 2 * covariance[0, peak]
    fall = _summarised(curve[0] - curve[peak], variance, max(peak, 1))
    return fall if fall.probability < SURELY_PAST else None


def _summarised(change: FloatArray, variance: FloatArray, days: int) -> Growth:
    deviation = np.sqrt(variance.clip(1e-12))
    quantiles = change[..., None] + deviation[..., None] * DEVIATES[BAND]
    return Growth(quantiles / days, chance_positive(change, deviation))
