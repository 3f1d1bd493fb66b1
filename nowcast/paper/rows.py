"""How the paper's methods were fitted, as the frames of `PaperFit`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nowcast.arrays import IntArray
from nowcast.paper.curves import Curves
from nowcast.paper.fusion.fit import Fused
from nowcast.paper.sensors import Sensor
from nowcast.results import TUNING
from nowcast.settings import REMAINDER_SENSOR

SENSOR_FITS = {"place": "int64", "sensor": "str", "intercept": "float64", "coefficients": "object", "points": "int64"}
FUSION_WEIGHTS = {
    "place": "int64",
    "method": "str",
    "lag": "int64",
    "sensor_place": "int64",
    "sensor": "str",
    "weight": "float64",
}
PARAMETERS = {"ridge": "lambda", "lasso": "lambda", "kf_sf": "alpha"}

Models = Mapping[str, Mapping[int, Fused]]


def tuning(curves: Curves, models: Models) -> pd.DataFrame:
    fitted = np.flatnonzero(~np.isnan(curves.lam))
    parts: list[tuple] = [
        (fitted, "ntf", np.nan, "lambda", curves.lam[fitted]),
        (fitted, "ntf", np.nan, "gamma", curves.gamma[fitted]),
    ]
    for method, by_place in models.items():
        values = np.array([model.tuning for model in by_place.values()])
        row, lag = np.nonzero(~np.isnan(values))
        parts.append((np.array(list(by_place))[row], method, lag + 1, PARAMETERS.get(method), values[row, lag]))
    return _frame(TUNING, parts)


def sensor_fits(fitted: Mapping[str, Sensor]) -> pd.DataFrame:
    parts = []
    for name, sensor in fitted.items():
        places = np.flatnonzero(~np.isnan(sensor.intercept))
        lists = np.fromiter(sensor.coefficients[places].tolist(), object)
        parts.append((places, name, sensor.intercept[places], lists, sensor.points[places]))
    return _frame(SENSOR_FITS, parts)


def fusion_weights(models: Models, place_of: IntArray, kinds: Sequence[str]) -> pd.DataFrame:
    """The weights and intercepts that are not zero. place_of : the place that each row is, or is the remainder of."""
    names, parts = np.array([*kinds, REMAINDER_SENSOR, None], object), []
    for method, by_place in models.items():
        entries = zip(*(_entries(place, model) for place, model in by_place.items()), strict=True)
        place, lag, sensor, weight = map(np.concatenate, entries)
        row, kind = np.divmod(sensor, len(kinds))
        kind[place_of[row] != row] = len(kinds)
        row[sensor < 0], kind[sensor < 0] = place[sensor < 0], -1
        parts.append((place, method, lag, place_of[row], names[kind], weight))
    return _frame(FUSION_WEIGHTS, parts)


def _entries(place: int, model: Fused) -> tuple[np.ndarray, ...]:
    """Return the place, lag, sensor (−1 for the intercept) and weight of each of a model's entries."""
    values = np.column_stack([model.intercept, model.weights])
    lag, column = np.nonzero((values != 0) & ~np.isnan(values[:, :1]))
    return np.full(len(lag), place), lag + 1, np.append(-1, model.sensors)[column], values[lag, column]


def _frame(columns: dict[str, str], parts: Sequence[tuple[Any, ...]]) -> pd.DataFrame:
    """Join the parts into a frame. A part holds, for each column, an array or one value for all its rows."""
    frame = {}
    for index, (name, dtype) in enumerate(columns.items()):
        pieces = [np.full(len(part[0]), part[index], object if dtype == "str" else None) for part in parts]
        frame[name] = pd.array(np.concatenate(pieces) if pieces else [], dtype)
    return pd.DataFrame(frame)
