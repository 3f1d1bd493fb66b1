"""The fused models as rows: their tuning values and their weights."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from nowcast.arrays import IntArray
from nowcast.fusion.fit import Fused

PARAMETERS = {"ridge": "lambda", "lasso": "lambda", "kf_sf": "alpha"}
REMAINDER_SENSOR = "remainder_ar3"


def tuning_rows(method: str, models: Mapping[int, Fused]) -> pd.DataFrame:
    values = np.array([model.tuning for model in models.values()])
    row, lag = np.nonzero(~np.isnan(values))
    place, parameter = np.array(list(models))[row], PARAMETERS.get(method)
    return pd.DataFrame(
        {"place": place, "method": method, "lag": lag + 1, "parameter": parameter, "value": values[row, lag]}
    )


def weight_rows(method: str, models: Mapping[int, Fused], place_of: IntArray, kinds: Sequence[str]) -> pd.DataFrame:
    """The weights and intercepts that are not zero.

    place_of : for each row of the readings, the place that it is or is the remainder of.
    """
    parts = []
    for place, model in models.items():
        values = np.column_stack([model.intercept, model.weights])
        lag, column = np.nonzero((values != 0) & ~np.isnan(model.intercept)[:, None])
        sensor = np.append(place * len(kinds), model.sensors)[column]
        parts.append((np.full(len(lag), place), lag + 1, sensor, column == 0, values[lag, column]))
    places, lag, sensor, is_intercept, weight = map(np.concatenate, zip(*parts, strict=True))
    row, kind = np.divmod(sensor, len(kinds))
    kind[place_of[row] != row] = len(kinds)
    kind[is_intercept] = len(kinds) + 1
    names = pd.array([*kinds, REMAINDER_SENSOR, None], "str")[kind]
    return pd.DataFrame(
        {
            "place": places,
            "method": method,
            "lag": lag,
            "sensor_place": place_of[row],
            "sensor": names,
            "weight": weight,
        }
    )
