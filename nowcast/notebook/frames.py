"""A user's DataFrames, given the types that the model takes. Whatever would need a guess is refused."""

import logging
import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from nowcast.known import PER, WHOLE, BadInput, Unit
from nowcast.observation.period import is_monthly
from nowcast.tables.arrange import ONLY_PLACE
from nowcast.tables.as_of import VERSIONED
from nowcast.tables.columns import (
    COLUMNS,
    DATES,
    FIRST_YEAR,
    IMPORTED,
    LAST_YEAR,
    LONGEST_DELAY,
    NO_MONTHS,
    NUMBERS,
    REQUIRED,
)
from nowcast.tables.suppressed import BOUNDS
from nowcast.tables.triangle import falls, running_totals

READER = "flows.read_table reads tables in other forms."
DETAILS = (*BOUNDS, IMPORTED)

log = logging.getLogger(__name__)


def typed(kind: str, given: object) -> pd.DataFrame:
    """Return a table with all its kind's columns, and `issue` if it was given. A line list's rows are added up."""
    if not isinstance(given, pd.DataFrame):
        raise BadInput(f"{kind} must be a DataFrame, not {type(given).__name__}. flows.read_table reads a file.")
    undated = kind == "linelist" and "report_date" not in given and "onset_date" in given
    table = _dated_by_onset(given) if undated else given
    frame = pd.DataFrame({name: _column(kind, table[name], name).to_numpy() for name in _names(kind, table)})
    for name in COLUMNS[kind]:
        if name not in frame and name != "issue":
            frame[name] = _default(kind, name)
    texts = {name: "str" for name in frame if name not in (*DATES, *NUMBERS, *DETAILS)}
    frame = frame.astype(texts | dict.fromkeys(frame.columns.intersection(DATES), "datetime64[s]"))
    if kind in ("cases", "linelist") and is_monthly(frame):
        raise BadInput(f"{kind}: the dates are months. {NO_MONTHS}")
    if kind == "linelist":
        keys = [*VERSIONED[kind].keys, *frame.columns.intersection(["issue"])]
        return frame.groupby(keys, dropna=False, as_index=False)[frame.columns.intersection(["count", IMPORTED])].sum(
            min_count=1
        )
    return frame.astype({"delay": "int64"}) if kind == "delay" else frame


def with_imported(linelist: object, imported: object) -> object:
    """Return the line list with a column for the cases whose value in one of those columns marks them as imported."""
    if not isinstance(linelist, pd.DataFrame) or not isinstance(imported, Mapping):
        raise BadInput('imported needs a linelist, and names its column and value, as in {"origin": "imported"}.')
    marked = np.zeros(len(linelist), bool)
    for name, values in imported.items():
        if name not in linelist:
            raise BadInput(f"linelist has no column {name!r}, which imported names.")
        wanted = pd.Series(list(values) if is_list_like(values) else [values])
        rows = linelist[name].isin(wanted) | _caseless(linelist[name]).isin(_caseless(wanted).dropna())
        if not rows.any():
            log.warning("linelist has no row where %r is %r, so that marks no case as imported.", name, values)
        marked |= rows.to_numpy(bool)
    counts = _column("linelist", linelist["count"], "count") if "count" in linelist else 1.0
    return linelist.assign(**{IMPORTED: counts * marked})


def in_unit(cases: pd.DataFrame, unit: Unit, geography: pd.DataFrame | None) -> tuple[pd.DataFrame, Unit]:
    """Return the cases and their unit. Rates become counts where there are populations, as when a file is read."""
    if unit not in ("counts", "counted_rates"):
        bounds = f"from 0 to {WHOLE[unit]}" if unit in WHOLE else "0 or more"
        outside = (cases.value < 0) | (cases.value > WHOLE.get(unit, np.inf))
        _refuse("cases", cases.value, outside, f"is not {bounds}, as values={unit!r} needs.")
    if unit != "rates" or geography is None:
        return cases, unit
    population = cases.geo_value.map(geography.set_index("geo_value").population)
    if not (population > 0).any():
        return cases, unit
    _refuse("cases", cases.geo_value, ~(population > 0), "has no population in the geography, which its rates need.")
    amounts = cases.columns.intersection(["value", *BOUNDS])
    return cases.assign(**{name: cases[name] * population / PER for name in amounts}), "counted_rates"


def as_totals(cases: pd.DataFrame, values: str | None) -> pd.DataFrame:
    """Return the totals so far if the rows are increments. Raises BadInput if they plainly are, but that is not set."""
    keys = VERSIONED["cases"].keys
    if values == "increments":
        if "issue" not in cases:
            raise BadInput("cases has no column 'issue', for the day on which each increment was reported.")
        return running_totals(cases, keys, absent_is_zero=True)
    undeclared = values is None and "issue" in cases
    if undeclared and (course := falls(cases.sort_values([*keys, "issue"]), keys)) and course.show_increments:
        found = "cases: the later issues of a day hold less and less, as if each row were what was added."
        raise BadInput(f'{found} If it is, give values="increments"; if it is the total so far, values="counts".')
    return cases


