"""The paper's methods for every place: deconvolution, sensors, and their fusion."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nowcast import sensors
from nowcast.arrays import FloatArray, IntArray
from nowcast.curves import Curves, fit_curves, last_days
from nowcast.delay import Delays
from nowcast.fusion.families import Family, choose_families
from nowcast.fusion.fit import FUSION_METHODS, Readings, fuse
from nowcast.fusion.records import tuning_rows, weight_rows
from nowcast.known import NO_PLACE, Known
from nowcast.results import Flag, PaperFit
from nowcast.settings import HEADLINE, ModelSettings

RATE_BASE = 100_000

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


@dataclass
class _Fusion:
    estimates: dict[str, FloatArray] = field(default_factory=dict)
    tuning: list[pd.DataFrame] = field(default_factory=list)
    weights: list[pd.DataFrame] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)


def fit_paper(known: Known, delays: Delays, settings: ModelSettings) -> PaperFit:
    """The methods in `settings` other than the headline, and a sensor per indicator.

    A place that cannot be fitted is NaN and flagged; one without a delay is already flagged in `delays`.
    """
    curves = fit_curves(known.reports, delays.group, delays, settings)
    days = curves.infections.shape[1]
    weights = sensors.training_weights(delays.pmf[delays.group, -1], delays.first_delay, days)
    fitted = {sensors.AR: sensors.autoregressive_sensor(curves.infections, weights)}
    for signal, indicator in sorted(known.indicators.items()):
        fitted[signal] = sensors.indicator_sensor(curves.infections, last_days(indicator, days), weights)
    counts = Readings(curves.infections, np.stack([sensor.values for sensor in fitted.values()], axis=1))
    by_day = {"ntf": curves.infections, "average": sensors.average(counts.sensors)}
    by_day |= {name: sensor.values for name, sensor in fitted.items()}
    fusion = _fuse_places(known, delays, settings, counts, list(fitted))
    estimates = {name: values[:, : -settings.max_lag - 1 : -1].copy() for name, values in by_day.items()}
    estimates |= fusion.estimates
    return PaperFit(
        estimates={name: estimates[name] for name in [*settings.methods, *known.indicators] if name != HEADLINE},
        tuning=_frame(TUNING, _tuning_rows(curves), *fusion.tuning),
        sensor_fits=_frame(SENSOR_FITS, *(_sensor_rows(name, sensor) for name, sensor in fitted.items())),
        fusion_weights=_frame(FUSION_WEIGHTS, *fusion.weights),
        flags=curves.flags + fusion.flags,
    )


def _fuse_places(known: Known, delays: Delays, settings: ModelSettings, counts: Readings, kinds: list[str]) -> _Fusion:
    """Fusion works on rates, or on counts for a place without a population."""
    methods = [method for method in FUSION_METHODS if method in settings.methods]
    fusion = _Fusion({method: np.full((len(known.places), settings.max_lag), np.nan) for method in methods})
    history = (~np.isnan(counts.sensors[:, 0])).sum(axis=1)
    cases = np.nansum(counts.infections, axis=1)
    families, flags = choose_families(known.places, history, cases, settings.fusion_leaves)
    if not methods or not families:
        return fusion
    divided = [family for family in families if family.remainder != NO_PLACE]
    heads = np.array([family.head for family in divided], int)
    rest = _remainders(known, delays, settings, counts, divided, heads)
    size = np.nan_to_num(known.places.population / RATE_BASE, nan=1)
    size = np.append(size, size[heads] * [family.shares[-1] for family in divided])
    rates = Readings(
        np.vstack([counts.infections, rest.infections]) / size[:, None],
        np.vstack([counts.sensors, rest.sensors]) / size[:, None, None],
    )
    for method, models in fuse(rates, families, methods, settings.max_lag).items():
        for place, model in models.items():
            fusion.estimates[method][place] = model.estimate(rates) * size[place]
        fusion.tuning.append(tuning_rows(method, models))
        fusion.weights.append(weight_rows(method, models, np.append(np.arange(len(known.places)), heads), kinds))
    fusion.flags += flags
    return fusion


def _remainders(
    known: Known, delays: Delays, settings: ModelSettings, counts: Readings, families: list[Family], heads: IntArray
) -> Readings:
    """Each parent less its chosen children, with an AR(3) sensor only.

    Its reports are deconvolved like a place's. Where the children's gaps leave too few, the curves are subtracted.
    """

    def rest(values: FloatArray) -> FloatArray:
        rows = [values[family.head] - values[family.members[1:]].sum(axis=0) for family in families]
        return np.reshape(rows, (len(families), values.shape[1]))

    values = np.full((len(families), *counts.sensors.shape[1:]), np.nan)
    if not families:
        return Readings(values[:, 0], values)
    infections = fit_curves(rest(known.reports), delays.group[heads], delays, settings).infections
    subtracted = rest(counts.infections)
    short = (np.isnan(infections) & ~np.isnan(subtracted)).any(axis=1)
    infections[short] = subtracted[short]
    weights = sensors.training_weights(delays.pmf[delays.group[heads], -1], delays.first_delay, infections.shape[1])
    values[:, 0] = sensors.autoregressive_sensor(infections, weights).values
    return Readings(infections, values)


def _tuning_rows(curves: Curves) -> pd.DataFrame:
    places = np.flatnonzero(~np.isnan(curves.lam))
    return pd.DataFrame(
        {
            "place": np.tile(places, 2),
            "method": "ntf",
            "parameter": np.repeat(["lambda", "gamma"], len(places)),
            "value": np.r_[curves.lam[places], curves.gamma[places]],
        }
    )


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
