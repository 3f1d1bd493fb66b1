"""Read a table from a file or a frame."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from flows.reading.options import Kind, TableOptions
from flows.reading.result import Reading
from nowcast.tables import ONLY_PLACE

DEFAULTS = TableOptions()
SERIES = ["geo_value", "time_value", "value"]
COLUMNS = {
    "cases": SERIES,
    "ascertainment": SERIES,
    "indicators": ["signal", *SERIES],
    "linelist": ["geo_value", "onset_date", "report_date", "count"],
    "delay": ["geo_value", "time_value", "delay", "probability"],
    "geography": ["geo_value", "population", "parent", "name", "geo_type"],
}


def read_table(
    path: Path,
    kind: Kind,
    options: TableOptions = DEFAULTS,
    geography: pd.DataFrame | None = None,
    *,
    origin: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Reading:
    raw = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype=str)
    return read_frame(raw, kind, options, geography, origin=origin or path.name)


def read_frame(
    raw: pd.DataFrame, kind: Kind, options: TableOptions, geography: pd.DataFrame | None = None, *, origin: str
) -> Reading:
    raw = raw.rename(columns={theirs: ours for ours, theirs in options.columns.items()})
    defaults = {"count": 1, "signal": options.signal, "geo_value": ONLY_PLACE if "value" in COLUMNS[kind] else None}
    frame = pd.DataFrame(index=raw.index)
    for name in COLUMNS[kind] + ["issue"] * ("issue" in raw):
        frame[name] = raw[name] if name in raw else defaults.get(name)
        if name in ("time_value", "issue", "onset_date", "report_date"):
            frame[name] = pd.to_datetime(frame[name]).astype("datetime64[s]")
        else:
            numeric = name in ("value", "count", "probability", "population")
            frame[name] = frame[name].astype("int64" if name == "delay" else float if numeric else "str")
    if kind == "linelist":
        frame = frame.groupby(list(frame.columns.drop("count")), dropna=False, as_index=False)["count"].sum()
    return Reading(kind, origin, frame, len(raw))
