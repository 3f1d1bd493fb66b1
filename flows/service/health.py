"""Whether the service is keeping up."""

from datetime import date
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from storage.rows import records, scalar


class Health(NamedTuple):
    """`run_id` is the newest run of the newest date, published or not."""

    healthy: bool
    message: str
    run_id: int | None


def health(db: DuckDBPyConnection, today: date, max_age: int) -> Health:
    newest = records(db, "FROM runs WHERE kind <> 'experiment' ORDER BY as_of DESC, run_id DESC LIMIT 1")
    if not newest:
        return Health(False, "Nothing has run yet.", None)
    run, published = newest[0], scalar(db, "SELECT max(as_of) FROM internal.current_runs")
    state = f"The newest nowcast is as of {published}" if published else "Nothing is published"
    if run["status"] == "failed":
        return Health(False, f"The run as of {run['as_of']} failed. {run['error']} {state}.", run["run_id"])
    if (age := (today - published).days) > max_age:
        return Health(False, f"{state}, {age} day{'s' * (age > 1)} ago.", run["run_id"])
    query = "SELECT min(load_id) FROM run_loads JOIN withdrawals USING (load_id) WHERE run_id = ?"
    if load_id := scalar(db, query, run["run_id"]):
        return Health(False, f"{state}, but it saw load {load_id}, which is withdrawn. Run it again.", run["run_id"])
    return Health(True, f"{state}.", run["run_id"])
