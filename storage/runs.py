"""These functions store and find runs and their results, and tell which dates still need a run."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from duckdb import DuckDBPyConnection

from storage.errors import StoreError
from storage.rows import append, insert, next_id, records, scalar, utc_now
from storage.source_sets import newest_source_set
from storage.store import SMALL_FILE

LARGE_TABLE = 30_000  # Rows.
_FILE_SIZE = "SELECT max(total_blocks * block_size) FROM pragma_database_size()"


def next_run_id(db: DuckDBPyConnection) -> int:
    return next_id(db, "runs", "run_id")


def add_run(db: DuckDBPyConnection, record: Mapping[str, object]) -> int:
    """Add a run's record, and return its id."""
    run_id = next_run_id(db)
    insert(db, "runs", {**record, "run_id": run_id, "published_at": utc_now()})
    return run_id


def add_results(db: DuckDBPyConnection, runs: Iterable[tuple[int, Mapping[str, Any], float | None]]) -> None:
    """Add the results of some runs, with one statement for each table.

    runs : each one's id, its Arrow tables without `run_id`, and the upper limit of a value if the series is a share.
    """
    import pyarrow as pa  # Imported late, so that commands which only find a run start quickly.

    from storage.packing import packed

    parts: dict[str, list[pa.Table]] = {}
    for run_id, results, largest in runs:
        for table, rows in packed(results, largest).items():
            parts.setdefault(table, []).append(rows.append_column("run_id", pa.repeat(run_id, len(rows))))
    for table, own in parts.items():
        append(db, table, rows := pa.concat_tables(own, promote_options="permissive"))
        # An append rewrites a table's end, and the next can then reuse its old blocks. A large file has enough spare.
        if len(rows) > LARGE_TABLE and scalar(db, _FILE_SIZE) < SMALL_FILE:
            db.execute("CHECKPOINT")


def drop_curves(db: DuckDBPyConnection, as_of: date) -> bool:
    """Delete the stored curves unless a date after `as_of` is published, and return whether they were deleted.

    Call this before the run is added.
    """
    if scalar(db, "SELECT max(as_of) > ? FROM internal.current_runs", as_of):
        return False
    db.execute("DELETE FROM internal.curves; CHECKPOINT")  # A file reuses room only after a checkpoint.
    return True


def add_curves(db: DuckDBPyConnection, run_id: int, curves: Any) -> None:
    """Add a run's curves. Call this last, so that they fill the space that the other tables' growth has freed."""
    db.execute("CHECKPOINT")
    append(db, "curves", curves, run_id=run_id)


def add_validations(db: DuckDBPyConnection, findings: Iterable[Any], run_id: int, load_id: int | None = None) -> None:
    """Add findings, which are named tuples or dataclasses with the remaining columns of `validations`."""
    import pandas as pd

    append(db, "validations", pd.DataFrame(list(findings)), run_id=run_id, load_id=load_id)


def find_run(db: DuckDBPyConnection, run_id: int | None = None, as_of: date | None = None) -> dict[str, Any]:
    """Return the run with this id, else the current run of `as_of`, else that of the newest published date."""
    if run_id is not None:
        if found := records(db, "FROM runs WHERE run_id = ?", run_id):
            return found[0]
        raise StoreError(f'There is no run {run_id}. `nowcast sql "FROM runs"` lists them.')
    query = """
        FROM runs SEMI JOIN internal.current_runs USING (run_id)
        WHERE as_of = coalesce(?, as_of) ORDER BY as_of DESC LIMIT 1"""
    if found := records(db, query, as_of):
        return found[0]
    first, last = db.execute("SELECT min(as_of), max(as_of) FROM internal.current_runs").fetchall()[0]
    if first is None:
        raise StoreError("No nowcast has been published yet. `nowcast status` shows why.")
    raise StoreError(f"No nowcast is published as of {as_of}. The store's dates lie from {first} to {last}.")


def later_failure(db: DuckDBPyConnection, run: dict[str, Any]) -> dict[str, Any] | None:
    query = """
        FROM runs WHERE status = 'failed' AND kind <> 'experiment' AND run_id > ? AND as_of >= ?
        ORDER BY run_id DESC LIMIT 1"""
    return next(iter(records(db, query, run["run_id"], run["as_of"])), None)


def stored_results(db: DuckDBPyConnection, table: str, run_id: int) -> Any:
    """Return one result table of a run, unpacked, as Arrow."""
    from storage.packing import PACKED

    columns = "geo_value, population" if table == "places" else "* EXCLUDE (run_id)"
    query = f"SELECT {columns} FROM internal.{'all_' * (table in PACKED)}{table} WHERE run_id = ?"
    return db.sql(query, params=[run_id]).to_arrow_table()


def dates_done(db: DuckDBPyConnection, settings_hash: str, code_version: str, experiment: str | None) -> set[date]:
    """Return the dates whose newest run had these settings and this code, and read the loads that a new run would."""
    query = """
        WITH newest AS (
            FROM internal.runs WHERE status = 'published' AND experiment IS NOT DISTINCT FROM ?
            QUALIFY run_id = max(run_id) OVER (PARTITION BY as_of) AND settings_hash = ? AND code_version = ?)
        SELECT as_of FROM newest EXCEPT
        SELECT as_of FROM newest AS r CROSS JOIN internal.loads AS l
        LEFT JOIN internal.source_set_loads AS before ON before.sight_id = r.sight_id AND before.load_id = l.load_id
            AND l.load_id <= last_load_id
        LEFT JOIN (FROM internal.source_set_loads WHERE sight_id = ?) AS now ON now.load_id = l.load_id
        WHERE coalesce(l.first_issue <= as_of, true)
            AND (before.strand IS DISTINCT FROM now.strand OR before.removed <> now.removed)"""
    keys = [experiment, settings_hash, code_version, newest_source_set(db, experiment).set_id]
    return {as_of for (as_of,) in db.execute(query, keys).fetchall()}


def published_dates(db: DuckDBPyConnection) -> list[date]:
    return [as_of for (as_of,) in db.execute("SELECT as_of FROM internal.current_runs ORDER BY 1").fetchall()]


def is_published(db: DuckDBPyConnection, as_of: date | None = None) -> bool:
    """Return whether `nowcasts` holds the date `as_of`, or any date if it is None."""
    return scalar(db, "SELECT count(*) > 0 FROM internal.current_runs WHERE as_of = coalesce(?, as_of)", as_of)


def missed_dates(db: DuckDBPyConnection, today: date) -> list[date]:
    """Return the days before `today` that were neither published nor tried by a backfill.

    They count from the first live run, or in a store that has had none, from its last date.
    """
    query = """
        WITH earlier AS (FROM internal.runs WHERE as_of < $1 AND kind <> 'experiment'),
        start AS (SELECT coalesce(min(as_of) FILTER (kind = 'live'), max(as_of)) AS day FROM earlier)
        SELECT unnest(range(day, $1, INTERVAL 1 DAY))::DATE FROM start
        EXCEPT SELECT as_of FROM earlier WHERE status = 'published' OR kind = 'backfill' ORDER BY 1"""
    return [as_of for (as_of,) in db.execute(query, [today]).fetchall()]
