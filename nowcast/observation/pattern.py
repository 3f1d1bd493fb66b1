"""How each place reports: the days that each report covers, its weekday factors, its outliers and its noise."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from nowcast.arrays import BoolArray, FloatArray, IntArray, by_rows
from nowcast.known import WEEK
from nowcast.numerics import ratio, shifted
from nowcast.observation.batches import covered_days, omits_zeros, silent_days
from nowcast.observation.outliers import (
    FEW_CASES,
    daily_outliers,
    follows_few,
    report_noise,
    spread_over_span,
    weekly_outliers,
)
from nowcast.observation.resistant import HALF_CASE
from nowcast.observation.weekdays import week_means, weekday_factors

WEEKLY_NOISE = 0.2  # This share of a week's scatter about its neighbours' trend is noise. The rest is real change.
DOUBLED = 1.5
SCHEDULE_WEEKS = 4  # A place is expected to report on a weekday as often as it did in these.
ROUNDS = 2  # Outliers are judged against weekday factors, which are taken from the other reports.


class ReportingPattern(NamedTuple):
    """How one place reports. Each array runs over days, up to the one before the nowcast date.

    zeros_added : its absent rows were read as zeros, which `reports` holds.
    silent : nobody reported. one_off : and that was not routine.
    span : the days that the report covers; 0 where there is none, or it is negative.
    outlier : DUMP, DIP, CATCH_UP or 0. leaps : the report starts an outbreak.
    daily : the usable reports spread over their spans, NaN elsewhere.
    noise : φ in variance = mean + φ mean². period : of the series.
    """

    reports: FloatArray
    zeros_added: bool
    silent: BoolArray
    one_off: BoolArray
    span: IntArray
    outlier: IntArray
    leaps: BoolArray
    weekday: FloatArray
    daily: FloatArray
    noise: FloatArray
    period: int

    @property
    def usable_span(self) -> IntArray:
        return self.span * (self.outlier == 0)

    def chance_of_silence(self) -> tuple[int, FloatArray]:
        """Return the day after the last report, and for the week from it, the chance that a day's cases wait.

        Days whose cases were simply lost do not count, and neither do one-off silences.
        """
        start = len(self.span) - int((self.span[::-1] > 0).argmax())
        days = start + np.arange(-SCHEDULE_WEEKS * WEEK, 0).reshape(SCHEDULE_WEEKS, WEEK)
        routine = (days >= 0) & ~self.one_off[days.clip(0)]
        skipped = routine & (self.silent & ~np.isnan(self.daily))[days.clip(0)]
        return start, skipped.sum(axis=0) / routine.sum(axis=0).clip(1)

    def last(self, days: int) -> "ReportingPattern":
        parts: list[Any] = [part[-days:] if isinstance(part, np.ndarray) else part for part in self]
        return ReportingPattern(*parts)


def read_patterns(
    reports: FloatArray, period: int = 1, levels: bool = False, new: BoolArray | None = None, counted: bool = False
) -> list[ReportingPattern]:
    """Return a pattern for each row of the (places, days) reports.

    period : the least that a report covers. levels : and the most, since a level never makes up for a missing one.
    new : the places that are known to have a new outbreak, whose reports have no trend yet to be judged against.
    counted : the reports are a short line list's, in which a day without any is simply one without a case.
    """
    reports, zeros_added = with_omitted_zeros(reports, period == 1 and not levels)
    silent = (
        np.isnan(reports) if counted else np.array(list(map(silent_days if period == 1 else _silent_weeks, reports)))
    )
    span, one_off = map(np.array, zip(*map(covered_days, reports, silent), strict=True))
    if period > 1 or levels:
        # A place that ever reports two weeks running is not fortnightly. It may still make up for a one-off silence.
        makes_up = np.roll(one_off, 1, axis=1) & _doubled(reports)
        single = levels | ((span == period).any(axis=1, keepdims=True) & ~makes_up)
        span = ((reports >= 0) & ~silent) * np.where(single, period, span.clip(period))
        for place in np.flatnonzero(single.any(axis=1) & (not levels)):
            _lengthen_spans(reports[place], span[place])
    leaps = (few := by_rows(follows_few, reports, span)) & (reports >= FEW_CASES)
    if period == 1:
        outlier, weekday, daily = _outliers_and_weekdays(reports, span, few, leaps, new)
    else:
        outlier, weekday = np.array(list(map(weekly_outliers, reports, span))), np.ones(reports.shape)
        daily = spread_over_span(reports, span * (outlier == 0), weekday)[0]
    noise = by_rows(report_noise, reports, span * (outlier == 0), weekday) * (WEEKLY_NOISE if period > 1 else 1)
    parts = reports, zeros_added.tolist(), silent, one_off, span, outlier, leaps, weekday, daily, noise
    return list(map(ReportingPattern, *parts, [period] * len(reports)))


def _doubled(reports: FloatArray) -> BoolArray:
    """Return the reports that are far above both the next week's, and the course of the two before the last."""
    earlier, before, after = (shifted(reports, WEEK * weeks) for weeks in (3, 2, -1))
    return ~(reports < DOUBLED * np.fmax(before * np.fmax(ratio(before, earlier, 1), 1) ** 2, after))


