"""How late each feed is on a nowcast date."""

from flows.inputs.validation.findings import Finding
from nowcast.known import Known, days_late
from nowcast.results import late_cases

INDICATOR_DAYS = 10  # Claims and search data usually take up to a week.
LINELIST_DAYS = 45  # Line lists often come monthly.


def check_freshness(known: Known, max_stale_days: int) -> list[Finding]:
    late = known.days_late
    message = f"{late_cases(late)}." if late else _describe("cases", late)
    limit = f"{message} The limit, max_stale_days, is {max_stale_days}."
    findings = [
        Finding("cases", "stale_feed", "warning", late == 0, 0, message),
        Finding("cases", "too_stale", "error", late <= max_stale_days, 0, limit),
    ]
    for signal, values in known.indicators.items():
        late = days_late(values)
        findings.append(Finding(signal, "stale_feed", "warning", late <= INDICATOR_DAYS, 0, _describe("values", late)))
    if known.linelist and not known.quiet_days:
        late = known.linelist.days_late
        findings.append(
            Finding("linelist", "stale_feed", "warning", late <= LINELIST_DAYS, 0, _describe("reports", late))
        )
    return findings


def _describe(things: str, late: int) -> str:
    return f"The newest {things} are " + (f"from {late + 1} days before." if late else "from the day before.")
