"""The headline, from what is known to quantiles, growth and forecasts."""

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray
from nowcast.ascertainment import factors_by_lag
from nowcast.delay.fit import Delays, duration_pmf
from nowcast.habits.fit import read_habits
from nowcast.headline.flags import flag_place
from nowcast.headline.hindsight import Lesson, learn_from_revisions
from nowcast.headline.outputs import (
    above_background,
    ascertained_curve,
    corrected_curve,
    forecast_quantiles,
    growth_quantiles,
    infection_quantiles,
    rt_quantiles,
)
from nowcast.headline.tracks import Track, fit_tracks
from nowcast.known import Known, days_late
from nowcast.results import GROWTH_QUANTILES, HORIZONS, QUANTILES, Flag, HeadlineFit
from nowcast.settings import HEADLINE, ModelSettings

RESCALED_PEAK = 100.0
LARGEST_COUNT = 1e9
HIGH_QUANTILE = 0.9  # Unlike the peak, not set by one wild report.


def fit_headline(known: Known, delays: Delays, settings: ModelSettings) -> HeadlineFit:
    """A place that cannot be fitted is NaN and flagged `no_answer`."""
    reports = np.where(np.isfinite(known.reports), known.reports, np.nan)
    unit = _units(reports)
    habits = read_habits(reports / unit[:, None])
    tracks = fit_tracks(habits, known.places, delays, settings.max_lag)
    lessons = learn_from_revisions(tracks, known)
    fit = _blank_fit(len(habits), settings.max_lag, _tuning(tracks, lessons))
    lags, generation_pmf = settings.max_lag, duration_pmf(settings.generation_interval, 1)
    late_everywhere = days_late(reports)
    curves = {place: corrected_curve(track, lessons[place]) for place, track in tracks.items()}
    reported = np.full((len(habits), max(map(len, curves.values()), default=lags)), np.nan)
    for place, curve in curves.items():
        reported[place] = unit[place] * above_background(curve)
    factors = factors_by_lag(known, reported)
    for place, own in enumerate(habits):
        if place not in tracks:
            fit.flags.append(Flag(place, "no_answer", "No headline: this place has no usable report, or no delay."))
            continue
        track, lesson, curve = tracks[place], lessons[place], curves[place]
        covariance, trend = lesson.scale**2 * track.covariance, ascertained_curve(curve, factors[place])
        fit.quantiles[place] = unit[place] * infection_quantiles(curve, covariance, lags) * factors[place, :lags, None]
        fit.growth_rate[place], fit.probability_growing[place] = growth_quantiles(trend, covariance, lags)
        fit.rt[place] = rt_quantiles(trend, covariance, lags, generation_pmf)
        fit.forecasts[place] = unit[place] * forecast_quantiles(track, lesson, own)
        fit.flags.extend(flag_place(place, own, settings.min_cases / unit[place], late_everywhere))
    return fit


def _units(reports: FloatArray) -> FloatArray:
    """1 for counts. A series that never reaches one case, or passes any population, is fitted on another scale."""
    high, peak = np.quantile(np.nan_to_num(reports), [HIGH_QUANTILE, 1], axis=1)
    return np.where((peak > 0) & (peak < 1), peak / RESCALED_PEAK, (high / LARGEST_COUNT).clip(1))


def _blank_fit(places: int, lags: int, tuning: pd.DataFrame) -> HeadlineFit:
    return HeadlineFit(
        quantiles=np.full((places, lags, len(QUANTILES)), np.nan),
        growth_rate=np.full((places, lags, len(GROWTH_QUANTILES)), np.nan),
        rt=np.full((places, lags, len(GROWTH_QUANTILES)), np.nan),
        probability_growing=np.full((places, lags), np.nan),
        forecasts=np.full((places, HORIZONS, len(QUANTILES)), np.nan),
        tuning=tuning,
        flags=[],
    )


def _tuning(tracks: dict[int, Track], lessons: dict[int, Lesson]) -> pd.DataFrame:
    names = ["growth_step", "follow_parent", "correction", "interval_scale"]
    values = np.array([(track.step, track.follow, *lessons[place]) for place, track in tracks.items()], float)
    return pd.DataFrame(
        {
            "place": np.repeat(np.array(list(tracks), np.int64), len(names)),
            "method": HEADLINE,
            "lag": pd.array([None] * values.size, "Int64"),
            "parameter": names * len(tracks),
            "value": values.ravel(),
        }
    )
