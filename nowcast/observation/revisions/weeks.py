"""Completing a weekly series by a chain ladder (Mack 1993) on logarithms, with the spread of its own earlier errors.

The series is compared with itself on the same weekday of earlier weeks, since many feeds issue twice a week.
Along an axis of ages, entry 0 is the newest week of a snapshot. Logarithms are of one case more.
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.known import WEEK, Versions
from nowcast.numerics import half_life_weights, huber_ridge, known_mean, last, ratio
from nowcast.observation.revisions.issues import stands_alone

SNAPSHOTS, REPLAYED, AGES = 40, 26, 11  # Weeks: of issues read, of those whose errors are taken, and of revisions.
SETTLED = 0.005  # A week whose changes to come are a smaller share of it is no longer being revised.
HALF_LIFE = 8  # Weeks, of a step's weight.
ENOUGH_CASES = 5
CLIP_ROUNDS = 3
PLACE_PRIOR = 3.0  # A place's steps are shrunk to those of all places with the weight of so many weeks.
NO_STEP_PRIOR = 0.1  # The steps of all places are shrunk to no change with this weight.
OLD_AGE, REWRITTEN_WEEKS = 2, 3  # An issue rewrites history if its changes to so many old weeks stand alone.

RARELY, OFTEN = 0.07, 0.3  # Between these chances of a change, a place goes from left alone to completed in full.
CHANCE_HALF_LIFE = 26
CHANCE_PRIOR, EVEN_PRIOR = 2.0, 0.5  # The weight of its depth's chance in a place's, and of an even one in theirs.

ERROR_HALF_LIFE = 6
ERROR_CLIP = 3.0  # Errors are clipped at so many times their mean.
ERROR_PRIOR = 5.0  # The weight of all places' errors in one place's.
FIRST_ERROR = 0.02  # This error is assumed before any has been seen.
FEW_CASES = 30  # Errors are larger where there are fewer cases than this.
SHIFT_ERROR = 0.15  # Errors are also larger by this share of what is still to come.
SPREAD = 0.42  # From a mean error to the scale of the draws.
SHORT_CASES = 7  # A week with fewer cases than the place usually has is as unsure as one with up to so many.
REAL_CHANGE = 0.1  # How far a place's weekly change truly strays from the others'.
CORRECTION_RIDGE = 100


class CompletedWeeks(NamedTuple):
    """The completion of a weekly series.

    expected, deviation : (places, AGES) what the newest weeks will settle at, and the scale of its error.
    revised : (places,) the others keep their values. rewrote : (snapshots after the first, places).
    open_weeks : how many are still being revised. issues : the number of snapshots that were learned from.
    """

    expected: FloatArray
    deviation: FloatArray
    revised: BoolArray
    rewrote: BoolArray
    open_weeks: int
    issues: int


def snapshots(versions: Versions, reports: FloatArray, newest_day: int, newest_issue: int) -> FloatArray:
    """Return (snapshots, places, AGES) weekly views of the series up to now, NaN where a week had no issue."""
    before = max(-int(versions.day.min()), 0)
    reports, newest_day = last(reports, reports.shape[1] + before), newest_day + before
    series = np.full(reports.shape, np.nan)
    shown = np.full((SNAPSHOTS + 1, len(reports), AGES), np.nan)
    stops = np.searchsorted(versions.issue, newest_issue - WEEK * np.arange(SNAPSHOTS, -1, -1), side="right").tolist()
    for back, start, stop in zip(range(SNAPSHOTS, -1, -1), [0, *stops], stops, strict=False):
        series[versions.place[start:stop], versions.day[start:stop] + before] = versions.value[start:stop]
        if stop > start or not back:
            days = newest_day - WEEK * (back + np.arange(AGES))
            shown[-1 - back] = np.where(days >= 0, (series if back else reports)[:, days.clip(0)], np.nan)
    return shown.clip(0)


def settle_weeks(shown: FloatArray, depth: IntArray) -> CompletedWeeks:
    """Complete the last of the snapshots, given each place's depth in the geography."""
    logs, later = np.log1p(shown), shown[1:, :, 1:]
    steps = logs[1:, :, 1:] - logs[:-1, :, :-1]
    weight, steps = np.where(np.isnan(steps), 0, later / (later + ENOUGH_CASES)), np.nan_to_num(steps)
    issues, chance = int(weight.any(axis=(1, 2)).sum()), _chance_of_change(steps[..., 0], weight[..., 0], depth)
    revised = chance[:, None] > RARELY
    weight, share = weight * revised, revised * (chance[:, None] / OFTEN).clip(max=1)
    usable, ends = weight.any(axis=(1, 2)), range(SNAPSHOTS - REPLAYED, SNAPSHOTS + 1)
    shifts = np.array([_to_come(steps[usable.argmax() : end], weight[usable.argmax() : end]) for end in ends])
    completed = logs[-len(shifts) :] + shifts
    errors, cases = (_latest_estimates(completed) - completed)[:-1], np.exp(completed).clip(1)
    scale = _error_scale(errors, revised * cases[:-1] / (cases[:-1] + ENOUGH_CASES))
    spread = scale * np.sqrt(1 + FEW_CASES / cases) + SHIFT_ERROR * abs(shifts)
    completed[-1, :, 0] += _short_week_correction(completed, errors[..., 0], spread[..., 0], cases[..., 0])
    expected = shown[-1] + share * (np.expm1(completed[-1]).clip(0) - shown[-1])
    size = np.maximum(expected, known_mean(expected, otherwise=0).clip(max=SHORT_CASES)[:, None]) + 1
    moved = ratio((weight * abs(steps)).sum(axis=(0, 1)), weight.sum(axis=(0, 1)), 0)
    open_weeks, large = int((moved[::-1].cumsum() > SETTLED).sum()), np.fmax(later, shown[:-1, :, :-1]) > FEW_CASES
    rewrote = (stands_alone(steps) & large)[..., OLD_AGE:].sum(axis=-1) >= REWRITTEN_WEEKS
    return CompletedWeeks(expected, SPREAD * share * size * spread[-1], revised[:, 0], rewrote, open_weeks, issues)


