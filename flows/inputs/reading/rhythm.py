"""Whether a series is daily or weekly, and which days a weekly row covers."""

import pandas as pd

from flows.inputs.reading.account import Account, counted, quoted
from flows.inputs.reading.names import names_first_days, names_last_days, names_mmwr
from flows.settings.tables import TableOptions
from nowcast.observation.period import LEAST_WEEKS, weekly_rows

WEEK = pd.Timedelta(days=7)
REST_OF_WEEK = pd.Timedelta(days=6)


def by_last_day(rows: pd.DataFrame, column: str, options: TableOptions, account: Account) -> pd.DataFrame:
    """With each week dated by its last day. For a table of dates; `column` is their name in the file."""
    weekly = weekly_rows(rows, 1 if options.dated_by or names_first_days(column) else LEAST_WEEKS)
    if not weekly.any():
        _refuse_days(rows, options, account)
        return rows
    misdated = _misdated(rows[weekly])
    if len(misdated):
        _note_misdated(misdated, rows[weekly], account)
    day = rows.time_value[weekly].drop(misdated.index).max()
    if not options.dated_by:
        _question_last_days(day, column, options, account)
    shift = REST_OF_WEEK * int(options.dated_by == "first")
    first, last = day + shift - REST_OF_WEEK, day + shift
    how = f"dated by their {options.dated_by or 'last'} day ({'as set' if options.dated_by else 'by default'})"
    account.add("weeks", f"{first:%A} to {last:%A}, {how}, so {day:%F} is {first:%F} to {last:%F}")
    return rows.assign(time_value=rows.time_value.mask(weekly, rows.time_value + shift).astype(rows.time_value.dtype))


def _question_last_days(day: pd.Timestamp, column: str, options: TableOptions, account: Account) -> None:
    fix = f"If each is its week's first day, set {account.spelled(dated_by='first')}; if its last, set last."
    if names_first_days(column):
        problem = f"the dates in column {quoted(column)} seem to start their weeks, and a week is named by its end."
        raise account.unsettled(f"{problem} {fix}", {"dated_by": "first"})
    starts = ("Monday", "Sunday") if options.weeks == "mmwr" or names_mmwr(column) else ("Monday",)
    if day.day_name() in starts and not names_last_days(column):
        account.note("week_starts", f"The dates are all {day:%A}s, and were read as the last days of weeks. {fix}")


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
