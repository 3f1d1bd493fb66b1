"""The alerts that a reader of a run should see: those of its last week that still hold."""

from datetime import date
from typing import TYPE_CHECKING, NamedTuple

from duckdb import DuckDBPyConnection

from flows.outputs.text import Table
from nowcast.results import THRESHOLD_LIKELY, UNUSUAL_RISE
from nowcast.wording import day_name

if TYPE_CHECKING:
    from flows.runs.estimate import Estimate

# The most urgent first.
TITLES = {
    UNUSUAL_RISE: "Unusual rise",
    THRESHOLD_LIKELY: "Threshold",
    "level_up": "Level up",
    "now_growing": "Now growing",
}

# A weekly reader would miss a change that was marked on one day alone. A threshold is given with its present chance.
_STANDING = f"""
    SELECT geo_value, name, kind, subject, coalesce(today.as_of - still.lag, raised.time_value), raised.as_of,
        coalesce(still.detail, raised.detail), raised.run_id = $1
    FROM internal.raised_alerts AS raised
    JOIN (FROM internal.summary_versions WHERE run_id = $1) AS today USING (geo_value)
    LEFT JOIN (FROM internal.alerts WHERE run_id = $1) AS still USING (geo_value, kind, subject)
    WHERE raised.as_of BETWEEN $2::DATE - 6 AND $2 AND $1 IN (SELECT run_id FROM internal.current_runs) AND CASE kind
        WHEN '{UNUSUAL_RISE}' THEN raised.run_id = $1 WHEN '{THRESHOLD_LIKELY}' THEN still.detail IS NOT NULL
        WHEN 'level_up' THEN subject = level ELSE trend = 'growing' END
    QUALIFY raised.as_of = max(raised.as_of) OVER (PARTITION BY geo_value, kind, subject)
    ORDER BY list_position($3, kind), expected DESC, geo_value, 5, subject"""


class StandingAlert(NamedTuple):
    """subject : the threshold or the level. raised_on : the nowcast date on which `alerts` last had it."""

    geo_value: str
    name: str
    kind: str
    subject: str
    time_value: date
    raised_on: date
    detail: str
    is_new: bool

    @property
    def title(self) -> str:
        return TITLES[self.kind]

    @property
    def text(self) -> str:
        return self.detail + f" This alert was raised on {day_name(self.raised_on)}." * (not self.is_new)

    @property
    def line(self) -> str:
        return f"{self.title} in {self.name}: {self.text}"


def standing_alerts(db: DuckDBPyConnection, run_id: int) -> list[StandingAlert]:
    """Return them by kind, with the largest places first. An experiment or a superseded run has none."""
    [(as_of,)] = db.execute("SELECT as_of FROM internal.runs WHERE run_id = ?", [run_id]).fetchall()
    return [StandingAlert(*row) for row in db.execute(_STANDING, [run_id, as_of, list(TITLES)]).fetchall()]


def by_kind(alerts: list[StandingAlert]) -> dict[str, list[StandingAlert]]:
    """Group them under their titles, the most urgent first."""
    groups = {title: [alert for alert in alerts if alert.kind == kind] for kind, title in TITLES.items()}
    return {title: own for title, own in groups.items() if own}


def alert_table(alerts: list[StandingAlert], most: int) -> Table:
    title = "Alerts" + f" ({most} of {len(alerts):,}; the relation alerts has them all)" * (len(alerts) > most)
    return Table(title, ["alert", "in", "detail"], [(own.title, own.name, own.text) for own in alerts[:most]])


def estimated_alerts(estimated: "Estimate") -> list[StandingAlert]:
    """Return those of a nowcast that is in no store."""
    from nowcast.notebook.result import Result

    rows, names = Result(estimated.known, estimated.nowcast).alerts, estimated.known.places.names
    alerts = [
        StandingAlert(code, names.get(code, code), kind, "", day.date(), as_of.date(), detail, True)
        for as_of, code, day, kind, detail in rows.to_numpy().tolist()
    ]
    return sorted(alerts, key=lambda alert: list(TITLES).index(alert.kind))
