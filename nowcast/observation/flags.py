"""What a reader should know about how the reports were read."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.known import COUNTED, NO_PLACE, WEEK, Known, Signal
from nowcast.observation.outliers import CATCH_UP, DIP, DUMP
from nowcast.observation.pattern import ReportingPattern
from nowcast.observation.resistant import NEARBY_DAYS
from nowcast.observation.revisions.fit import Completion
from nowcast.observation.units import holds_counts
from nowcast.results import FLAGGED_DAYS, Flag
from nowcast.wording import in_days, late_cases

LOW_COUNT_DAYS = 14
LONGEST_HOLIDAY = 4
NOTABLE_PATTERN = 1.3  # The busiest weekday over the quietest.
SHORT_HISTORY_DAYS = 21
WHOLE_FROM = 100

Note = tuple[str, str, int | None]


def flag_cases(signal: Signal, patterns: list[ReportingPattern], sizes: FloatArray, min_cases: float) -> list[Flag]:
    """Return the flags on each place's reporting. `sizes` says what one case stands for in each place."""
    flags, late, counted = list[Flag](), signal.days_late, holds_counts(signal)
    for place, (pattern, size) in enumerate(zip(patterns, sizes, strict=True)):
        if pattern.usable_span.any():
            notes = [*_amount(pattern, size if counted else None, min_cases, signal)]
            if signal.unit == "level":
                notes += _of_level(pattern, size, late)
            else:
                notes += *_routine(pattern), *_silences(pattern, late), *_set_aside(pattern, size)
            flags += [Flag(place, *note) for note in notes]
    return flags


def flag_indicator(name: str, completion: Completion, patterns: list[ReportingPattern]) -> list[Flag]:
    """Return one flag for all that was done to the indicator's values, if anything was."""
    outliers = sum(np.count_nonzero(pattern.outlier[-FLAGGED_DAYS:]) for pattern in patterns)
    done = ["its newest values are completed from its earlier issues"] * bool(completion.revised.any())
    done += [f"recent values that are far from their neighbours are left out ({outliers:,})"] * bool(outliers)
    return [Flag(NO_PLACE, "indicator_cleaned", f"In the indicator {name}, {', and '.join(done)}.")] if done else []


def feed_flags(known: Known) -> Iterator[Flag]:
    """Yield what was done to the tables before any method saw them."""
    cases = known.cases
    if late := cases.days_overdue:
        yield Flag(NO_PLACE, "stale_cases", f"{late_cases(late)}, so the days since are extrapolated.")
    if quiet := known.quiet_days:
        detail = f"The line list has no report for the last {in_days(quiet)}. That is read as no new case."
        yield Flag(NO_PLACE, "no_new_cases", detail)
    if known.imported_unused:
        yield Flag(
            NO_PLACE, "imported_cases", "The line list is by week, so Rt counts its imported cases as infected here."
        )
    if cases.restated is not None and cases.restated <= FLAGGED_DAYS:
        last_day = known.as_of - timedelta(cases.days_late + 1)
        periods = "day" if cases.period == 1 else f"weeks that end on {last_day:%A}s"
        detail = f"This day's issue gave the history anew, by {periods}. The earlier issues are left out."
        yield Flag(NO_PLACE, "period_changed", detail, cases.restated)
    for place, lag in cases.misdated:
        detail = "This row is not on the weekday of the others. It stands for the nearest week, unless that has a row."
        yield Flag(place, "misdated", detail, lag)
    for parent, filled in cases.sums.items():
        if len(ages := np.flatnonzero(filled[::-1][:FLAGGED_DAYS])):
            detail = f"Some of the places that it sums have no row on {in_days(len(ages))}, which were filled in."
            yield Flag(parent, "filled_sum", detail, int(ages[0]) + 1)
    for place, days in enumerate(() if cases.suppressed is None else cases.suppressed[:, -FLAGGED_DAYS:].sum(axis=1)):
        if days:
            detail = "are known only as ranges. Each is estimated within its own, and taken as exact."
            yield Flag(place, "suppressed", f"{days} recent values {detail}")
    if not (unsized := np.isnan(known.places.population)).all() and known.unit in COUNTED:
        detail = "The geography gives no population, so there are counts but no rates."
        yield from (Flag(int(place), "no_population", detail) for place in np.flatnonzero(unsized))


def _amount(pattern: ReportingPattern, size: float | None, min_cases: float, signal: Signal) -> Iterator[Note]:
    """Flag too few cases or days. If `size` is None the values are no counts, and their scatter suggests cases."""
    stop = len(pattern.daily) - signal.days_late * (pattern.period == WEEK or signal.is_sampled)
    cases = np.nansum(pattern.daily[:stop][-LOW_COUNT_DAYS:]) * (size or 1)
    if cases < min_cases - 1e-9:
        few = f"The last {LOW_COUNT_DAYS} days hold {cases:.3g} usable cases, under min_cases ({min_cases:g})."
        small = "The last values are small against the scatter, so the trend is unsure."
        yield "low_count", few if size else small, None
    usable = np.flatnonzero(~np.isnan(pattern.daily))
    if (covered := int(np.ptp(usable) + 1 if signal.is_sampled else len(usable))) < SHORT_HISTORY_DAYS:
        detail = f"Reports cover only {in_days(covered)}, so the trend and the weekdays are guesses."
        yield "short_history", detail, None


