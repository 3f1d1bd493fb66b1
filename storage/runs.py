"""Runs: their records, their results, and which dates still need one."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from duckdb import DuckDBPyConnection

from storage.errors import StoreError
from storage.rows import append, insert, next_id, records, scalar, utc_now
from storage.sights import newest_sight


def next_run_id(db: DuckDBPyConnection) -> int:
    return next_id(db, "runs", "run_id")


def add_run(db: DuckDBPyConnection, record: Mapping[str, object], results: Mapping[str, Any]) -> int:
    """Add a run and its result tables, which are named as in the schema and lack only `run_id`."""
    run_id = next_run_id(db)
    insert(db, "runs", {**record, "run_id": run_id, "published_at": utc_now()})
    for table, rows in results.items():
        append(db, table, rows, run_id=run_id)
    return run_id


def add_validations(db: DuckDBPyConnection, findings: Iterable[Any], run_id: int, load_id: int | None = None) -> None:
    """Add named tuples or dataclasses with the remaining columns of `validations`."""
    import pandas as pd  # Not at the top: commands that only look up a run should start quickly.

    append(db, "validations", pd.DataFrame(list(findings)), run_id=run_id, load_id=load_id)


def find_run(db: DuckDBPyConnection, run_id: int | None = None, as_of: date | None = None) -> dict[str, Any]:
    """The run with that id, else the one behind `nowcasts` for that date, else for the newest date."""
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


def stored_results(db: DuckDBPyConnection, table: str, run_id: int) -> Any:
    """One result table of a run, as Arrow."""
    return db.sql(f"SELECT * EXCLUDE (run_id) FROM internal.{table} WHERE run_id = ?", params=[run_id]).to_arrow_table()


def dates_done(db: DuckDBPyConnection, settings_hash: str, code_version: str, experiment: str | None) -> set[date]:
    """Dates whose newest run had these settings and this code, and read the loads that bear on it as one now would."""
    query = """
        WITH newest AS (
            FROM internal.runs WHERE status = 'published' AND experiment IS NOT DISTINCT FROM ?
            QUALIFY run_id = max(run_id) OVER (PARTITION BY as_of) AND settings_hash = ? AND code_version = ?)
        SELECT as_of FROM newest EXCEPT
        SELECT as_of FROM newest AS r CROSS JOIN internal.loads AS l
        LEFT JOIN internal.sight_loads AS before ON before.sight_id = r.sight_id AND before.load_id = l.load_id
            AND l.load_id <= last_load_id
        LEFT JOIN (FROM internal.sight_loads WHERE sight_id = ?) AS now ON now.load_id = l.load_id
        WHERE coalesce(l.first_issue <= as_of, true)
            AND (before.strand IS DISTINCT FROM now.strand OR before.removed <> now.removed)"""
    keys = [experiment, settings_hash, code_version, newest_sight(db, experiment).sight_id]
    return {as_of for (as_of,) in db.execute(query, keys).fetchall()}


def published_dates(db: DuckDBPyConnection) -> list[date]:
    return [as_of for (as_of,) in db.execute("SELECT as_of FROM internal.current_runs ORDER BY 1").fetchall()]


def is_published(db: DuckDBPyConnection, as_of: date | None = None) -> bool:
    """Whether `nowcasts` holds that date, or without one, any."""
    return scalar(db, "SELECT count(*) > 0 FROM internal.current_runs WHERE as_of = coalesce(?, as_of)", as_of)


def missed_dates(db: DuckDBPyConnection, today: date) -> list[date]:
    """Days before `today` that were neither published nor tried by a backfill.

    They count from the first live run, or in a store that has had none, from its last date.
    """
    query = """
        WITH earlier AS (FROM internal.runs WHERE as_of < $1 AND kind <> 'experiment'),
        start AS (SELECT coalesce(min(as_of) FILTER (kind = 'live'), max(as_of)) AS day FROM earlier)
        SELECT unnest(range(day, $1, INTERVAL 1 DAY))::DATE FROM start
        EXCEPT SELECT as_of FROM earlier WHERE status = 'published' OR kind = 'backfill' ORDER BY 1"""
    return [as_of for (as_of,) in db.execute(query, [today]).fetchall()]
