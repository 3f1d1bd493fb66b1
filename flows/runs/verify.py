"""`verify` recomputes a run from the store, and compares the results with the stored ones."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection

from flows.errors import NowcastError
from flows.runs.history import read_known
from flows.runs.results import DECIMALS, RESULT_TABLES, result_tables
from flows.runs.versions import changed_libraries, code_version, settings_hash
from nowcast.model import fit_nowcast
from nowcast.settings import MAIN_MODEL, ModelSettings
from storage.checksums import altered_loads, missing_loads
from storage.packing import LARGEST_ERROR, STEPPED, is_packed
from storage.runs import stored_results
from storage.source_sets import source_set_of_run

TOLERANCE = 1e-5  # This is relative. Values are kept in single precision, and processors differ in the last bits.
KEY_TYPES = (pa.types.is_string, pa.types.is_integer, pa.types.is_date)
PAPER_FITS = ("tuning", "sensor_fits", "fusion_weights")


class Part(NamedTuple):
    """A part is a result table, or one method's rows of it. `difference` is None if it was reproduced."""

    table: str
    method: str | None
    rows: int
    difference: str | None

    @property
    def name(self) -> str:
        return f"{self.table} of {self.method}" if self.method else self.table


def verify(db: DuckDBPyConnection, run: dict[str, Any]) -> str:
    """Recompute a run, and return a text that says what was reproduced.

    Raises NowcastError with each difference that a change of model cannot explain.
    """
    if run["status"] != "published":
        raise NowcastError(f"Run {run['run_id']} failed and published nothing: {run['error']}")
    title, source_set = f"Run {run['run_id']} as of {run['as_of']}", source_set_of_run(db, run["run_id"])
    problems = [f"Load {load_id} is missing." for load_id in missing_loads(db, source_set)]
    problems += [
        f"Load {load['load_id']} ({load['origin']}) has been altered since it was stored."
        for load in altered_loads(db, source_set)
    ]
    if settings_hash(run["settings"]) != run["settings_hash"]:
        problems.append("Its settings have been altered since they were stored.")
    _refuse(title, problems)
    libraries = changed_libraries(run["library_versions"])
    changes = [f"code {run['code_version']}, now {code_version()}"] * (run["code_version"] != code_version())
    changes += libraries
    earlier = f"{title} was made by an earlier model ({'; '.join(changes)}). Its loads and settings are intact."
    try:
        model = ModelSettings.model_validate_json(run["settings"])
        known = read_known(db, run["as_of"], model, source_set)
        parts = _compare(db, run["run_id"], result_tables(fit_nowcast(known, model)))
    except ValueError as error:  # The run's settings or inputs are no longer accepted.
        _refuse(title, [] if changes else [str(error)])
        return f"{earlier}\nNothing could be recomputed: {error}"
    differing = [part for part in parts if part.difference]
    if not differing:
        return f"{title} is reproduced: all {sum(part.rows for part in parts):,} rows match."
    # A parent's factors are applied after the fit, and another library may break a tie in it another way.
    uneven = known.ascertainment is not None and np.ptp(known.ascertainment, axis=0).any()
    unexplained = [] if libraries or uneven else _unexplained(parts)
    _refuse(title, [f"{part.name}: {part.difference}." for part in (unexplained if changes else differing)])
    matching = [part for part in parts if not part.difference]
    return "\n".join(
        [
            earlier,
            f"Reproduced, in {sum(part.rows for part in matching):,} rows: {_names(matching)}.",
            f"Could not be recomputed, since today's model gives other numbers: {_names(differing)}.",
        ]
    )


def _refuse(title: str, problems: list[str]) -> None:
    if problems:
        raise NowcastError("\n".join([f"{title} is NOT reproduced.", *problems]))


def _unexplained(parts: list[Part]) -> list[Part]:
    """Return the differing estimates of the paper's methods, if their matching fits show that their input is the same.

    Those methods do not change between releases, so a newer model does not explain such a difference.
    """
    paper = [part for part in parts if part.method != MAIN_MODEL]
    fits = [part for part in paper if part.table in PAPER_FITS]
    if not any(part.table == "sensor_fits" for part in fits) or any(part.difference for part in fits):
        return []
    return [part for part in paper if part.table == "estimates" and part.difference]


def _names(parts: list[Part]) -> str:
    methods: dict[str, list[str]] = {}
    for part in parts:
        methods.setdefault(part.table, []).extend([part.method] if part.method else [])
    return "; ".join(f"{table} of {', '.join(own)}" if own else table for table, own in methods.items()) or "nothing"


def _compare(db: DuckDBPyConnection, run_id: int, results: dict[str, pa.Table]) -> list[Part]:
    parts = []
    for name in RESULT_TABLES:
        stored = stored_results(db, name, run_id)
        absolute = 1.5 * 10.0 ** -DECIMALS.get(name, 6)  # This allows for the rounding before storage.
        if name == "curves" and not len(stored):  # Only the newest date's are kept.
            continue
        relative = LARGEST_ERROR if name in STEPPED and is_packed(len(results["places"])) else TOLERANCE
        computed = results.get(name, stored.slice(0, 0)).select(stored.column_names).cast(stored.schema)
        pairs: dict[str | None, list[pa.Table]] = {None: [stored, computed]} if len(stored) + len(computed) else {}
        if "method" in stored.column_names:
            methods = sorted({method for rows in (stored, computed) for method in rows["method"].unique().to_pylist()})
            pairs = {own: [rows.filter(pc.field("method") == own) for rows in (stored, computed)] for own in methods}
        parts += [
            Part(name, own, len(old), _difference(old, new, relative, absolute)) for own, (old, new) in pairs.items()
        ]
    return parts


def _difference(stored: pa.Table, computed: pa.Table, relative: float, absolute: float) -> str | None:
    if len(stored) != len(computed):
        return f"{len(stored):,} rows are stored, but {len(computed):,} were computed"
    keys = [field.name for field in stored.schema if any(test(field.type) for test in KEY_TYPES)]
    stored, computed = (table.sort_by([(key, "ascending") for key in keys]) for table in (stored, computed))
    for name in stored.column_names:
        old, new = stored[name], computed[name]
        if not (old.equals(new) if name in keys else _close(old, new, relative, absolute)):
            return f"the stored {name} differs from the one computed"
    return None


def _close(stored: pa.ChunkedArray, computed: pa.ChunkedArray, relative: float, absolute: float) -> bool:
    first, second = (
        (pc.list_flatten(column) if pa.types.is_list(column.type) else column).to_numpy()
        for column in (stored, computed)
    )
    return first.shape == second.shape and np.allclose(first, second, relative, absolute, equal_nan=True)
