"""From raw reports to what the filter observes: totals over spans of days, weekday factors and noise."""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.headline.batches import covered_days, silent_days
from nowcast.headline.scatter import odd_reports, report_noise, spread_over_span
from nowcast.headline.weekdays import weekday_factors

ROUNDS = 2  # Odd reports are judged against weekday factors, which are taken from the other reports.


@dataclass(frozen=True)
class Habits:
    """How one place reports. Each array runs over the days of `Known.reports`.

    silent : nobody reported. one_off : and that was not a habit.
    span : the days that the report covers; 0 where there is none, or it is negative.
    odd : DUMP, DIP or 0.
    daily : the usable reports spread over their spans, NaN elsewhere.
    noise : φ in variance = mean + φ mean².
    """

    reports: FloatArray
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
    silent = [silent_days(series) for series in reports]
    span, one_off = zip(*map(covered_days, reports, silent), strict=True)
    weekday = weekday_factors(np.array(list(map(spread_over_span, reports, span, np.ones(reports.shape)))))
    for _ in range(ROUNDS):
        odd = list(map(odd_reports, reports, span, weekday))
        usable = np.array(span) * (np.array(odd) == 0)
        daily = np.array(list(map(spread_over_span, reports, usable, weekday)))
        weekday = weekday_factors(daily)
    noise = map(report_noise, reports, usable, weekday)
    return list(map(Habits, reports, silent, one_off, span, odd, weekday, daily, noise))
