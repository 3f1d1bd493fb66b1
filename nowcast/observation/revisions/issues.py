"""The observed issues of a series: which places they revise, which of them rewrite history, and what each showed.

No single issue decides how values are completed. One that the next undoes is set aside, and nothing is learned from a
change that no other issue comes near.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.known import WEEK, Versions
from nowcast.numerics import ratio
from nowcast.settings import LONGEST_REVISION

UNDONE_SHARE = 0.25  # An undone change must pass this share of the place's last week.
UNDONE_CASES = 10  # It must also pass so many cases. Less is the churn of an ordinary feed.
LONE_TIMES = 4  # A change stands alone if it is so many times the next largest.
LEAST_CHANGE = 0.02  # The next largest counts as at least this.

LAGS = np.arange(LONGEST_REVISION + 1)
LONGEST_GAP = 35  # Days between two issues. Across a longer one, nothing shows when the changes came.

OLD_DAYS = 14
RECENT_DAYS = 42
REWRITE_TIMES_USUAL, REWRITE_SHARE, REWRITE_CASES = 8, 0.01, 10  # The old days' changes must pass all three.
MOST_USUAL = 0.02  # The usual change of old days is at most this share of their volume a day.
LONE_CASES = 50  # A smaller change is learned from, even if it stands alone.

COUNTED_SHARE = 0.05  # Changes count up to this share of an issue's new cases, so that rare ones never add up.
REVISED_SHARE = 0.02
HALF_LIFE = 42
LEVEL_DAYS = 28
PRIOR_CASES, PRIOR_DAYS = 200, 3  # The weight of all places' share of changes in one place's.


def stands_alone(changes: FloatArray) -> BoolArray:
    """Return the relative changes that are far larger than any other in their direction. Issues run along axis 0."""
    least = np.full((2, *changes.shape[1:]), LEAST_CHANGE)
    ordered = np.sort(np.concatenate([changes, least, -least]), axis=0)
    return (changes < LONE_TIMES * ordered[1]) | (changes > LONE_TIMES * ordered[-2])


def without_undone(versions: Versions, places: int, case_size: float) -> tuple[Versions, list[tuple[int, int]]]:
    """Return the versions as if the undone issues had not come, and the day and place of each.

    An issue is undone in a place if the next one takes back more of its changes than the two together leave standing.
    Its rows then count as the next issue's, unless that has its own.
    """
    first, issues = int(versions.day.min()), versions.by_issue()
    series = np.full((places, int(versions.day.max()) - first + 1), np.nan)
    steps, earlier = np.zeros(series.shape), (np.zeros(0, int),) * 2
    moved: FloatArray | IntArray = np.zeros(places)
    wrong, newest = np.zeros((len(issues), places), bool), 0
    for number, (_, rows) in enumerate(issues):
        cells, value = (versions.place[rows], versions.day[rows] - first), versions.value[rows]
        step, before = np.nan_to_num(value - series[cells]), steps[cells]
        undone = np.bincount(cells[0], np.minimum(abs(step), abs(before)) * (step * before < 0), places)
        moved, moved_before = np.bincount(cells[0], abs(step), places), moved
        series[cells], newest = value, max(newest, int(cells[1].max()) + 1)
        week = np.nansum(abs(series[:, max(newest - 2 * WEEK, 0) : newest]), axis=1) / 2
        standing = moved + moved_before - 2 * undone
        wrong[number - 1] |= undone > np.maximum(standing, UNDONE_SHARE * week).clip(UNDONE_CASES * case_size)
        steps[earlier] = 0
        steps[cells], earlier = step, cells
    found = [(issues[number][0], place) for number, place in np.argwhere(wrong).tolist()]
    return (_merged(versions, issues, wrong) if found else versions), found


def _merged(versions: Versions, issues: list[tuple[int, slice]], wrong: BoolArray) -> Versions:
    """Move each place's rows of a wrong issue to the next issue that is right for it, unless that has its own."""
    issue, kept, width = versions.issue.copy(), np.ones(len(versions.issue), bool), int(np.ptp(versions.day)) + 1
    waiting = np.zeros(0, int)
    for (day, rows), own in zip(issues, wrong, strict=True):
        if len(waiting):
            cells = [versions.place[part] * np.int64(width) + versions.day[part] for part in (waiting, rows)]
            issue[waiting], kept[waiting] = day, ~np.isin(*cells)
        waiting = np.append(waiting[kept[waiting]], rows.start + np.flatnonzero(own[versions.place[rows]]))
        waiting = waiting[own[versions.place[waiting]]]
    order = np.flatnonzero(kept)[np.argsort(issue[kept], kind="stable")]
    return Versions(*(column[order] for column in vars(replace(versions, issue=issue)).values()))


class Issue(NamedTuple):
    """The series as one issue showed it.

    values : (places, LAGS) by days before the issue, NaN where there was no row, or the issue left the place out.
    rewrote : (places,) it changed that place's days far more than issues do.
    rewritten : (places, LAGS) what such issues have added to the values so far.
    """

    day: int
    values: FloatArray
    rewrote: BoolArray
    rewritten: FloatArray


