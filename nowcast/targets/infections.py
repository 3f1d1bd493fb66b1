"""With a delay: the infections, their growth and their trend, from the Gaussian curve of their logarithms."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.infections.daily import HELD_LAGS, DailyOnsets
from nowcast.infections.fit import Estimate, joined
from nowcast.infections.gaussian import DEVIATES, above_background, chance_positive, count_quantiles, with_background
from nowcast.known import WEEK
from nowcast.results import BAND, CURVE_DAYS, GROWTH_DAYS, Curves, Growth

SLOPE_POWER = 1 / 3  # In a smoothed curve, the error of the slope goes with this power of the error of the level.
LIKELY_DECLINING = 0.25  # The chance of growth is lower.


def infection_curves(estimate: Estimate, factors: FloatArray, max_lag: int, adds_up: bool) -> Curves:
    """Return the curves in cases.

    factors : of ascertainment by lag, relative to the newest. adds_up : the place has a parent or children.
    """
    by_lag = estimate.counts, estimate.deviation, estimate.curve.mean, factors
    counts, deviation, curve, factors = (part.take(np.arange(HELD_LAGS), mode="clip") for part in by_lag)
    quantiles = count_quantiles(counts[:max_lag], deviation[:max_lag])
    band = count_quantiles(counts, deviation, DEVIATES[BAND])
    if estimate.listed is not None:
        quantiles, band = estimate.listed[:max_lag], joined(estimate.listed[:, BAND], band)
    if days := estimate.days:
        own, median = days.quantiles(), counts if adds_up else np.where(days.weight == 1, days.median, counts)
        quantiles, band = _with_days(quantiles, own, days, median), _with_days(band, own[:, BAND], days, median)
    covariance = estimate.curve.covariance
    curve = with_background(above_background(curve) * factors)
    growth, trend = _growth(curve, covariance, deviation), _trend(counts * factors, covariance)
    peak = None
    if days and days.weight[0] == 1:
        growth = _since_first_onset(growth, curve, covariance, days.first_age)
        peak, trend = _since_peak(trend, curve, covariance)
    return Curves(quantiles * factors[:max_lag, None], (band * factors[:, None])[:CURVE_DAYS], growth, trend, peak)


def _with_days(smooth: FloatArray, own: FloatArray, days: DailyOnsets, median: FloatArray) -> FloatArray:
    """Return the smooth quantiles moved to each day's own, about that median and never below the onsets listed."""
    weight, middle, listed = (part[: len(smooth), None] for part in (days.weight, median, days.listed))
    mixed, half = weight * own[: len(smooth)] + (1 - weight) * smooth, own.shape[1] // 2
    return np.hstack([mixed[:, :half].clip(max=middle), middle, mixed[:, half + 1 :].clip(middle)]).clip(listed)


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


def _since_first_onset(growth: Growth, curve: FloatArray, covariance: FloatArray, first: int) -> Growth:
    """Measure the growth of an outbreak's first days from its first onset, before which the curve is only a prior."""
    rate, probability = growth.rate.copy(), growth.probability.copy()
    for age in range(max(first - GROWTH_DAYS + 1, 0), first + 1) if 0 < first < len(covariance) else ():
        rate[age], probability[age] = _between(curve, covariance, min(age, first - 1), first)
    return Growth(rate, probability)


def _since_peak(trend: Growth, curve: FloatArray, covariance: FloatArray) -> tuple[int | None, Growth]:
    """Return the lag of the last week's highest day and the fall since, if that is likely and the trend denies it.

    An outbreak can rise and be all but over within a week, which still holds more cases than the one before.
    """
    peak = int(curve[:WEEK].argmax())
    if peak and (fall := _between(curve, covariance, 0, peak)).probability < LIKELY_DECLINING <= trend.probability:
        return peak + 1, fall
    return None, trend


def _between(curve: FloatArray, covariance: FloatArray, later: int, earlier: int) -> Growth:
    variance = covariance[later, later] + covariance[earlier, earlier] - 2 * covariance[later, earlier]
    return _summarised(curve[later] - curve[earlier], variance, earlier - later)


def _summarised(change: FloatArray, variance: FloatArray, days: int) -> Growth:
    deviation = np.sqrt(variance.clip(1e-12))
    quantiles = change[..., None] + deviation[..., None] * DEVIATES[BAND]
    return Growth(quantiles / days, chance_positive(change, deviation))
