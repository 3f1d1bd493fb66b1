"""All that the report and the brief say of a run's places, read once and put into words once."""

from datetime import date, timedelta
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from flows.outputs import sentences
from flows.outputs.alerts import StandingAlert, standing_alerts
from flows.outputs.changes import Change, changes
from flows.outputs.observed import DRAWN_SEASONS, Course, Observed, read_observed
from flows.outputs.outlook import Band, Limit, SeasonPeak, limits, predicted_weeks, season_peaks
from flows.outputs.summary import Row
from flows.outputs.tables import summary_rows
from flows.outputs.terms import Terms
from nowcast.known import WEEK
from storage.packing import is_packed

WEEKS_WITHOUT_SEASON = 26
FEWER_SEASONS = 2  # Are drawn behind the present one where there are many places.


class Situation(NamedTuple):
    """One place. courses : its weeks in this season and the earlier ones, or without seasons its last weeks.

    The present course has each week as it is expected to settle, since the level and the chances go by that.
    predicted : its open and coming weeks. When all places are read, it is empty unless some have thresholds or peaks.
    """

    row: Row
    terms: Terms
    limits: list[Limit]
    peak: SeasonPeak | None
    courses: list[Course]
    predicted: dict[date, Band]
    change: Change | None
    alerts: list[StandingAlert]

    @property
    def trend(self) -> str:
        return sentences.trend(self.row, self.terms)

    @property
    def weeks(self) -> str:
        return " ".join(sentences.weeks(self.row, self.terms))

    @property
    def level(self) -> str:
        return sentences.level(self.row, self.limits, self.terms)

    @property
    def chances(self) -> str:
        return " ".join(sentences.exceedances(self.limits, self.terms))

    @property
    def peak_sentence(self) -> str:
        return sentences.peak(self.peak, self.terms) if self.peak else ""


def read_situations(
    db: DuckDBPyConnection, run: dict[str, Any], terms: Terms, observed: Observed, code: str | None = None
) -> dict[str, Situation]:
    """Return the situation of every place, with the highest newest week first, or only that of the place `code`.

    For one place, `observed` must reach back DRAWN_SEASONS. For all, the earlier seasons are read here if needed.
    """
    rows = [row for row in summary_rows(db, run["run_id"]) if code in (None, row["geo_value"])]
    thresholds, peaks = limits(db, run["run_id"], code), season_peaks(db, run["run_id"], code)
    changed, alerts = changes(db, run, rows, observed, terms), dict[str, list[StandingAlert]]()
    for alert in standing_alerts(db, run["run_id"]):
        alerts.setdefault(alert.geo_value, []).append(alert)
    seasons = FEWER_SEASONS if is_packed(len(rows)) else DRAWN_SEASONS
    predicted = predicted_weeks(db, run["run_id"], code) if code or peaks or thresholds else {}
    if code is None and peaks and run["last_load_id"]:  # A run without a load has all its history in memory.
        observed = read_observed(db, run, seasons)

    def situation(own: str, row: Row) -> Situation:
        courses, peak, bands = [], peaks.get(own), predicted.get(own, {})
        if peak:
            courses = observed.seasons(own, row["time_value"], peak, seasons)
        elif own in thresholds:
            weeks = observed.weeks(own, row["time_value"])[-WEEKS_WITHOUT_SEASON:]
            courses = [Course("Last weeks", observed.newest - timedelta(WEEK * (len(weeks) - 1)), weeks)]
        for course in courses[:1]:
            _settle(course, bands | {row["time_value"]: sentences.band_of(row, "expected")}, row["time_value"])
        return Situation(
            row, terms, thresholds.get(own, []), peak, courses, bands, changed.get(own), alerts.get(own, [])
        )

    return {row["geo_value"]: situation(row["geo_value"], row) for row in rows}


def _settle(course: Course, predicted: dict[date, Band], newest: date) -> None:
    """Put what each open week is expected to come to in the place of its reports."""
    for week in range(len(course.values)):
        if (day := course.first + timedelta(WEEK * week)) <= newest and day in predicted:
            course.values[week] = predicted[day][1]
