"""Completing a weekly series: a chain ladder on logarithms, with the spread of its own earlier errors.

The series is compared with itself on the same weekday of earlier weeks, since many feeds issue twice a week.
Along an axis of ages, entry 0 is the newest week of a snapshot. Logarithms are of one case more.
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.habits.weekdays import ratio
from nowcast.known import WEEK, Versions
from nowcast.regression import robust_ridge

SNAPSHOTS, REPLAYED, AGES = 40, 26, 11
HALF_LIFE = 12  # Weeks, of what a step teaches.
ENOUGH_CASES = 5
CLIP, CLIP_ROUNDS = 1.0, 3  # Times the mean distance from the centre.
PLACE_PRIOR = 3.0  # The weight, in weeks, of all places' steps in one place's.
NO_STEP_PRIOR = 0.1  # And of no change in theirs.

ERROR_HALF_LIFE = 6
ERROR_CLIP, ERROR_PRIOR = 3.0, 5.0
FIRST_ERROR = 0.02  # Before any has been seen.
FEW_CASES = 30  # Errors grow where there are fewer,
SHIFT_ERROR = 0.5  # and with what is still to come.
SURPRISE_NOISE, SURPRISE_RIDGE = 0.01, 0.5
SPREAD = 1.0


class Weeks(NamedTuple):
    """(places, AGES) what the newest weeks will settle at, and its deviation.

    moving : (AGES,) the size of the changes still to come, over all places. issues : those that taught something.
    """

    expected: FloatArray
    deviation: FloatArray
    moving: FloatArray
    issues: int


def snapshots(versions: Versions, reports: FloatArray, newest_day: int, newest_issue: int) -> FloatArray:
    """(snapshots, places, AGES) oldest first, NaN where a week brought no issue. The last is the reports."""
    series = np.full(reports.shape, np.nan)
    shown = np.full((SNAPSHOTS + 1, len(reports), AGES), np.nan)
    stops = np.searchsorted(versions.issue, newest_issue - WEEK * np.arange(SNAPSHOTS, -1, -1), side="right").tolist()
    for back, start, stop in zip(range(SNAPSHOTS, -1, -1), [0, *stops], stops, strict=False):
        series[versions.place[start:stop], versions.day[start:stop]] = versions.value[start:stop]
        if stop > start or not back:
            days = newest_day - WEEK * (back + np.arange(AGES))
            shown[-1 - back] = np.where(days >= 0, (series if back else reports)[:, days.clip(0)], np.nan)
    return shown.clip(0)


def settle_weeks(shown: FloatArray) -> Weeks:
    logs = np.log1p(shown)
    steps = logs[1:, :, 1:] - logs[:-1, :, :-1]
    weight = ~np.isnan(steps) * np.nan_to_num(shown[1:, :, 1:] / (shown[1:, :, 1:] + ENOUGH_CASES))
    steps = np.nan_to_num(steps)
    shifts = np.array([_to_come(steps[:at], weight[:at]) for at in range(SNAPSHOTS - REPLAYED, SNAPSHOTS + 1)])
    completed = logs[-len(shifts) :] + shifts
    errors = _in_hindsight(completed)[:-1] - completed[:-1]
    cases = np.expm1(completed).clip(0) + 1
    thin = np.sqrt(1 + FEW_CASES / cases)
    scale = _error_scale(errors / thin[:-1])
    spread = scale * thin + SHIFT_ERROR * abs(shifts) * thin
    completed[-1, :, 0] += _surprise(completed, errors[..., 0], spread[..., 0], cases[..., 0])
    expected = np.expm1(completed[-1]).clip(0)
    moving = ratio((weight * abs(steps)).sum(axis=(0, 1)), weight.sum(axis=(0, 1)), 0)[::-1].cumsum()[::-1]
    return Weeks(expected, SPREAD * (expected + 1) * spread[-1], np.append(moving, 0), int(weight.any(axis=(1, 2)).sum()))


def _fading(weeks: int, half_life: float) -> FloatArray:
    return 0.5 ** (np.arange(weeks)[::-1, None, None] / half_life)


def _to_come(steps: FloatArray, weight: FloatArray) -> FloatArray:
    """(places, AGES) the sum of the steps that each age has before it."""
    weight = weight * _fading(len(steps), HALF_LIFE)
    total, own = weight.sum(axis=(0, 1)) + NO_STEP_PRIOR, weight.sum(axis=0) + PLACE_PRIOR
    mean = np.broadcast_to((weight * steps).sum(axis=(0, 1)) / total, own.shape)
    for _ in range(CLIP_ROUNDS):
        distance = weight * abs(steps - mean)
        reach = CLIP * (distance.sum(axis=0) + PLACE_PRIOR * distance.sum(axis=(0, 1)) / total) / own
        sums = (weight * steps.clip(mean - reach, mean + reach)).sum(axis=0)
        mean = (sums + PLACE_PRIOR * sums.sum(axis=0) / total) / own
    return np.pad(mean[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))


def _in_hindsight(completed: FloatArray) -> FloatArray:
    """For each entry, the last word on its week."""
    last = completed.copy()
    for at in range(len(last) - 2, -1, -1):
        later = last[at + 1, :, 1:]
        last[at, :, :-1] = np.where(np.isnan(later), last[at, :, :-1], later)
    return last


def _error_scale(errors: FloatArray) -> FloatArray:
    """(places, AGES) the mean size of recent errors: each place's, shrunk to that of all."""
    weight, sizes = ~np.isnan(errors) * _fading(len(errors), ERROR_HALF_LIFE), np.nan_to_num(abs(errors))
    scale = np.full(errors.shape[1:], np.inf)
    for _ in range(CLIP_ROUNDS):
        sums, count = (weight * np.minimum(sizes, ERROR_CLIP * scale)).sum(axis=0), weight.sum(axis=0)
        pooled = (sums.sum(axis=0) + FIRST_ERROR) / (count.sum(axis=0) + 1)
        scale = (sums + ERROR_PRIOR * pooled) / (count + ERROR_PRIOR)
    return scale


def _surprise(completed: FloatArray, errors: FloatArray, spread: FloatArray, cases: FloatArray) -> FloatArray:
    """A correction for a newest week that is out of line with other places', which is often one that is short."""
    change = completed[..., 0] - completed[..., 1]
    seen = ~np.isnan(change)
    common = ratio(np.nansum(change, axis=1), seen.sum(axis=1), 0)[:, None]
    apart = np.nan_to_num((change - common) * spread / np.sqrt(spread**2 + 1 / cases + SURPRISE_NOISE))
    clues, usable = np.stack([apart.clip(max=0), apart.clip(0)], axis=-1), seen[:-1] & ~np.isnan(errors)
    scale = spread[:-1][usable]
    return clues[-1] @ robust_ridge(clues[:-1][usable] / scale[:, None], errors[usable] / scale, SURPRISE_RIDGE * 100)
