"""Reporting triangles, whose cells are what was added to a day or week after each delay."""

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, counted
from flows.inputs.reading.groups import series_keys
from flows.inputs.reading.layout import GROUP, Layout
from flows.inputs.reading.limits import MOST_ROWS
from flows.inputs.reading.names import delay_heading, plain
from flows.settings.tables import TableOptions
from nowcast.known import WEEK
from nowcast.observation.period import weekly_rows
from nowcast.tables.triangle import falls, running_totals


def with_issues(rows: pd.DataFrame, layout: Layout, account: Account) -> pd.DataFrame:
    """Turn delays into issues. They are in the table's own periods, unless their name or their steps say otherwise."""
    if "delay" not in rows:
        return rows
    if "issue" in rows:
        raise account.error("it has both issues and delays. Remove the column setting for delay.")
    name = layout.name(layout.spread[0] if layout.across == "delay" else layout.columns["delay"])
    heading = delay_heading(name)
    unit = (heading and heading.unit) or ("w" if "week" in plain(name) else "d" if "day" in plain(name) else None)
    weekly = account.week_codes or weekly_rows(rows).all()
    step = WEEK if unit == "w" or (not unit and weekly and (rows.delay % WEEK > 0).any()) else 1
    account.add("delays", f"in {'weeks' if step == WEEK else 'days'} after the last day described, as issues")
    issue = (rows.time_value + pd.to_timedelta(step * rows.delay, "D")).astype(rows.time_value.dtype)
    return rows.assign(delay=issue).rename(columns={"delay": "issue"})


def as_totals(rows: pd.DataFrame, layout: Layout, options: TableOptions, account: Account) -> pd.DataFrame:
    """Return the total so far at each issue. The rows are increments, or the cells of a wide triangle."""
    if "issue" not in rows:
        found = "increments need the day on which each was reported, and no column of issues was found."
        dates = layout.contents.dates(layout.unused)
        if not dates:
            raise account.error(f"{found} Add one or, if each row is a whole day's count, remove the values setting.")
        choices = {"columns": {"issue": layout.name(dates[-1])}}
        raise account.unsettled(f"{found} Name it, as with {account.spelled(**choices)}.", choices)
    *series, day = series_keys(rows)
    keys, wide = [*series, *(name for name in rows if name.startswith(GROUP)), day], layout.across == "delay"
    empty, rows = rows[rows.value.isna()], rows.dropna(subset="value").sort_values([*keys, "issue"])
    if rows.empty:
        return rows
    if wide:
        rows = _wide_increments(rows, keys, options, account)
    elif (course := falls(rows, keys)) and course.steps == 0 and course.left > 0.99:
        found = "no day's later issues hold less, as if each row were the total so far, but they are added up."
        fix = f"If they are totals, set {account.spelled(values='counts')}."
        account.question("looks_like_totals", f"{found} {fix}", {"values": "counts"})
    if len(due := empty[empty.issue <= rows.issue.max()]):
        found = f"Took {counted(len(due), 'empty cell')}, from {account.unit} {due.line.min()} on, to add nothing."
        account.note("no_value", f"{found} If cases were reported there, the totals are too low.", len(due))
    zeros = options.absent == "zero" or (options.absent is None and not wide)
    if zeros and len(rows.drop_duplicates(keys[:-1])) * (rows[day].max() - rows[day].min()).days > WEEK * MOST_ROWS:
        raise account.error(f"with its zeros it has over {MOST_ROWS:,} rows, which is the limit. Split it by period.")
    return running_totals(rows, keys, zeros)


def _wide_increments(rows: pd.DataFrame, keys: list[str], options: TableOptions, account: Account) -> pd.DataFrame:
    """A wide triangle may hold the totals so far, which its rows show by never falling."""
    rows = _without_corner(rows)
    course = None if options.values == "increments" else falls(rows, keys)
    if not course or not course.allow_totals:
        account.add("triangle", "each column is what was added")
        return rows
    found = "The cells of a row hardly ever fall, so each was read as the total so far."
    account.note(
        "triangle_of_totals",
        f"{found} If it is what was added, set {account.spelled(values='increments')}.",
        warning=options.values is None,
    )
    account.add("triangle", "each column is the total so far")
    return _without_corner(rows.assign(value=rows.value - rows.groupby(keys, observed=True).value.shift(fill_value=0)))


def _without_corner(rows: pd.DataFrame) -> pd.DataFrame:
    """Leave out the zeros that pad the corner which is still to come. The last column may hold all later delays."""
    delay = rows.issue - rows.time_value
    reported = rows.issue[((rows.value != 0) & (delay < delay.max())) | (delay == delay.min())].max()
    rows = rows[(rows.issue <= reported) | (rows.value != 0)]
    return rows.assign(issue=np.minimum(rows.issue, reported))


def question_increments(rows: pd.DataFrame, layout: Layout, options: TableOptions, account: Account) -> None:
    """Notice increments that are taken for totals. The rows are sorted by place, day and issue.

    Beside a date of report a count is as likely to be one as the other, so there any doubt is told.
    """
    if "issue" not in rows or not (course := falls(rows, series_keys(rows))):
        return
    undeclared = options.values is None
    doubtful = undeclared and "issue" in layout.guessed
    sure = (undeclared and course.show_increments) or (doubtful and not course.allow_totals)
    fix = f"If it is what was added, set {account.spelled(values='increments')}; if the total so far, set counts."
    if sure or course.show_increments or (undeclared and course.suggest_increments):
        found = "the later issues of a day hold less than the earlier, so a row does not seem to be the day's total."
        account.question("looks_like_increments", f"{found} {fix}", {"values": "increments"}, sure=sure)
    elif doubtful and plain(layout.labels[0]) != "confirm":  # That is epinowcast's name for the totals.
        account.note("triangle_of_totals", f"Each row was read as its day's total so far. {fix}")
