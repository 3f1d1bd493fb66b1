"""One page on several series: each place's trend and coming week, with links to the series' own reports."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import quote

from duckdb import DuckDBPyConnection

from flows.errors import InputError
from flows.outputs.report.maps import TrendMap, trend_map
from flows.outputs.report.page import described, write_page
from storage.errors import StoreError
from storage.rows import records, scalar
from storage.runs import find_run, is_published, later_failure
from storage.store import Store

UNITS = {"counts": "cases", "percent": "percent", "proportion": "proportion"}
RISING, FALLING = ("growing", "likely growing"), ("declining", "likely declining")

_PLACES = """
    SELECT geo_value AS code, coalesce(name, geo_value) AS name, parent, trend, before, bounds
    FROM (FROM growth WHERE run_id = $1 AND lag = 1)
    LEFT JOIN (SELECT geo_value, trend AS before FROM growth WHERE run_id = $1 AND lag = 8) USING (geo_value)
    LEFT JOIN (
        SELECT geo_value, list(value ORDER BY "quantile") AS bounds FROM predictions
        WHERE run_id = $1 AND days = 7 AND time_value = $2 AND "quantile" IN (0.05, 0.5, 0.95) GROUP BY geo_value
    ) USING (geo_value)
    LEFT JOIN geography USING (geo_value)"""


@dataclass
class Column:
    """One series. week : the last day of the first week that has not been reported."""

    name: str
    link: str | None = None
    problem: str | None = None
    as_of: date | None = None
    week: date | None = None
    unit: str = ""
    map: TrendMap | None = None
    places: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def leaves(self) -> list[dict[str, Any]]:
        """The places that are counted: those that are no total of others."""
        parents = {place["parent"] for place in self.places.values()}
        return [place for code, place in self.places.items() if code not in parents]

    def count(self, trends: tuple[str, ...], when: str = "trend") -> int:
        return sum(place[when] in trends for place in self.leaves)


def write_overview(
    stores: Path, reports: Mapping[str, Path], path: Path, as_of: date | None = None, map_file: Path | None = None
) -> None:
    """stores : the folder that holds them. reports : each series, and its page to link to."""
    columns = []
    for name, report in reports.items():
        column, folder = Column(name), stores / name
        try:
            with Store(folder).read() as db:
                _fill(column, db, as_of, map_file)
        except StoreError as error:
            column.problem = str(error) if folder.exists() else "It has not run yet."
        if column.as_of and report.exists():
            column.link = quote(os.path.relpath(report, path.parent))
        columns.append(column)
    places = {code: place for column in reversed(columns) for code, place in column.places.items()}
    parents = {place["parent"] for place in places.values()}
    write_page(
        "overview.html",
        path,
        columns=columns,
        places=sorted(places.values(), key=lambda place: (place["code"] not in parents, place["name"].casefold())),
        simulated=any("(simulated)" in place["name"] for place in places.values()),
        rising=RISING,
        falling=FALLING,
        amount=_amount,
    )


def _fill(column: Column, db: DuckDBPyConnection, as_of: date | None, map_file: Path | None) -> None:
    if not is_published(db):
        error = scalar(db, "SELECT arg_max(error, run_id) FROM runs WHERE kind <> 'experiment'")
        column.problem = f"Nothing is published. {error or ''}"
        return
    run = find_run(db, as_of=as_of)
    column.as_of, column.unit = run["as_of"], UNITS.get(run["unit"], "rate")
    column.week = scalar(db, "SELECT as_of + 6 - stale_days FROM runs WHERE run_id = ?", run["run_id"])
    column.places = {place["code"]: place for place in records(db, _PLACES, run["run_id"], column.week)}
    with suppress(InputError):  # The series' own report tells of it, unless that has another map.
        trends = {code: place["trend"] for code, place in column.places.items()}
        column.map = trend_map(map_file, described(db, run["run_id"], db.sql("FROM geography").df()), trends)
    if failure := None if as_of else later_failure(db, run):
        column.problem = f"A later run, as of {failure['as_of']}, failed. {failure['error']}"


def _amount(value: float, unit: str) -> str:
    value = float(f"{value:.3g}")
    text = f"{value:,.0f}" if unit == "cases" or value >= 100 else f"{value:f}".rstrip("0").rstrip(".")
    return text + "%" * (unit == "percent")
