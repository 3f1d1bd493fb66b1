"""What a reader should know about how one place's reports were read."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray
from nowcast.habits.fit import Habits
from nowcast.habits.resistant import NEARBY_DAYS
from nowcast.habits.scatter import CATCH_UP, DIP, DUMP
from nowcast.known import WEEK
from nowcast.results import FLAGGED_DAYS, Flag, in_days

LOW_COUNT_DAYS = 14
LONGEST_HOLIDAY = 4
NOTABLE_PATTERN = 1.3  # The busiest weekday over the quietest.
SHORT_HISTORY_DAYS = 21
WHOLE_FROM = 100

Note = tuple[str, str, int | None]


class Yardsticks(NamedTuple):
    """counted : the values are counts. Otherwise cases are what their scatter suggests.

    late_everywhere : the newest days for which no place has a row, which are no news about one of them.
    """

    min_cases: float
    counted: bool
    late_everywhere: int


def flag_place(place: int, habits: Habits, unit: float, yardsticks: Yardsticks) -> list[Flag]:
    """unit : what a case of the habits stands for."""
    notes = (
        *_amount(habits, unit, yardsticks),
        *_routine(habits),
        *_silences(habits),
        *_last_silence(habits, yardsticks.late_everywhere),
        *_set_aside(habits, unit),
    )
    return [Flag(place, *note) for note in notes]


def _amount(habits: Habits, unit: float, yardsticks: Yardsticks) -> Iterator[Note]:
    min_cases, counted, late_everywhere = yardsticks
    stop = len(habits.daily) - late_everywhere * (habits.step == WEEK)
    cases = np.nansum(habits.daily[:stop][-LOW_COUNT_DAYS:]) * (unit if counted else 1)
    if cases < min_cases - 1e-9:
        detail = f"The last {LOW_COUNT_DAYS} days hold {cases:.3g} usable cases, under min_cases ({min_cases:g})."
        yield (
            "low_count",
            detail if counted else "The last values are small against the scatter, so the trend is unsure.",
            None,
        )
    if (covered := int((~np.isnan(habits.daily)).sum())) < SHORT_HISTORY_DAYS:
        yield "short_history", f"Reports cover only {in_days(covered)}, so the trend and the habits are guesses.", None


def _routine(habits: Habits) -> Iterator[Note]:
    reported = np.flatnonzero(habits.span)
    recent = slice(max(reported[-1] + 1 - NEARBY_DAYS, reported[0]), reported[-1] + 1)
    spans = habits.span[recent][habits.span[recent] > 0]
    skipped = (habits.silent & ~habits.one_off)[recent]
    if len(spans) > 1 and np.median(spans) == WEEK:
        yield "weekly_totals", "Reports come every seventh day, and each is read as the whole week up to then.", None
    elif skipped.any() and spans.max() > 1:
        detail = f"Nobody reported on {skipped.sum()} recent days; their cases are taken to be in the next report."
        yield "batched_reports", detail, None
    elif skipped.any():
        yield "missing_days", f"{skipped.sum()} recent days have no row, and are read as unknown, not zero.", None
    if habits.zeros_added:
        yield "omitted_zeros", "Counts are tiny and never zero, so days without a row are read as zeros.", None
    week = habits.weekday[-WEEK:]
    if week.max() > NOTABLE_PATTERN * week.min():
        detail = f"Reports run from {week.min():.0%} to {week.max():.0%} of the mean by weekday, which is allowed for."
        yield "weekday_pattern", detail, None


def _silences(habits: Habits) -> Iterator[Note]:
    for start, stop in _runs(habits.one_off):
        if (lag := len(habits.span) - stop + 1) <= FLAGGED_DAYS:
            caught_up = habits.span[stop] > stop - start
            outcome = "the next report is read as their total" if caught_up else "their cases are unknown"
            yield _silence_name(stop - start), f"No report for {in_days(stop - start)}; {outcome}.", lag


def _last_silence(habits: Habits, late_everywhere: int) -> Iterator[Note]:
    """The silence that is still going on, once it is longer than the place's routine ones."""
    length = int(np.argmin(habits.silent[::-1]))
    before = (habits.silent & ~habits.one_off)[: len(habits.silent) - length][-2 * NEARBY_DAYS :]
    if length > max([late_everywhere, *(stop - start for start, stop in _runs(before))]):
        yield _silence_name(length), f"No report for the last {in_days(length)}, which are extrapolated.", 1


def _set_aside(habits: Habits, unit: float) -> Iterator[Note]:
    reports, odd = unit * habits.reports[::-1][:FLAGGED_DAYS], habits.odd[::-1][:FLAGGED_DAYS]
    for name, days, reason in (
        ("dump", odd == DUMP, "is far above its neighbours, like a backlog"),
        ("holiday", odd == DIP, "is far below its neighbours, as on a holiday"),
        ("holiday", odd == CATCH_UP, "seems to make up for the low ones before it"),
        ("negative_correction", reports < 0, "corrects days unknown"),
    ):
        for age in np.flatnonzero(days):
            size = f"{reports[age]:,.0f}" if abs(reports[age]) >= WHOLE_FROM else f"{reports[age]:.3g}"
            yield name, f"The report of {size} {reason}, and is left out.", int(age) + 1


def _runs(days: BoolArray) -> list[list[int]]:
    """The start and stop of each run of True."""
    return np.flatnonzero(np.diff(days, prepend=False, append=False)).reshape(-1, 2).tolist()


def _silence_name(length: int) -> str:
    return "holiday" if length <= LONGEST_HOLIDAY else "gap"
