"""One nowcast from tidy tables that have passed their checks."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date, timedelta

import pandas as pd

from nowcast.checks.findings import Finding, refuse_errors
from nowcast.checks.freshness import check_freshness
from nowcast.known import NO_PLACE, BadInput, Known, Unit
from nowcast.model import Nowcast, fit_nowcast
from nowcast.results import NO_SEASON, Flag
from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from nowcast.tables.as_of import VERSIONED, newest_rows

FLAGS_SHOWN = 5  # Of each kind.

Advice = Callable[[date, int | None], str]  # How the user would give an as_of, and if one is needed, a max_stale_days.


def estimate_once(
    frames: Mapping[str, pd.DataFrame], unit: Unit, as_of: date | None, model: ModelSettings, advice: Advice
) -> tuple[Known, Nowcast, list[Finding]]:
    findings, max_stale_days = list[Finding](), model.max_stale_days
    if as_of is None:
        as_of, on_time = _default_date(frames, max_stale_days)
        findings += _later_issues(frames, as_of, on_time, max_stale_days, advice)
    known = known_as_of(as_of, Tables(**frames, unit=unit), model)
    findings += check_freshness(known, max_stale_days)
    refuse_errors(findings)
    return known, fit_nowcast(known, model), findings


def flag_messages(nowcast: Nowcast, rest: str) -> Iterator[str]:
    """Yield the flags as messages, newest first within each kind. `rest` says where to find those not shown."""
    by_kind: dict[str, list[Flag]] = {}
    for flag in sorted(nowcast.flags, key=lambda flag: flag.lag or 0):
        if flag.flag != NO_SEASON:
            by_kind.setdefault(flag.flag, []).append(flag)
    for kind, flags in by_kind.items():
        alike = {(flag.detail, flag.lag) for flag in flags} == {(flags[0].detail, None)}
        if alike and len(flags) > max(min(FLAGS_SHOWN, nowcast.wanted.sum() - 1), 1):
            yield f"{kind} in {len(flags):,} places: {flags[0].detail}"
            continue
        for flag in flags[:FLAGS_SHOWN]:
            place = "" if flag.place == NO_PLACE else f" in {nowcast.places.geo_value[flag.place]}"
            day = "" if flag.lag is None else f" on {nowcast.as_of - timedelta(flag.lag)}"
            yield f"{kind}{place}{day}: {flag.detail}"
        if len(flags) > FLAGS_SHOWN:
            yield f"{kind}: {len(flags) - FLAGS_SHOWN:,} more. {rest}"


def _default_date(frames: Mapping[str, pd.DataFrame], max_stale_days: int) -> tuple[date, date]:
    """Return the first date on which all the cases were known, and the day after the last of them.

    An issue that comes more than `max_stale_days` after the last report is too late to nowcast from.
    """
    kind = "cases" if "cases" in frames else "linelist"
    rows, day, value = frames[kind], VERSIONED[kind].day, VERSIONED[kind].value
    reported = newest_rows(kind, rows).dropna(subset=value)
    if reported.empty:
        raise BadInput(f"The {kind} table has no row with a {value}.")
    as_of = on_time = reported[day].max() + pd.Timedelta(days=1)
    if "issue" in rows:
        first_seen = rows.issue[(rows[day] == reported[day].max()) & rows[value].notna()].min()
        in_time = rows.issue[rows.issue <= on_time + pd.Timedelta(days=max_stale_days)]
        as_of = pd.Series([on_time, first_seen, in_time.max()]).max()
    return as_of.date(), on_time.date()


def _later_issues(
    frames: Mapping[str, pd.DataFrame], as_of: date, on_time: date, max_stale_days: int, advice: Advice
) -> Iterator[Finding]:
    for name, table in frames.items():
        if "issue" in table and len(later := table.issue[table.issue > pd.Timestamp(as_of)]):
            late = (later.max().date() - on_time).days
            message = (
                f"The nowcast is as of {as_of}, so {len(later):,} rows that were issued later are not used. "
                f"To use them, give {advice(later.max().date(), late if late > max_stale_days else None)}."
            )
            yield Finding(name, "later_issues", "warning", False, len(later), message)
