"""Fusion of whole families: their training windows, missing sensors, and the hierarchy."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nowcast.arrays import FloatArray, IntArray
from nowcast.paper.fusion.families import Family
from nowcast.paper.fusion.lasso import lasso
from nowcast.paper.fusion.least_squares import kf_sf, regression, ridge
from nowcast.paper.fusion.window import Weights, Window
from nowcast.paper.sensors import average

FUSION_METHODS: tuple[str, ...] = ("regression", "ridge", "lasso", "kf_sf")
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


@dataclass(frozen=True)
class _Task:
    """A family at the lags that have the same sensors present.

    lags : their indices, so 0 is lag 1. wanted, sensors, targets : as in one family of a `Window`.
    columns : the present sensors, as indices into the family's rows × kinds. owner : the row of each.
    """

    family: Family
    lags: IntArray
    columns: IntArray
    owner: IntArray
    wanted: IntArray
    sensors: FloatArray
    targets: FloatArray

    @property
    def shape(self) -> Hashable:
        return len(self.family.members), self.targets.shape, self.owner.tobytes(), self.wanted.tobytes()


def fuse(
    readings: Readings, families: Sequence[Family], methods: Sequence[str], lags: int
) -> dict[str, dict[int, Fused]]:
    """Return each place's model, by method and then by place. Families come children first."""
    alike: dict[Hashable, list[_Task]] = {}
    for family in families:
        for task in _tasks(readings, family, lags):
            alike.setdefault(task.shape, []).append(task)
    fused = {}
    for method in methods:
        by_head = {family.head: _no_answer(method, family, readings.sensors.shape[1], lags) for family in families}
        for tasks in alike.values():
            fit = _fit(method, tasks)
            for index, task in enumerate(tasks):
                for place, model in enumerate(by_head[task.family.head].values()):
                    model.weights[task.lags[:, None], task.columns[: fit.weights.shape[3]]] = fit.weights[
                        index, :, place
                    ]
                    model.intercept[task.lags] = fit.intercept[index, :, place]
                    model.tuning[task.lags] = fit.tuning[index, :, place]
        fused[method] = _assemble(method, families, by_head)
    return fused


def _tasks(readings: Readings, family: Family, lags: int) -> Iterator[_Task]:
    """Yield the families' tasks. A gap in a sensor's training days takes the mean of its place's other sensors."""
    values, infections = readings.sensors[family.rows], readings.infections[family.rows]
    kinds, days = values.shape[1:]
    complete = np.flatnonzero(~np.isnan(values[:, 0]).any(axis=0))
    training = complete[~np.isnan(infections[:, complete]).any(axis=0)]
    filled = np.where(np.isnan(values), average(values)[:, None], values).reshape(-1, days).T[training]
    present = ~np.isnan(values).reshape(-1, days)
    present &= present[:, training].sum(axis=1, keepdims=True) >= min(LEAST_DAYS, len(training))
    patterns: dict[bytes, list[int]] = {}
    for day in complete[complete >= days - lags].tolist():
        patterns.setdefault(present[:, day].tobytes(), []).append(day)
    for same in patterns.values():
        columns, wanted = np.flatnonzero(present[:, same[0]]), np.array(same)
        sensors, targets = filled[:, columns], infections.T[training]
        yield _Task(family, days - 1 - wanted, columns, columns // kinds, wanted - training[0], sensors, targets)


def _no_answer(method: str, family: Family, kinds: int, lags: int) -> dict[int, Fused]:
    sensors = (family.rows[:, None] * kinds + np.arange(kinds)).ravel()
    return {
        place: Fused(sensors, np.zeros((lags, len(sensors))), np.full(lags, np.nan), np.full(lags, np.nan))
        for place in (family.state if method == "kf_sf" else family.members).tolist()
    }


def _fit(method: str, tasks: list[_Task]) -> Weights:
    """Fit one method to like tasks. Only `kf_sf` uses the remainder, whose sensor comes last."""
    family, owner, wanted = tasks[0].family, tasks[0].owner, tasks[0].wanted
    sensors, targets = np.stack([task.sensors for task in tasks]), np.stack([task.targets for task in tasks])
    if method == "kf_sf":
        measurement = np.stack([task.family.measurement[owner] for task in tasks])
        return kf_sf(Window(sensors, targets[..., -len(family.state) :], wanted), measurement)
    members = np.arange(len(family.members))
    used = owner < len(members)
    window = Window(sensors[..., used], targets[..., members], wanted)
    if method == "regression":
        return regression(window, owner[used] == members[:, None])
    return ridge(window) if method == "ridge" else lasso(window)


def _assemble(method: str, families: Sequence[Family], by_head: dict[int, dict[int, Fused]]) -> dict[int, Fused]:
    """Return one model for each place. A child with children of its own keeps that of the family it heads."""
    models: dict[int, Fused] = {}
    for family in families:
        models |= {place: model for place, model in by_head[family.head].items() if place not in models}
        if method == "kf_sf" and len(family.rows) > 1:
            models[family.head] = _weighted_mean([models[row] for row in family.state], family.shares)
            models.pop(family.remainder, None)
    return models


def _weighted_mean(parts: list[Fused], shares: FloatArray) -> Fused:
    sensors = np.unique(np.concatenate([part.sensors for part in parts]))
    weights, intercept = np.zeros((len(parts[0].weights), len(sensors))), np.zeros(len(parts[0].weights))
    for part, share in zip(parts, shares, strict=True):
        weights[:, np.searchsorted(sensors, part.sensors)] += share * part.weights
        intercept += share * part.intercept
    return Fused(sensors, weights, intercept, np.full(len(intercept), np.nan))
