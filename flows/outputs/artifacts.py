"""What a daily run shows in the Prefect UI."""

import base64
import io
import re
import zlib

from duckdb import DuckDBPyConnection
from prefect.artifacts import create_markdown_artifact

from flows.outputs import tables
from flows.outputs.alerts import alert_table, standing_alerts
from flows.outputs.outlook import STORED_BAND
from flows.outputs.summary import Row, summary_table
from flows.outputs.terms import Terms, read_terms
from flows.outputs.text import Table, markdown, markdown_prose, markdown_table
from flows.settings.series import is_series_name, plain_name
from nowcast.known import COUNTED, WEEK
from storage.runs import find_run
from storage.source_sets import source_set_of_run

TABLE_PLACES = 100
PLOT_PLACES = 6
PLOT_DAYS = {1: 56, WEEK: 112}  # By the period of the series.


def publish_artifacts(db: DuckDBPyConnection, run_id: int, series: str | None = None) -> None:
    run = find_run(db, run_id)
    pages = {}
    if run["status"] == "published":
        rows, terms = tables.summary_rows(db, run_id), read_terms(db, run_id)
        pages["nowcast-table"] = _page(summary_table(rows, terms, TABLE_PLACES))
        if alerts := standing_alerts(db, run_id):
            pages["nowcast-table"] += f"\n\n{_page(alert_table(alerts, TABLE_PLACES))}"
        if rows:
            pages["nowcast-plot"] = _plot(db, run, rows[:PLOT_PLACES], terms)
        pages |= {
            "predictions": _page(tables.predictions(db, run_id, TABLE_PLACES)),
            "revisions": _page(tables.revisions(db, run_id)),
            "lineage": f"## Lineage\n\n{_diagram(db, run)}\n\n{_page(tables.sources(db, run_id))}",
        }
    pages |= {"data-freshness": _page(tables.freshness(db, run_id)), "validation": _page(tables.validation(db, run_id))}
    prefix = f"{_key_of(series)}-" if series else ""
    for key, page in pages.items():
        create_markdown_artifact(page, key=prefix + key, description=f"As of {run['as_of']}, run {run_id}")


def _key_of(series: str) -> str:
    """A key has only small letters, digits and dashes. A checksum keeps apart the groups that differ in the rest."""
    if is_series_name(series):
        return plain_name(series)
    return "-".join([*re.findall("[a-z0-9]+", series.lower()), f"{zlib.crc32(series.encode()):08x}"])


def _page(table: Table) -> str:
    title = "\n".join(map(markdown_prose, table.title.splitlines()))
    return f"## {title}\n\n{markdown_table(table.columns, table.rows) if table.rows else table.empty}"


def _diagram(db: DuckDBPyConnection, run: dict) -> str:
    def label(text: str) -> str:
        return markdown(text).replace("&#", "#")  # Mermaid's own form of a character reference.

    lines = ["```mermaid", "flowchart LR"]
    for number, (source, _, _, loads, rows, _, _) in enumerate(tables.sources(db, run["run_id"]).rows):
        lines.append(f'  source{number}["{label(source)}<br>loads {loads}, rows {rows:,}"] --> known')
    lines.append(f'  known["known as of {run["as_of"]}"] --> model["model {label(run["code_version"])}"]')
    for number, (method, places, _, _) in enumerate(tables.methods(db, run["run_id"]).rows):
        lines.append(f'  model --> method{number}["{label(method)}, {places:,} places"]')
    return "\n".join([*lines, "```"])


def _bands(db: DuckDBPyConnection, run: dict, places: list[str], rows: str) -> dict[str, list[list]]:
    """By place, the days and their 5%, 50% and 95% quantiles. rows : a table, and the start of a condition."""
    values = ("$as_of::DATE - lag::INTEGER", *STORED_BAND)
    query = f"""
        SELECT geo_value, {", ".join(f"list({value} ORDER BY lag DESC)" for value in values)}
        FROM internal.all_{rows} run_id = $run AND list_contains($places, geo_value) GROUP BY geo_value"""
    found = db.execute(query, {"as_of": run["as_of"], "run": run["run_id"], "places": places}).fetchall()
    return {place: band for place, *band in found}


def _plot(db: DuckDBPyConnection, run: dict, places: list[Row], terms: Terms) -> str:
    """Draw a daily series with its nowcast, and a weekly one with its open and coming weeks."""
    import pandas as pd
    from matplotlib.dates import AutoDateLocator, DateFormatter
    from matplotlib.figure import Figure

    from flows.runs.history import read_reports

    known = read_reports(db, run["as_of"], source_set_of_run(db, run["run_id"]), max(PLOT_DAYS.values()))
    period, codes = known.cases.period, [place["geo_value"] for place in places]
    span = PLOT_DAYS[period]
    days = pd.date_range(end=run["as_of"], periods=known.days + 1)[:-1]
    nowcasts = {} if period == WEEK else _bands(db, run, codes, "quantiles WHERE")
    settling = _bands(db, run, codes, f"predictions WHERE days = {period} AND lag <= {span} AND")
    label = "infections" if terms.delayed else "level"
    columns = min(3, len(places))
    rows = -(-len(places) // columns)
    figure = Figure((10, 2.7 * rows + 0.4), layout="constrained")
    for number, (place, row) in enumerate(zip(codes, places, strict=True), 1):
        axes = figure.add_subplot(rows, columns, number)
        reports = known.reports[known.places.geo_value.index(place)]
        axes.plot(days[-span:], reports[-span:], ".", color="0.5", label="reported")
        if place in nowcasts:
            day, lower, median, upper = nowcasts[place]
            axes.plot(day, median, color="#0b5cad", label=label)
            axes.fill_between(day, lower, upper, color="#0b5cad", alpha=0.2, linewidth=0, label="90% interval")
        if place in settling:
            day, lower, median, upper = settling[place]
            axes.vlines(day, lower, upper, color="#c2571a", linewidth=0.8)
            axes.plot(day, median, ".", color="#c2571a", label="will settle at")
        axes.set_title(f"{place}: {row['verdict']}", parse_math=False)
        axes.set_ylim(bottom=0)
        axes.xaxis.set(major_locator=AutoDateLocator(minticks=3, maxticks=6), major_formatter=DateFormatter("%d %b"))
    legend = max((axes.get_legend_handles_labels() for axes in figure.axes), key=lambda parts: len(parts[0]))
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(image := io.BytesIO(), format="png", dpi=90)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    per = f"{terms.name if known.unit in COUNTED else terms.quantity} per {'week' if period == WEEK else 'day'}"
    heading = terms.quantity if known.cases.is_level else per
    return f"## {markdown_prose(heading)} in the places with most\n\n![Reports and nowcast by place]({source})"
