"""Whether a series is daily or weekly, and which days a weekly row covers."""

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, counted, quoted
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.names import names_first_days, names_last_days, names_mmwr
from flows.settings.tables import TableOptions
from nowcast.arrays import BoolArray
from nowcast.observation.period import LEAST_WEEKS, MOST_ROWS, is_monthly, weekly_rows
from nowcast.tables.triangle import onset_weekday

WEEK = pd.Timedelta(days=7)
REST_OF_WEEK = pd.Timedelta(days=6)


def by_last_day(rows: pd.DataFrame, layout: Layout, options: TableOptions, account: Account) -> pd.DataFrame:
    """Return the series with each week dated by its last day, as a week's code already is."""
    if account.week_codes:
        return rows
    if account.kind == "cases" and is_monthly(rows):
        raise account.months("the dates are months.")
    position = layout.columns.get("time_value")
    column, sampled = "" if position is None else layout.name(position), options.values == "level"
    declared = bool(options.dated_by) or names_first_days(column)
    weekly = weekly_rows(rows, 1 if declared else LEAST_WEEKS, exactly=sampled and not declared)
    if not weekly.any():
        _refuse_days(rows, options, account)
        return rows
    misdated = _misdated(rows[weekly])
    if len(misdated):
        _note_misdated(misdated, rows[weekly], account)
    day = rows.time_value[weekly].drop(misdated.index).max()
    dated_by: str | None = options.dated_by
    how = "as set"
    if not dated_by and position is not None and layout.unused and not names_last_days(column):
        dated_by, how = layout.contents.dated_by(position), "by the column beside them"
    if not dated_by:
        _question_last_days(day, column, options, account)
        dated_by, how = "last", "by default"
    _describe_weeks(day, dated_by, how, account)
    return _shifted(rows, "time_value", "issue", weekly) if dated_by == "first" else rows


def onsets_by_last_day(rows: pd.DataFrame, layout: Layout, options: TableOptions, account: Account) -> pd.DataFrame:
    """Return the line list with each week dated by its last day. Sundays and Mondays usually start a list's weeks."""
    if is_monthly(rows):
        raise account.months("the dates are months.")
    if account.week_codes or (weekday := onset_weekday(rows)) is None:
        if options.dated_by and not account.week_codes:
            raise account.error("the onsets are not weeks. Remove the dated_by setting from this table.")
        return rows
    column = layout.name(layout.columns["onset_date"])
    day = rows.onset_date[rows.onset_date.dt.day_of_week == weekday].max()
    starts = names_first_days(column) or (day.day_name() in ("Sunday", "Monday") and not names_last_days(column))
    dated_by = options.dated_by or ("first" if starts else "last")
    if starts and not options.dated_by and not names_first_days(column):
        found = f"The onsets are all {day:%A}s, and were read as the first days of weeks."
        fix = f"To confirm it, set {account.spelled(dated_by='first')}; if they are the last days, set last."
        account.note("week_starts", f"{found} {fix}")
    _describe_weeks(day, dated_by, "as set" if options.dated_by else "by default", account)
    return _shifted(rows, "onset_date", "report_date", np.ones(len(rows), bool)) if dated_by == "first" else rows


def _shifted(rows: pd.DataFrame, described: str, reported: str, weekly: BoolArray) -> pd.DataFrame:
    """Move weeks from their first days to their last. So too their reports, if those are dated by the same weeks."""
    columns = [described]
    if reported in rows:
        delays = (rows[reported] - rows[described])[weekly].dt.days.dropna()
        by_week = (delays % 7 == 0).mean() > MOST_ROWS and (reported == "report_date" or (delays == 0).any())
        columns += [reported] * bool(by_week)
    moved = {name: rows[name].mask(weekly, rows[name] + REST_OF_WEEK).astype(rows[name].dtype) for name in columns}
    return rows.assign(**moved)


def _describe_weeks(day: pd.Timestamp, dated_by: str, how: str, account: Account) -> None:
    account.first_days = dated_by == "first"
    first = day - REST_OF_WEEK * int(dated_by == "last")
    last = first + REST_OF_WEEK
    found = f"{first:%A} to {last:%A}, dated by their {dated_by} day ({how})"
    account.add("weeks", f"{found}, so {day:%F} is {first:%F} to {last:%F}")


def _question_last_days(day: pd.Timestamp, column: str, options: TableOptions, account: Account) -> None:
    """A level is measured on its day, which need not end a week."""
    fix = f"If each is its week's first day, set {account.spelled(dated_by='first')}; if its last, set last."
    starts = ("Monday", "Sunday") if options.weeks == "mmwr" or names_mmwr(column) else ("Monday",)
    if sure := names_first_days(column):
        problem = f"the dates in column {quoted(column)} seem to start their weeks, and a week is named by its end."
    elif day.day_name() in starts and not names_last_days(column) and options.values != "level":
        problem = f"the dates are all {day:%A}s, and are read as the last days of weeks."
    else:
        return
    account.question("week_starts", f"{problem} {fix}", {"dated_by": "first"}, sure=sure)


def _misdated(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows on another weekday than most of their series, or of their signal."""
    weekdays = rows.time_value.dt.day_of_week
    usual = weekdays.groupby(rows.get("signal", 0 * weekdays)).transform(lambda days: days.value_counts().idxmax())
    return rows[weekdays != usual]


def _first_misdated(misdated: pd.DataFrame, rows: pd.DataFrame) -> tuple[int, str]:
    first, usual = misdated.loc[misdated.line.idxmin()], rows.time_value.drop(misdated.index).iloc[-1]
    return first.line, f"{first.time_value:%F} is a {first.time_value:%A}, but other dates are {usual:%A}s"


def _note_misdated(misdated: pd.DataFrame, rows: pd.DataFrame, account: Account) -> None:
    line, found = _first_misdated(misdated, rows)
    others = f" So it is with {counted(len(misdated) - 1, 'more row')}." * (len(misdated) > 1)
    done = "The table is read as weekly. Such a row stands for the nearest week, unless that has a row. Correct it."
    account.note("off_rhythm", f"On {account.unit} {line}, {found}.{others} {done}", len(misdated))


def _refuse_days(rows: pd.DataFrame, options: TableOptions, account: Account) -> None:
    if options.dated_by and len(misdated := _misdated(rows)):
        line, found = _first_misdated(misdated, rows)
        fix = "Correct the date, or remove the dated_by setting from this table."
        raise account.error(f"{found}, so the rows are not weeks. {fix}", line)
