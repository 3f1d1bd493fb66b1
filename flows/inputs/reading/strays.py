"""Rows whose date is after today, or far from the rest. They would set the nowcast date or stretch the history."""

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, counted
from flows.inputs.reading.cells import only
from flows.inputs.reading.unusable import what_became
from flows.settings.tables import TableOptions
from nowcast.arrays import BoolArray
from nowcast.tables.strays import after_today, far_from_rest

AFTER_TODAY = "after_today"
YEAR = 366


def without_strays(rows: pd.DataFrame, options: TableOptions, account: Account, *, one_each: bool) -> pd.DataFrame:
    """one_each : a row of the file is one case, so `count` says how many of them a row here stands for."""
    day = "report_date" if account.kind == "linelist" else "time_value"
    searched = options.strays != "keep" and account.kind in ("cases", "indicators", "linelist")
    for column in rows.columns.intersection([day, "issue"]):
        if searched and len(rows):
            rows = _set_aside(rows, after_today(rows[column]), column, AFTER_TODAY, "is after today", account)
            far = far_from_rest(rows, column, one_each)
            span = f"{rows[column][~far].min():%F} to {rows[column][~far].max():%F}"
            rows = _set_aside(rows, far, column, "stray_dates", f"lies far from the rest ({span})", account)
        _note_long_gap(rows, column, account)
    return rows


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


def _note_long_gap(rows: pd.DataFrame, column: str, account: Account) -> None:
    known = np.sort(rows[column].dropna().unique().to_numpy("datetime64[D]"))
    if len(known) < 2:
        return
    gaps = np.diff(known).astype(int)
    before, after = known[gaps.argmax() : gaps.argmax() + 2]
    fewer = rows[column] <= before if 2 * (gaps.argmax() + 1) < len(known) else rows[column] > before
    first = rows.loc[rows.line[fewer].idxmin()]
    if column != "issue" and gaps.max() >= YEAR - 2:
        check = f"Check {first[column]:%F} on {account.unit} {first.line}."
        account.note("date_gap", f"No date lies between {before} and {after}. {check}")
