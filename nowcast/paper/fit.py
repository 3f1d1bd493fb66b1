"""The paper's methods for every place: deconvolution, sensors, and their fusion."""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import FloatArray, IntArray
from nowcast.delay.fit import Delays
from nowcast.known import NO_PLACE, PER, Known
from nowcast.numerics import last
from nowcast.paper import rows as paper_rows
from nowcast.paper import sensors
from nowcast.paper.curves import fit_curves
from nowcast.paper.fusion.families import Family, choose_families
from nowcast.paper.fusion.fit import FUSION_METHODS, Fused, Readings, fuse
from nowcast.results import Flag, PaperFit
from nowcast.settings import MAIN_MODEL, ModelSettings


@dataclass(frozen=True)
class _Fusion:
    """The fused estimates. `place_of` gives the place that each of the models' rows is, or is the remainder of."""

    estimates: dict[str, FloatArray]
    models: dict[str, dict[int, Fused]]
    place_of: IntArray
    flags: list[Flag]


def fit_paper(known: Known, delays: Delays, settings: ModelSettings) -> PaperFit:
    """Fit the paper's methods that `settings` names, and a sensor for each indicator.

    A place that cannot be fitted is NaN and flagged; one without a delay is already flagged in `delays`.
    """
    curves = fit_curves(known.reports, delays.group, delays, settings)
    days = curves.infections.shape[1]
    weights = sensors.training_weights(delays.pmf[delays.group, -1], delays.first_delay, days)
    fitted = {sensors.AR: sensors.autoregressive_sensor(curves.infections, weights)}
    for signal, indicator in sorted(known.indicators.items()):
        fitted[signal] = sensors.indicator_sensor(curves.infections, last(indicator, days), weights)
    counts = Readings(curves.infections, np.stack([sensor.values for sensor in fitted.values()], axis=1))
    by_day = {"ntf": curves.infections, "average": sensors.average(counts.sensors)}
    by_day |= {name: sensor.values for name, sensor in fitted.items()}
    fusion = _fuse_places(known, delays, settings, counts)
    estimates = {name: values[:, : -settings.max_lag - 1 : -1].copy() for name, values in by_day.items()}
    estimates |= fusion.estimates
    return PaperFit(
        estimates={name: estimates[name] for name in [*settings.methods, *known.indicators] if name != MAIN_MODEL},
        tuning=paper_rows.tuning(curves, fusion.models),
        sensor_fits=paper_rows.sensor_fits(fitted),
        fusion_weights=paper_rows.fusion_weights(fusion.models, fusion.place_of, list(fitted)),
        flags=curves.flags + fusion.flags,
    )


def _fuse_places(known: Known, delays: Delays, settings: ModelSettings, counts: Readings) -> _Fusion:
    """Fuse the sensors as rates, or as counts for a place without a population."""
    methods: list[str] = [method for method in FUSION_METHODS if method in settings.methods]
    estimates = {method: np.full((len(known.places), settings.max_lag), np.nan) for method in methods}
    places = np.arange(len(known.places))
    history = (~np.isnan(counts.sensors[:, 0])).sum(axis=1)
    cases = np.nansum(counts.infections, axis=1)
    families, flags = choose_families(known.places, history, cases, settings.fusion_leaves)
    if not methods or not families:
        return _Fusion(estimates, {}, places, [])
    divided = [family for family in families if family.remainder != NO_PLACE]
    heads = np.array([family.head for family in divided], int)
    rest = _remainders(known, delays, settings, counts, divided, heads)
    size = np.nan_to_num(known.places.population / PER, nan=1)
    size = np.append(size, size[heads] * [family.shares[-1] for family in divided])
    rates = Readings(
        np.vstack([counts.infections, rest.infections]) / size[:, None],
        np.vstack([counts.sensors, rest.sensors]) / size[:, None, None],
    )
    models = fuse(rates, families, methods, settings.max_lag)
    for method in methods:
        for place, model in models[method].items():
            estimates[method][place] = model.estimate(rates) * size[place]
    return _Fusion(estimates, models, np.append(places, heads), flags)


def _remainders(
    known: Known, delays: Delays, settings: ModelSettings, counts: Readings, families: list[Family], heads: IntArray
) -> Readings:
    """Return the readings of each parent less its chosen children, with an AR(3) sensor only.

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
