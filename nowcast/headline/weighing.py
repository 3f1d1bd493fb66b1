"""The reports' estimate of infections and the line list's, as one. Arrays run by age, newest first.

The two curves are averaged on the log scale, which gives growth and Rt. The level is then the onsets listed plus those
that this curve expects still to come, as a mean over the week around each day.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.habits.weekdays import ratio
from nowcast.headline.outputs import above_background, infection_quantiles, with_background
from nowcast.headline.tracks import REPLAYED_AGES, Track, carried_on
from nowcast.known import WEEK
from nowcast.onsets.fit import Onsets
from nowcast.onsets.posterior import Posterior, mixture
from nowcast.onsets.priors import Gaussian
from nowcast.results import AHEAD, LACKING_DAYS, MEDIAN, REPLAYS

POWER, CAP = 1, 1.0
HALF_WEEK = WEEK // 2
FIRST_WEIGHT, FIRST_WEIGHT_WORTH = 0.8, 0.3  # The list's without hindsight, and what that counts for against it.
WEIGHT_IN_FLUX = 0.95  # Reports alone cannot tell a catch-up from growth, whatever they did in calmer times.


class Weighed(NamedTuple):
    """One place. curve : of the log infections. weight : the line list's in it.

    listed, to_come : (lags,) the two parts of the level. least : (lags,) the median is no lower.
    begun : (lags,) the days from its first onset on.
    """

    curve: Gaussian
    weight: float
    listed: FloatArray
    to_come: FloatArray
    least: FloatArray
    begun: BoolArray

    @property
    def median(self) -> FloatArray:
        return np.maximum(self.listed + self.to_come, self.least) * self.begun


def weigh(
    onsets: Onsets, curves: Mapping[int, Gaussian], tracks: Mapping[int, Track], lags: int, incubation: int
) -> dict[int, Weighed]:
    """curves : the reports' own. incubation : the days from infection to onset."""
    read = {place: _over(curves[place], onsets.window) for place in onsets.source if place in curves}
    scales = _Scales(onsets, read, lags, incubation)
    learned = _learn_weight(scales, tracks)
    return {place: scales.weigh(place, learned) for place in read}


def listed_quantiles(own: Weighed, median: FloatArray) -> FloatArray:
    """(lags, QUANTILES) about the median as it was made to add up. Only what is still to come is uncertain."""
    lags, level = len(median), (own.listed + own.to_come) * ratio(median, own.median, 1)
    to_come = with_background((level - own.listed).clip(0))
    deviation = np.sqrt(own.curve.covariance.diagonal()[:lags])
    deviation = np.maximum(deviation, (deviation * np.exp(POWER*(with_background(level) - to_come))).clip(max=CAP))
    quantiles = own.listed[:, None] + infection_quantiles(to_come, np.diag(deviation**2), lags)
    lower, upper = quantiles[:, :MEDIAN], quantiles[:, MEDIAN + 1 :]
    return np.column_stack([lower.clip(max=median[:, None]), median, upper.clip(median[:, None])])


def moved_track(track: Track, reported: Gaussian, weighed: Gaussian, delay_pmf: FloatArray) -> Track:
    """With the reports expected that go with the weighed curve, so that forecasts agree with the nowcast."""
    curves = np.exp(carried_on(np.array([_over(reported, len(weighed.mean)).mean, weighed.mean])))
    days = min(LACKING_DAYS + AHEAD, len(track.report_mean))
    before, after = (np.convolve(curve, delay_pmf)[: len(curve)][-days:] for curve in curves)
    shift = np.pad(np.log(after / before), (len(track.report_mean) - days, 0))
    doubt = max(weighed.covariance[0, 0] - reported.covariance[0, 0], 0)
    return replace(
        track, curve=weighed.mean, report_mean=track.report_mean + shift, report_variance=track.report_variance + doubt
    )


def _over(curve: Gaussian, ages: int) -> Gaussian:
    """The oldest day that there is stands for those before it."""
    held = np.arange(ages).clip(max=len(curve.covariance) - 1)
    return Gaussian(curve.mean.take(np.arange(ages), mode="clip"), curve.covariance[np.ix_(held, held)])