def _lengthen_spans(reports: FloatArray, span: IntArray) -> None:
    """Let each report cover its whole wait where a weekly place turns fortnightly and its reports grow to match."""
    days = np.flatnonzero(span)
    slow = np.diff(days, prepend=days[:1]) == 2 * WEEK
    for first, stop in np.flatnonzero(np.diff(slow, append=False, prepend=False)).reshape(-1, 2).tolist():
        before = reports[days[max(first - 2, 0) : first]]
        if stop - first > 1 and len(before) > 1 and reports[days[first]] > np.sqrt(2) * before.mean():
            span[days[first:stop]] = 2 * WEEK


def _silent_weeks(reports: FloatArray) -> BoolArray:
    """Return the days without a row, and those with a zero that stands for none."""
    return np.isnan(reports) | ((abs(reports) < HALF_CASE) & (weekly_outliers(reports, WEEK * (reports >= 0)) != 0))


def _outliers_and_weekdays(
    reports: FloatArray, span: IntArray, few: BoolArray, leaps: BoolArray, new: BoolArray | None
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return `outlier`, `weekday` and `daily` of a daily series."""
    unsettled = maximum_filter1d(leaps, 2 * WEEK + 1)  # The days around a leap would pass for a weekday pattern.
    weekday = weekday_factors(np.where(unsettled, np.nan, by_rows(_daily, reports, span, np.ones(reports.shape))))
    for _ in range(ROUNDS):
        outlier = by_rows(daily_outliers, reports, span, weekday, few)
        if new is not None:
            outlier[new] = 0
        daily = by_rows(_daily, reports, span * (outlier == 0), weekday)
        weekday = weekday_factors(np.where(unsettled, np.nan, daily))
    return outlier, weekday, daily


def with_omitted_zeros(reports: FloatArray, possible: bool) -> tuple[FloatArray, BoolArray]:
    """Fill in the zeros of places that omit them, up to the newest row of any place, and return those places too."""
    chosen, present = np.array([possible and omits_zeros(series) for series in reports]), ~np.isnan(reports)
    begun, published = present.cumsum(axis=1) > 0, present.sum(axis=0)[::-1].cumsum()[::-1] > 0
    return np.where(chosen[:, None] & begun & published & ~present, 0.0, reports), chosen


def _daily(reports: FloatArray, span: IntArray, weekday: FloatArray) -> FloatArray:
    """Spread twice, the second time along the trend, or growth within a total would pass for a weekday pattern."""
    flat = spread_over_span(reports, span, weekday)[0]
    return spread_over_span(reports, span, weekday * (week_means(flat) + HALF_CASE))[0]
