"""Reporting triangles: what was added to each day or week by each report, turned into the versions of a series."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nowcast.known import WEEK
from nowcast.observation.period import weekday_of_weeks

SURE_WEEKS = 5  # So many dates do not share a weekday by chance.
FALL = 0.75  # A version below this share of the one before has fallen. Revisions of a total seldom do.
LEAST_ISSUES, LEAST_REVISED = 3, 1 / 3  # Where few days have a second row, those are corrections.


class Falls(NamedTuple):
    """How the versions of a table go. Those of totals seldom fall, and those of increments fade away.

    steps : the share of the revisions that fall.
    issues : the share of the issues in which a quarter or more do, or 0 if few days are ever revised.
    left : the last versions over the largest ones, in total.
    """

    steps: float
    issues: float
    left: float

    @property
    def allow_totals(self) -> bool:
        return self.steps < 0.05

    @property
    def suggest_increments(self) -> bool:
        return self.issues > 0.3 and self.left < 0.85

    @property
    def show_increments(self) -> bool:
        return self.issues > 0.5 and self.left < 0.5


def falls(rows: pd.DataFrame, keys: list[str]) -> Falls | None:
    """Return None if too few issues revise anything. The rows are sorted by their keys, and then by issue."""
    value, later = rows.value.to_numpy(), np.ones(len(rows) - 1, bool)
    for column in (rows[key].array for key in keys):
        later &= column[1:] == column[:-1]
    revises = later & (value[:-1] > 0) & ~np.isnan(value[1:])
    fell = pd.Series(value[1:][revises] < FALL * value[:-1][revises])
    if len(by_issue := fell.groupby(rows.issue.to_numpy()[1:][revises]).mean()) < LEAST_ISSUES:
        return None
    first = np.flatnonzero(np.append(True, ~later))
    last = np.append(first[1:], len(value)) - 1
    revised = last > first
    left = np.nansum(value[last[revised]]) / np.nansum(np.fmax.reduceat(value, first)[revised].clip(0))
    return Falls(fell.mean(), (by_issue >= 0.25).mean() * (revised.mean() >= LEAST_REVISED), left)


def running_totals(added: pd.DataFrame, keys: list[str], absent_is_zero: bool) -> pd.DataFrame:
    """Return each key's total as of each of its issues. The last of the keys is `time_value`.

    absent_is_zero : each period of each series starts from zero, with the first issue that could have reported it.
    """
    added = added.dropna(subset="value")
    if absent_is_zero and len(added):
        added = pd.concat([added, _first_zeros(added, keys)])
    others = dict.fromkeys(added.columns.intersection(["line"]), "min")
    rows = added.groupby([*keys, "issue"], as_index=False, observed=True).agg({"value": "sum"} | others)
    rows["value"] = rows.groupby(keys, observed=True).value.cumsum().round(9)
    return rows[added.columns.intersection(rows.columns)]


def _first_zeros(added: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    weekday, days = weekday_of_weeks(added.time_value), added.time_value
    periods = pd.date_range(days.min(), days.max(), unit="s")
    periods = periods if weekday is None else periods[periods.day_of_week == weekday]
    issues, soonest = np.unique(added.issue), max((added.issue - days).min(), pd.Timedelta(0))
    first = issues.take(issues.searchsorted(periods + soonest), mode="clip")
    series = added.drop_duplicates(keys[:-1]).drop(columns=["time_value", "issue"]).assign(value=0.0)
    return series.merge(pd.DataFrame({"time_value": periods, "issue": first}), how="cross")


def onset_weekday(linelist: pd.DataFrame) -> int | None:
    """Return the weekday of the onsets, if the line list is by week."""
    onsets = linelist.onset_date.dropna()
    if (weekday := weekday_of_weeks(onsets)) is None:
        return None
    sure = onsets.nunique() >= SURE_WEEKS or (linelist.report_date.dt.day_of_week == weekday).all()
    return weekday if sure else None


def cases_by_onset_week(linelist: pd.DataFrame, weekday: int) -> pd.DataFrame:
    """Return a weekly line list as the versions of its cases by week of onset. Each row must have a place.

    The weeks before the list's first report are left out, since it holds only their late cases.
    """
    rows = linelist.dropna(subset="onset_date").rename(columns={"count": "value"}).assign(issue=linelist.report_date)
    rows["time_value"] = rows.onset_date + pd.to_timedelta((weekday - rows.onset_date.dt.day_of_week) % WEEK, "D")
    soonest = max((rows.issue - rows.time_value).min(), pd.Timedelta(0))
    rows = rows[rows.time_value.between(rows.issue.min() - soonest, rows.issue + pd.Timedelta(days=WEEK - 1))]
    return running_totals(rows[["geo_value", "time_value", "value", "issue"]], ["geo_value", "time_value"], True)
