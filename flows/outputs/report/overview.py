"""One page on several series: each place's summary, with links to the series' own reports."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from urllib.parse import quote

import pandas as pd
from duckdb import DuckDBPyConnection

from flows.errors import InputError
from flows.outputs import summary, tables
from flows.outputs.report.maps import TrendMap, trend_map
from flows.outputs.report.page import described, write_page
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
    unit: str = ""
    comparison: str = ""
    map: TrendMap | None = None
    places: dict[str, summary.Row] = field(default_factory=dict)

    @property
    def leaves(self) -> list[summary.Row]:
        """The places that are counted: those that are no total of others."""
        parents = {place["parent"] for place in self.places.values()}
        return [place for code, place in self.places.items() if code not in parents]

    def count(self, trends: tuple[str, ...]) -> int:
        return sum(place["trend"] in trends for place in self.leaves)


def write_overview(
    stores: Path, reports: Mapping[str, Path], path: Path, as_of: date | None = None, map_file: Path | None = None
) -> None:
    """stores : the folder that holds them. reports : each series, and its page to link to."""
    columns = []
    for name, report in reports.items():
        column, folder = Column(name), stores / folder_of(name)
        try:
            with Store(folder).read() as db:
                _fill(column, db, as_of, map_file, db.sql("FROM geography").df())
        except StoreError as error:
            column.problem = str(error) if folder.exists() else "It has not run yet."
        columns.append((column, report))
    write_columns(columns, path)


def estimated_column(db: DuckDBPyConnection, estimate: Estimate, settings: Settings) -> Column:
    """Return the column of a nowcast that is only in that database in memory."""
    column = Column(settings.series or "")
    _fill(column, db, None, settings.map, estimate.geography)
    return column


def write_columns(with_reports: list[tuple[Column, Path]], path: Path) -> None:
    """Write the overview of those series, each with the page to link to."""
    columns = [column for column, _ in with_reports]
    for column, report in with_reports:
        if column.as_of and report.exists():
            column.link = quote(os.path.relpath(report, path.parent))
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
    )


def _fill(
    column: Column, db: DuckDBPyConnection, as_of: date | None, map_file: Path | None, given: pd.DataFrame | None
) -> None:
    if not is_published(db):
        error = scalar(db, "SELECT arg_max(error, run_id) FROM runs WHERE kind <> 'experiment'")
        column.problem = f"Nothing is published. {error or ''}"
        return
    run = find_run(db, as_of=as_of)
    rows, geography = tables.summary_rows(db, run["run_id"]), described(db, run["run_id"], given)
    column.as_of, column.unit, column.week = run["as_of"], run["unit"], summary.newest_week(rows)
    column.comparison = summary.comparison(rows, tables.has_delay(db, run["run_id"])) if rows else ""
    about = geography.set_index("geo_value")[["name", "parent"]].to_dict("index")
    column.places = {row["geo_value"]: row | about[row["geo_value"]] for row in rows}
    with suppress(InputError):  # The series' own report tells of it, unless that has another map.
        column.map = trend_map(map_file, geography, rows)
    if failure := None if as_of else later_failure(db, run):
        column.problem = f"A later run, as of {failure['as_of']}, failed. {failure['error']}"
