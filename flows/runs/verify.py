"""Recomputing a run from the store, and comparing."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection

from flows.errors import NowcastError
from flows.runs.history import read_known
from flows.runs.results import DECIMALS, RESULT_TABLES, result_tables
from flows.runs.versions import code_version, library_versions, settings_hash
from nowcast.model import fit_nowcast
from nowcast.settings import ModelSettings
from storage.loads import altered_loads
from storage.runs import stored_results

TOLERANCE = 1e-5  # Relative. Values are kept in single precision, and processors differ in the last bits.


def verify(db: DuckDBPyConnection, run: dict[str, Any]) -> int:
    """Returns the number of rows reproduced. Raises NowcastError, with each difference, unless that is all."""
    if run["status"] != "published":
        raise NowcastError(f"Run {run['run_id']} failed and published nothing: {run['error']}")
    problems = [
        f"Load {load['load_id']} ({load['origin']}) has been altered since it was stored."
        for load in altered_loads(db, run["last_load_id"])
    ]
    if settings_hash(run["settings"]) != run["settings_hash"]:
        problems.append("Its settings have been altered since they were stored.")
    if not problems:
        model = ModelSettings.model_validate_json(run["settings"])
        results = result_tables(fit_nowcast(read_known(db, run["as_of"], model, run["last_load_id"]), model))
        for name in RESULT_TABLES:
            slack = 1.5 * 10.0 ** -DECIMALS.get(name, 6)  # A rounded value may fall on the other side.
            if difference := _difference(stored_results(db, name, run["run_id"]), results.get(name), slack):
                problems.append(f"{name}: {difference}.")
        if not problems:
            return sum(map(len, results.values()))
        problems += _version_notes(run)
    raise NowcastError("\n".join([f"Run {run['run_id']} as of {run['as_of']} is NOT reproduced.", *problems]))


def _difference(stored: pa.Table, computed: pa.Table | None, slack: float) -> str | None:
    computed = stored.slice(0, 0) if computed is None else computed.select(stored.column_names).cast(stored.schema)
    if len(stored) != len(computed):
        return f"{len(stored):,} rows are stored, but {len(computed):,} were computed"
    keys = [field.name for field in stored.schema if pa.types.is_string(field.type) or pa.types.is_integer(field.type)]
    stored, computed = (table.sort_by([(key, "ascending") for key in keys]) for table in (stored, computed))
    for name in stored.column_names:
        if not (stored[name].equals(computed[name]) if name in keys else _close(stored[name], computed[name], slack)):
            return f"the stored {name} differs from the one computed"
    return None


def _close(stored: pa.ChunkedArray, computed: pa.ChunkedArray, slack: float) -> bool:
    first, second = (
        (pc.list_flatten(column) if pa.types.is_list(column.type) else column).to_numpy()
        for column in (stored, computed)
    )
    return first.shape == second.shape and np.allclose(first, second, TOLERANCE, slack, equal_nan=True)


def _version_notes(run: dict[str, Any]) -> list[str]:
    then = json.loads(run["library_versions"]) | {"the model": run["code_version"]}
    now = json.loads(library_versions()) | {"the model": code_version()}
    changed = [f"{name} {version} (now {now.get(name)})" for name, version in then.items() if now.get(name) != version]
    return [f"The run used {', '.join(changed)}, which may be the cause."] if changed else []
