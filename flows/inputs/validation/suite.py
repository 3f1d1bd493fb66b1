"""Running checks as a suite of Great Expectations."""

import logging
from collections.abc import Sequence
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations import expectations as gxe
from great_expectations.execution_engine import pandas_execution_engine

from nowcast.checks.findings import Finding
from nowcast.checks.rules import Check, has_rows

logging.getLogger("great_expectations.data_context.types.base").setLevel(logging.WARNING)  # It announces each context.
pandas_execution_engine.HASH_THRESHOLD = 0  # Or it takes longer to fingerprint each table than to check it.


def run_suite(source: str, frame: pd.DataFrame, checks: Sequence[Check], shown: Sequence[str]) -> list[Finding]:
    """A finding on whether there are rows, and one per check. A failure gives the columns `shown` of its first row."""
    context = gx.get_context(mode="ephemeral")  # A context shared between threads gives wrong verdicts.
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("tables").add_dataframe_asset("table")
    frame = frame.reset_index(drop=True)
    checked = frame[list(dict.fromkeys(check.column for check in checks))] if checks else frame
    batch = asset.add_batch_definition_whole_dataframe("whole").get_batch({"dataframe": checked})
    expectations = [gxe.ExpectTableRowCountToBeBetween(min_value=1, meta={"name": ""}), *map(_expectation, checks)]
    outcome = batch.validate(
        gx.ExpectationSuite("checks", expectations=expectations),
        result_format={"result_format": "SUMMARY", "partial_unexpected_count": 1},
    )
    results = {result.expectation_config.meta["name"]: result for result in outcome.results}
    examples = frame[list(shown)]
    findings = [_finding(source, check, results[check.name], examples) for check in checks]
    return [has_rows(source, bool(results[""].success)), *findings]


def _expectation(check: Check) -> Any:
    common = {"column": check.column, "severity": "critical" if check.severity == "error" else "warning"}
    if check.bounded:
        bounds = {"min_value": check.low, "max_value": check.high}
        return gxe.ExpectColumnValuesToBeBetween(**common, **bounds, meta={"name": check.name})
    return gxe.ExpectColumnValuesToNotBeNull(**common, meta={"name": check.name})


def _finding(source: str, check: Check, result: Any, examples: pd.DataFrame) -> Finding:
    indices = result.result.get("partial_unexpected_index_list")
    rows = int(result.result.get("unexpected_count") or 0)
    finding = check.finding(source, rows, examples.loc[indices[0]] if indices else None)
    return finding._replace(success=bool(result.success))  # A check that could not run fails without naming rows.
