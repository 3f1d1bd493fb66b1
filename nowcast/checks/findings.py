"""A check as plain data, which needs no Great Expectations to be applied, and its outcome: a row of `validations`."""

import logging
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import pandas as pd

from nowcast.known import BadInput

Severity = Literal["error", "warning"]

COLUMN_TAKEN = "column_taken"


class Finding(NamedTuple):
    source: str
    name: str
    severity: Severity
    success: bool
    rows: int
    message: str

    def __str__(self) -> str:
        return f"{self.source}: {self.message}"


def failed(findings: Iterable[Finding], severity: Severity) -> list[Finding]:
    return [finding for finding in findings if not finding.success and finding.severity == severity]


def errors(findings: Iterable[Finding]) -> str:
    """Return a line of text for each failed check that is an error, or the empty string."""
    return "\n".join(map(str, failed(findings, "error")))


def refuse_errors(findings: Iterable[Finding]) -> None:
    if message := errors(findings):
        raise BadInput(message)


def warn(findings: Iterable[Finding], log: logging.Logger) -> None:
    """Log the warnings, and say which column was taken for what."""
    for finding in findings:
        if finding.severity == "warning" and (not finding.success or finding.name == COLUMN_TAKEN):
            log.log(logging.INFO if finding.success else logging.WARNING, "%s", finding)


class Check(NamedTuple):
    """A rule on one column: its values lie within the bounds or, if there are none, are not null."""

    name: str
    severity: Severity
    rule: str
    column: str
    low: float | None = None
    high: float | None = None

    @property
    def bounded(self) -> bool:
        return self.low is not None or self.high is not None

    def is_broken_by(self, frame: pd.DataFrame) -> pd.Series:
        values = frame[self.column]
        return values.clip(self.low, self.high).ne(values) & values.notna() if self.bounded else values.isna()

    def finding(self, source: str, rows: int, first: pd.Series | None) -> Finding:
        """Return the finding for a table in which that many rows break the rule, given the first of them."""
        if first is None:
            return Finding(source, self.name, self.severity, rows == 0, rows, f"{self.rule}.")
        example = ", ".join(f"{name} {_cell(value)}" for name, value in first.dropna().items())
        broken = "1 row breaks this:" if rows == 1 else f"{rows:,} rows break this, first"
        return Finding(source, self.name, self.severity, False, rows, f"{self.rule}; {broken} {example}.")


def has_rows(source: str, success: bool) -> Finding:
    message = "The table has rows." if success else "The table is empty."
    return Finding(source, "not_empty", "error", success, 0, message)


def run_plainly(source: str, frame: pd.DataFrame, checks: Sequence[Check], shown: Sequence[str]) -> list[Finding]:
    """Apply the checks with pandas, which gives the same findings as Great Expectations does."""
    findings = [has_rows(source, len(frame) > 0)]
    for check in checks:
        broken = frame[check.is_broken_by(frame)]
        findings.append(check.finding(source, len(broken), broken[list(shown)].iloc[0] if len(broken) else None))
    return findings


def _cell(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return f"{value:.8g}" if isinstance(value, float) else str(value)
