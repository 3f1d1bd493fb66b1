"""Fusion of whole families: their training windows, missing sensors, and the hierarchy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.fusion.families import Family
from nowcast.fusion.lasso import lasso
from nowcast.fusion.least_squares import kf_sf, regression, ridge
from nowcast.fusion.window import Weights, Window
from nowcast.sensors import average

FUSION_METHODS = ("regression", "ridge", "lasso", "kf_sf")
LEAST_DAYS = 14  # A sensor seen on fewer training days is left out, unless that is all of them.


@dataclass(frozen=True)
class Readings:
    """What is fused, as rates. A row is a place or a remainder; days run oldest first and end at lag 1.

    infections : (rows, days) from the deconvolution.
    sensors : (rows, kinds, days), NaN where missing. Kind 0 is AR(3), which every row has.
    """

    infections: FloatArray
    sensors: FloatArray


@dataclass(frozen=True)
class Fused:
    """One method's model of one place. At a lag without an answer the intercept is NaN.

    sensors : indices into the rows × kinds of `Readings.sensors`.
    weights : (lags, sensors). intercept, tuning : (lags,).
    """

    sensors: IntArray
    weights: FloatArray
    intercept: FloatArray
    tuning: FloatArray

    def estimate(self, readings: Readings) -> FloatArray:
        by_lag = readings.sensors.reshape(-1, readings.sensors.shape[2])[self.sensors, : -len(self.weights) - 1 : -1].T
        return self.intercept + np.where(self.weights != 0, self.weights * by_lag, 0).sum(axis=1)


def fuse(
    readings: Readings, families: Sequence[Family], methods: Sequence[str], lags: int
) -> dict[str, dict[int, Fused]]:
    """method -> place -> its model. Families come children first."""
    fused: dict[str, dict[int, Fused]] = {method: {} for method in methods}
    for family in families:
        for method, models in _fuse_family(readings, family, methods, lags).items():
            # A child with children of its own keeps the model from the family that it heads.
            fused[method] = models | fused[method]
            if method == "kf_sf" and len(family.rows) > 1:
                fused[method][family.head] = _weighted_mean([fused[method][row] for row in family.state], family)
                fused[method].pop(family.remainder, None)
    return fused


def _fuse_family(readings: Readings, family: Family, methods: Sequence[str], lags: int) -> dict[str, dict[int, Fused]]:
    kinds = readings.sensors.shape[1]
    sensors = (family.rows[:, None] * kinds + np.arange(kinds)).ravel()
    owner = np.arange(len(sensors)) // kinds
    models = {}
    for method in methods:
        places = family.state if method == "kf_sf" else family.members
        intercept, tuning = np.full((2, len(places), lags), np.nan)
        models[method] = places, np.zeros((len(places), lags, len(sensors))), intercept, tuning
    for same, present, window in _windows(readings, family.rows, lags):
        for method, (_, weights, intercept, tuning) in models.items():
            used, fit = _fit(method, family, window, owner[present])
            weights[:, same[:, None], np.flatnonzero(present)[used]] = fit.weights.transpose(1, 0, 2)
            intercept[:, same], tuning[:, same] = fit.intercept.T, fit.tuning.T
    return {
        method: {int(place): Fused(sensors, *model) for place, *model in zip(*arrays, strict=True)}
        for method, arrays in models.items()
    }


def _windows(readings: Readings, rows: IntArray, lags: int) -> Iterator[tuple[IntArray, BoolArray, Window]]:
    """For each set of sensors that is present at some lags: those lags' indices, the set, and its training days.

    A gap in a sensor's training days is filled by the average of its place's other sensors.
    """
    values, infections = readings.sensors[rows], readings.infections[rows]
    complete = ~np.isnan(values[:, 0]).any(axis=0)
    training = np.flatnonzero(complete & ~np.isnan(infections).any(axis=0))
    seen = ~np.isnan(values)
    filled = np.where(seen, values, average(values)[:, None]).reshape(-1, len(complete)).T[training]
    seen = seen.reshape(-1, len(complete))
    seen &= seen[:, training].sum(axis=1, keepdims=True) >= min(LEAST_DAYS, len(training))
    patterns: dict[bytes, list[int]] = {}
    for lag in np.flatnonzero(complete[::-1][:lags]):
        patterns.setdefault(seen[:, -1 - lag].tobytes(), []).append(lag)
    for same in map(np.array, patterns.values()):
        days = len(complete) - 1 - same
        present = seen[:, days[0]]
        yield same, present, Window(filled[:, present], infections.T[training], days - training[0])


def _fit(method: str, family: Family, window: Window, owner: IntArray) -> tuple[slice, Weights]:
    """The sensors that the method used, and its fit. owner : each sensor's index in `family.rows`."""
    if method == "kf_sf":
        state = Window(window.sensors, window.targets[:, -len(family.shares) :], window.wanted)
        return slice(None), kf_sf(state, family.measurement[owner])
    members = len(family.members)
    used = slice(np.searchsorted(owner, members))  # All but the remainder's.
    window = Window(window.sensors[:, used], window.targets[:, :members], window.wanted)
    if method == "regression":
        return used, regression(window, owner[used] == np.arange(members)[:, None])
    return used, ridge(window) if method == "ridge" else lasso(window)


def _weighted_mean(parts: list[Fused], family: Family) -> Fused:
    sensors = np.unique(np.concatenate([part.sensors for part in parts]))
    weights, intercept = np.zeros((len(parts[0].weights), len(sensors))), np.zeros(len(parts[0].weights))
    for part, share in zip(parts, family.shares, strict=True):
        weights[:, np.searchsorted(sensors, part.sensors)] += share * part.weights
        intercept += share * part.intercept
    return Fused(sensors, weights, intercept, np.full(len(intercept), np.nan))
