"""From raw reports to what the filter observes: totals over spans of days, weekday factors and noise."""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.habits.batches import covered_days, omits_zeros, silent_days
from nowcast.habits.resistant import HALF_CASE
from nowcast.habits.scatter import odd_reports, report_noise, spread_over_span
from nowcast.habits.weekdays import week_means, weekday_factors

ROUNDS = 2  # Odd reports are judged against weekday factors, which are taken from the other reports.
RESCALED_PEAK = 100.0
LARGEST_COUNT = 1e9
HIGH_QUANTILE = 0.9  # Unlike the peak, not set by one wild report.


@dataclass(frozen=True)
class Habits:
    """How one place reports. Each array runs over the days of `Known.reports`.

    zeros_added : its absent rows were read as zeros, which `reports` holds.
    silent : nobody reported. one_off : and that was not a habit.
    span : the days that the report covers; 0 where there is none, or it is negative.
    odd : DUMP, DIP, CATCH_UP or 0.
    daily : the usable reports spread over their spans, NaN elsewhere.
    noise : φ in variance = mean + φ mean².
    """

    reports: FloatArray
    zeros_added: bool
    silent: BoolArray
    one_off: BoolArray
    span: IntArray
    odd: IntArray
    weekday: FloatArray
    daily: FloatArray
    noise: FloatArray

    @property
    def usable_span(self) -> IntArray:
        return self.span * (self.odd == 0)


def read_habits(reports: FloatArray) -> list[Habits]:
    """One for each row of the (places, days) reports."""
    reports, zeros_added = with_omitted_zeros(reports)
    silent = [silent_days(series) for series in reports]
    span, one_off = zip(*map(covered_days, reports, silent), strict=True)
    weekday = weekday_factors(_daily(reports, np.array(span), np.ones(reports.shape)))
    for _ in range(ROUNDS):
        odd = np.array(list(map(odd_reports, reports, span, weekday)))
        usable = np.array(span) * (odd == 0)
        daily = _daily(reports, usable, weekday)
        weekday = weekday_factors(daily)
    noise = map(report_noise, reports, usable, weekday)
    return list(map(Habits, reports, zeros_added.tolist(), silent, one_off, span, odd, weekday, daily, noise))


def count_units(reports: FloatArray) -> FloatArray:
    """1 for counts. A row that never reaches one case, or passes any population, is fitted on another scale."""
    high, peak = np.quantile(np.nan_to_num(reports), [HIGH_QUANTILE, 1], axis=1)
    return np.where((peak > 0) & (peak < 1), peak / RESCALED_PEAK, (high / LARGEST_COUNT).clip(1))


def with_omitted_zeros(reports: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The places that omit zeros get them, from their first row to the newest row of any place. Also returns which."""
    chosen, present = np.array([omits_zeros(series) for series in reports]), ~np.isnan(reports)
    begun, published = present.cumsum(axis=1) > 0, present.sum(axis=0)[::-1].cumsum()[::-1] > 0
    return np.where(chosen[:, None] & begun & published & ~present, 0.0, reports), chosen


def _daily(reports: FloatArray, span: IntArray, weekday: FloatArray) -> FloatArray:
    """Spread twice, the second time along the trend, or growth within a total would pass for a weekday pattern."""
    flat = np.array(list(map(spread_over_span, reports, span, weekday)))
    return np.array(list(map(spread_over_span, reports, span, weekday * (week_means(flat) + HALF_CASE))))
