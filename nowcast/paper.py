"""The paper's methods for every place: deconvolution, sensors, and their fusion."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast import sensors
from nowcast.arrays import BoolArray, FloatArray
from nowcast.deconvolution import PROMISED_GAP, fit_problem
from nowcast.delay import NO_DELAY, Delays
from nowcast.known import Known
from nowcast.results import Flag, PaperFit
from nowcast.settings import HEADLINE, ModelSettings
from nowcast.solvers.problem import Problem

LEAST_REPORTS = 14
LEAST_WINDOW = 42  # Twice a short delay would leave the sensors too little to learn from.

TUNING = {"place": "int64", "method": "str", "lag": "Int64", "parameter": "str", "value": "float64"}
SENSOR_FITS = {"place": "int64", "sensor": "str", "intercept": "float64", "coefficients": "object", "points": "int64"}
FUSION_WEIGHTS = {
    "place": "int64",
    "method": "str",
    "lag": "int64",
    "sensor_place": "int64",
    "sensor": "str",
    "weight": "float64",
}


@dataclass(frozen=True)
class _Curves:
    """infections : (places, days) up to lag 1; NaN before a place's first report and where no report can tell yet."""

    infections: FloatArray
    tuning: pd.DataFrame
    flags: list[Flag]


def fit_paper(known: Known, delays: Delays, settings: ModelSettings) -> PaperFit:
    """The methods in `settings` other than the headline, and a sensor per indicator unless `ntf` is all there is.

    A place that cannot be fitted is NaN and flagged; one without a delay is already flagged in `delays`.
    """
    methods = [method for method in settings.methods if method != HEADLINE]
    if not methods:
        return PaperFit({}, _frame(TUNING), _frame(SENSOR_FITS), _frame(FUSION_WEIGHTS), [])
    days = max(2 * settings.max_delay, LEAST_WINDOW, settings.max_lag + LEAST_WINDOW)
    curves = _deconvolve_places(known, delays, settings, days)
    weights = sensors.training_weights(delays.pmf[delays.group, -1], delays.first_delay, days)
    fitted = {sensors.AR: sensors.autoregressive_sensor(curves.infections, weights)}
    for signal, indicator in sorted(known.indicators.items()):
        fitted[signal] = sensors.indicator_sensor(curves.infections, _last_days(indicator, days), weights)
    values = np.stack([sensor.values for sensor in fitted.values()], axis=1)
    by_day = {"ntf": curves.infections, "average": sensors.average(values)}
    by_day |= {name: sensor.values for name, sensor in fitted.items()}
    return PaperFit(
        estimates={
            name: by_day[name][:, : -settings.max_lag - 1 : -1].copy()
            for name in [*methods, *known.indicators]
            if name in by_day
        },
        tuning=_frame(TUNING, curves.tuning),
        sensor_fits=_frame(SENSOR_FITS, *(_sensor_rows(name, sensor) for name, sensor in fitted.items())),
        fusion_weights=_frame(FUSION_WEIGHTS),
        flags=curves.flags,
    )


def _deconvolve_places(known: Known, delays: Delays, settings: ModelSettings, days: int) -> _Curves:
    window = max(2 * settings.max_delay, LEAST_WINDOW) if settings.window is None else settings.window_days
    reports = known.reports[:, -(window or known.days) :]
    usable, flags = _usable(reports, settings.max_lag)
    infections = np.full((len(reports), days), np.nan)
    lam, gamma, gap = np.full((3, len(reports)), np.nan)
    for group in np.unique(delays.group[usable & (delays.group != NO_DELAY)]):
        rows = np.flatnonzero(usable & (delays.group == group))
        problem = Problem(delays.pmf[group, -reports.shape[1] :], settings.natural)
        fit = fit_problem(problem, reports[rows], None, None if settings.tapered else np.zeros(len(rows)))
        infections[rows, : days - delays.first_delay] = _last_days(fit.infections, days - delays.first_delay)
        lam[rows], gamma[rows], gap[rows] = fit.lam, fit.gamma, fit.gap
    infections[_last_days(np.logical_or.accumulate(~np.isnan(reports), axis=1), days) != 1] = np.nan
    flags += [
        Flag(int(place), "inexact", f"The deconvolution may lie {gap[place]:.0e} above its optimum.")
        for place in np.flatnonzero(gap > PROMISED_GAP)
    ]
    places = np.flatnonzero(~np.isnan(lam))
    tuning = {
        "place": np.tile(places, 2),
        "method": "ntf",
        "parameter": np.repeat(["lambda", "gamma"], len(places)),
        "value": np.r_[lam[places], gamma[places]],
    }
    return _Curves(infections, pd.DataFrame(tuning), flags)


def _usable(reports: FloatArray, max_lag: int) -> tuple[BoolArray, list[Flag]]:
    seen = ~np.isnan(reports)
    count, newest = seen.sum(axis=1), seen[:, ::-1].argmax(axis=1) + 1
    usable, flags = (count >= LEAST_REPORTS) & (newest <= max_lag), []
    for place in np.flatnonzero(~usable).tolist():
        if count[place] == 0:
            flag, reason = "no_reports", f"nothing was reported in the last {seen.shape[1]} days"
        elif count[place] < LEAST_REPORTS:
            flag, reason = "short_history", f"they need {LEAST_REPORTS} days with reports, and it has {count[place]}"
        else:
            flag, reason = "stale", f"its last report is {newest[place]} days old"
        flags.append(Flag(place, flag, f"The paper's methods skip this place: {reason}."))
    return usable, flags


def _last_days(values: np.ndarray, days: int) -> FloatArray:
    """Exactly that many columns, with NaN before the first that there is."""
    kept = values[:, -days:].astype(float)
    return np.pad(kept, ((0, 0), (days - kept.shape[1], 0)), constant_values=np.nan)


def _sensor_rows(name: str, sensor: sensors.Sensor) -> pd.DataFrame:
    places = np.flatnonzero(~np.isnan(sensor.intercept))
    return pd.DataFrame(
        {
            "place": places,
            "sensor": name,
            "intercept": sensor.intercept[places],
            "coefficients": sensor.coefficients[places].tolist(),
            "points": sensor.points[places],
        }
    )


def _frame(columns: dict[str, str], *parts: pd.DataFrame) -> pd.DataFrame:
    rows = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return rows.reindex(columns=list(columns)).astype(columns)