def _of_level(pattern: ReportingPattern, unit: float, late_everywhere: int) -> Iterator[Note]:
    """Flag a level's outliers and a late sample. It has no batches, backlogs or holidays."""
    for day in np.flatnonzero(pattern.outlier[-FLAGGED_DAYS:][::-1]).tolist():
        value = _written(unit * pattern.reports[-1 - day])
        yield "outlier", f"The value of {value} is far from its neighbours, and is left out.", day + 1
    length, routine = last_silence(pattern)
    if length > max(late_everywhere, routine, WEEK):
        yield "gap", f"No value for the last {in_days(length)}, which are extrapolated.", 1


def _routine(pattern: ReportingPattern) -> Iterator[Note]:
    reported = np.flatnonzero(pattern.span)
    recent = slice(max(reported[-1] + 1 - NEARBY_DAYS, reported[0]), reported[-1] + 1)
    spans = pattern.span[recent][pattern.span[recent] > 0]
    skipped = (pattern.silent & ~pattern.one_off)[recent]
    if len(spans) > 1 and np.median(spans) == WEEK:
        yield "weekly_totals", "Reports come every seventh day, and each is read as the whole week up to then.", None
    elif skipped.any() and spans.max() > 1:
        detail = f"Nobody reported on {skipped.sum()} recent days; their cases are taken to be in the next report."
        yield "batched_reports", detail, None
    elif skipped.any():
        yield "missing_days", f"{skipped.sum()} recent days have no row, and are read as unknown, not zero.", None
    if pattern.period == WEEK and (weeks := spans[-1] // WEEK) > 1:
        detail = f"The newest report is read as the total of {weeks} weeks."
        yield "several_weeks", detail, len(pattern.span) - int(reported[-1])
    if pattern.zeros_added:
        yield "omitted_zeros", "Counts are tiny and never zero, so days without a row are read as zeros.", None
    week = pattern.weekday[-WEEK:]
    if week.max() > NOTABLE_PATTERN * week.min():
        detail = f"Reports run from {week.min():.0%} to {week.max():.0%} of the mean by weekday, which is allowed for."
        yield "weekday_pattern", detail, None


def _silences(pattern: ReportingPattern, late_everywhere: int) -> Iterator[Note]:
    for start, stop in _runs(pattern.one_off):
        if (lag := len(pattern.span) - stop + 1) <= FLAGGED_DAYS:
            caught_up = pattern.span[stop] > stop - start
            outcome = "the next report is read as their total" if caught_up else "their cases are unknown"
            yield _silence_name(stop - start), f"No report for {in_days(stop - start)}; {outcome}.", lag
    length, routine = last_silence(pattern)
    if length > max(late_everywhere, routine):
        yield _silence_name(length), f"No report for the last {in_days(length)}, which are extrapolated.", 1


def last_silence(pattern: ReportingPattern) -> tuple[int, int]:
    """Return the days since the place's last report, and the length of its longest routine silence."""
    length = int(np.argmin(pattern.silent[::-1]))
    before = (pattern.silent & ~pattern.one_off)[: len(pattern.silent) - length][-2 * NEARBY_DAYS :]
    return length, max((stop - start for start, stop in _runs(before)), default=0)


def _set_aside(pattern: ReportingPattern, unit: float) -> Iterator[Note]:
    reports, outlier = unit * pattern.reports[::-1][:FLAGGED_DAYS], pattern.outlier[::-1][:FLAGGED_DAYS]
    daily = pattern.period == 1
    for name, days, reason in (
        ("dump", outlier == DUMP, "is far above its neighbours, like a backlog"),
        ("holiday", (outlier == DIP) & daily, "is far below its neighbours, as on a holiday"),
        ("placeholder", (outlier == DIP) & (not daily), "is far too low, like a placeholder or an incomplete week"),
        ("holiday", outlier == CATCH_UP, "seems to make up for the low ones before it"),
        ("negative_correction", reports < 0, "corrects days unknown"),
    ):
        for age in np.flatnonzero(days):
            yield name, f"The report of {_written(reports[age])} {reason}, and is left out.", int(age) + 1


def _written(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= WHOLE_FROM else f"{value:.3g}"


def _runs(days: BoolArray) -> list[list[int]]:
    """Return the start and stop of each run of True."""
    return np.flatnonzero(np.concatenate([days[:1], days[1:] != days[:-1], days[-1:]])).reshape(-1, 2).tolist()


def _silence_name(length: int) -> str:
    return "holiday" if length <= LONGEST_HOLIDAY else "gap"
