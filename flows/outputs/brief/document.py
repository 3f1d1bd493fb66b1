"""The brief as Markdown and as HTML, which say the same."""

import base64
import re
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

from flows.errors import NowcastError
from flows.outputs import summary
from flows.outputs.brief.charts import Chart, charts
from flows.outputs.brief.reading import Section
from flows.outputs.changes import NO_EARLIER_RUN
from flows.outputs.report.page import write_page
from flows.outputs.situation import Situation
from flows.outputs.terms import capitalised
from flows.outputs.text import Table, markdown_prose, replace_file
from nowcast.tables.arrange import ONLY_PLACE
from nowcast.wording import day_name

SIMULATED = "Simulated data. No place or case here is real."
GLANCE = ["", "Trend", "Level", "Week to", "Reported", "Expected", "Next week (range)"]
READING = (
    "Reports are often late, so the last weeks are adjusted for what is still to come. A range is meant to hold the "
    "outcome nine times in ten. Growing means over a 90% chance of growth, and likely growing over 75%; the same goes "
    "for a decline."
)
ON_LEVELS = (
    " Levels follow the CDC's method: a low week is below the usual peak weeks of past seasons, and a very high one is "
    "above nearly all that they would lead one to expect. A season's chart shows the last weeks as adjusted."
)


class Part(NamedTuple):
    """What is written of one series. points : each one's lead and text. pictures : by file name."""

    title: str
    caveats: list[str]
    points: list[tuple[str, str]]
    changes: Table | None
    pictures: dict[str, Chart]


class Brief(NamedTuple):
    title: str
    notice: str
    glance: Table
    alerts: list[tuple[str, str]]
    parts: list[Part]
    reading: str


def write_brief(sections: list[Section], folder: Path) -> list[Path]:
    """Return the files. The HTML holds its pictures, so that it can be sent alone."""
    brief = _compose(sections)
    pictures = {folder / name: chart.png for part in brief.parts for name, chart in part.pictures.items()}
    replace_file(folder / "brief.md", "\n\n".join(_markdown(brief)) + "\n")
    for path, png in pictures.items():
        path.write_bytes(png)
    write_page("brief.html", folder / "brief.html", brief=brief, encoded=lambda png: base64.b64encode(png).decode())
    return [folder / "brief.md", folder / "brief.html", *pictures]


def _compose(sections: list[Section]) -> Brief:
    found = [(section.title, section.findings.situation) for section in sections if section.findings]
    if not found:
        raise NowcastError(f"There is nothing to brief from. {sections[0].caveats[0]}")
    place, as_of = found[0][1].row["name"], max(own.row["as_of"] for _, own in found)
    alerts = [(f"{title}, {alert.title.lower()}", alert.text) for title, own in found for alert in own.alerts]
    stems = [re.sub("[^a-z0-9]+", "-", (section.series or "").lower()).strip("-") or "chart" for section in sections]
    stems = [f"{stem}-{number}" if stems.count(stem) > 1 else stem for number, stem in enumerate(stems, 1)]
    return Brief(
        title=f"{'Brief' if place == ONLY_PLACE else place}, {day_name(as_of)} {as_of.year}",
        notice=SIMULATED * ("(simulated)" in place),
        glance=_glance(found),
        alerts=alerts,
        parts=[_part(section, stem, as_of) for section, stem in zip(sections, stems, strict=True)],
        reading=READING + ON_LEVELS * any(own.row["level"] for _, own in found),
    )


def _glance(found: list[tuple[str, Situation]]) -> Table:
    """A column in which no series has anything is left out."""
    rows = []
    for title, (row, terms, *_) in found:
        coming, end = summary.next_week(row, terms.unit), row["time_value"]
        week = f"{end.day} {end:%b}", summary.reported(row, terms.unit), summary.expected(row, terms.unit)
        rows.append((title + terms.per, row["verdict"], row["level"] or "", *week, coming))
    kept = [column for column in range(len(GLANCE)) if any(row[column] for row in rows)]
    return Table("At a glance", [GLANCE[column] for column in kept], [tuple(row[at] for at in kept) for row in rows])


def _part(section: Section, stem: str, newest: date) -> Part:
    if not (findings := section.findings):
        return Part(section.title, section.caveats, [], None, {})
    own, row = findings.situation, findings.situation.row
    older = [f"These figures are from {day_name(row['as_of'])} {row['as_of'].year}."] * (row["as_of"] < newest)
    points = {
        "Now": own.weeks,
        "Trend": f"{capitalised(row['verdict'])}. {own.trend}",
        "Level": own.level,
        "Thresholds": own.chances,
        "Peak": own.peak_sentence,
        "What changed": own.change.sentence if own.change else NO_EARLIER_RUN,
    }
    changes = own.change and Table("", ["", f"On {day_name(own.change.since)}", "Now"], list(own.change.rows))
    heading = section.title + f" in {row['name']}" * (row["name"] != ONLY_PLACE)
    pictures = {f"{stem}-{chart.kind}.png": chart for chart in charts(findings, heading)}
    return Part(section.title, older + section.caveats, [item for item in points.items() if item[1]], changes, pictures)


def _markdown(brief: Brief) -> Iterator[str]:
    """Yield the paragraphs."""
    yield f"# {markdown_prose(brief.title)}"
    yield from [f"**{brief.notice}**"] * bool(brief.notice)
    yield from ("## Alerts", _points(brief.alerts) or "There is no alert this week.")
    yield from (f"## {brief.glance.title}", _table(brief.glance))
    for part in brief.parts:
        yield f"## {markdown_prose(part.title)}"
        yield from (f"*{caveat}*" for caveat in part.caveats)
        yield from filter(None, [_points(part.points), part.changes and _table(part.changes)])
        yield from (f"![{markdown_prose(part.title)}: {own.caption}]({name})" for name, own in part.pictures.items())
    yield from ("## How to read this", brief.reading)


def _points(points: list[tuple[str, str]]) -> str:
    return "\n".join(f"- **{markdown_prose(lead)}:** {markdown_prose(text)}" for lead, text in points)


def _table(table: Table) -> str:
    rows = [table.columns, ["---"] * len(table.columns), *table.rows]
    return "\n".join(f"| {' | '.join(map(markdown_prose, row))} |" for row in rows)