def _caseless(column: pd.Series) -> pd.Series:
    return column.astype("str").str.strip().str.casefold()


def _dated_by_onset(given: pd.DataFrame) -> pd.DataFrame:
    """Give a list of onsets alone its dates of report, by counting each case as reported on its day of onset."""
    if near := [name for name in given.columns if re.search("report|notif", str(name), re.IGNORECASE)]:
        raise BadInput(f"linelist has no column 'report_date', but has {near[0]!r}. Rename it, or drop it.")
    _refuse(
        "linelist", given.onset_date, given.onset_date.isna(), "is empty, and there is no report_date. Drop the row."
    )
    return given.assign(report_date=given.onset_date)


def _names(kind: str, given: pd.DataFrame) -> list[str]:
    found = [str(name) for name in given.columns]
    needed = [*REQUIRED[kind], *["signal"] * (kind == "indicators")]
    for name in needed:
        if name not in found:
            hint = "It is in the index: call reset_index()." if name in given.index.names else READER
            raise BadInput(f"{kind} has no column {name!r}; it has {', '.join(map(repr, found)) or 'none'}. {hint}")
    names = [name for name in (*COLUMNS[kind], *DETAILS) if name in found]
    unused = [name for name in found if name not in names]
    for name in COLUMNS[kind]:
        if found.count(name) > 1:
            raise BadInput(f"{kind} has {found.count(name)} columns named {name!r}. Keep one.")
        if name not in found and (near := get_close_matches(name, unused, 1, 0.8)):
            raise BadInput(f"{kind} has a column {near[0]!r}, but none named {name!r}. Rename it, or drop it.")
    return [name for name in names if name != "issue" or given.issue.notna().any()]


def _column(kind: str, column: pd.Series, name: str) -> pd.Series:
    if name in (*REQUIRED[kind], "issue") and name != "value":
        _refuse(kind, column, column.isna(), "is empty. Fill it in, or drop the row.")
    if name in DATES:
        days = _by_value(column, _days)
        if (bad := column.notna() & days.isna()).any():
            month = _is_month(str(column[bad].iloc[0]))
            problem = f"is a month. {NO_MONTHS}" if month else f"is not a date such as 2025-03-14. {READER}"
            _refuse(kind, column, bad, problem)
        outside = (days.dt.year < FIRST_YEAR) | (days.dt.year > LAST_YEAR)
        _refuse(kind, column, outside, f"is outside the years {FIRST_YEAR} to {LAST_YEAR}.")
        return days
    if name not in (*NUMBERS, *DETAILS):
        return _by_value(column, _texts)
    numbers = pd.to_numeric(column.astype(object) if column.dtype.kind in "mMO" else column, errors="coerce")
    numbers = numbers.astype(float)
    _refuse(kind, column, column.notna() & ~np.isfinite(numbers), f"is not a finite number. {READER}")
    if name == "delay":
        odd = (numbers % 1 != 0) | (numbers > LONGEST_DELAY)
        _refuse(kind, column, odd, f"is not a whole number of days up to {LONGEST_DELAY:,}.")
    return numbers


def _by_value(column: pd.Series, convert: Callable[[pd.Index], pd.Index]) -> pd.Series:
    """Convert each distinct value of a column once."""
    codes, values = pd.factorize(column)
    return pd.Series(convert(values).array.take(codes, allow_fill=True), column.index)


def _days(values: pd.Index) -> pd.Index:
    """Parse dates. A time counts on its own clock's day, and a pandas period of a week on its last day."""
    texts = (str(value).rpartition("/")[2] if isinstance(value, pd.Period) else str(value) for value in values)
    return pd.to_datetime([re.split("[ T]", text.strip())[0] for text in texts], format="%Y-%m-%d", errors="coerce")


def _is_month(text: str) -> bool:
    try:
        return bool(pd.Period(re.sub(r"(?<=\d)[Mm](?=\d)", "-", text)).freqstr == "M")
    except (ValueError, OverflowError):
        return False


def _texts(values: pd.Index) -> pd.Index:
    """Return values as text. Whole numbers lose the decimal point that a gap in their column gave them."""
    texts = [f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value) for value in values]
    return pd.Index([text.strip() or None for text in texts], dtype="str")


def _default(kind: str, name: str) -> object:
    if name in NUMBERS:
        return 1.0 if name == "count" else np.nan
    return ONLY_PLACE if name == "geo_value" and "value" in COLUMNS[kind] else None


def _refuse(kind: str, column: pd.Series, bad: pd.Series, problem: str) -> None:
    if bad.any():
        first = int(bad.to_numpy().argmax())
        cell = "it" if pd.isna(column.iloc[first]) else repr(str(column.iloc[first])[:60])
        others = f" (and {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
        raise BadInput(f"{kind}, column {column.name!r}, row {column.index[first]}{others}: {cell} {problem}")
