"""What foretells a week's change: the place's last changes and all places', indicators, and other years.

Each clue is (places, weeks), and its entry for a week looks back from that week. Where it is NaN, it counts as 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nowcast.arrays import FloatArray
from nowcast.forecast.weeks import Signal, Weeks, shifted, unsteady
from nowcast.habits.weekdays import known_mean, ratio

YEAR = 365.25 / 7
CHANGES = 2  # The last ones, of the series and of each indicator.
LATEST_SIGNAL = 2  # Weeks. An indicator that is later says nothing of the coming ones.
GAP_HALF_LIFE = 3
ENOUGH_CASES = 20  # A week.
SEASON_BLUR, ANOMALY_BLUR = 0.7, 2.0  # Weeks.
SEASON_YEARS, ANOMALY_YEARS = 1, 2  # So many other years are half believed.


class Clue(NamedTuple):
    """common : it is the same for all places, so each week is one observation of it, however many they are."""

    values: FloatArray
    common: bool = False


def over_places(values: FloatArray) -> FloatArray:
    """(1, weeks) the mean of those that are known, or 0."""
    return known_mean(values, 0, otherwise=0)[None]


def fading_mean(values: FloatArray, half_life: float) -> FloatArray:
    """Of the known values up to each week."""
    weeks = np.arange(values.shape[1])
    fading = np.triu(0.5 ** (abs(weeks - weeks[:, None]) / half_life))  # scipy.signal takes half a second to load.
    return ratio(np.nan_to_num(values) @ fading, ~np.isnan(values) @ fading, np.nan)


def common_change(level: FloatArray, usual_cases: FloatArray) -> FloatArray:
    """(1, weeks) the mean over places, in which those with a handful of cases count less."""
    change, cases = level - shifted(level, 1), usual_cases[:, None] * unsteady((level + shifted(level, 1)) / 2)
    weight = np.where(np.isnan(change), 0, cases / (cases + ENOUGH_CASES))
    return ratio(np.nansum(weight * change, axis=0), weight.sum(axis=0), 0)[None]


def filled(level: FloatArray, common: FloatArray) -> FloatArray:
    """With a place's missing weeks, after its first, following the common change."""
    level, weeks, common = level.copy(), np.arange(level.shape[1]), common.cumsum()
    for row in level:
        if (seen := ~np.isnan(row)).any() and not seen.all():
            row[:] = common + np.interp(weeks, weeks[seen], (row - common)[seen], left=np.nan)
    return level


def recent_clues(level: FloatArray, common: FloatArray, signals: list[Signal]) -> Iterator[Clue]:
    """level : filled. Growth lasts less long at a high level."""
    change, lasting = level - shifted(level, 1), 2 / (1 + unsteady(level))
    for back in range(CHANGES):
        yield Clue(lasting * shifted(change, back))
        yield Clue(lasting * shifted(common, back), common=True)
    for signal in signals:
        if signal.late <= LATEST_SIGNAL:
            change, gap = signal.level - shifted(signal.level, 1), signal.level - level
            yield from (Clue(shifted(change, back)) for back in range(CHANGES))
            yield Clue(over_places(change), common=True)
            yield Clue(gap - fading_mean(gap, GAP_HALF_LIFE))


class Seasons:
    """The same weeks of earlier years. Where the series has none, the indicator that is most like it stands in."""

    def __init__(self, weeks: Weeks, now: FloatArray) -> None:
        """now : the filled level."""
        level = weeks.level
        stand_ins = [shifted(signal.level, -signal.late) for signal in weeks.signals]
        for stand_in in sorted(stand_ins, key=lambda other: _distance(other, weeks.level)):
            level = np.where(np.isnan(level), stand_in, level)
        self.level, self.blurred = level, _blurred(level, SEASON_BLUR)
        self.anomaly = _earlier_years(_blurred(level, ANOMALY_BLUR), ANOMALY_YEARS, now)

    def clues(self, ahead: int) -> Iterator[Clue]:
        """How the place, and all places, changed in other years, and how far those lay above this one."""
        own, raw = (shifted(values, -ahead) - values for values in (self.blurred, self.level))
        yield Clue(_earlier_years(own, SEASON_YEARS))
        yield Clue(over_places(_earlier_years(raw, SEASON_YEARS)), common=True)
        yield Clue(self.anomaly)


def _distance(one: FloatArray, other: FloatArray) -> float:
    return float(known_mean(abs(one - other).ravel(), otherwise=np.inf))


def _blurred(level: FloatArray, weeks: float) -> FloatArray:
    top, bottom = (
        gaussian_filter1d(part, weeks, mode="constant") for part in (np.nan_to_num(level), 1.0 - np.isnan(level))
    )
    return ratio(top, bottom * ~np.isnan(level), np.nan)


def _earlier_years(values: FloatArray, half_believed: float, less: FloatArray | float = 0) -> FloatArray:
    """The mean over the same week of earlier years, less something, and shrunk where they are few. NaN without any."""
    total, count = np.zeros((2, *values.shape))
    for year in range(1, int(values.shape[1] / YEAR) + 1):
        then = shifted(values, round(year * YEAR))
        total, count = total + np.nan_to_num(then), count + ~np.isnan(then)
    return ratio(total - count * less, (count + half_believed) * (count > 0), np.nan)
