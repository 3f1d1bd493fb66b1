"""The rule for daily and weekly series alike: no single issue decides how values are completed.

An issue that the next one undoes is set aside, and a change that no other issue comes near teaches nothing.
"""

from dataclasses import replace

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.known import WEEK, Versions

UNDONE_SHARE = 0.25  # Of a place's last week. Less is the churn of an ordinary feed,
UNDONE_CASES = 10  # and so are so few cases.
LONE_TIMES = 4  # A change stands alone if it is so many times the next largest,
LEAST_CHANGE = 0.02  # which counts as at least this.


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