@dataclass(frozen=True)
class Issues:
    """The observed issues of a daily series.

    days : the day of each. rewrote : (issues, places) it rewrote that place's history.
    revised : (places,) issues routinely revise the place. omitted : (places,) an absent row is a zero.
    """

    versions: Versions
    days: IntArray
    rewrote: BoolArray
    revised: BoolArray
    omitted: BoolArray

    def replay(self, chosen: BoolArray) -> Iterator[Issue]:
        """Yield the chosen places as each issue showed them, oldest first."""
        versions = self.versions
        series = np.full((len(chosen), max(versions.day.max(), self.days[-1]) + 1), np.nan)
        rewritten = np.zeros(series.shape)
        for day, rewrote, rows in zip(self.days.tolist(), self.rewrote, _rows(versions, self.days), strict=True):
            before = series[rewrote]
            series[versions.place[rows], versions.day[rows]] = versions.value[rows]
            rewritten[rewrote] += np.nan_to_num(series[rewrote] - before) * (np.arange(series.shape[1]) < day - WEEK)
            values = by_lag(series, day)
            published = np.logical_or.accumulate(~np.isnan(values).all(axis=0)) & (day >= LAGS)
            values[self.omitted[:, None] & published & np.isnan(values)] = 0
            touched = np.bincount(versions.place[rows], is_recent(versions, rows), len(chosen))
            values[~self.omitted & (touched == 0)] = np.nan
            yield Issue(day, values[chosen], rewrote[chosen], np.nan_to_num(by_lag(rewritten, day)[chosen]))


def is_recent(versions: Versions, rows: slice) -> BoolArray:
    """Return which rows are about days shortly before their issue. An issue without any has left the place out."""
    return versions.issue[rows] - versions.day[rows] <= RECENT_DAYS


def by_lag(series: FloatArray, day: int) -> FloatArray:
    """Return the (places, LAGS) values of that day and the days before it, from a (places, days) series."""
    days = day - LAGS
    return np.where((days >= 0) & (days < series.shape[1]), series[:, days.clip(0, series.shape[1] - 1)], np.nan)


def read_issues(versions: Versions, reports: FloatArray, omitted: BoolArray) -> Issues | None:
    """Find which issues rewrote history and which places are revised. Return None until two issues were observed."""
    days = np.array([max(day, 0) for day, rows in versions.by_issue() if not versions.assumed[rows].all()], np.int64)
    gaps = np.diff(days, prepend=-LONGEST_GAP - 1)
    if not (usable := (gaps > 0) & (gaps <= LONGEST_GAP)).any():
        return None
    recent, old, net, rows = _changes(versions, days, reports.shape, omitted)
    running = np.pad(np.nan_to_num(reports).clip(0).cumsum(axis=1), ((0, 0), (1, 0))).T

    def cases(first: int, last: int) -> FloatArray:
        return running[(days - first + 1).clip(0)] - running[(days - last).clip(0)]

    volume = cases(OLD_DAYS + 1, LONGEST_REVISION)
    arrived = cases(1, LEVEL_DAYS) * (gaps / days.clip(1, LEVEL_DAYS))[:, None]
    exposure = (volume + 1) * gaps[:, None]
    rates = np.sort(old[usable] / exposure[usable], axis=0)  # A wrong issue and its repair must not pass for usual.
    usual = np.median(rates[: -2 if len(rates) in (3, 4) else None], axis=0).clip(max=MOST_USUAL) * exposure
    rewrote = (old > REWRITE_TIMES_USUAL * usual + REWRITE_CASES) & (old > REWRITE_SHARE * volume)
    if usable.sum() > 1:
        rewrote |= stands_alone(net / (arrived + LONE_CASES) * usable[:, None]) & (abs(net) > LONE_CASES)
    begun = rows.cumsum(axis=0) > rows
    weight = (usable * 0.5 ** ((days[-1] - days) / HALF_LIFE))[:, None] * (begun & ~rewrote)
    return Issues(versions, days, rewrote, _revised(recent, arrived, weight, gaps), omitted)


def _rows(versions: Versions, days: IntArray) -> Iterator[slice]:
    """Yield, for each day, the rows that came since the day before it in the list."""
    stops = np.searchsorted(versions.issue, days.astype(versions.issue.dtype), side="right").tolist()
    return map(slice, [0, *stops], stops)


def _changes(versions: Versions, days: IntArray, shape: tuple[int, ...], omitted: BoolArray) -> FloatArray:
    """Return (4, issues, places): the size of an issue's changes to recent and to old days, their sum, and its rows."""
    series, changes, newest = np.full(shape, np.nan), np.zeros((4, len(days), shape[0])), -1
    for number, rows in enumerate(_rows(versions, days)):
        place, day, value = versions.place[rows], versions.day[rows], versions.value[rows]
        before = series[place, day]
        before[np.isnan(before) & omitted[place] & (day <= newest)] = 0
        step, lag = np.nan_to_num(value - before), days[max(number - 1, 0)] - day
        parts = abs(step) * (lag < OLD_DAYS), abs(step) * ((lag >= OLD_DAYS) & (lag < LONGEST_REVISION)), step, None
        changes[:, number] = [np.bincount(place, own, shape[0]) for own in parts]
        series[place, day], newest = value, day.max(initial=newest)
    return changes


def _revised(changed: FloatArray, arrived: FloatArray, weight: FloatArray, gaps: IntArray) -> BoolArray:
    """Return whether issues routinely change a place's recent days. A place with few cases goes with the rest."""
    one_case = np.minimum(arrived.max(axis=0), 1)
    moved = (weight * np.minimum(changed, np.maximum(COUNTED_SHARE * arrived, one_case))).sum(axis=0)
    cases, days = (weight * arrived).sum(axis=0), (weight * gaps[:, None]).sum(axis=0)
    prior = PRIOR_CASES + PRIOR_DAYS * ratio(cases, days, 0)
    pooled = moved.sum() / max(cases.sum(), 1e-9)
    return moved + prior * pooled > REVISED_SHARE * (cases + prior)
