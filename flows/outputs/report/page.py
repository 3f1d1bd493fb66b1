"""One self-contained HTML file about a nowcast."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import duckdb
import orjson
import pandas as pd
from duckdb import DuckDBPyConnection
from jinja2 import Environment, PackageLoader, StrictUndefined

from flows.inputs.suspicions import NO_DATA
from flows.outputs import tables
from flows.outputs.alerts import by_kind
from flows.outputs.changes import NO_EARLIER_RUN
from flows.outputs.observed import Observed
from flows.outputs.report.content import report_content
from flows.outputs.report.maps import LEVEL_MARKS, MARKS, trend_map
from flows.outputs.situation import read_situations
from flows.outputs.summary import STEADY, comparison, newest_week
from flows.outputs.terms import Terms, read_terms
from flows.outputs.text import replace_file, shown
from flows.runs.estimate import Estimate
from flows.runs.history import read_reports
from flows.runs.results import result_tables
from flows.runs.run import Run, record
from flows.settings.installation import Settings
from nowcast.known import WEEK, Known
from nowcast.results import CURVE_DAYS, NO_SEASON
from nowcast.tables.arrange import ONLY_PLACE
from storage.rows import scalar
from storage.runs import find_run, later_failure
from storage.schema import migrate
from storage.source_sets import source_set_of_run
from storage.store import configured

ROUTINE = ("no_delay", "completed", "indicator_cleaned")  # These flags describe the method, and warn of nothing.


class ReportOptions(NamedTuple):
    """These options set up a report.

    label : what the series counts, or None for the run's own label.
    overview : a page to link back to.
    """

    series: str | None = None
    map_file: Path | None = None
    label: str | None = None
    overview: Path | None = None


def write_report(db: DuckDBPyConnection, path: Path, options: ReportOptions, as_of: date | None = None) -> None:
    """Write that of the date, or the newest. Raises InputError if the map cannot be drawn."""
    run = find_run(db, as_of=as_of)
    run_id = run["run_id"]
    known = read_reports(db, run["as_of"], source_set_of_run(db, run_id), CURVE_DAYS, delays=True)
    values = _values(db, run, known, db.sql("FROM geography").df(), options, path)
    write_page(
        "report.html",
        path,
        **values,
        failure=None if as_of else later_failure(db, run),
        accuracy=tables.accuracy(db, values["terms"]),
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


def write_estimate(db: DuckDBPyConnection, estimate: Estimate, path: Path, options: ReportOptions) -> None:
    """Write the same page from the database of `in_memory`, less what only a store knows."""
    values = _values(db, find_run(db), estimate.known, estimate.geography, options, path)
    write_page("report.html", path, **values, failure=None, accuracy=None, lineage=None)


def write_page(template: str, path: Path, **values: object) -> None:
    environment = Environment(
        loader=PackageLoader("flows.outputs.report", "assets"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["shown"] = shown
    environment.globals |= {
        "marks": MARKS,
        "level_marks": LEVEL_MARKS,
        "steady": f"{STEADY:.0%}",
        "unnamed": ONLY_PLACE,
    }
    replace_file(path, environment.get_template(template).render(values))


def link_to(target: Path, page: Path) -> str:
    return quote(os.path.relpath(target, page.parent))


def described(db: DuckDBPyConnection, run_id: int, geography: pd.DataFrame | None) -> pd.DataFrame:
    """The geography of a run's places. One without a name has its code."""
    codes = scalar(db, "SELECT list(geo_value ORDER BY geo_value) FROM internal.places WHERE run_id = ?", run_id)
    given = pd.DataFrame() if geography is None else geography.set_index("geo_value")
    rows = given.reindex(index=pd.Index(codes, name="geo_value"), columns=["name", "parent", "aliases"])
    rows = rows.astype("str").reset_index()
    return rows.assign(name=rows.name.fillna(rows.geo_value))


def _values(
    db: DuckDBPyConnection,
    run: dict[str, Any],
    known: Known,
    given: pd.DataFrame | None,
    options: ReportOptions,
    path: Path,
) -> dict[str, Any]:
    run_id, geography, observed = run["run_id"], described(db, run["run_id"], given), Observed(known)
    terms = read_terms(db, run_id, options.label)
    situations = read_situations(db, run, terms, observed)
    summary, alerts = [own.row for own in situations.values()], [a for own in situations.values() for a in own.alerts]
    content = report_content(db, run, observed, geography, situations, terms)
    return {
        "run": run,
        "terms": terms,
        "series": options.series,
        "overview": options.overview and link_to(options.overview, path),
        "model": json.loads(run["settings"]),
        "several": len(geography) > 1,
        "delayed": terms.delayed,
        "list": content["list"],
        "simulated": geography.name.str.contains("(simulated)", regex=False).any(),
        "alerts": by_kind(alerts),
        "map": trend_map(options.map_file, geography, summary),
        "comparison": comparison(summary, terms.delayed) if summary else "",
        "summarised": newest_week(summary) is not None and not all(row["past_peak"] for row in summary),
        "weekly": known.cases.period == WEEK,
        "no_earlier_run": NO_EARLIER_RUN,
        **_warnings(db, run_id, terms),
        # With no "<" left in it, no name can end the script element.
        "content": orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", "\\u003c"),
        "plotly": files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8"),
    }


def _warnings(db: DuckDBPyConnection, run_id: int, terms: Terms) -> dict[str, list]:
    """Return each warning once: as a notice at the top, as a note on the method, or in a table on the data."""
    query = "SELECT flag, detail FROM internal.flags WHERE run_id = ? AND geo_value IS NULL AND flag <> ? ORDER BY ALL"
    flags = [(flag, terms.relabelled(detail)) for flag, detail in db.execute(query, [run_id, NO_SEASON]).fetchall()]
    feeds, is_stale = tables.freshness(db, run_id), any(flag == "stale_cases" for flag, _ in flags)
    rows = [
        (terms.things if feed == "cases" else feed, state, terms.relabelled(message))
        for feed, state, message in feeds.rows
        if not (is_stale and (feed, state) == ("cases", "LATE"))
    ]
    checks = tables.validation(db, run_id, (*tables.FEED_CHECKS, "incomplete_days", NO_DATA))
    silent = db.execute("SELECT message FROM validations WHERE run_id = ? AND name = ?", [run_id, NO_DATA]).fetchall()
    return {
        "notices": [detail for flag, detail in flags if flag not in ROUTINE] + [message for (message,) in silent],
        "routine": [detail for flag, detail in flags if flag in ROUTINE],
        "quality": [feeds._replace(rows=rows, empty="See the top of the page."), checks],
    }
