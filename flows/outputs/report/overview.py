"""One page on several series: each place's summary, with links to the series' own reports."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path

import pandas as pd
from duckdb import DuckDBPyConnection

from flows.errors import InputError
from flows.outputs import sentences, summary, tables
from flows.outputs.alerts import StandingAlert, by_kind, standing_alerts
from flows.outputs.report.maps import TrendMap, other_codes, trend_map
from flows.outputs.report.page import described, link_to, write_page
from flows.outputs.terms import Terms, read_terms
from flows.runs.estimate import Estimate
from flows.settings.installation import Settings
from flows.settings.series import folder_of
from storage.errors import StoreError
from storage.rows import scalar
from storage.runs import find_run, is_published, later_failure
from storage.store import Store

RISING, FALLING = ("growing", "likely growing"), ("declining", "likely declining")


@dataclass
class Column:
    """One series. week : the last day of the newest week that any place has reported."""

    name: str
    link: str | None = None
    problem: str | None = None
    as_of: date | None = None
    week: date | None = None
    terms: Terms | None = None
    comparison: str = ""
    map: TrendMap | None = None
    places: dict[str, summary.Row] = field(default_factory=dict)
    alerts: list[StandingAlert] = field(default_factory=list)

    @cached_property
    def alerted(self) -> dict[str, list[str]]:
        """The titles of each place's alerts."""
        titles: dict[str, dict[str, None]] = {}
        for alert in self.alerts:
            titles.setdefault(alert.geo_value, {})[alert.title] = None
        return {code: list(own) for code, own in titles.items()}

    @property
    def leaves(self) -> list[summary.Row]:
        """The places that are counted: those that are no total of others."""
        parents = {place["parent"] for place in self.places.values()}
        return [place for code, place in self.places.items() if code not in parents]

    def count(self, trends: tuple[str, ...]) -> int:
        return sum(place["trend"] in trends for place in self.leaves)


def write_overview(
    stores: Path,
    reports: Mapping[str, Path],
    path: Path,
    as_of: date | None = None,
    map_file: Path | None = None,
    labels: Mapping[str, str | None] | None = None,
) -> None:
    """stores : the folder that holds them. reports : each series, and its page to link to."""
    columns = []
    for name, report in reports.items():
        column, folder = Column(name), stores / folder_of(name)
        try:
            with Store(folder).read() as db:
                _fill(column, db, as_of, map_file, db.sql("FROM geography").df(), (labels or {}).get(name))
        except StoreError as error:
            column.problem = str(error) if folder.exists() else "It has not run yet."
        columns.append((column, report))
    write_columns(columns, path)


def estimated_column(db: DuckDBPyConnection, estimate: Estimate, settings: Settings) -> Column:
    """Return the column of a nowcast that is only in that database in memory."""
    column = Column(settings.series or "")
    _fill(column, db, None, settings.map, estimate.geography, settings.label)
    return column


def write_columns(with_reports: list[tuple[Column, Path]], path: Path) -> None:
    """Write the overview of those series, each with the page to link to."""
    columns = [column for column, _ in with_reports]
    for column, report in with_reports:
        if column.as_of and report.exists():
            column.link = link_to(report, path)
    places = {code: place for column in reversed(columns) for code, place in column.places.items()}
    parents = {place["parent"] for place in places.values()}
    write_page(
        "overview.html",
        path,
        columns=columns,
        places=sorted(places.values(), key=lambda place: (place["geo_value"] not in parents, place["name"].casefold())),
        simulated=any("(simulated)" in place["name"] for place in places.values()),
        rising=RISING,
        falling=FALLING,
        summary=summary,
        sentences=sentences,
        by_kind=by_kind,
    )


def _fill(
    column: Column,
    db: DuckDBPyConnection,
    as_of: date | None,
    map_file: Path | None,
    given: pd.DataFrame | None,
    label: str | None,
) -> None:
    if not is_published(db):
        error = scalar(db, "SELECT arg_max(error, run_id) FROM runs WHERE kind <> 'experiment'")
        column.problem = f"Nothing is published. {error or ''}"
        return
    run = find_run(db, as_of=as_of)
    rows, geography = tables.summary_rows(db, run["run_id"]), described(db, run["run_id"], given)
    column.as_of, column.week = run["as_of"], summary.newest_week(rows)
    column.terms, column.alerts = read_terms(db, run["run_id"], label), standing_alerts(db, run["run_id"])
    column.comparison = summary.comparison(rows, column.terms.delayed) if rows else ""
    others = other_codes(geography)
    about = geography.assign(others=geography.geo_value.map(others)).set_index("geo_value").to_dict("index")
    column.places = {row["geo_value"]: row | about[row["geo_value"]] for row in rows}
    with suppress(InputError):  # The series' own report tells of it, unless that has another map.
        column.map = trend_map(map_file, geography, rows)
    if failure := None if as_of else later_failure(db, run):
        column.problem = f"A later run, as of {failure['as_of']}, failed. {failure['error']}"
