"""An outbreak day by day: the onsets listed, the cases without one, and those that are still to be reported.

A reader can count the first in the list, so they are not smoothed. Arrays run by lag, newest first.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import ndtri

from nowcast.arrays import FloatArray
from nowcast.infections.gaussian import LARGEST_DEVIATION, Gaussian, above_background
from nowcast.infections.onsets.fit import Onsets
from nowcast.known import days_late
from nowcast.numerics import last, ratio
from nowcast.observation.listing import Listing, by_place
from nowcast.results import CURVE_DAYS, GROWTH_DAYS, QUANTILES

HELD_LAGS = CURVE_DAYS + GROWTH_DAYS
COMPLETE = (0.95, 0.99)  # With these shares of its cases reported, a day goes over from its week's mean to its count.
SCORES, DEVIATES = ndtri((np.arange(41) + 0.5) / 41), ndtri(QUANTILES)
MANY_CASES = 40  # With so many expected, their Poisson noise is taken to be log-normal too.
MOST_COUNTED = 4 * MANY_CASES


class DailyOnsets(NamedTuple):
    """One place's onsets on each of its last HELD_LAGS days, counted one by one.

    listed : the onsets in the list, whatever their delay. No estimate is lower.
    reported : the series' cases that belong to the day. spread : those of them that have no onset in the list.
    to_come, deviation : the median of the number expected still to be reported, and the deviation of its logarithm.
    weight : that of this count against the week's mean, which is 1 throughout in a field outbreak.
    """

    listed: FloatArray
    reported: FloatArray
    spread: FloatArray
    to_come: FloatArray
    deviation: FloatArray
    weight: FloatArray

    @property
    def first_age(self) -> int:
        return int(np.flatnonzero(self.listed).max(initial=0))

    def blended(self, smooth: FloatArray) -> FloatArray:
        return np.maximum(self.weight * (self.reported + self.to_come) + (1 - self.weight) * smooth, self.listed)

    @property
    def median(self) -> FloatArray:
        """Return the medians in whole cases. A Poisson median is about its mean plus a third, rounded down."""
        return self.reported + np.floor(self.to_come + 0.31)

    def quantiles(self) -> FloatArray:
        """Return (lags, QUANTILES). The cases that are not listed are Poisson, about a mean that is log-normal."""
        deviation, mean = self.deviation.clip(max=LARGEST_DEVIATION), self.spread + self.to_come
        spread = np.hypot(deviation * ratio(self.to_come, mean, 0), 1 / np.sqrt(mean + 1))
        unlisted = (mean[:, None] * np.exp(spread[:, None] * DEVIATES)).round()
        few = (mean > 1e-4) & (mean < MANY_CASES)
        draws = self.spread[few, None] + self.to_come[few, None] * np.exp(deviation[few, None] * SCORES)
        exact = _poisson_quantiles(draws)
        unlisted[few] = np.where(exact < MOST_COUNTED, exact, np.maximum(unlisted[few], MOST_COUNTED))
        return (self.reported - self.spread)[:, None] + unlisted


def count_days(
    listing: Listing,
    onsets: Onsets | None,
    reports: FloatArray,
    curves: Mapping[int, Gaussian],
    delay_pmfs: Mapping[int, FloatArray],
) -> dict[int, DailyOnsets]:
    """Return the days of each place that is counted by day.

    reports : (places, days) the series, oldest first. curves : of each place's smooth log onsets.
    """
    in_field, whole = onsets.in_field if onsets else listing.small, listing.whole
    fitted = np.isin(np.arange(len(listing.places)), list(onsets.source) if onsets else [])
    if not (chosen := listing.by_day & (fitted | whole.alone)).any():
        return {}
    own = whole if whole.is_series else listing.linelist  # Otherwise cases with an odd delay need not be in the series.
    lags = (whole, whole.onset_lag), (own, own.onset_lag), (own, own.onset_lag - own.delay)
    listed, dated, by_report = (by_place(rows, lag, listing.places, HELD_LAGS)[:, ::-1].clip(0) for rows, lag in lags)
    undated, days = (np.nan_to_num(last(reports, HELD_LAGS))[:, ::-1] - by_report).clip(0), {}
    unreported = days_late(reports)
    for place in curves.keys() & set(np.flatnonzero(chosen).tolist()):
        begun = np.maximum.accumulate(listed[place, ::-1] > 0)[::-1]
        smooth = np.exp(curves[place].mean.take(np.arange(HELD_LAGS), mode="clip")) * (begun + 1e-6)
        spread = _spread_by_delay(undated[place], smooth, delay_pmfs[place]).round(6)
        if onsets and fitted[place]:
            to_come, deviation, complete = _fitted_to_come(onsets, place, curves[place])
        else:
            to_come, deviation, complete = _to_come(curves[place], delay_pmfs[place], unreported)
        weight = np.maximum(np.interp(complete, COMPLETE, [0, 1]), in_field)
        days[place] = DailyOnsets(listed[place], dated[place] + spread, spread, to_come, deviation, weight)
    return days


def _poisson_quantiles(means: FloatArray) -> FloatArray:
    """Return (rows, QUANTILES) of the mixture of Poisson distributions with each row's means, up to MOST_COUNTED."""
    terms, below = np.exp(-means), [np.zeros(len(means))]
    while len(below) <= MOST_COUNTED and (below[-1] < QUANTILES[-1]).any():
        below.append(below[-1] + terms.mean(axis=1))
        terms *= means / (len(below) - 1)
    return (np.array(below)[1:, :, None] < QUANTILES).sum(axis=0)


def _spread_by_delay(reports: FloatArray, curve: FloatArray, delay_pmf: FloatArray) -> FloatArray:
    """Return the onsets of these reports. Each is shared among the days before it by the delay times the curve."""
    weights = toeplitz(np.pad(delay_pmf, (0, HELD_LAGS))[:HELD_LAGS], np.zeros(HELD_LAGS)) * curve[
        :, None
    ] + 1e-15 * np.eye(HELD_LAGS)
    return weights @ (reports / weights.sum(axis=0))


def _to_come(curve: Gaussian, delay_pmf: FloatArray, days_late: int) -> FloatArray:
    """Return `to_come`, `deviation` and the share that is reported, for a place with too few onsets to be fitted."""
    complete = np.append(np.zeros(days_late), delay_pmf.cumsum()).take(np.arange(HELD_LAGS), mode="clip")
    mean, covariance = curve.over(HELD_LAGS)
    return np.array([above_background(mean) * (1 - complete).round(9), np.sqrt(covariance.diagonal()), complete])


def _fitted_to_come(onsets: Onsets, place: int, curve: Gaussian) -> FloatArray:
    """Return what `_to_come` does, from the line list's fit, scaled to the place's own curve."""
    fit, parts = onsets.groups[onsets.source[place]].fit, np.repeat([[0.0], [0], [1]], HELD_LAGS, axis=1)
    assert fit.unreported is not None
    days, (mean, covariance) = min(len(fit.shares), HELD_LAGS), fit.unreported.to_come
    own, fitted = curve.over(days), Gaussian(fit.curve.mean[::-1], fit.curve.covariance[::-1, ::-1]).over(days)
    borrowed = (own.covariance - fitted.covariance).diagonal().clip(0) * (onsets.source[place] != place)
    parts[0, :days] = np.exp(mean[::-1][:days] - fitted.mean) * above_background(own.mean)
    parts[1:, :days] = np.sqrt(covariance.diagonal()[::-1][:days] + borrowed), fit.shares.sum(axis=1)[::-1][:days]
    return parts