def _chance_of_change(steps: FloatArray, weight: FloatArray, depth: IntArray) -> FloatArray:
    """Return the chance that a place's newest week changes. A nation can be revised while its regions never are."""
    weight = weight * half_life_weights(len(steps), CHANCE_HALF_LIFE)[:, None]
    changed, seen = (weight * (abs(steps) > 1e-9)).sum(axis=0), weight.sum(axis=0)
    pooled = (np.bincount(depth, changed) + EVEN_PRIOR / 2) / (np.bincount(depth, seen) + EVEN_PRIOR)
    return (changed + CHANCE_PRIOR * pooled[depth]) / (seen + CHANCE_PRIOR)


def _to_come(steps: FloatArray, weight: FloatArray) -> FloatArray:
    """Return the (places, AGES) sums of the winsorised mean steps that each age still has before it."""
    if not weight.any():
        return np.zeros((steps.shape[1], AGES))
    weight = weight * ~stands_alone(steps) * half_life_weights(len(steps), HALF_LIFE)[:, None, None]
    total, own = weight.sum(axis=0).sum(axis=0) + NO_STEP_PRIOR, weight.sum(axis=0) + PLACE_PRIOR
    mean = np.broadcast_to((weight * steps).sum(axis=0).sum(axis=0) / total, own.shape).copy()
    for _ in range(CLIP_ROUNDS):
        reach = (weight * abs(steps - mean)).sum(axis=0).sum(axis=0) / total
        sums = (weight * np.minimum(np.maximum(steps, mean - reach), mean + reach)).sum(axis=0)
        mean = (sums + PLACE_PRIOR * sums.sum(axis=0) / total) / own
    return np.pad(mean[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))


def _latest_estimates(completed: FloatArray) -> FloatArray:
    """Return, for each snapshot's entry, the latest estimate of the same week."""
    last = completed.copy()
    for at in range(len(last) - 2, -1, -1):
        later = last[at + 1, :, 1:]
        last[at, :, :-1] = np.where(np.isnan(later), last[at, :, :-1], later)
    return last


def _error_scale(errors: FloatArray, weight: FloatArray) -> FloatArray:
    """Return the (places, AGES) mean size of recent errors. Each place's is shrunk to that of all places."""
    weight = np.where(np.isnan(errors), 0, weight) * half_life_weights(len(errors), ERROR_HALF_LIFE)[:, None, None]
    sizes, scale = np.nan_to_num(abs(errors)), np.full(errors.shape[1:], np.inf)
    shared = weight * ~stands_alone(sizes.reshape(-1, AGES)).reshape(sizes.shape)  # One wrong cell widens one place.
    for _ in range(CLIP_ROUNDS):
        clipped = np.minimum(sizes, ERROR_CLIP * scale)
        pooled = ((shared * clipped).sum(axis=(0, 1)) + FIRST_ERROR) / (shared.sum(axis=(0, 1)) + 1)
        scale = ((weight * clipped).sum(axis=0) + ERROR_PRIOR * pooled) / (weight.sum(axis=0) + ERROR_PRIOR)
    return scale


def _short_week_correction(
    completed: FloatArray, errors: FloatArray, spread: FloatArray, cases: FloatArray
) -> FloatArray:
    """Return a correction for a newest week that is out of line with other places', as an incomplete one is."""
    change = completed[..., 0] - completed[..., 1]
    common = known_mean(change, otherwise=0)[:, None]
    apart = np.nan_to_num((change - common) * spread / np.sqrt(spread**2 + 1 / cases + REAL_CHANGE**2))
    parts, usable = np.stack([apart.clip(max=0), apart.clip(0)], axis=-1), ~np.isnan(change[:-1] + errors)
    penalty = CORRECTION_RIDGE * np.nanmean(spread) ** 2 if usable.any() else 1
    return parts[-1] @ huber_ridge(parts[:-1][usable], errors[usable], penalty)
