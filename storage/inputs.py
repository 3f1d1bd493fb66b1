"""Reading the inputs as they stood on a date, from the loads of one sight."""

from collections.abc import Collection
from datetime import date, timedelta
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from storage.rows import records, scalar
from storage.sights import Sight, feeds_in
from storage.staging import BY_ISSUE

BEGINNING = date(1900, 1, 1)


def newest_as_of(db: DuckDBPyConnection, sight: Sight) -> date:
    """The first date as of which every case is known."""
    query = f"""
        SELECT greatest(
            (SELECT max(greatest(issue, time_value + 1)) FROM {_seen("cases")}),
            (SELECT max(greatest(issue, report_date + 1)) FROM {_seen("linelist")}))"""
    return scalar(db, query, *sight)


def count_places(db: DuckDBPyConnection, sight: Sight) -> int:
    """Roughly, and at least 1."""
    tables = " UNION ".join(f"SELECT geo_value FROM {_seen(kind)}" for kind in ("cases", "linelist", "geography"))
    return max(1, scalar(db, f"SELECT count(*) FROM ({tables})", *sight))


def signals(db: DuckDBPyConnection, sight: Sight) -> set[str]:
    return {row["signal"] for row in records(db, f"SELECT DISTINCT signal FROM {_seen('indicators')}", *sight)}


def loaded_kinds(db: DuckDBPyConnection, sight: Sight) -> dict[str, int]:
    """Each kind of table that has been loaded, and its newest load."""
    query = "SELECT kind, max(load_id) FROM internal.sight_loads WHERE sight_id = ? AND load_id <= ? GROUP BY kind"
    return dict(db.execute(query, sight).fetchall())


def cases_unit(db: DuckDBPyConnection, sight: Sight) -> Any:
    """As their newest load has it."""
    return scalar(
        db, f"SELECT coalesce(arg_max(unit, load_id), 'counts') FROM {_seen('loads')} WHERE kind = 'cases'", *sight
    )


def source_units(db: DuckDBPyConnection, sight: Sight) -> dict[str, str]:
    """Of each source of cases that the settings name."""
    query = """
        SELECT source, arg_max(unit, load_id) FROM internal.loads JOIN internal.seen(?, ?) USING (load_id)
        WHERE kind = 'cases' AND list_contains(?, source) GROUP BY source ORDER BY source"""
    return dict(
        db.execute(query, [*sight, [feed.source for feed in feeds_in(db, sight) if feed.configured]]).fetchall()
    )


def inputs_as_of(
    db: DuckDBPyConnection, as_of: date, sight: Sight, days: int | None, without: Collection[str] = ()
) -> dict[str, pd.DataFrame]:
    """Each kind of table that has been loaded, with at least its last `days` days (None: all of them)."""
    return {
        kind: _by_issue(db, kind, as_of, sight, days) if kind in BY_ISSUE else _by_load(db, kind, newest)
        for kind, newest in loaded_kinds(db, sight).items()
        if kind not in without
    }


def case_versions(db: DuckDBPyConnection, as_of: date, sight: Sight, days: int | None) -> pd.DataFrame:
    """Every version of the last `days` days of cases that had been seen by that date, later ones last.

    A row whose issue was assumed is dated by its load, since all that is known is that it was there by then.
    """
    query = f"""
        SELECT geo_value, time_value, if(assumed, load_date, issue) AS issue, value, assumed
        FROM {_seen("cases")} JOIN (SELECT load_id, load_date FROM internal.loads) USING (load_id)
        WHERE time_value >= $4 AND time_value < $3 AND cases.issue <= $3
            AND (NOT assumed OR load_date BETWEEN cases.issue AND $3)
        ORDER BY load_id"""
    return _frame(db, query, *sight, as_of, BEGINNING if days is None else as_of - timedelta(days))


def newest_geography(db: DuckDBPyConnection, sight: Sight) -> pd.DataFrame | None:
    newest = loaded_kinds(db, sight).get("geography")
    return None if newest is None else _by_load(db, "geography", newest)


def disagreements(db: DuckDBPyConnection, sight: Sight, kind: str) -> list[dict[str, Any]]:
    """For each two configured sources whose newest values differ for some keys: how many, and the last of them."""
    if len({feed.strand for feed in feeds_in(db, sight) if feed.kind == kind and feed.configured}) < 2:
        return []
    keys = BY_ISSUE[kind].keys
    query = f"""
        WITH newest AS MATERIALIZED (
            FROM internal.{kind} JOIN internal.sight_loads USING (load_id)
            WHERE sight_id = ? AND load_id <= ? AND NOT removed
            QUALIFY row_number() OVER (PARTITION BY {", ".join(keys)}, strand ORDER BY issue DESC, load_id DESC) = 1)
        SELECT one.source, other.source AS other_source, one.value, other.value AS other_value,
            concat_ws(', ', {", ".join(keys)}) AS key, count(*) OVER pair AS keys
        FROM newest AS one JOIN newest AS other USING ({", ".join(keys)})
        WHERE one.strand < other.strand AND one.value <> other.value
        WINDOW pair AS (PARTITION BY one.source, other.source)
        QUALIFY row_number() OVER (pair ORDER BY {keys[-1]} DESC, key) = 1 ORDER BY 1, 2"""
    return records(db, query, *sight)


def _seen(kind: str) -> str:
    """SQL for a table's rows in the sight $1, $2."""
    return f"internal.{kind} SEMI JOIN internal.seen($1, $2) USING (load_id)"


def _by_issue(db: DuckDBPyConnection, kind: str, as_of: date, sight: Sight, days: int | None) -> pd.DataFrame:
    day = BY_ISSUE[kind].keys[-1]
    since = BEGINNING
    if days is not None and kind != "ascertainment":  # A factor holds until the next, however old it is.
        # Counted from the table's own end: a line list that stopped long ago still describes the delay.
        query = f"SELECT max({day}) FROM {_seen(kind)} WHERE issue <= $3 AND {day} < $3"
        since = (scalar(db, query, *sight, as_of) or as_of) - timedelta(days)
    query = f"SELECT * EXCLUDE (issue) FROM internal.{kind}_at(?, ?, ?) WHERE {day} >= ?"
    return _frame(db, query, as_of, *sight, since)


def _by_load(db: DuckDBPyConnection, kind: str, load_id: int) -> pd.DataFrame:
    return _frame(db, f"SELECT * EXCLUDE (load_id) FROM internal.{kind} WHERE load_id = ?", load_id)


def _frame(db: DuckDBPyConnection, query: str, *parameters: object) -> pd.DataFrame:
    # Through Arrow, which makes no Python object per string.
    return db.sql(query, params=parameters).to_arrow_table().to_pandas(date_as_object=False)
