"""Rows whose date is after today, or far from the rest. They would set the nowcast date or stretch the history."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, counted
from flows.inputs.reading.cells import only
from flows.inputs.reading.limits import LONGEST_SPAN_YEARS
from flows.inputs.reading.unusable import what_became
from flows.settings.tables import TableOptions
from nowcast.arrays import BoolArray
from nowcast.known import WEEK
from nowcast.tables.arrange import LEAST_SURE_LEVEL

AFTER_TODAY = "after_today"
ZONES = timedelta(1)  # It may be tomorrow where the table was made.
MOST_DATES, MOST_ROWS = 3, 3  # That can stray together. A series may have every place's row for such a date.
LEAST_DATES, NEARBY_DATES = 8, 60  # From which the usual gap is taken.
LEAST_GAP, TIMES_USUAL = 7, 3
LONG_GAP, LONG_TIMES_USUAL = 180, 2
LEAST_PLACES = 3
YEAR = 366


def without_strays(rows: pd.DataFrame, options: TableOptions, account: Account, *, one_each: bool) -> pd.DataFrame:
    """one_each : a row of the file is one case, so `count` says how many of them a row here stands for."""
    day = "report_date" if account.kind == "linelist" else "time_value"
    searched = options.strays != "keep" and account.kind in ("cases", "indicators", "linelist")
    for column in rows.columns.intersection([day, "issue"]):
        if searched and len(rows):
            future = (rows[column] > pd.Timestamp(date.today() + ZONES)).to_numpy()
            if 2 * future.sum() < len(rows):  # Or the whole table is of a time to come.
                rows = _set_aside(rows, future, column, AFTER_TODAY, "is after today", account)
            by_day = _by_day(rows, column, one_each)
            far = _far(rows, column, by_day, 1) | _far(rows, column, by_day, -1)
            span = f"{rows[column][~far].min():%F} to {rows[column][~far].max():%F}"
            rows = _set_aside(rows, far, column, "stray_dates", f"lies far from the rest ({span})", account)
        _check_span(rows, column, account)
    return rows


def _by_day(rows: pd.DataFrame, column: str, one_each: bool) -> pd.DataFrame:
    """The rows and the cases of each day, by its number."""
    by_day = rows[column].value_counts().sort_index().to_frame("rows")
    by_day["cases"] = rows.groupby(column)["count"].sum() if "count" in rows else by_day.rows
    by_day.index = by_day.index.to_numpy("datetime64[D]").astype(np.int64)
    return by_day.assign(rows=by_day.cases) if one_each else by_day


def _far(rows: pd.DataFrame, column: str, by_day: pd.DataFrame, outward: int) -> BoolArray:
    """At the end of the table, or with `outward` at −1, at its start."""
    by_day = by_day.set_axis(outward * by_day.index).sort_index()
    days, sizes, gaps = by_day.index.to_numpy(), by_day.rows.to_numpy(), np.diff(by_day.index)
    for stray in range(min(MOST_DATES, len(days) - LEAST_DATES), 0, -1):
        usual, edge = gaps[MOST_DATES:-stray][-NEARBY_DATES:].max(), days[-stray - 1]
        if ("count" in rows or column == "issue") and sizes[-stray:].sum() > MOST_ROWS:
            continue
        last = pd.Timestamp(outward * edge, unit="D")
        beyond = (rows[column] > last if outward > 0 else rows[column] < last).to_numpy()
        if gaps[-stray] >= max(LONG_GAP, LONG_TIMES_USUAL * usual):
            return beyond
        apart = (gaps[-stray:] >= max(LEAST_GAP, TIMES_USUAL * usual + 1)).all()
        if not apart or column == "issue" or (outward < 0 and "issue" in rows):  # An issue may revise one old day.
            continue
        if "count" in rows:  # Where cases had become rare, a lone one is news, unless it fell ill among the rest.
            busy = by_day.cases[(days > edge - WEEK) & (days <= edge)].sum() >= WEEK * LEAST_SURE_LEVEL
            among = outward * (rows.onset_date[beyond] - last).dt.days <= 0
            if busy or among.all():
                return beyond
        elif (full := np.median(sizes)) < LEAST_PLACES or 2 * sizes[-stray:].max() < full:  # Or the feed has resumed.
            return beyond
    return np.zeros(len(rows), bool)


def _set_aside(
    rows: pd.DataFrame, strays: BoolArray, column: str, check: str, why: str, account: Account
) -> pd.DataFrame:
    if not strays.any():
        return rows
    first = rows[strays].sort_values("line").iloc[0]
    amount = what_became(account, rows.line[strays].to_numpy(), int(strays.sum()), "rows", "set aside")
    found = f"On {account.unit} {first.line}, the {column} {first[column]:%F} {why}."
    fix = f"Correct the date or, if it is right, set {account.spelled(strays='keep')}."
    account.note(check, f"{found} {amount} {fix}", int(strays.sum()))
    account.add("left out", f"{counted(int(strays.sum()), 'row')} with a stray {column}")
    return only(rows, ~strays)


def _check_span(rows: pd.DataFrame, column: str, account: Account) -> None:
    known = np.sort(rows[column].dropna().unique().to_numpy("datetime64[D]"))
    if len(known) < 2:
        return
    gaps = np.diff(known).astype(int)
    before, after = known[gaps.argmax() : gaps.argmax() + 2]
    fewer = rows[column] <= before if 2 * (gaps.argmax() + 1) < len(known) else rows[column] > before
    first = rows.loc[rows.line[fewer].idxmin()]
    if gaps.sum() > LONGEST_SPAN_YEARS * YEAR:
        problem = f"{first[column]:%F} makes the dates span over {LONGEST_SPAN_YEARS} years, which is the limit"
        raise account.error(f"{problem} ({known[0]} to {known[-1]}). Correct or remove it.", first.line)
    if column != "issue" and gaps.max() >= YEAR - 2:
        check = f"Check {first[column]:%F} on {account.unit} {first.line}."
        account.note("date_gap", f"No date lies between {before} and {after}. {check}")
