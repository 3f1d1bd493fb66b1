"""Columns of weeks. Each week is read as its last day."""

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from flows.inputs.reading.account import column_setting, quoted
from flows.inputs.reading.cells import MISSING, Cells, Column
from flows.inputs.reading.names import names_mmwr
from flows.inputs.reading.spellings import spelling
from flows.inputs.reading.unusable import is_few, tolerate
from flows.inputs.reading.week_codes import CALENDARS, WEEK_NUMBER, Code, week_code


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
    calendar = declared or _unset_calendar(cells, ours, codes)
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
    cells.account.add(
        "weeks", f"{ours}: {CALENDARS[calendar]} ({'as set' if declared else 'by default'}), so {example}"
    )
    return ends


def _unset_calendar(cells: Cells, ours: str, codes: list[Code | None]) -> str:
    account, name = cells.account, cells.columns[ours].name
    mmwr = f"{account.spelled(weeks='mmwr')} for {CALENDARS['mmwr']}"
    if (bare := np.array([code is not None and not code.iso for code in codes])).any():
        line, cell = cells.first(ours, bare)
        ways = {"iso": f"{account.spelled(weeks='iso')} for {CALENDARS['iso']}", "mmwr": mmwr}
        order = ["mmwr", "iso"] if names_mmwr(name) else ["iso", "mmwr"]
        months = " Months are not read." * all(code.week <= 12 for code in codes if code)
        problem = f"{cell} is not a date, and as a week it does not say its calendar."
        fix = f"Set {ways[order[0]]}, or {ways[order[1]]}.{months}"
        raise account.unsettled(f"{problem} {fix}", {"weeks": order[0]}, line or None)
    if names_mmwr(name):
        account.note("week_calendar", f"Column {quoted(name)} was read as ISO weeks, despite its name. Set {mmwr}.")
    return "iso"


def _no_such_week(cells: Cells, code: Code, calendar: str) -> str:
    weeks = 53 if code._replace(week=53).last_day(calendar) else 52
    problem = f"is not a week: in the {calendar.upper()} calendar, {code.year} has weeks 1 to {weeks}. Correct it"
    other = next(name for name in CALENDARS if name != calendar)
    if code.last_day(other):
        return f"{problem} or, if these are {other.upper()} weeks, set {cells.account.spelled(weeks=other)}."
    return f"{problem}."


def advice_on_numbers(column: Column) -> str:
    """For a column that holds neither dates nor week codes."""
    numbered = all(WEEK_NUMBER.fullmatch(_whole(text)) for text in column.values.to_pylist())
    return f"If these are weeks, name the column of their years with {column_setting('year')}." * numbered
