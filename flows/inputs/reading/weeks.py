"""Columns of weeks. Each week is read as its last day."""

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from flows.inputs.reading.account import quoted
from flows.inputs.reading.cells import MISSING, Cells, Column
from flows.inputs.reading.names import names_mmwr, names_weeks, plain
from flows.inputs.reading.spellings import CALENDARS, WEEK_NUMBER, Code, spelling, week_code
from flows.inputs.reading.unusable import is_few, tolerate

MONTHS = 12


def with_years(cells: Cells) -> Cells:
    """With a column of years and one of week numbers joined into codes."""
    weeks, columns = cells.columns["time_value"], dict(cells.columns)
    years = columns.pop("year", None)
    numbers = [_whole(text) for text in weeks.values.to_pylist()]
    if years is None or not any(map(WEEK_NUMBER.fullmatch, numbers)):
        return replace(cells, columns=columns)
    if (bad := ~years.matching(r"(?:19|20)\d\d(?:[.,]0+)?")).any():
        raise cells.error("year", bad, "is not a year. Give each week's year, such as 2026.")
    pairs, codes = np.unique(years.codes.astype(np.int64) * len(numbers) + weeks.codes, return_inverse=True)
    year_texts = years.values.to_pylist()
    texts = [f"{_whole(year_texts[pair // len(numbers)])}-{numbers[pair % len(numbers)]}" for pair in pairs]
    return replace(cells, columns=columns | {"time_value": Column(weeks.name, pa.array(texts, pa.string()), codes)})


def _whole(text: str) -> str:
    return re.sub(r"[.,]0+$", "", text)


def holds_weeks(column: Column) -> bool:
    """More of its texts are week codes than dates."""
    texts = column.values.to_pylist()
    coded = sum(week_code(text) is not None for text in texts)
    return coded > 0 and coded > sum(spelling(text) is not None for text in texts)


def week_ends(cells: Cells, ours: str, declared: str | None) -> NDArray[np.datetime64]:
    """For each of the column's values; NaT where it is empty."""
    column = cells.columns[ours]
    codes = [week_code(text) for text in column.values.to_pylist()]
    coded = np.array([code is not None for code in codes])
    tolerate(
        cells, ours, ~coded & ~column.matching(MISSING), "is not a week, as the others are.", "Write it like 2026-W11."
    )
    _refuse_months(cells, ours, [code for code in codes if code], declared)
    calendar, how = (declared, "as set") if declared else _unset_calendar(cells, ours, codes)
    ends = np.array([code and code.last_day(calendar) for code in codes], "datetime64[D]")
    never = np.array([code is not None and not any(map(code.last_day, CALENDARS)) for code in codes])
    if ours != cells.layout.across and is_few(cells, never[column.codes]):  # One of the other calendar is no typo.
        tolerate(cells, ours, never, "is not a week of that year.", "Correct it.")
        coded &= ~never
    if (bad := coded & np.isnat(ends)).any():
        line, cell = cells.first(ours, bad)
        code = codes[column.codes[bad[column.codes] & ((cells.lines == line) | (ours == cells.layout.across))][0]]
        assert code is not None
        raise cells.account.error(f"{cell} {_no_such_week(cells, code, calendar)}", line or None)
    newest = np.flatnonzero(coded)[ends[coded].argmax()]
    last = ends[newest].item()
    example = f"{quoted(column.values[newest].as_py())} is {last - timedelta(6)} to {last}"
    weeks = f"{CALENDARS[calendar]} ({how})"
    if all(code.end for code in codes if code):
        weeks = f"{last - timedelta(6):%A} to {last:%A} (as written)"
    cells.account.add("weeks", f"{ours}: {weeks}, so {example}")
    return ends


def _refuse_months(cells: Cells, ours: str, codes: list[Code], declared: str | None) -> None:
    """Numbers up to 12 are months if they go on into another year. Within one they are, unless said to be weeks."""
    column = cells.columns[ours]
    if not all(code.bare and code.week <= MONTHS for code in codes) or names_weeks(column.name):
        return
    numbers = {(code.year, code.week) for code in codes}
    wraps = any((year + 1, 1) in numbers for year, week in numbers if week == MONTHS)
    if wraps or not (declared or "week" in plain(column.name) or names_mmwr(column.name)):
        line, cell = cells.first(ours, np.array([bool(week_code(text)) for text in column.values.to_pylist()]))
        unless = "" if wraps else " If they are weeks, write them like 2026-W11."
        raise cells.account.months(f"{cell} and the others are months, since none passes 12.{unless}", line or None)


def _unset_calendar(cells: Cells, ours: str, codes: list[Code | None]) -> tuple[str, str]:
    """Return the calendar, and how it is known."""
    account, name, layout = cells.account, cells.columns[ours].name, cells.layout
    mmwr = f"{account.spelled(weeks='mmwr')} for {CALENDARS['mmwr']}"
    if (unsure := np.array([code is not None and not (code.iso or code.end) for code in codes])).any():
        years = layout.columns.get("year") if ours == "time_value" else None
        if ours in layout.columns and (shown := layout.contents.calendar(layout.columns[ours], years)):
            return shown, "by the dates beside them"
        line, cell = cells.first(ours, unsure)
        ways = {"iso": f"{account.spelled(weeks='iso')} for {CALENDARS['iso']}", "mmwr": mmwr}
        order = ["mmwr", "iso"] if names_mmwr(name) else ["iso", "mmwr"]
        problem = f"{cell} is not a date, and as a week it does not say its calendar."
        fix = f"Set {ways[order[0]]}, or {ways[order[1]]}."
        raise account.unsettled(f"{problem} {fix}", {"weeks": order[0]}, line or None)
    if names_mmwr(name) and any(code.iso for code in codes if code):
        account.note("week_calendar", f"Column {quoted(name)} was read as ISO weeks, despite its name. Set {mmwr}.")
    return "iso", "by default"


def _no_such_week(cells: Cells, code: Code, calendar: str) -> str:
    weeks = 53 if code._replace(week=53).last_day(calendar) else 52
    problem = f"is not a week: in the {calendar.upper()} calendar, {code.year} has weeks 1 to {weeks}. Correct it"
    other = next(name for name in CALENDARS if name != calendar)
    if code.last_day(other):
        return f"{problem} or, if these are {other.upper()} weeks, set {cells.account.spelled(weeks=other)}."
    return f"{problem}."


def advice_on_numbers(cells: Cells, column: Column) -> str:
    """For a column that holds neither dates nor week codes."""
    numbered = all(WEEK_NUMBER.fullmatch(_whole(text)) for text in column.values.to_pylist())
    return f"If these are weeks, name the column of their years with {cells.account.column('year')}." * numbered