@dataclass(frozen=True)
class _Scales:
    onsets: Onsets
    curves: Mapping[int, Gaussian]
    lags: int
    incubation: int

    def by_age(self, fit: Posterior, ages: int) -> Gaussian:
        day = (self.onsets.window - 1 + self.incubation - np.arange(ages)).clip(0)
        return Gaussian(with_background(np.exp(fit.curve.mean[day])), fit.curve.covariance[np.ix_(day, day)])

    def listed_curve(self, place: int) -> Gaussian:
        """The list's curve. A place without a fit has the reports', moved as far as those of its group are."""
        key, own = self.onsets.source[place], self.curves[place]
        members, fit, _ = self.onsets.groups[key]
        mean, covariance = self.by_age(fit, len(own.mean))
        if key == place:
            return Gaussian(mean, covariance)
        reported = sum(above_background(self.curves[member].mean) for member in members if member in self.curves)
        moved = above_background(own.mean) * np.exp(mean - with_background(np.asarray(reported)))
        return Gaussian(with_background(moved), covariance + own.covariance)

    def parts(self, place: int, curve: FloatArray, ages: int) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray]:
        """The week's means of the onsets listed and to come, the day's own listed, and `Weighed.begun`."""
        ahead, onsets = self.incubation + HALF_WEEK, self.onsets
        listed, seen, begun = (
            np.concatenate([np.full(ahead, coming), days[::-1]]).take(np.arange(ages + WEEK - 1), mode="clip")
            for days, coming in ((onsets.listed(place), 0), (onsets.seen(place), 0), (onsets.listing.begun[place], 1))
        )
        carried = curve[0] + (curve[0] - curve[1]) * np.arange(HALF_WEEK, 0, -1)
        expected = above_background(np.append(carried, curve.take(np.arange(ages + HALF_WEEK), mode="clip")))
        own = slice(HALF_WEEK, HALF_WEEK + ages)
        days = np.where(begun[own], np.convolve(begun, np.ones(WEEK), "valid"), WEEK)
        weeks = (np.convolve(part, np.ones(WEEK), "valid") / days for part in (listed, begun * (1 - seen) * expected))
        return next(weeks), next(weeks), listed[own], begun[own] > 0

    def blend(self, place: int, learned: float) -> tuple[Gaussian, float]:
        in_flux = self.onsets.groups[self.onsets.source[place]].fit.in_flux
        weight = self.onsets.listing.trust[place] * (learned + in_flux * (WEIGHT_IN_FLUX - learned))
        return mixture([self.curves[place], self.listed_curve(place)], np.array([1 - weight, weight])), weight

    def weigh(self, place: int, learned: float) -> Weighed:
        curve, weight = self.blend(place, learned)
        listed, to_come, daily, begun = self.parts(place, curve.mean, self.lags)
        least = np.maximum(listed, daily * (self.onsets.listing.young[place] and not self.incubation))
        return Weighed(curve, weight, listed, to_come, least * begun, begun)


def _learn_weight(scales: _Scales, tracks: Mapping[int, Track]) -> float:
    """How far from the reports' earlier estimates towards the list's the onsets turned out to lie: a regression."""
    agreement, total = FIRST_WEIGHT_WORTH * FIRST_WEIGHT, FIRST_WEIGHT_WORTH
    for place, group in scales.onsets.groups.items():
        if place not in scales.curves or not group.earlier:
            continue
        today = scales.blend(place, 0.5)[0].mean
        listed, to_come, _, begun = scales.parts(place, today, max(REPLAYS) + REPLAYED_AGES)
        for back, fit in group.earlier.items():
            theirs, (mean, variance) = scales.by_age(fit, REPLAYED_AGES), tracks[place].earlier[REPLAYS.index(back)]
            apart, then = theirs.mean - mean, slice(back, back + REPLAYED_AGES)
            precision = ratio(begun[then], variance + theirs.covariance.diagonal() + apart**2, 0)
            agreement += np.nan_to_num(precision * apart * (with_background(listed + to_come)[then] - mean)).mean()
            total += np.nan_to_num(precision * apart**2).mean()
    return float(np.clip(agreement / total, 0, WEIGHT_IN_FLUX))
