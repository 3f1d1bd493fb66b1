"""The headline, from what is known to quantiles, growth and forecasts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray
from nowcast.ascertainment import factors_by_lag
from nowcast.delay.fit import Delays, duration_pmf
from nowcast.gaussian import Gaussian
from nowcast.habits.fit import read_habits
from nowcast.habits.units import case_units, holds_counts
from nowcast.headline.curves import curve_days, rt_band
from nowcast.headline.flags import Yardsticks, flag_place
from nowcast.headline.infections import Estimate, estimate_infections
from nowcast.headline.outputs import ascertained_curve, forecast_quantiles, growth_quantiles, outlook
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
    lags, generation_pmf = settings.max_lag, duration_pmf(settings.generation_interval, 1)
    late_everywhere = days_late(reports)
    fit = _blank_fit(len(habits), lags, estimates, flags)
    factors = factors_by_lag(known, counts)
    yardsticks = Yardsticks(settings.min_cases, holds_counts(known), late_everywhere)
    for place, own in enumerate(habits):
        if place not in estimates:
            fit.flags.append(Flag(place, "no_answer", "No headline: this place has no usable report, or no delay."))
            continue
        track, lesson, *_ = estimates[place]
        days = max(curve_days(reports[place], delays.newest(place)), lags)
        _fill_infections(fit, place, estimates[place], factors[place], days, known, generation_pmf)
        fit.forecasts[place] = (unit[place] * forecast_quantiles(track, lesson, own)).clip(max=known.largest)
        fit.outlook.mean[place], fit.outlook.deviation[place] = outlook(track, lesson, own, late_everywhere)
        fit.outlook.noise[place], fit.outlook.unit[place] = np.log1p(own.noise[-1]), unit[place]
        fit.outlook.foreseen[place] = unit[place] * track.foreseen
        fit.flags.extend(flag_place(place, own, unit[place], yardsticks))
    return fit


def _fill_infections(
    fit: HeadlineFit,
    place: int,
    own: Estimate,
    factors: FloatArray,
    days: int,
    known: Known,
    generation_pmf: FloatArray,
) -> None:
    """factors : of ascertainment, by age. days : those of the whole curve."""
    lags, days = len(own.quantiles), min(days, len(own.band))
    per_row, largest = known.step if known.is_share else 1, known.largest
    trend = Gaussian(ascertained_curve(own.curve.mean, factors), own.curve.covariance)
    fit.quantiles[place] = (per_row * (own.quantiles * factors[:lags, None])).clip(max=largest)
    fit.curve[place, :days] = (per_row * (own.band * factors[:, None]))[:days].clip(max=largest)
    fit.growth_rate[place], fit.probability_growing[place] = growth_quantiles(*trend, lags)
    exact = max(min(len(own.track.covariance), len(trend.covariance)) - WEEK, lags)
    fit.rt_curve[place, :days] = rt_band(trend, own.deviation, exact, generation_pmf)[:days]
    none = fit.curve[place, :, 1] == 0
    fit.growth_rate[place, none[:lags]] = fit.probability_growing[place, none[:lags]] = np.nan
    fit.rt_curve[place, none] = np.nan
    if none[0]:
        fit.flags.append(Flag(place, "no_cases", "The estimate is zero, so there is no trend and no Rt."))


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
