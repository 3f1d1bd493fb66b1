"""Reading from the store what was known on a date."""

from datetime import date, timedelta

from duckdb import DuckDBPyConnection

from nowcast.known import Known
from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from storage.inputs import inputs_as_of, loaded_kinds


def read_known(db: DuckDBPyConnection, as_of: date, model: ModelSettings, last_load: int) -> Known:
    days = None if model.history_days is None else model.history_days + 3 * model.max_delay  # A line list's window.
    return known_as_of(as_of, Tables(**inputs_as_of(db, as_of, last_load, days)), model)


def read_reports(db: DuckDBPyConnection, as_of: date, last_load: int, days: int) -> Known:
    """Only the places and their last `days` days of reports."""
    without = ["indicators", "delay", "ascertainment"] + ["linelist"] * ("cases" in loaded_kinds(db, last_load))
    tables = Tables(**inputs_as_of(db, as_of, last_load, days, without))
    return known_as_of(as_of, tables, ModelSettings(), since=as_of - timedelta(days))
