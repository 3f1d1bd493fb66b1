"""These small functions get rows into and out of the database."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from duckdb import DuckDBPyConnection


def scalar(db: DuckDBPyConnection, query: str, *parameters: object) -> Any:
    """Return the first value of the query's first row, or None if it has no rows."""
    rows = db.execute(query, parameters).fetchall()  # An unfinished result would block the connection.
    return rows[0][0] if rows else None


def records(db: DuckDBPyConnection, query: str, *parameters: object) -> list[dict[str, Any]]:
    result = db.execute(query, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def next_id(db: DuckDBPyConnection, table: str, column: str) -> int:
    return scalar(db, f"SELECT coalesce(max({column}), 0) + 1 FROM internal.{table}")


def insert(db: DuckDBPyConnection, table: str, row: Mapping[str, object]) -> None:
    marks = ", ".join("?" * len(row))
    db.execute(f"INSERT INTO internal.{table} ({', '.join(row)}) VALUES ({marks})", list(row.values()))


def append(db: DuckDBPyConnection, table: str, frame: Any, **constants: object) -> None:
    """Add a pandas or Arrow table, with the given values on every row."""
    if len(frame):
        extra = "".join(f", ? AS {name}" for name in constants)
        with registered(db, "appended", frame):
            db.execute(f"INSERT INTO internal.{table} BY NAME SELECT *{extra} FROM appended", list(constants.values()))


def sql_string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def sql_identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def registered(db: DuckDBPyConnection, name: str, frame: Any) -> Iterator[None]:
    db.register(name, frame)
    yield
    db.unregister(name)


def utc_now() -> datetime:
    """Return the time in UTC without a zone, since clients need an extra package to fetch zoned times."""
    return datetime.now(UTC).replace(tzinfo=None)
