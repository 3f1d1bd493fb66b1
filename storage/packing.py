"""Packing stores the results of a run with many places in a smaller form. The views `internal.all_*` undo it.

Estimates, weights and growth lose nothing: they become lists by lag, which spares their keys. A row of 23 quantiles
keeps its median, or if that is zero its first value above zero, as the anchor. Each other value becomes the whole
number of steps, on the log scale, from its neighbour on the median's side. DuckDB stores a column of integers in as
few bits as their range needs, so rows of like shape are put together.
"""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MOST_PLAIN_PLACES = 100
STEP = 0.0098  # This is part of the format, and is repeated in relations.sql. A value is off by at most half a step.
LARGEST_ERROR = 0.005
LEAST_STEPS, MOST_HALVINGS = 16, 12  # The step is halved until a row spans LEAST_STEPS, to keep narrow intervals.
LEVELS, MEDIAN = 23, 11

STEPPED = {
    "quantiles": "lag",
    "forecasts": "horizon",
    "predictions": "lag",
}  # The values name each table's time column.
BY_LAG = ("estimates", "fusion_weights", "growth")
PACKED = (*STEPPED, *BY_LAG)


def is_packed(places: int) -> bool:
    return places > MOST_PLAIN_PLACES


def packed(results: Mapping[str, pa.Table], largest: float | None) -> Mapping[str, pa.Table]:
    """Return the tables to store, packed if the run has many places. `largest` is the upper limit of a share."""
    if "places" not in results or not is_packed(len(results["places"])):
        return results
    codes = results["places"]["geo_value"]
    tables = {name: rows for name, rows in results.items() if name not in PACKED}
    tables["places"] = results["places"].append_column("place", pa.array(np.arange(len(codes))))
    numbered = {
        name: rows.append_column("place", pc.index_in(rows["geo_value"], codes)).drop_columns("geo_value")
        for name, rows in results.items()
        if name in PACKED and len(rows)
    }
    if stepped := [_stepped(name, rows, largest) for name, rows in numbered.items() if name in STEPPED]:
        tables["packed_quantiles"] = pa.concat_tables(stepped, promote_options="permissive")
    return tables | {f"packed_{name}": _by_lag(rows) for name, rows in numbered.items() if name in BY_LAG}


def _stepped(name: str, rows: pa.Table, largest: float | None) -> pa.Table:
    values = pc.list_flatten(rows["counts"]).to_numpy().reshape(-1, LEVELS).astype(float)
    zeros = (values == 0).sum(axis=1)
    anchor = values[np.arange(len(values)), zeros.clip(MEDIAN, LEVELS - 1)]
    steps, halvings = _steps(values, zeros, anchor, largest)
    columns = {"kind": pa.repeat(name, len(rows)), "anchor": anchor, "zeros": zeros, "halvings": halvings}
    columns |= {f"step_{entry + 1 + (entry >= MEDIAN)}": steps[:, entry] for entry in range(LEVELS - 1)}
    table = rows.drop_columns("counts").rename_columns({STEPPED[name]: "lag"})
    table = pa.table(dict(zip(table.column_names, table.columns, strict=True)) | columns)
    return table.take(np.lexsort((steps[:, :MEDIAN].sum(axis=1), zeros)))


def _steps(
    values: NDArray[np.float64], zeros: NDArray[np.int64], anchor: NDArray[np.float64], largest: float | None
) -> tuple[NDArray[np.int16], NDArray[np.int64]]:
    """Return the steps between neighbouring quantiles, (rows, LEVELS − 1), and the halvings of each row's step."""
    lowest = np.take_along_axis(values, zeros.clip(max=LEVELS - 1)[:, None], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.nan_to_num(np.log(np.maximum(values, lowest) / anchor[:, None]))
        halvings = np.ceil(np.log2(LEAST_STEPS * STEP / np.ptp(logs, axis=1)))
        halvings = halvings.clip(1 if largest else 0, MOST_HALVINGS).astype(np.int64)  # A share may be rounded down.
        step = STEP / 2.0 ** halvings[:, None]
        room = np.floor(np.log((largest or np.inf) / anchor[:, None]) / step)
    return np.diff(np.minimum(np.round(logs / step), room)).astype(np.int16), halvings


def _by_lag(rows: pa.Table) -> pa.Table:
    """Turn each column of floats into a list that starts at lag 1, and is null at a lag without a row."""
    values = [field.name for field in rows.schema if pa.types.is_floating(field.type)]
    keys = rows.drop_columns(["lag", *values])
    group = keys.to_pandas().groupby(keys.column_names, dropna=False, sort=False).ngroup().to_numpy()
    table, lags = keys.take(np.unique(group, return_index=True)[1]), rows["lag"].to_numpy().astype(int)
    for name in values:
        by_lag = np.full((len(table), lags.max()), np.nan, np.float32)
        by_lag[group, lags - 1] = rows[name].to_numpy()
        flat = pa.array(by_lag.ravel(), from_pandas=True)
        table = table.append_column(name, pa.FixedSizeListArray.from_arrays(flat, by_lag.shape[1]))
    return table
