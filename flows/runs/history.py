"""These functions read from the store what was known on a date."""

from datetime import date, timedelta

from duckdb import DuckDBPyConnection

from nowcast.known import Known
from nowcast.observation.period import weekday_of_weeks
from nowcast.settings import SEASON_DAYS, WEEKLY_VERSION_DAYS, ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from nowcast.tables.triangle import onset_weekday
from storage.inputs import InputsAsOf
from storage.source_sets import SourceSet


def read_known(db: DuckDBPyConnection, as_of: date, model: ModelSettings, source_set: SourceSet) -> Known:
    days = None if model.history_days is None else model.history_days + 3 * model.max_delay  # A line list's window.
    years = None if days is None else max(days, SEASON_DAYS)
    inputs = InputsAsOf(db, as_of, source_set)
    kinds = inputs.kinds.keys()
    tables = inputs.tables(years, without=kinds - {"cases" if "cases" in kinds else "linelist"})
    weekly = "cases" in tables and weekday_of_weeks(tables["cases"].time_value, least_weeks=2) is not None
    weekly |= "linelist" in tables and onset_weekday(tables["linelist"]) is not None
    tables |= inputs.tables(years if weekly else days, without=tables)
    revised = model.history_days and max(model.history_days, WEEKLY_VERSION_DAYS * weekly)
    versions = {kind: inputs.versions(kind, revised) for kind in kinds & {"cases", "indicators"}}
    return known_as_of(as_of, Tables(**tables, versions=versions, unit=inputs.unit), model)


def read_reports(
    db: DuckDBPyConnection, as_of: date, source_set: SourceSet, days: int, *, delays: bool = False
) -> Known:
    """Read only the places, their last `days` days of reports, their ascertainment and, if asked, their delays."""
    inputs = InputsAsOf(db, as_of, source_set)
    without = ["indicators"] + ([] if delays else ["delay"] + ["linelist"] * ("cases" in inputs.kinds))
    tables = Tables(**inputs.tables(days, without), unit=inputs.unit)
    return known_as_of(as_of, tables, ModelSettings(), since=as_of - timedelta(days))
