"""Reading from the store what was known on a date."""

from datetime import date, timedelta

from duckdb import DuckDBPyConnection

from nowcast.known import Known
from nowcast.settings import HEADLINE, ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from storage.inputs import case_versions, inputs_as_of, loaded_kinds
from storage.sights import Sight


def read_known(db: DuckDBPyConnection, as_of: date, model: ModelSettings, sight: Sight) -> Known:
    days = None if model.history_days is None else model.history_days + 3 * model.max_delay  # A line list's window.
    tables = inputs_as_of(db, as_of, sight, days)
    if "cases" in tables and HEADLINE in model.methods:
        tables["versions"] = case_versions(db, as_of, sight, model.history_days)
    return known_as_of(as_of, Tables(**tables), model)


def read_reports(db: DuckDBPyConnection, as_of: date, sight: Sight, days: int) -> Known:
    """Only the places, their last `days` days of reports, and their ascertainment."""
    without = ["indicators", "delay"] + ["linelist"] * ("cases" in loaded_kinds(db, sight))
    tables = Tables(**inputs_as_of(db, as_of, sight, days, without))
    return known_as_of(as_of, tables, ModelSettings(), since=as_of - timedelta(days))
