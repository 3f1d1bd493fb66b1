"""Reading the inputs as they stood on a date, for a reader who can see the loads up to a given one."""

from collections.abc import Collection
from datetime import date, timedelta

import pandas as pd
from duckdb import DuckDBPyConnection

from storage.loads import BY_ISSUE
from storage.rows import next_id, scalar

BEGINNING = date(1900, 1, 1)


def last_load_id(db: DuckDBPyConnection) -> int:
    return next_id(db, "loads", "load_id") - 1


def newest_as_of(db: DuckDBPyConnection) -> date:
    """The first date as of which every stored case is known."""
    query = """
        SELECT greatest(
            (SELECT max(greatest(issue, time_value + 1)) FROM internal.cases),
            (SELECT max(greatest(issue, report_date + 1)) FROM internal.linelist))"""
    return scalar(db, query)


def count_places(db: DuckDBPyConnection) -> int:
    """Roughly, and at least 1."""
    tables = " UNION ".join(f"SELECT geo_value FROM internal.{kind}" for kind in ("cases", "linelist", "geography"))
    return max(1, scalar(db, f"SELECT count(*) FROM ({tables})"))


def loaded_kinds(db: DuckDBPyConnection, last_load: int) -> dict[str, int]:
    """Each kind of table that has been loaded, and its newest load."""
    query = "SELECT kind, max(load_id) FROM internal.loads WHERE load_id <= ? GROUP BY kind"
    return dict(db.execute(query, [last_load]).fetchall())


def inputs_as_of(
    db: DuckDBPyConnection, as_of: date, last_load: int, days: int | None, without: Collection[str] = ()
) -> dict[str, pd.DataFrame]:
    """Each kind of table that has been loaded, with at least its last `days` days (None: all of them)."""
    return {
        kind: _by_issue(db, kind, as_of, last_load, days) if kind in BY_ISSUE else _by_load(db, kind, newest)
        for kind, newest in loaded_kinds(db, last_load).items()
        if kind not in without
    }


def _by_issue(db: DuckDBPyConnection, kind: str, as_of: date, last_load: int, days: int | None) -> pd.DataFrame:
    day = BY_ISSUE[kind].keys[-1]
    since = BEGINNING
    if days is not None and kind != "ascertainment":  # A factor holds until the next, however old it is.
        # Counted from the table's own end: a line list that stopped long ago still describes the delay.
        query = f"SELECT max({day}) FROM internal.{kind} WHERE issue <= $1 AND {day} < $1 AND load_id <= $2"
        since = (scalar(db, query, as_of, last_load) or as_of) - timedelta(days)
    query = f"SELECT * EXCLUDE (issue) FROM internal.{kind}_at(?, ?) WHERE {day} >= ?"
    return _frame(db, query, as_of, last_load, since)


def _by_load(db: DuckDBPyConnection, kind: str, load_id: int) -> pd.DataFrame:
    return _frame(db, f"SELECT * EXCLUDE (load_id) FROM internal.{kind} WHERE load_id = ?", load_id)


def _frame(db: DuckDBPyConnection, query: str, *parameters: object) -> pd.DataFrame:
    # Through Arrow, which makes no Python object per string.
    return db.sql(query, params=parameters).to_arrow_table().to_pandas(date_as_object=False)
