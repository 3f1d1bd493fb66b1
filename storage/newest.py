"""These queries find each key's newest version. Versions can number hundreds of millions, so they are never sorted."""

from datetime import date, timedelta
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from storage.rows import scalar

BOUNDS = ("at_least", "at_most")
ROWS_AT_ONCE = 10_000_000  # The keys of so many versions usually fit in the processor's cache.
_ORIGIN, _LOADS = "DATE '0001-01-01'", 2**32
_RANK = f"(issue - {_ORIGIN}) * {_LOADS} + load_id"


class Layout(NamedTuple):
    """A layout names the columns of a table that is versioned by issue. The last key is the day a row describes.

    details : further columns about the value, which most tables leave null.
    """

    keys: tuple[str, ...]
    value: str = "value"
    details: tuple[str, ...] = ()

    @property
    def content(self) -> tuple[str, ...]:
        return self.value, *self.details


BY_ISSUE = {
    "cases": Layout(("geo_value", "time_value"), details=BOUNDS),
    "ascertainment": Layout(("geo_value", "time_value")),
    "indicators": Layout(("signal", "geo_value", "time_value"), details=BOUNDS),
    "linelist": Layout(("geo_value", "onset_date", "report_date"), "count", ("imported_count",)),
}


def newest_rows(db: DuckDBPyConnection, kind: str, rows: str, *, per_issue: bool = False) -> str:
    """Return SQL for each key's row with the greatest issue, ties going to the newest load.

    rows : the SQL that follows FROM.
    per_issue : return one row for each key and issue instead.
    """
    layout = BY_ISSUE[kind]
    keys, content = ", ".join(layout.keys), {name: f"arg_max_null({name}, {_RANK})" for name in layout.content}
    if layout.details and not scalar(
        db, f"SELECT EXISTS (FROM internal.{kind} WHERE {layout.details[-1]} IS NOT NULL)"
    ):
        content |= dict.fromkeys(layout.details, "NULL::DOUBLE")
    return f"""
        SELECT * EXCLUDE (last), {_ORIGIN} + (last // {_LOADS})::INTEGER AS issue, (last % {_LOADS})::INTEGER AS load_id
        FROM (
            SELECT {keys}, max({_RANK}) AS last, {", ".join(f"{sql} AS {name}" for name, sql in content.items())}
            FROM {rows} GROUP BY {keys}{", issue" * per_issue})"""


def cache_newest_rows(db: DuckDBPyConnection, kind: str, feeds: list[int]) -> str:
    """Keep these feeds' newest rows in a temporary table for `versions_in` to start from, and return its name."""
    table, day = f"newest_{kind}", BY_ISSUE[kind].keys[-1]
    loads = "SELECT load_id FROM internal.active_loads WHERE list_contains(?, feed_id)"
    db.execute(f"CREATE OR REPLACE TEMP TABLE {table}_loads AS {loads}", [feeds])
    rows = newest_rows(db, kind, f"internal.{kind} WHERE load_id IN (FROM {table}_loads) AND {day} BETWEEN ? AND ?")
    db.execute(f"CREATE OR REPLACE TEMP TABLE {table} AS {rows} LIMIT 0", [None, None])
    for period in _periods(db, kind):
        db.execute(f"INSERT INTO {table} {rows}", period)
    return table


def versions_in(db: DuckDBPyConnection, kind: str, loads: list[int], as_of: date) -> str:
    """Return SQL for a table that includes every row of these loads which can be the newest on `as_of`."""
    table, stored = f"newest_{kind}", f"internal.{kind}"
    if not scalar(db, "SELECT count(*) FROM duckdb_tables() WHERE temporary AND table_name = ?", table):
        return stored
    covered = {load_id for (load_id,) in db.execute(f"FROM {table}_loads").fetchall()}
    last = max(covered, default=0)
    too_new = f"SELECT EXISTS (FROM {table} WHERE issue > $1 AND {BY_ISSUE[kind].keys[-1]} < $1)"
    if covered != {load_id for load_id in loads if load_id <= last} or scalar(db, too_new, as_of):
        return stored
    return f"(FROM {table} UNION ALL BY NAME FROM {stored} WHERE load_id > {last})"


def _periods(db: DuckDBPyConnection, kind: str) -> list[tuple[date, date]]:
    """Split the table's days into equal periods of about ROWS_AT_ONCE rows, and return their first and last days."""
    day = BY_ISSUE[kind].keys[-1]
    [(first, last, rows)] = db.execute(f"SELECT min({day}), max({day}), count(*) FROM internal.{kind}").fetchall()
    if not rows:
        return []
    span = (last - first).days + 1
    days = -(-span // (rows // ROWS_AT_ONCE + 1))
    return [(first + timedelta(start), first + timedelta(start + days - 1)) for start in range(0, span, days)]
