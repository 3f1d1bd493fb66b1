"""The series and its indicators by week, over all their years, on a scale that places and units share.

Arrays are (places, weeks), and the series' last week ends on the newest day that any place has reported.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.habits.units import case_units
from nowcast.habits.weekdays import known_mean, ratio
from nowcast.known import WEEK, Known, days_late, days_since_last

USUAL_WEEKS = 156  # A place's values are relative to their mean over these.
POWER, OFFSET = 1 / 6, 0.01
LEAST_PRESENT = 0.9  # Of a sum, in the years before the days that the rest of the model reads.


class Signal(NamedTuple):
    """An indicator in the series' size, by weeks that end on its own newest day, which is `late` weeks earlier."""

    level: FloatArray
    late: int


@dataclass(frozen=True)
class Weeks:
    """level : the series, made steady. NaN where it is not known. usual : (places,) 0 for one without any case.

    usual_cases : how many lie behind that value.
    """

    level: FloatArray
    usual: FloatArray
    usual_cases: FloatArray
    signals: list[Signal]


def steady(relative: FloatArray) -> FloatArray:
    """A root, on which changes are of one size at all levels. The usual value is about 0, and a doubling about 0.2."""
    return ((relative.clip(0) + OFFSET) ** POWER - 1) / (4 * POWER)


def unsteady(level: FloatArray) -> FloatArray:
    return ((4 * POWER * level + 1).clip(0) ** (1 / POWER) - OFFSET).clip(0)


def read_weeks(known: Known, recent: FloatArray) -> Weeks:
    """recent : (places, days) the completed reports."""
    end = known.days - known.days_late
    earlier = _with_sums(known, known.earlier.reports) if known.earlier else recent[:, :0]
    totals = _totals(np.hstack([earlier, recent[:, :end]]), known)
    usual = known_mean(totals[:, -USUAL_WEEKS:].clip(0))
    relative = ratio(totals, usual[:, None], np.nan)
    signals = []
    for name, values in sorted(known.indicators.items()):
        before = known.earlier.indicators.get(name) if known.earlier else None
        if np.isfinite(values).any():
            late = days_late(values)
            means = known_mean(
                _by_week(np.hstack([values[:, :0] if before is None else before, values[:, : known.days - late]]))
            )
            signals.append(_signal(means, round((late - known.days_late) / WEEK), relative))
    return Weeks(steady(relative), usual, usual / case_units(known), signals)


def shifted(values: FloatArray, weeks: int) -> FloatArray:
    """Each week gets the value of so many weeks before it, or NaN."""
    source = np.arange(values.shape[1]) - weeks
    inside = (source >= 0) & (source < values.shape[1])
    return np.where(inside, values[:, source * inside], np.nan)


def _last(values: FloatArray, weeks: int) -> FloatArray:
    return np.pad(values, ((0, 0), (weeks, 0)), constant_values=np.nan)[:, -weeks:]


def _by_week(days: FloatArray) -> FloatArray:
    days = np.where(np.isfinite(days), days, np.nan)
    return _last(days, -(-days.shape[1] // WEEK) * WEEK).reshape(len(days), -1, WEEK)


def _totals(reports: FloatArray, known: Known) -> FloatArray:
    """Of a share, its mean over the week times the rows that a week has."""
    weeks = _by_week(reports)
    rows = (~np.isnan(weeks)).sum(axis=-1)
    totals = known_mean(weeks) * (WEEK // known.step if known.is_share else rows)
    if known.step == 1:  # A week that a place has not finished, or had not begun, is short.
        totals[np.arange(rows.shape[1])[::-1] * WEEK < days_since_last(reports)[:, None]] = np.nan
        totals[(rows.cumsum(axis=1) == rows) & (rows < WEEK)] = np.nan
    return totals


def _with_sums(known: Known, reports: FloatArray) -> FloatArray:
    reports = reports.copy()
    for parent, children in known.places.families_upwards():
        if parent in known.sums:
            sizes = np.nan_to_num(known_mean(reports[children]))
            present = sizes @ ~np.isnan(reports[children]) > LEAST_PRESENT * sizes.sum()
            reports[parent] = np.where(present, np.nansum(reports[children], axis=0), np.nan)
    return reports


def _signal(means: FloatArray, late: int, relative: FloatArray) -> Signal:
    means = _last(means.clip(0), relative.shape[1])
    aligned = shifted(means, -late)[:, -USUAL_WEEKS:]
    both = ~np.isnan(aligned + relative[:, -USUAL_WEEKS:])
    ours, theirs = (np.where(both, values, 0).sum(axis=1) for values in (relative[:, -USUAL_WEEKS:], aligned))
    return Signal(steady(means * ratio(ours, theirs, np.nan)[:, None]), late)
