"""What `nowcast check` shows: each table as it was read, and what validation finds."""

import logging
from collections.abc import Sequence
from datetime import date, timedelta

import pandas as pd

from flows.errors import InputError, SourceError
from flows.inputs.files import Input, in_order
from flows.inputs.reading.names import SERIES
from flows.inputs.reading.result import Reading
from flows.inputs.reading.rhythm import REST_OF_WEEK
from flows.inputs.validation.inputs import check_input
from flows.outputs.report.shapes import read_features
from flows.outputs.text import plain_table, printable
from flows.settings.installation import Settings
from nowcast.checks.findings import failed
from nowcast.checks.freshness import incomplete_days
from nowcast.checks.inputs import as_rates
from nowcast.observation.period import weekly_rows
from nowcast.tables.arrange import Tables, known_as_of
from nowcast.tables.suppressed import BOUNDS
from nowcast.wording import in_days

ROWS_SHOWN = 5

log = logging.getLogger(__name__)


def check_inputs(inputs: Sequence[Input], settings: Settings) -> bool:
    """Whether no table is refused, and some source of the cases has answered."""
    if settings.sources:
        print(f"Settings, where they differ from the defaults:\n{printable(settings.summary())}\n")
    counted = "cases" if any(table.kind == "cases" for table in inputs) else "linelist"
    usable, geography, answered = True, None, []
    for table in in_order(inputs):
        try:
            reading = table.read(geography)
        except InputError as error:
            log.error("%s", error)
            if table.kind == "geography":  # The other tables would be misread.
                return False
            usable = False
        except SourceError as error:
            outcome = "fail" if table.kind == counted else "go on without new data from it"
            log.warning("%s: %s", table.name, error)
            print(f"{printable(table.name)}, as {table.kind}\n  It gave no answer. A run would {outcome}.\n")
            answered += [False] * (table.kind == counted)
        else:
            geography = reading.frame if reading.kind == "geography" else geography
            _show_reading(reading, geography, settings.today() if settings.sources else None)
            usable &= _show_findings(reading, geography, settings)
            answered += [True] * (table.kind == counted)
    if settings.map:
        print(f"{printable(settings.map.name)}, as the map\n  {len(read_features(settings.map)):,} outlines\n")
    return usable and (any(answered) or not answered)


def plain_rows(frame: pd.DataFrame) -> list[list[object]]:
    days = {name: column.dt.date for name, column in frame.select_dtypes("datetime").items()}
    return frame.assign(**days).astype(object).where(frame.notna(), None).to_numpy().tolist()


def _show_reading(reading: Reading, geography: pd.DataFrame | None, today: date | None) -> None:
    print(f"{printable(reading.origin)}, as {reading.kind}")
    for label, value in reading.understood.items():
        print(f"  {label}: {printable(value)}")
    if today and reading.kind in ("cases", "indicators") and len(reading.frame):
        newest = reading.frame.time_value.max().date()
        print(f"  newest: {newest}, which is {in_days((today - newest).days)} before today")
    first = reading.frame.head(ROWS_SHOWN)
    if reading.unit == "counted_rates" and geography is not None:  # They are kept as counts, but were given as rates.
        amounts = first.columns.intersection(["value", *BOUNDS])
        first = first.assign(**{name: as_rates(first[name], first.geo_value, geography) for name in amounts})
    if reading.kind in SERIES and "weeks" in reading.understood:
        starts = first.time_value.mask(weekly_rows(reading.frame, 1)[:ROWS_SHOWN], first.time_value - REST_OF_WEEK)
        first = first.assign(covers=starts.dt.strftime("%a %F to ") + first.time_value.dt.strftime("%a %F"))
    head = plain_table(list(first), plain_rows(first), exact=True)
    print("", *(f"    {line}" for line in head.splitlines()), "", sep="\n")


def _show_findings(reading: Reading, geography: pd.DataFrame | None, settings: Settings) -> bool:
    from flows.inputs.validation.suite import run_suite  # Slow to load, and --rows does without it.
    from nowcast.observation.revisions.flags import falling_away

    findings = check_input(reading.origin, reading, geography, settings.model, run_suite)
    if (
        reading.kind == "cases"
        and reading.unit != "level"
        and "issue" not in reading.frame
        and not settings.model.completeness
        and len(reading.frame)
    ):
        day = reading.frame.time_value.max().date() + timedelta(1)
        known = known_as_of(day, Tables(reading.frame, unit=reading.unit), settings.model)
        findings += incomplete_days(falling_away(known.reports) if known.cases.period == 1 else [])
    notes = {note.check for note in reading.notes} | {"usable_delays"}
    for finding in findings:
        if not finding.success or finding.name in notes:
            print(f"  {'note' if finding.success else finding.severity}: {printable(finding.message)}")
    errors, passed = failed(findings, "error"), sum(finding.success for finding in findings)
    print(f"  {passed} of {len(findings)} checks passed. A run would {'reject' if errors else 'accept'} it.\n")
    return not errors
