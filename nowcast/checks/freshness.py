"""How late each feed is on a nowcast date, by its own cadence."""

from nowcast.checks.findings import Finding
from nowcast.known import Known
from nowcast.results import Flag
from nowcast.wording import late_cases

INDICATOR_DAYS = 10  # Claims and search data usually take up to a week.
LINELIST_DAYS = 45  # Line lists often come monthly.


def check_freshness(known: Known, max_stale_days: int) -> list[Finding]:
    late = known.cases.days_overdue
    message = f"{late_cases(late)}." if late else _describe("cases", known.cases.days_late)
    limit = f"{message} The limit, max_stale_days, is {max_stale_days}."
    findings = [
        Finding("cases", "stale_feed", "warning", late == 0, 0, message),
        Finding("cases", "too_stale", "error", late <= max_stale_days, 0, limit),
    ]
    for name, signal in known.signals.items():
        late, usual = signal.days_late, INDICATOR_DAYS + signal.period - 1
        findings.append(Finding(name, "stale_feed", "warning", late <= usual, 0, _describe("values", late)))
    if known.linelist and not known.quiet_days:
        message = _describe("reports", late := known.linelist.days_late)
        findings.append(Finding("linelist", "stale_feed", "warning", late <= LINELIST_DAYS, 0, message))
    return findings


def incomplete_days(flags: list[Flag]) -> list[Finding]:
    """Turn the flag `incomplete_days` into a warning, since it says that the input misleads the model."""
    details = [flag.detail for flag in flags if flag.flag == "incomplete_days"]
    return [Finding("cases", "incomplete_days", "warning", False, 0, detail) for detail in details]


def _describe(things: str, late: int) -> str:
    return f"The newest {things} are " + (f"from {late + 1} days before." if late else "from the day before.")
