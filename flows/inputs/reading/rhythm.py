"""Whether a series is daily or weekly, and which days a weekly row covers."""

import pandas as pd

from flows.inputs.reading.account import Account, quoted
from flows.inputs.reading.names import names_first_days, names_last_days, names_mmwr
from flows.settings.tables import TableOptions
from nowcast.tables.weeks import LEAST_WEEKS, weekly_rows

WEEK = pd.Timedelta(days=7)
REST_OF_WEEK = pd.Timedelta(days=6)
LEAST_SHARE_IN_STEP = 0.8  # Of the dates. A table with so many on one weekday was meant to be weekly.


def by_last_day(rows: pd.DataFrame, column: str, options: TableOptions, account: Account) -> pd.DataFrame:
    """With each week dated by its last day. For a table of dates; `column` is their name in the file."""
    weekly = weekly_rows(rows, 1 if options.dated_by or names_first_days(column) else LEAST_WEEKS)
    if not weekly.any():
        _check_daily(rows, options, account)
        return rows
    day = rows.time_value[weekly].max()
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


def _check_daily(rows: pd.DataFrame, options: TableOptions, account: Account) -> None:
    weekdays = rows.time_value.drop_duplicates().dt.day_name().value_counts()
    nearly = weekdays.iloc[0] > LEAST_WEEKS and weekdays.iloc[0] >= LEAST_SHARE_IN_STEP * weekdays.sum()
    if len(weekdays) == 1 or not (nearly or options.dated_by):
        return
    stray = rows.loc[rows.line[rows.time_value.dt.day_name() != weekdays.index[0]].idxmin()]
    found = f"{stray.time_value:%F} is a {stray.time_value:%A}, but other dates are {weekdays.index[0]}s"
    if options.dated_by:
        fix = "Correct the date, or remove the dated_by setting from this table."
        raise account.error(f"{found}, so the rows are not weeks. {fix}", stray.line)
    fix = "If the rows are weeks, correct it."
    account.note("off_rhythm", f"On {account.unit} {stray.line}, {found}, so the table was read as daily. {fix}")
