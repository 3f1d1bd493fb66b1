"""A feed's cadence: whether it is daily or weekly, which most of its recent rows decide, and how late it usually is."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from nowcast.arrays import BoolArray
from nowcast.known import WEEK, Signal, Versions
from nowcast.settings import LEAST_HISTORY_DAYS

LEAST_WEEKS = 3  # Fewer dates may share a weekday by chance.
MOST_ROWS, MOST_DATES = 0.75, 0.5  # A weekly table has more than these shares on one weekday.
DAILY = -1  # A cadence. A weekly one is the remainder of its days by a week.
ARRIVALS, LEAST_ARRIVALS = 10, 3
WEEKLY_WAIT = 13  # Until its issues show better, a week is expected within a week of its end.
LONGEST_WAIT = 21
LAST_MONTHS, MOST_STEPS = 12, 0.8  # A table is monthly if this share of its last dates follow each other so.
SHORTEST_MONTH = 20  # Days between the rows of two months, whose day of the month may vary.


def weekday_of_weeks(dates: pd.Series, least_weeks: int = LEAST_WEEKS, exactly: bool = False) -> int | None:
    """Return the weekday of a weekly table, from 0 for Monday, or None if the table is daily.

    The dates count as well as the rows, so that one daily place among many weekly ones makes the table daily.
    exactly : a row on another weekday is no mistake, as it is not where a level is sampled, and makes the table daily.
    """
    rows = dates.value_counts()
    rows = rows[rows.index > rows.index.max() - pd.Timedelta(days=LEAST_HISTORY_DAYS)] if len(rows) else rows
    if len(rows) < least_weeks:
        return None
    weekdays = rows.index.day_of_week
    usual = weekdays == np.bincount(weekdays, rows).argmax()
    most = usual.sum() >= LEAST_WEEKS and usual.mean() > MOST_DATES and rows[usual].sum() >= MOST_ROWS * rows.sum()
    return int(weekdays[usual][0]) if (most and not exactly) or usual.all() else None


def weekly_rows(rows: pd.DataFrame, least_weeks: int = LEAST_WEEKS, exactly: bool = False) -> BoolArray:
    """Return which rows belong to a weekly series, or to a weekly indicator."""
    weekly = np.zeros(len(rows), bool)
    for positions in rows.groupby("signal").indices.values() if "signal" in rows else [slice(None)]:
        weekly[positions] = weekday_of_weeks(rows.time_value.iloc[positions], least_weeks, exactly) is not None
    return weekly


def is_monthly(rows: pd.DataFrame) -> bool:
    """Return whether a series has a row for each month, quarter or year, on whichever of its days.

    The place with most rows decides. Rare cases can be a month apart by chance, so a line list must keep to one day.
    """
    if "time_value" in rows:
        dates = (
            rows.time_value[rows.geo_value == rows.geo_value.value_counts().idxmax()] if len(rows) else rows.time_value
        )
    else:
        dates = (rows.onset_date if rows.onset_date.notna().any() else rows.report_date).dropna().drop_duplicates()
        if dates.dt.day.nunique() > 1 and not dates.dt.is_month_end.all():
            return False
    days = np.sort(dates.dropna().unique().to_numpy("datetime64[D]"))[-LAST_MONTHS:]
    months, gaps = (np.diff(own).astype(int) for own in (days.astype("datetime64[M]"), days))
    if len(days) < LEAST_WEEKS or (gaps == 4 * WEEK).all() or (step := np.median(months)) not in (1, 3, 6, 12):
        return False
    return bool(((months == step) & (gaps >= SHORTEST_MONTH * step)).mean() >= MOST_STEPS)


def with_period(signal: Signal, weekday: int | None, as_of: date) -> Signal:
    """Return the signal by week if `weekday` says so, unless an issue has given its history anew in other periods.

    That issue then decides. What came before it is no earlier version of the series, and is left out.
    """
    lag = None if weekday is None else as_of.weekday() - weekday
    if (versions := signal.versions) and (found := _restatement(versions)):
        issue, phase = found
        lag, versions = None if phase == DAILY else signal.days - phase, versions.only(versions.issue >= issue)
        history = signal.history.copy()
        if versions and phase != DAILY:
            given = ~np.isnan(versions.value)
            days = np.arange(-history.shape[1], 0) + signal.days
            history[
                :,
                (days > versions.day[given].min() - WEEK)
                & ~np.isin(days, versions.day[given])
                & (days % WEEK != phase),
            ] = np.nan
        elif versions:
            versions = versions.only(versions.day >= 0)
        signal = replace(signal, history=history, versions=versions, restated=signal.days - issue)
    return signal if lag is None else _by_week(signal, lag)


def _restatement(versions: Versions) -> tuple[int, int] | None:
    """Return the last issue that gives several weeks of most places in another cadence than before, and the new one."""
    first, issues = WEEK * (versions.day.min() // WEEK), versions.by_issue()
    dated = np.zeros((len(issues), WEEK * ((versions.day.max() - first) // WEEK + 1)), bool)
    for days, (_, rows) in zip(dated, issues, strict=True):
        days[versions.day[rows][~np.isnan(versions.value[rows])] - first] = True
    so_far, found, cadence = np.logical_or.accumulate(dated), None, None
    for number in range(1, len(dated)):
        cadence = _cadence(so_far[number - 1]) if cadence is None else cadence
        if cadence is not None and (own := _cadence(dated[number])) not in (None, cadence):
            issue, rows = issues[number]
            most = 2 * len(np.unique(versions.place[rows])) > len(np.unique(versions.place))
            newest = np.flatnonzero(dated[number])[-1] > np.flatnonzero(so_far[number])[-1] - WEEK
            if most and newest:
                found, cadence = (issue, own), own
    if found and DAILY != found[1] != _cadence(dated[[issue >= found[0] for issue, _ in issues]].max(axis=0)):
        return None  # Other weekdays have followed, so it was a correction.
    return found


def _cadence(dated: BoolArray) -> int | None:
    """Return DAILY, or the remainder by a week of the days that have a row, or None if they show neither."""
    dates = dated.reshape(-1, WEEK).sum(axis=0)
    if dates.min() >= LEAST_WEEKS:
        return DAILY
    return int(dates.argmax()) if dates.max() > LEAST_WEEKS and dates.max() >= MOST_ROWS * dates.sum() else None


def _by_week(signal: Signal, lag: int) -> Signal:
    """Return the signal as a weekly one, one of whose weeks ends at that lag.

    A misdated row moves to the nearest end of a week if that has no row, and is otherwise left out. A week with a row
    on each of its days, from a time when the feed was daily, gets their total or mean, unless its last row
    exceeds the others together, and so is that total already.
    """
    width, versions = signal.history.shape[1], signal.versions
    ends = np.arange((width - lag) % WEEK, width, WEEK)
    days = np.pad(signal.history, ((0, 0), (WEEK, 0)), constant_values=np.nan)
    history = np.full(signal.history.shape, np.nan)
    held = np.stack([days[:, ends + WEEK - back] for back in range(WEEK)])
    whole = held.mean(axis=0) if signal.is_level else held.sum(axis=0)
    history[:, ends] = np.where(np.isnan(whole) | (2 * held[0] > held.sum(axis=0)), held[0], whole)
    stray, moves = ~np.isnan(signal.history), np.zeros(history.shape, np.int8)
    for back in range(WEEK):
        inside = ends >= back
        stray[:, ends[inside] - back] &= np.isnan(whole[:, inside]) & (back > 0)
    for place, day in np.argwhere(stray).tolist():
        end = day + (width - lag - day + WEEK // 2) % WEEK - WEEK // 2
        if 0 <= end < width and np.isnan(history[place, end]):
            history[place, end], moves[place, day] = signal.history[place, day], end - day
    if versions:
        day = versions.day + moves[versions.place, versions.day - signal.days]
        versions = replace(versions, day=day).only((signal.days - day - lag) % WEEK == 0)
    misdated = tuple((place, signal.days - day) for place, day in np.argwhere(stray[:, -signal.days :]).tolist())
    misdated *= signal.restated is None  # Or they are the weeks as they used to be dated.
    return replace(signal, history=history, period=WEEK, versions=versions, misdated=misdated)


def usual_wait(versions: Versions | None, period: int) -> int:
    """Return the days without a row, before the nowcast date, that are no sign of a late feed.

    It is the second longest of the last waits, so one outage does not count. A weekly issue is not late on its day.
    """
    waits = np.zeros(0, int)
    if versions:
        last = np.flatnonzero(np.append(versions.issue[1:] != versions.issue[:-1], True))
        issues, newest = versions.issue[last], np.maximum.accumulate(versions.day)[last]
        waits = (issues[1:] - newest[:-1] - 2)[np.diff(newest) > 0][-ARRIVALS:]
    if len(waits) < LEAST_ARRIVALS:
        return WEEKLY_WAIT if period == WEEK else 0
    return int(np.clip(np.sort(waits)[-2] + (period == WEEK), period - 1, LONGEST_WAIT))


def wait_between_samples(signal: Signal) -> int:
    """Return the usual wait of a level that is sampled on some days only, from the days of its last samples."""
    waits = np.diff(np.flatnonzero(~np.isnan(signal.values).all(axis=0)))[-ARRIVALS:] - 1
    return int(min(np.sort(waits)[-2:][0], LONGEST_WAIT)) if len(waits) else 0
