"""The public function `nowcast.estimate`."""

import logging
from collections.abc import Mapping
from datetime import date
from typing import Any, cast, get_args

import pandas as pd

from nowcast.checks.findings import Finding, refuse_errors, run_plainly, warn
from nowcast.checks.inputs import News, check_table
from nowcast.known import BadInput, Unit
from nowcast.notebook.arguments import from_arguments
from nowcast.notebook.frames import as_totals, in_unit, typed, with_imported
from nowcast.notebook.once import estimate_once, flag_messages
from nowcast.notebook.result import Result
from nowcast.observation.period import weekly_rows
from nowcast.settings import MAIN_MODEL, MAX_STALE_DAYS, ModelSettings
from nowcast.tables.as_of import VERSIONED
from nowcast.tables.levels import course_of_levels
from nowcast.tables.strays import after_today, far_from_rest

log = logging.getLogger(__name__)


def estimate(
    cases: pd.DataFrame | None,
    linelist: pd.DataFrame | None = None,
    delay: pd.DataFrame | Mapping[str, float] | None = None,
    geography: pd.DataFrame | None = None,
    indicators: pd.DataFrame | None = None,
    as_of: date | str | None = None,
    *,
    ascertainment: pd.DataFrame | None = None,
    values: str | None = None,
    imported: Mapping[str, object] | None = None,
    max_stale_days: int = MAX_STALE_DAYS,
    **settings: Any,
) -> Result:
    """Make one nowcast, as the command `nowcast estimate` does. Bad input raises ValueError; warnings are logged.

    The tables have the data folder's columns. With a line list, `cases` may be None.
    delay : a table, or the days from onset to report as {"mean": 5, "sd": 3}.
    as_of : by default, the first date on which the newest cases were known. A stray date does not count.
    values : "counts", "rates", "percent", "proportion", "level" or "increments". A table from `flows.read_table`
        knows its own.
    imported : the line list's cases that were infected elsewhere, as {"origin": "imported"} or with a list of values.
    settings : the keys of `[model]`. The paper's methods are fitted only if `methods` names them.
    """
    if isinstance(delay, Mapping):
        settings["delay"], delay = dict(delay), None
    if cases is None and linelist is None:
        raise BadInput("Give cases or a linelist.")
    settings["max_stale_days"] = max_stale_days
    model, day, unit = _model(settings), None if as_of is None else _day(as_of), _unit(values, cases)
    given = {"geography": geography, "cases": cases, "delay": delay}
    given |= {"linelist": linelist if imported is None else with_imported(linelist, imported)}
    given |= {"indicators": indicators, "ascertainment": ascertainment}
    frames: dict[str, pd.DataFrame] = {}
    findings: list[Finding] = []
    for kind, table in given.items():
        if table is not None:
            frames[kind], places = typed(kind, table), frames.get("geography")
            if day is None and kind in ("cases", "linelist"):
                frames[kind] = _without_late_strays(kind, frames[kind], findings)
            if kind == "cases":
                totals = as_totals(frames[kind], values or table.attrs.get("unit"))
                frames[kind], unit = in_unit(totals, unit, places)
            findings += check_table(kind, kind, frames[kind], unit, places, model, run_plainly, News(day))
            refuse_errors(findings)
    known, nowcast, later = estimate_once(frames, unit, day, model, _advice)
    warn(findings + later + _suspicions(frames, unit, model, declared=bool(values)), log)
    for message in flag_messages(nowcast, "The result's flags has them all."):
        log.warning("%s", message)
    return Result(known, nowcast)


def _without_late_strays(kind: str, rows: pd.DataFrame, findings: list[Finding]) -> pd.DataFrame:
    """Leave out the rows that would set the nowcast date far after the rest, and add a finding that says so."""
    for column in rows.columns.intersection([VERSIONED[kind].day, "issue"]) if len(rows) else ():
        strays = after_today(rows[column]).copy()
        strays[~strays] = far_from_rest(rows[~strays], column, one_each=True, ends=(1,))
        if count := int(strays.sum()):
            message = (
                f"The {column} {rows[column][strays].min():%F} is after today or far after the rest, so "
                f"{count:,} row{'s are' if count > 1 else ' is'} set aside. Correct it or, if it is right, give as_of."
            )
            findings.append(Finding(kind, "stray_dates", "warning", False, count, message))
            rows = rows[~strays]
    return rows


def _model(settings: dict[str, Any]) -> ModelSettings:
    model = from_arguments(ModelSettings, {"methods": [MAIN_MODEL]} | settings)
    return model.model_copy(update={"methods": tuple(dict.fromkeys([MAIN_MODEL, *model.methods]))})


def _day(as_of: object) -> date:
    try:
        return date.fromisoformat(str(as_of)[:10])
    except ValueError:
        raise BadInput(f"as_of = {as_of!r} is not a date such as 2025-03-14.") from None


def _unit(values: str | None, cases: object) -> Unit:
    read = getattr(cases, "attrs", {}).get("unit")
    if values == "increments":
        return "counts"
    if values not in (None, *get_args(Unit)):
        known = "counts, rates, percent, proportion, level or increments"
        raise BadInput(f"values = {values!r} is not {known}. flows.read_table has more.")
    return cast(Unit, read if read == "counted_rates" else values or read or "counts")


def _suspicions(frames: Mapping[str, pd.DataFrame], unit: Unit, model: ModelSettings, declared: bool) -> list[Finding]:
    if "cases" not in frames:
        return []
    found, sizes = {}, frames["cases"].value[frames["cases"].value > 0]
    if unit == "counts" and not declared and (sizes % 1 > 0).mean() > 0.5:
        found["looks_like_shares"] = "Few values are whole, but they were read as counts. Set values= to say."
    elif unit == "counts" and not declared and len(sizes):
        weekly = bool(weekly_rows(frames["cases"]).all())
        if why := course_of_levels(frames["cases"], weekly, counted=True):
            fix = 'If each is measured on its day, give values="level"; if not, values="counts".'
            found["looks_like_level"] = f"The values look like levels, not counts: {why}. {fix}"
    if "linelist" in frames and model.delay:
        found["unused_linelist"] = "The line list is not used: the delay's mean and standard deviation are given too."
    return [Finding("cases", name, "warning", False, 0, message) for name, message in found.items()]


def _advice(as_of: date, max_stale_days: int | None) -> str:
    return f'as_of="{as_of}"' + (f", max_stale_days={max_stale_days}" if max_stale_days else "")
