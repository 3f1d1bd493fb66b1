"""One self-contained HTML file about a nowcast."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb
import orjson
import pandas as pd
from duckdb import DuckDBPyConnection
from jinja2 import Environment, PackageLoader, StrictUndefined

from flows.outputs import tables
from flows.outputs.report.content import report_content
from flows.outputs.report.maps import MARKS, trend_map
from flows.outputs.summary import comparison, newest_week
from flows.outputs.text import replace_file, shown
from flows.runs.estimate import Estimate
from flows.runs.history import read_reports
from flows.runs.results import result_tables
from flows.runs.run import Run, record
from flows.settings.installation import Settings
from nowcast.known import WEEK, Known
from nowcast.results import CURVE_DAYS, NO_SEASON
from storage.rows import scalar
from storage.runs import find_run, later_failure
from storage.schema import migrate
from storage.sights import sight_of_run
from storage.store import configured


def write_report(
    db: DuckDBPyConnection,
    path: Path,
    as_of: date | None = None,
    series: str | None = None,
    map_file: Path | None = None,
) -> None:
    """Of that date or the newest. Raises InputError if the map cannot be drawn."""
    run = find_run(db, as_of=as_of)
    run_id = run["run_id"]
    known = read_reports(db, run["as_of"], sight_of_run(db, run_id), CURVE_DAYS, delays=True)
    write_page(
        "report.html",
        path,
        **_values(db, run, known, db.sql("FROM geography").df(), map_file),
        series=series,
        failure=None if as_of else later_failure(db, run),
        accuracy=tables.accuracy(db),
        lineage=[tables.sources(db, run_id), tables.methods(db, run_id), tables.provenance(db, run_id)],
    )


@contextmanager
def in_memory(estimate: Estimate, settings: Settings) -> Iterator[DuckDBPyConnection]:
    """Yield a database that holds only that nowcast, so that it is shown as a stored one is."""
    known, run = estimate.known, Run(estimate.known.as_of, "live")
    run.results, run.findings = result_tables(estimate.nowcast), estimate.findings
    run.stale_days, run.unit = known.cases.days_late, known.unit
    with configured(duckdb.connect()) as db:
        migrate(db)
        record(db, [run], settings, None, None)
        yield db


def write_estimate(db: DuckDBPyConnection, estimate: Estimate, settings: Settings, path: Path) -> None:
    """Write the same page from the database of `in_memory`, less what only a store knows."""
    values = _values(db, find_run(db), estimate.known, estimate.geography, settings.map)
    write_page("report.html", path, **values, series=settings.series, failure=None, accuracy=None, lineage=None)


def write_page(template: str, path: Path, **values: object) -> None:
    environment = Environment(
        loader=PackageLoader("flows.outputs.report", "assets"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["shown"], environment.globals["marks"] = shown, MARKS
    replace_file(path, environment.get_template(template).render(values))


def described(db: DuckDBPyConnection, run_id: int, geography: pd.DataFrame | None) -> pd.DataFrame:
    """The geography of a run's places. One without a name has its code."""
    codes = scalar(db, "SELECT list(geo_value ORDER BY geo_value) FROM internal.places WHERE run_id = ?", run_id)
    given = pd.DataFrame() if geography is None else geography.set_index("geo_value")
    rows = given.reindex(index=pd.Index(codes, name="geo_value"), columns=["name", "parent", "aliases"])
    rows = rows.astype("str").reset_index()
    return rows.assign(name=rows.name.fillna(rows.geo_value))


def _values(
    db: DuckDBPyConnection, run: dict[str, Any], known: Known, given: pd.DataFrame | None, map_file: Path | None
) -> dict[str, object]:
    run_id, geography = run["run_id"], described(db, run["run_id"], given)
    summary = tables.summary_rows(db, run_id)
    content = report_content(db, run, known, geography, summary)
    content["delayed"] = tables.has_delay(db, run_id)
    common = (
        f"SELECT list(detail ORDER BY flag) FROM flags WHERE run_id = ? AND geo_value IS NULL AND flag <> '{NO_SEASON}'"
    )
    return {
        "run": run,
        "model": json.loads(run["settings"]),
        "several": len(geography) > 1,
        "delayed": content["delayed"],
        "list": content["list"],
        "simulated": geography.name.str.contains("(simulated)", regex=False).any(),
        "map": trend_map(map_file, geography, summary),
        "comparison": comparison(summary, content["delayed"]) if summary else "",
        "summarised": newest_week(summary) is not None and not all(row["past_peak"] for row in summary),
        "weekly": known.cases.period == WEEK,
        "notices": scalar(db, common, run_id) or [],
        "quality": [tables.freshness(db, run_id), tables.validation(db, run_id)],
        # With no "<" left in it, no name can end the script element.
        "content": orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", "\\u003c"),
        "plotly": files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8"),
    }
