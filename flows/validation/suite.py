"""Running a suite of Great Expectations on a frame."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import great_expectations as gx
import pandas as pd

from flows.validation.findings import Finding, Severity


class Check(NamedTuple):
    """An expectation, and what it expects in words."""

    name: str
    severity: Severity
    rule: str
    expectation: Any


def run_suite(source: str, frame: pd.DataFrame, checks: Sequence[Check], shown: Sequence[str]) -> list[Finding]:
    """A finding per check. A failure's message gives the columns `shown` of its first row."""
    context = gx.get_context(mode="ephemeral")  # A context shared between threads gives wrong verdicts.
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("tables").add_dataframe_asset("table")
    frame = frame.reset_index(drop=True)
    batch = asset.add_batch_definition_whole_dataframe("whole").get_batch({"dataframe": frame})
    for check in checks:
        check.expectation.meta = {"name": check.name}
    suite = gx.ExpectationSuite("checks", expectations=[check.expectation for check in checks])
    outcome = batch.validate(suite, result_format={"result_format": "SUMMARY", "partial_unexpected_count": 1})
    results = {result.expectation_config.meta["name"]: result for result in outcome.results}
    return [_finding(source, check, results[check.name], frame[list(shown)]) for check in checks]


def _finding(source: str, check: Check, result: Any, frame: pd.DataFrame) -> Finding:
    rows = int(result.result.get("unexpected_count") or 0)
    message = f"{check.rule}."
    if not result.success and (indices := result.result.get("partial_unexpected_index_list")):
        example = ", ".join(f"{name} {_cell(value)}" for name, value in frame.loc[indices[0]].dropna().items())
        message = f"{check.rule}; {'1 row breaks this:' if rows == 1 else f'{rows:,} rows break this, first'} {example}."
    return Finding(source, check.name, check.severity, bool(result.success), rows, message)


def _cell(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return f"{value:.8g}" if isinstance(value, float) else str(value)
