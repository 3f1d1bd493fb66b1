"""The series as it was reported on a run's date, in the input's unit, by row, by week and by season."""

from datetime import date, timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from flows.outputs.outlook import SeasonPeak
from flows.runs.history import read_reports
from nowcast.arrays import FloatArray
from nowcast.known import WEEK, YEAR_DAYS, Known, Season
from nowcast.numerics import in_blocks, known_mean
from storage.source_sets import source_set_of_run

DRAWN_SEASONS = 5  # Earlier ones.


class Course(NamedTuple):
    """A season's weeks, moved by whole weeks onto the dates of the present one. first : the first one's last day."""

    name: str
    first: date
    values: FloatArray


class Observed:
    """Totals of other places are included, and a line list alone is counted by date of report."""

    def __init__(self, known: Known) -> None:
        self.known, self.places = known, known.places
        self.newest = known.as_of - timedelta(known.cases.days_late + 1)
        self.scale = known.places.scale(known.unit)
        self.values = self.scale[:, None] * known.cases.history
        self._rows = {code: row for row, code in enumerate(known.places.geo_value)}

    def week(self, code: str, end: date) -> float | None:
        """Return the week that ends on that day, or None if it has no row."""
        if code not in self._rows:  # All of its rows are older than those that were read.
            return None
        days = self.values[self._rows[code], ::-1][(self.known.as_of - end).days - 1 :][:WEEK]
        return None if np.isnan(days).all() else float(self._of_week(days))

    def weeks(self, code: str, until: date) -> FloatArray:
        """Return all weeks up to `newest`. Those that end after `until` are NaN, since they are not whole."""
        weeks = self._weeks[self._rows[code]].copy() if code in self._rows else np.full(1, np.nan)
        weeks[max(len(weeks) + (until - self.newest).days // WEEK, 0) :] = np.nan
        return weeks

    def seasons(self, code: str, until: date, peak: SeasonPeak, most: int) -> list[Course]:
        """Return the present season, and then the earlier ones that have any reports, newest first."""
        weeks, courses = self.weeks(code, until), []
        own = Season(peak.start, peak.end).weeks(self.newest)
        for years in range(most + 1):
            at = own - round(years * YEAR_DAYS / WEEK) + len(weeks) - 1
            values = np.where((at >= 0) & (at < len(weeks)), weeks.take(at, mode="clip"), np.nan)
            start, end = peak.start.year - years, peak.end.year - years
            if not years or not np.isnan(values).all():
                name = str(start) if start == end else f"{start}–{end % 100:02}"
                courses.append(Course(name, self.newest + timedelta(WEEK * int(own[0])), values))
        return courses

    def table(self) -> pd.DataFrame:
        """Return every row, with its place's name."""
        place, day = np.nonzero(~np.isnan(self.values))
        codes = np.array(self.places.geo_value, object)
        names = np.array([self.places.names.get(code, code) for code in codes], object)
        days = np.datetime64(self.known.as_of) - (self.values.shape[1] - day)
        columns = {"geo_value": codes[place], "name": names[place], "time_value": days.astype("datetime64[s]")}
        return pd.DataFrame(columns | {"value": self.values[place, day]})

    @cached_property
    def _weeks(self) -> FloatArray:
        days = self.values[:, : self.values.shape[1] - self.known.cases.days_late]
        return self._of_week(in_blocks(days, WEEK))

    def _of_week(self, days: FloatArray) -> FloatArray:
        if self.known.cases.is_level:
            return known_mean(days)
        return np.where(np.isnan(days).all(axis=-1), np.nan, np.nansum(days, axis=-1))


def read_observed(db: DuckDBPyConnection, run: dict[str, Any], seasons: int) -> Observed:
    """Read far enough back for the present season and so many before it."""
    days = round((seasons + 2) * YEAR_DAYS)
    return Observed(read_reports(db, run["as_of"], source_set_of_run(db, run["run_id"]), days))
