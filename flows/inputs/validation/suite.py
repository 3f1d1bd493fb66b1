"""Running checks as a suite of Great Expectations."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations import expectations as gxe
from great_expectations.execution_engine import pandas_execution_engine

from nowcast.checks.findings import Check, Finding, has_rows

BATCH_ROWS = 1_000_000
FIRST_FAILURE: Any = {"result_format": "SUMMARY", "partial_unexpected_count": 1}

logging.getLogger("great_expectations.data_context.types.base").setLevel(logging.WARNING)  # It announces each context.
pandas_execution_engine.HASH_THRESHOLD = 0  # Or it takes longer to fingerprint each table than to check it.


def run_suite(source: str, frame: pd.DataFrame, checks: Sequence[Check], shown: Sequence[str]) -> list[Finding]:
    """A finding on whether there are rows, and one per check. A failure gives the columns `shown` of its first row."""
    context = gx.get_context(mode="ephemeral")  # A context shared between threads gives wrong verdicts.
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("tables").add_dataframe_asset("table")
    definition, frame = asset.add_batch_definition_whole_dataframe("whole"), frame.reset_index(drop=True)
    expectations = [gxe.ExpectTableRowCountToBeBetween(min_value=1, meta={"name": ""}), *map(_expectation, checks)]
    suite, results = gx.ExpectationSuite("checks", expectations=expectations), defaultdict(list)
    for batch in _batches(frame[list(dict.fromkeys(check.column for check in checks))] if checks else frame):
        outcome = definition.get_batch({"dataframe": batch}).validate(suite, result_format=FIRST_FAILURE)
        for result in outcome.results:
            results[result.expectation_config.meta["name"]].append(result)
    examples = frame[list(shown)]
    findings = [_finding(source, check, results[check.name], examples) for check in checks]
    return [has_rows(source, bool(results[""][0].success)), *findings]


def _batches(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Copies, since the library keeps the last one. Their integers are wide, or it would compare them one by one."""
    wide = dict.fromkeys(frame.select_dtypes("integer"), "int64")
    for start in range(0, max(len(frame), 1), BATCH_ROWS):
        yield frame.iloc[start : start + BATCH_ROWS].astype(wide).copy()


def _expectation(check: Check) -> Any:
    common = {"column": check.column, "severity": "critical" if check.severity == "error" else "warning"}
    if check.bounded:
        bounds = {"min_value": check.low, "max_value": check.high}
        return gxe.ExpectColumnValuesToBeBetween(**common, **bounds, meta={"name": check.name})
    return gxe.ExpectColumnValuesToNotBeNull(**common, meta={"name": check.name})


def _finding(source: str, check: Check, results: list[Any], examples: pd.DataFrame) -> Finding:
    indices = [index for own in results for index in own.result.get("partial_unexpected_index_list") or ()]
    rows = sum(int(own.result.get("unexpected_count") or 0) for own in results)
    finding = check.finding(source, rows, examples.loc[indices[0]] if indices else None)
    return finding._replace(success=all(own.success for own in results))  # One that could not run names no rows.
