"""The outcome of a check: one row of `validations`."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

Severity = Literal["error", "warning"]


class Finding(NamedTuple):
    source: str
    name: str
    severity: Severity
    success: bool
    rows: int
    message: str


def failed(findings: Iterable[Finding], severity: Severity) -> list[Finding]:
    return [finding for finding in findings if not finding.success and finding.severity == severity]
