"""Every place's infections, from its reports and, where that holds the same cases, from the line list's onsets."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.delay.fit import Delays
from nowcast.gaussian import Gaussian
from nowcast.habits.fit import Habits
from nowcast.headline.coherence import add_up
from nowcast.headline.curves import deviations, infection_band, joined
from nowcast.headline.hindsight import Lesson, learn_from_revisions
from nowcast.headline.levels import level_quantiles
from nowcast.headline.outputs import (
    above_background,
    carried_errors,
    corrected_curve,
    infection_quantiles,
    with_background,
)
from nowcast.headline.tracks import Track, fit_tracks
from nowcast.headline.weighing import Weighed, moved_track, weigh
from nowcast.known import Known, days_late
from nowcast.onsets.doubts import delay_doubt, flag_doubts
from nowcast.onsets.fit import Onsets
from nowcast.results import BAND, Flag
from nowcast.revisions.fit import Completion
from nowcast.settings import ModelSettings

OVER_DAYS, OVER_LEVEL = 14, 0.5  # Without a case for so long, an estimate of fewer a day than this is none.
UNKNOWN_DELAY = 0.4  # The deviation of the mean delay, as a share of it, while nothing is known of it.


class Estimate(NamedTuple):
    """One place, by age. curve, deviation : of the log infections, in the place's unit.

    quantiles : (lags, QUANTILES) counts. band : (ages, GROWTH_QUANTILES) the same for all days.
    linelist_weight : None if its onsets were not read.
    """

    track: Track
    lesson: Lesson
    curve: Gaussian
    deviation: FloatArray
    quantiles: FloatArray
    band: FloatArray
    linelist_weight: float | None


class Infections(NamedTuple):
    """Before ascertainment. counts : (places, ages) the medians, NaN for a place without an estimate."""

    counts: FloatArray
    estimates: dict[int, Estimate]
    flags: list[Flag]


def estimate_infections(
    known: Known,
    habits: list[Habits],
    unit: FloatArray,
    onsets: Onsets | None,
    delays: Delays,
    settings: ModelSettings,
    completion: Completion | None,
) -> Infections:
    lags, tracks = settings.max_lag, fit_tracks(habits, known.places, delays, settings.max_lag)
    lessons = learn_from_revisions(tracks, known)
    counts, curves = _from_reports(known, tracks, lessons, unit, lags), {}
    linelist = known.linelist if onsets or delays.from_linelist else None
    doubt = delay_doubt(linelist, settings) if linelist else 0
    for place, track in tracks.items():
        curve = Gaussian(with_background(counts[place] / unit[place]), lessons[place].scale ** 2 * track.covariance)
        if completion and completion.revised[place]:
            errors = completion.errors(place, len(curve.covariance)) / unit[place] ** 2
            added = carried_errors(track, habits[place], delays.newest(place), errors)
            curve = Gaussian(curve.mean, curve.covariance + added)
            tracks[place] = replace(track, report_variance=track.report_variance + added[0, 0])
        if delays.from_linelist:
            curve = _shifted_in_time(curve, UNKNOWN_DELAY * doubt, delays.newest(place))
        curves[place] = curve
    weighed = weigh(onsets, curves, tracks, min(onsets.window, counts.shape[1]), doubt) if onsets else {}
    counts, estimates = _medians(known, counts, curves, weighed) if weighed else counts, {}
    for place, track in tracks.items():
        own = _estimate(track, lessons[place], curves[place], counts[place], unit[place], lags)
        read = weighed.get(place)
        estimates[place] = _with_onsets(own, read, counts[place], delays.newest(place)) if read else own
    return Infections(counts, estimates, list(flag_doubts(linelist, onsets, settings)) if linelist else [])


def _estimate(track: Track, lesson: Lesson, curve: Gaussian, counts: FloatArray, unit: float, lags: int) -> Estimate:
    medians = with_background(counts / unit)
    deviation = deviations(curve.covariance, lesson.scale**2 * track.variance)
    quantiles, band = infection_quantiles(medians, curve.covariance, lags), infection_band(medians, deviation)
    return Estimate(track, lesson, curve, deviation, unit * quantiles, unit * band, None)


def _with_onsets(reported: Estimate, weighed: Weighed, counts: FloatArray, delay_pmf: FloatArray) -> Estimate:
    """Beyond the days whose onsets are fitted, it is that of the reports."""
    (curve, covariance), lags = weighed.curve, len(reported.quantiles)
    quantiles = level_quantiles(weighed.level, covariance, counts[: len(weighed.level.listed)])
    return Estimate(
        moved_track(reported.track, reported.curve, weighed.curve, delay_pmf),
        reported.lesson,
        Gaussian(joined(curve, reported.curve.mean), covariance),
        deviations(covariance, reported.deviation**2),
        quantiles[:lags],
        joined(quantiles[:, BAND], reported.band),
        weighed.weight,
    )


def _from_reports(
    known: Known, tracks: dict[int, Track], lessons: dict[int, Lesson], unit: FloatArray, lags: int
) -> FloatArray:
    """(places, ages) counts, NaN for a place without a track."""
    ages = max((len(track.curve) for track in tracks.values()), default=lags)
    counts, variances = np.full((2, len(unit), ages), np.nan)
    for place, track in tracks.items():
        counts[place] = unit[place] * above_background(corrected_curve(track, lessons[place]))
        variances[place] = np.diag(track.covariance).take(np.arange(ages), mode="clip")
    newest = known.reports[:, : known.days - days_late(known.reports)][:, -OVER_DAYS:]
    counts[~(newest > 0).any(axis=1) & (counts[:, :lags].max(axis=1) < OVER_LEVEL * unit), :lags] = 0
    return add_up(counts, variances, known)


def _shifted_in_time(curve: Gaussian, error: float, delay_pmf: FloatArray) -> Gaussian:
    """With the uncertainty of a mean delay that is off by that share of itself."""
    growth = -np.diff(curve.mean.take(np.arange(len(curve.covariance) + 1), mode="clip"))
    return curve.widened(error * (delay_pmf @ np.arange(len(delay_pmf))) * growth)


def _medians(
    known: Known, reported: FloatArray, curves: dict[int, Gaussian], weighed: dict[int, Weighed]
) -> FloatArray:
    ages = len(next(iter(weighed.values())).level.listed)
    counts, (least, variances) = reported[:, :ages].copy(), np.full((2, len(reported), ages), np.nan)
    for place, curve in (curves | {place: own.curve for place, own in weighed.items()}).items():
        variances[place] = curve.covariance.diagonal().take(np.arange(ages), mode="clip")
    for place, own in weighed.items():
        counts[place], least[place] = own.level.median, own.level.least
    return joined(add_up(counts, variances, known, least).T, reported.T).T
