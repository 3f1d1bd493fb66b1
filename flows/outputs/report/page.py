"""One self-contained HTML file about a nowcast."""

import json
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import Any

from duckdb import DuckDBPyConnection
from jinja2 import Environment, PackageLoader, StrictUndefined

from flows.outputs import tables
from flows.outputs.report.content import accuracy, delay_history, later_failure, places
from flows.outputs.text import replace_file, shown
from storage.runs import find_run


def write_report(db: DuckDBPyConnection, path: Path, as_of: date | None = None, series: str | None = None) -> None:
    """Of that date or the newest."""
    run = find_run(db, as_of=as_of)
    run_id, model = run["run_id"], json.loads(run["settings"])
    content: dict[str, Any] = {"asOf": str(run["as_of"]), "places": places(db, run), "delay": delay_history(db, run_id)}
    content["unit"] = unit = tables.unit_label(db, run_id)
    common = "SELECT detail FROM flags WHERE run_id = ? AND geo_value IS NULL ORDER BY flag"
    write_page(
        "report.html",
        path,
        series=series,
        run=run,
        model=model,
        unit=unit,
        delayed=tables.has_delay(db, run_id),
        simulated=any("(simulated)" in place["name"] for place in content["places"]),
        notices=[detail for (detail,) in db.execute(common, [run_id]).fetchall()],
        failure=None if as_of else later_failure(db, run),
        quality=[tables.freshness(db, run_id), tables.validation(db, run_id)],
        accuracy=accuracy(db),
        lineage=[tables.sources(db, run_id), tables.methods(db, run_id), tables.provenance(db, run_id)],
        # With no "<" left in it, no name can end the script element.
        content=json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        plotly=files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8"),
    )


def write_page(template: str, path: Path, **values: object) -> None:
    environment = Environment(
        loader=PackageLoader("flows.outputs.report", "assets"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["shown"] = shown
    replace_file(path, environment.get_template(template).render(values))
