from datetime import date, timedelta
from functools import cache

import duckdb
import pandas as pd
import pytest

from storage.loads import store_load
from storage.schema import migrate
from storage.source_sets import Feed, register_sources


def day(number):
    return date(2021, 1, 1) + timedelta(number - 1)


def cases(*rows):
    """Rows of (place, day, value) or (place, day, value, issue), with days numbered from 1 January."""
    frame = pd.DataFrame(rows, columns=["geo_value", "time_value", "value", "issue"][: len(rows[0])])
    days = {name: pd.to_datetime(frame[name].map(day)) for name in frame.columns.intersection(["time_value", "issue"])}
    return frame.assign(**days).astype({"value": float})


def load(db, feed, frame, load_date, **options):
    """Load a table from production's only configured source."""
    return store_load(db, *register_sources(db, [feed]), frame, load_date, **options).load


def feed(name, kind="cases", settings=None):
    return Feed(name, kind, settings or name)


def as_of(db, number):
    rows = db.execute("SELECT geo_value, time_value, value FROM cases_as_of(?)", [day(number)]).fetchall()
    return {(place, (time_value - day(0)).days): value for place, time_value, value in rows}


@cache
def _migrated():
    migrate(connection := duckdb.connect(config={"threads": 1}))
    return connection


@pytest.fixture
def db():
    """An empty store in memory."""
    with _migrated().cursor() as connection:
        for (table,) in connection.execute(
            "SELECT table_name FROM duckdb_tables() WHERE table_name <> 'format'"
        ).fetchall():
            connection.execute(f"TRUNCATE internal.{table}")
        yield connection
