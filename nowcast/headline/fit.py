"""The headline, from what is known to quantiles, growth and forecasts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray, IntArray
from nowcast.ascertainment import factors_by_lag
from nowcast.delay.fit import Delays, duration_pmf
from nowcast.habits.fit import Habits, read_habits
from nowcast.habits.units import case_units, holds_counts
from nowcast.headline.curves import curve_days, rt_bands
from nowcast.headline.flags import Yardsticks, flag_place
from nowcast.headline.infections import Estimate, estimate_infections
from nowcast.headline.outputs import ascertained_curves, coming_reports, forecast_quantiles, growth_quantiles, outlook
from nowcast.known import WEEK, Known, days_late
from nowcast.onsets.fit import fit_onsets
from nowcast.results import (
    AHEAD,
    CURVE_DAYS,
    GROWTH_QUANTILES,
    HORIZONS,
    LACKING_DAYS,
    QUANTILES,
    Flag,
    HeadlineFit,
    Outlook,
)
from nowcast.revisions.fit import Completion
from nowcast.settings import HEADLINE, ModelSettings

BATCH = 128  # Places, whose arrays then fit in the processor's cache.
TUNED = ("growth_step", "follow_parent", "correction", "interval_scale", "linelist_weight")


def fit_headline(
    known: Known, delays: Delays, settings: ModelSettings, completion: Completion | None = None
) -> HeadlineFit:
    """A place that cannot be fitted is NaN and flagged `no_answer`.

    completion : its reports take the place of those known, and its errors add to those of the fit.
    """
    unit = case_units(known)
    known = replace(known, reports=completion.reports) if completion else known
    reports = np.where(np.isfinite(known.reports), known.reports, np.nan)
    onsets = fit_onsets(known, settings)
    habits = read_habits(reports / unit[:, None], known.step, known.is_share, onsets.listing.new if onsets else None)
    counts, estimates, flags = estimate_infections(known, habits, unit, onsets, delays, settings, completion)
    fit, late_everywhere = _blank_fit(len(habits), settings.max_lag, estimates, flags), days_late(reports)
    factors, generation_pmf = factors_by_lag(known, counts), duration_pmf(settings.generation_interval, 1)
    for alike in _batches(estimates):
        days = np.array([curve_days(reports[place], delays.newest(place)) for place in alike])
        _fill_infections(fit, alike, factors[list(alike)], days, known, generation_pmf)
        _fill_reports(fit, alike, habits, unit[list(alike)], late_everywhere, known.largest)
    yardsticks = Yardsticks(settings.min_cases, holds_counts(known), late_everywhere)
    for place, own in enumerate(habits):
        if place not in estimates:
            fit.flags.append(Flag(place, "no_answer", "No headline: this place has no usable report, or no delay."))
            continue
        if fit.curve[place, 0, 1] == 0:
            fit.flags.append(Flag(place, "no_cases", "The estimate is zero, so there is no trend and no Rt."))
        fit.flags.extend(flag_place(place, own, unit[place], yardsticks))
    return fit


def _batches(estimates: dict[int, Estimate]) -> Iterator[dict[int, Estimate]]:
    """Places whose arrays have the same shapes. Those whose onsets are read have a covariance of more days."""
    alike: dict[int, list[int]] = {}
    for place, own in estimates.items():
        alike.setdefault(len(own.curve.covariance), []).append(place)
    for places in alike.values():
        for start in range(0, len(places), BATCH):
            yield {place: estimates[place] for place in places[start : start + BATCH]}


def _fill_infections(
    fit: HeadlineFit,
    alike: dict[int, Estimate],
    factors: FloatArray,
    days: IntArray,
    known: Known,
    generation_pmf: FloatArray,
) -> None:
    """factors : of ascertainment, by age. days : those of each place's whole curve."""
    places, first, lags = list(alike), next(iter(alike.values())), fit.quantiles.shape[1]
    parts = ((*own.curve, own.deviation, own.quantiles, own.band) for own in alike.values())
    curves, covariances, deviations, quantiles, bands = map(np.array, zip(*parts, strict=True))
    per_row, curves = known.step if known.is_share else 1, ascertained_curves(curves, factors)
    fit.quantiles[places] = (per_row * (quantiles * factors[:, :lags, None])).clip(max=known.largest)
    bands = (per_row * (bands * factors[..., None]))[:, :CURVE_DAYS].clip(max=known.largest)
    ages, none = bands.shape[1], bands[..., 1] == 0
    exact = max(min(len(first.track.covariance), covariances.shape[1]) - WEEK, lags)
    rt = rt_bands(curves, covariances, deviations, exact, generation_pmf)[:, :ages]
    rate, chance = growth_quantiles(curves, covariances, lags)
    unknown = np.arange(ages) >= days.clip(lags)[:, None]
    bands[unknown] = rt[unknown | none] = rate[none[:, :lags]] = chance[none[:, :lags]] = np.nan
    fit.curve[places, :ages], fit.rt_curve[places, :ages] = bands, rt
    fit.growth_rate[places], fit.probability_growing[places] = rate, chance


def _fill_reports(
    fit: HeadlineFit, alike: dict[int, Estimate], habits: list[Habits], unit: FloatArray, late: int, largest: float
) -> None:
    """late : the days since any place's newest report."""
    places, days = list(alike), LACKING_DAYS + late + AHEAD
    coming = np.stack([coming_reports(own.track, own.lesson, habits[place], days) for place, own in alike.items()], 1)
    noise, scale = np.array([habits[place].noise[-1] for place in places]), unit[:, None, None]
    fit.forecasts[places] = (scale * forecast_quantiles(coming, noise)).clip(max=largest)
    fit.outlook.mean[places], fit.outlook.deviation[places] = outlook(coming)
    fit.outlook.noise[places], fit.outlook.unit[places] = np.log1p(noise), unit
    fit.outlook.foreseen[places] = scale * [own.track.foreseen for own in alike.values()]


def _blank_fit(places: int, lags: int, estimates: dict[int, Estimate], flags: list[Flag]) -> HeadlineFit:
    weeks = max((len(own.track.foreseen) for own in estimates.values()), default=0)
    mean, deviation = np.full((2, places, LACKING_DAYS + AHEAD), np.nan)
    noise, unit = np.ones((2, places))
    curve, rt_curve = np.full((2, places, CURVE_DAYS, len(GROWTH_QUANTILES)), np.nan)
    return HeadlineFit(
        quantiles=np.full((places, lags, len(QUANTILES)), np.nan),
        growth_rate=np.full((places, lags, len(GROWTH_QUANTILES)), np.nan),
        rt=rt_curve[:, :lags],
        probability_growing=np.full((places, lags), np.nan),
        curve=curve,
        rt_curve=rt_curve,
        forecasts=np.full((places, HORIZONS, len(QUANTILES)), np.nan),
        outlook=Outlook(mean, deviation, noise, unit, np.full((places, weeks, AHEAD // WEEK), np.nan)),
        tuning=_tuning(estimates),
        reads_onsets=any(own.linelist_weight for own in estimates.values()),
        flags=flags,
    )


def _tuning(estimates: dict[int, Estimate]) -> pd.DataFrame:
    rows = [
        (place, HEADLINE, None, name, value)
        for place, own in estimates.items()
        for name, value in zip(TUNED, (own.track.step, own.track.follow, *own.lesson, own.linelist_weight), strict=True)
        if value is not None
    ]
    types = {"place": "int64", "method": "str", "lag": "Int64", "parameter": "str", "value": "float64"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)
