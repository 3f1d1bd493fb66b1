"""Finding the rows whose date is after today, or far from the rest."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from nowcast.arrays import BoolArray
from nowcast.known import WEEK
from nowcast.tables.arrange import LEAST_SURE_LEVEL

ZONES = timedelta(1)  # It may be tomorrow where the table was made.
MOST_DATES, MOST_ROWS = 3, 3  # That can stray together. A series may have every place's row for such a date.
LEAST_DATES, NEARBY_DATES = 8, 60  # From which the usual gap is taken.
LEAST_GAP, TIMES_USUAL = 7, 3
LONG_GAP, LONG_TIMES_USUAL = 180, 2
LEAST_PLACES = 3


def after_today(dates: pd.Series) -> BoolArray:
    """Return none if most are, since the whole table is then of a time to come."""
    future = (dates > pd.Timestamp(date.today() + ZONES)).to_numpy()
    return future & (2 * future.sum() < len(dates))


def far_from_rest(rows: pd.DataFrame, column: str, one_each: bool, ends: tuple[int, ...] = (1, -1)) -> BoolArray:
    """Return the rows whose date lies far from the rest, at the last end (1) or at the first (−1).

    one_each : `count` says how many rows of the file each row stands for.
    """
    by_day = _by_day(rows, column, one_each)
    return np.logical_or.reduce([_far(rows, column, by_day, outward) for outward in ends])


def _by_day(rows: pd.DataFrame, column: str, one_each: bool) -> pd.DataFrame:
    """Count the rows and the cases of each day, indexed by the day's number."""
    by_day = rows[column].value_counts().sort_index().to_frame("rows")
    by_day["cases"] = rows.groupby(column)["count"].sum() if "count" in rows else by_day.rows
    by_day.index = by_day.index.to_numpy("datetime64[D]").astype(np.int64)
    return by_day.assign(rows=by_day.cases) if one_each else by_day


def _far(rows: pd.DataFrame, column: str, by_day: pd.DataFrame, outward: int) -> BoolArray:
    """Return the stray rows at the end of the table or, with `outward` at −1, at its start."""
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
