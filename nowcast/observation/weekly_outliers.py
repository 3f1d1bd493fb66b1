"""The weeks that cannot be real. A true week can be twice or half its neighbours, so the bar is far above a day's."""

from itertools import pairwise
from statistics import median  # On a few numbers it is much quicker than NumPy's.

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.known import WEEK
from nowcast.observation.resistant import HALF_CASE
from nowcast.observation.scatter import DIP, DUMP, FEW_CASES, MEDIAN_TO_DEVIATION, ODD_DEVIATIONS

ODD_RATIO = 4
ABSURD_RATIO = 100  # A season can start with a leap, and short of this only the next week tells it from an accident.
LONGEST_DIP, LONGEST_ZEROS = 3, 5  # Weeks. A longer run is believed.
NEARBY_WEEKS = 10
POISSON_STEP = 0.5**0.5  # The deviation of the step between the roots of two counts.
PART_OF_A_WEEK, LEAST_WEEKS = 0.35, 5  # A newest week under this share of its trend may be incomplete.
CLIFF_CASES, HABIT_WEEKS = 20, 26  # A place that twice falls from so many to none in so many weeks has placeholders.


def odd_weeks(reports: FloatArray, span: IntArray) -> IntArray:
    """Return DUMP for a report far above both neighbours, DIP for a few far below the one before them, and else 0."""
    days, odd = np.flatnonzero(span), np.zeros(len(span), np.int64)
    weeks = WEEK * reports[days] / span[days]
    odd[days[_habitual_zeros(weeks)]] = DIP
    days, weeks = days[odd[days] == 0], weeks[odd[days] == 0]
    neighbour = np.maximum(np.append(weeks[1:2], weeks[:-1]), np.append(weeks[1:], 0))
    neighbour[-1:] = np.maximum(neighbour[-1:], FEW_CASES) * ABSURD_RATIO / ODD_RATIO
    for at in np.flatnonzero(weeks > ODD_RATIO * neighbour).tolist() if len(days) > 2 else ():
        odd[days[at]] = DUMP * _beyond_scatter(weeks, at, neighbour[at])
    days, weeks = days[odd[days] == 0], weeks[odd[days] == 0]
    for at in (np.flatnonzero(ODD_RATIO * weeks[1:] < weeks[:-1]) + 1).tolist():
        length = np.logical_and.accumulate(ODD_RATIO * weeks[at : at + LONGEST_ZEROS + 1] < weeks[at - 1]).sum()
        longest = LONGEST_DIP if weeks[at + length - 1] else LONGEST_ZEROS
        if length <= longest and _beyond_scatter(weeks, at, weeks[at - 1]):
            odd[days[at : at + length]] = DIP
    if len(weeks) >= LEAST_WEEKS and _ends_in_part_of_a_week(weeks):
        odd[days[-1]] = DIP
    return odd


def _habitual_zeros(weeks: FloatArray) -> BoolArray:
    """Return the zeros of a place that keeps falling to none, although it has cases in most weeks between."""
    zeros, habit = weeks < HALF_CASE, np.zeros(len(weeks), bool)
    for first, second in pairwise(np.flatnonzero(zeros[1:] & (weeks[:-1] >= CLIFF_CASES)) + 1):
        if second - first <= HABIT_WEEKS and zeros[first:second].mean() <= 0.5:
            habit[first : second + HABIT_WEEKS] = True
    return habit & zeros


def _ends_in_part_of_a_week(weeks: FloatArray) -> bool:
    """Judge the logarithms, since a steady rise or fall would pass for scatter among the roots."""
    steps = np.diff(np.log1p(weeks[-NEARBY_WEEKS - 2 :]))
    usual, chance = median(steps[:-1].tolist()), (weeks[-2:].min() + 1) ** -0.5
    scatter = max(MEDIAN_TO_DEVIATION * median(abs(steps[:-1] - usual).tolist()), chance)
    return bool(min(usual, steps[-2], 0) - steps[-1] > max(-np.log(PART_OF_A_WEEK), ODD_DEVIATIONS * scatter))


def _beyond_scatter(weeks: FloatArray, at: int, expected: float) -> bool:
    """Judge the roots, whose steps Poisson's chance keeps of one size, by the steps between the weeks nearby."""
    nearby = np.append(weeks[max(at - NEARBY_WEEKS, 0) : at], weeks[at + 1 : at + 1 + NEARBY_WEEKS])
    if len(nearby) < 3:
        return False
    scatter = max(MEDIAN_TO_DEVIATION * median(abs(np.diff(np.sqrt(nearby))).tolist()), POISSON_STEP)
    return bool(abs(np.sqrt(weeks[at]) - np.sqrt(expected)) > ODD_DEVIATIONS * scatter)
