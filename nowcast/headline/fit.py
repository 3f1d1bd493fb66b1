"""The headline, from what is known to quantiles, growth and forecasts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray
from nowcast.ascertainment import factors_by_lag
from nowcast.delay.fit import Delays, duration_pmf
from nowcast.habits.fit import read_habits
from nowcast.habits.units import case_units, holds_counts
from nowcast.headline.coherence import add_up
from nowcast.headline.flags import Yardsticks, flag_place
from nowcast.headline.hindsight import Lesson, learn_from_revisions
from nowcast.headline.outputs import (
    above_background,
    ascertained_curve,
    carried_errors,
    corrected_curve,
    forecast_quantiles,
    growth_quantiles,
    infection_quantiles,
    outlook,
    rt_quantiles,
    with_background,
)
from nowcast.headline.tracks import Track, fit_tracks
from nowcast.headline.weighing import Weighed, listed_quantiles, moved_track, weigh
from nowcast.known import WEEK, Known, days_late
from nowcast.onsets.fit import fit_onsets
from nowcast.onsets.priors import Gaussian
from nowcast.results import AHEAD, GROWTH_QUANTILES, HORIZONS, LACKING_DAYS, QUANTILES, Flag, HeadlineFit, Outlook
from nowcast.revisions.fit import Completion
from nowcast.settings import HEADLINE, ModelSettings

OVER_DAYS, OVER_LEVEL = 14, 0.5  # Without a case for so long, an estimate of fewer a day than this is none.


def fit_headline(
    known: Known, delays: Delays, settings: ModelSettings, completion: Completion | None = None
) -> HeadlineFit:
    """A place that cannot be fitted is NaN and flagged `no_answer`.

    completion : its reports take the place of those known, and its errors add to those of the fit.
    """
    unit = case_units(known)
    known = replace(known, reports=completion.reports) if completion else known
    reports = np.where(np.isfinite(known.reports), known.reports, np.nan)
    habits = read_habits(reports / unit[:, None], known.step, known.is_share)
    tracks = fit_tracks(habits, known.places, delays, settings.max_lag)
    lessons = learn_from_revisions(tracks, known)
    lags, generation_pmf = settings.max_lag, duration_pmf(settings.generation_interval, 1)
    reported = _reported_infections(known, tracks, lessons, unit, lags)
    curves = {}
    for place, track in tracks.items():
        curve, covariance = with_background(reported[place] / unit[place]), lessons[place].scale ** 2 * track.covariance
        if completion and completion.revised[place]:
            errors = completion.errors(place, len(covariance)) / unit[place] ** 2
            added = carried_errors(track, habits[place], delays.newest(place), errors)
            covariance += added
            tracks[place] = replace(track, report_variance=track.report_variance + added[0, 0])
        curves[place] = Gaussian(curve, covariance)
    incubation = round(settings.incubation.mean) if settings.incubation else 0
    onsets = fit_onsets(known, settings, incubation)
    weighed = weigh(onsets, curves, tracks, lags, incubation) if onsets else {}
    levels = _medians(known, reported[:, :lags], curves, weighed)
    late_everywhere = days_late(reports)
    weeks = max((len(track.foreseen) for track in tracks.values()), default=0)
    fit = _blank_fit(len(habits), lags, weeks, _tuning(tracks, lessons, weighed))
    factors, per_row = factors_by_lag(known, reported), known.step if known.is_share else 1
    yardsticks = Yardsticks(settings.min_cases, holds_counts(known), late_everywhere)
    for place, own in enumerate(habits):
        if place not in tracks:
            fit.flags.append(Flag(place, "no_answer", "No headline: this place has no usable report, or no delay."))
            continue
        track, lesson, (curve, covariance) = tracks[place], lessons[place], curves[place]
        if place in weighed:
            track = moved_track(track, curves[place], weighed[place].curve, delays.newest(place))
            curve, covariance = weighed[place].curve
            infections = listed_quantiles(weighed[place], levels[place])
        else:
            level = with_background(levels[place] / unit[place]) if weighed else curve
            infections = unit[place] * infection_quantiles(level, covariance, lags)
        trend = ascertained_curve(curve, factors[place])
        fit.quantiles[place] = (per_row * infections * factors[place, :lags, None]).clip(max=known.largest)
        fit.growth_rate[place], fit.probability_growing[place] = growth_quantiles(trend, covariance, lags)
        fit.rt[place] = rt_quantiles(trend, covariance, lags, generation_pmf)
        none = levels[place] == 0
        fit.growth_rate[place, none] = fit.probability_growing[place, none] = fit.rt[place, none] = np.nan
        if none[0]:
            fit.flags.append(Flag(place, "no_cases", "The estimate is zero, so there is no trend and no Rt."))
        fit.forecasts[place] = (unit[place] * forecast_quantiles(track, lesson, own)).clip(max=known.largest)
        fit.outlook.mean[place], fit.outlook.deviation[place] = outlook(track, lesson, own, late_everywhere)
        fit.outlook.noise[place], fit.outlook.unit[place] = np.log1p(own.noise[-1]), unit[place]
        fit.outlook.foreseen[place] = unit[place] * track.foreseen
        fit.flags.extend(flag_place(place, own, unit[place], yardsticks))
    return fit


def _medians(known: Known, reported: FloatArray, curves: dict[int, Gaussian], weighed: dict[int, Weighed]) -> FloatArray:
    """(places, lags) counts."""
    if not weighed:
        return reported
    counts, (least, variances) = reported.copy(), np.zeros((2, *reported.shape))
    for place, curve in (curves | {place: own.curve for place, own in weighed.items()}).items():
        variances[place] = curve.covariance.diagonal()[: counts.shape[1]]
    for place, own in weighed.items():
        counts[place], least[place] = own.median, own.least
    return add_up(counts, variances, known, least)


def _reported_infections(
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


def _blank_fit(places: int, lags: int, weeks: int, tuning: pd.DataFrame) -> HeadlineFit:
    mean, deviation = np.full((2, places, LACKING_DAYS + AHEAD), np.nan)
    noise, unit = np.ones((2, places))
    return HeadlineFit(
        quantiles=np.full((places, lags, len(QUANTILES)), np.nan),
        growth_rate=np.full((places, lags, len(GROWTH_QUANTILES)), np.nan),
        rt=np.full((places, lags, len(GROWTH_QUANTILES)), np.nan),
        probability_growing=np.full((places, lags), np.nan),
        forecasts=np.full((places, HORIZONS, len(QUANTILES)), np.nan),
        outlook=Outlook(mean, deviation, noise, unit, np.full((places, weeks, AHEAD // WEEK), np.nan)),
        tuning=tuning,
        flags=[],
    )


def _tuning(tracks: dict[int, Track], lessons: dict[int, Lesson], weighed: dict[int, Weighed]) -> pd.DataFrame:
    names = ["growth_step", "follow_parent", "correction", "interval_scale"]
    rows = [
        (place, HEADLINE, None, name, value)
        for place, track in tracks.items()
        for name, value in zip(names, (track.step, track.follow, *lessons[place]), strict=True)
    ]
    rows += [(place, HEADLINE, None, "linelist_weight", own.weight) for place, own in weighed.items()]
    types = {"place": "int64", "method": "str", "lag": "Int64", "parameter": "str", "value": "float64"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)
