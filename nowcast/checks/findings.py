"""The outcome of a check: one row of `validations`."""

import logging
from collections.abc import Iterable
from typing import Literal, NamedTuple

from nowcast.known import BadInput

Severity = Literal["error", "warning"]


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
    """A line for each; empty if there is none."""
    return "\n".join(map(str, failed(findings, "error")))


def refuse_errors(findings: Iterable[Finding]) -> None:
    if message := errors(findings):
        raise BadInput(message)


def warn(findings: Iterable[Finding], log: logging.Logger) -> None:
    for finding in failed(findings, "warning"):
        log.warning("%s", finding)
