"""A table that was read, put through its suite."""

import pandas as pd

from flows.inputs.reading.result import Reading
from nowcast.checks.findings import Finding
from nowcast.checks.inputs import News, Runner, check_table
from nowcast.settings import ModelSettings


def check_input(
    source: str,
    reading: Reading,
    geography: pd.DataFrame | None,
    model: ModelSettings,
    run: Runner,
    news: News | None = None,
) -> list[Finding]:
    """What the reader noted, and the verdicts of the kind's suite."""
    notes = [Finding(source, n.check, "warning", not n.warning, n.rows, n.message) for n in reading.notes]
    has_rows, *verdicts = check_table(source, reading.kind, reading.frame, reading.unit, geography, model, run, news)
    rows = f"{len(reading.frame):,}" if len(reading.frame) else "no"
    return [*notes, has_rows._replace(message=f"{reading.origin} gave {rows} rows."), *verdicts]
