"""From raw reports to what the filter observes: totals over spans of days, weekday factors and noise."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.habits.batches import covered_days, omits_zeros, silent_days
from nowcast.habits.resistant import HALF_CASE
from nowcast.habits.scatter import leaps_from_nothing, odd_reports, report_noise, spread_over_span
from nowcast.habits.weekdays import week_means, weekday_factors
from nowcast.known import WEEK

WEEKLY_NOISE = 0.2  # Of a week's scatter about its neighbours' trend. The rest is real change.
ROUNDS = 2  # Odd reports are judged against weekday factors, which are taken from the other reports.


@dataclass(frozen=True)
class Habits:
    """How one place reports. Each array runs over the days of `Known.reports`.

    zeros_added : its absent rows were read as zeros, which `reports` holds.
    silent : nobody reported. one_off : and that was not a habit.
    span : the days that the report covers; 0 where there is none, or it is negative.
    odd : DUMP, DIP, CATCH_UP or 0. leaps : the report starts an outbreak.
    daily : the usable reports spread over their spans, NaN elsewhere.
    noise : φ in variance = mean + φ mean². step : of the series.
    """

    reports: FloatArray
    zeros_added: bool
    silent: BoolArray
    one_off: BoolArray
    span: IntArray
    odd: IntArray
    leaps: BoolArray
    weekday: FloatArray
    daily: FloatArray
    noise: FloatArray
    step: int

    @property
    def usable_span(self) -> IntArray:
        return self.span * (self.odd == 0)


def read_habits(reports: FloatArray, step: int = 1, shares: bool = False, new: BoolArray | None = None) -> list[Habits]:
    """One for each row of the (places, days) reports.

    step : the least that a report covers. shares : and the most, since a share never makes up for a missing one.
    new : the places that are known to have a new outbreak, whose reports have no trend yet to be judged against.
    """
    reports, zeros_added = with_omitted_zeros(reports, step == 1 and not shares)
    silent = [silent_days(series) for series in reports]
    span, one_off = map(np.array, zip(*map(covered_days, reports, silent), strict=True))
    if step > 1 or shares:
        # A place that ever reports two weeks running is not fortnightly. It may still make up for a one-off silence.
        single = shares | ((span == step).any(axis=1, keepdims=True) & ~np.roll(one_off, 1, axis=1))
        span = (span > 0) * np.where(single, step, span.clip(step))
    leaps = np.array(list(map(leaps_from_nothing, reports, span)))
    unsettled = maximum_filter1d(leaps, 2 * WEEK + 1)  # The days around a leap would pass for a weekday pattern.
    weekday = weekday_factors(np.where(unsettled, np.nan, _daily(reports, span, np.ones(reports.shape))))
    for _ in range(ROUNDS):
        odd = np.array(list(map(odd_reports, reports, span, weekday)))
        if step > 1:  # A season can start with a leap, and only the week after it tells that from an accident.
            odd[span[:, ::-1].cumsum(axis=1)[:, ::-1] == span] = 0
        if new is not None:
            odd[new] = 0
        usable = span * (odd == 0)
        daily = _daily(reports, usable, weekday)
        weekday = weekday_factors(np.where(unsettled, np.nan, daily))
    noise = np.array(list(map(report_noise, reports, usable, weekday))) * (WEEKLY_NOISE if step > 1 else 1)
    parts = reports, zeros_added.tolist(), silent, one_off, span, odd, leaps, weekday, daily, noise
    return list(map(Habits, *parts, [step] * len(reports)))


def with_omitted_zeros(reports: FloatArray, possible: bool) -> tuple[FloatArray, BoolArray]:
    """The places that omit zeros get them, from their first row to the newest row of any place. Also returns which."""
    chosen, present = np.array([possible and omits_zeros(series) for series in reports]), ~np.isnan(reports)
    begun, published = present.cumsum(axis=1) > 0, present.sum(axis=0)[::-1].cumsum()[::-1] > 0
    return np.where(chosen[:, None] & begun & published & ~present, 0.0, reports), chosen


def _daily(reports: FloatArray, span: IntArray, weekday: FloatArray) -> FloatArray:
    """Spread twice, the second time along the trend, or growth within a total would pass for a weekday pattern."""
    flat = np.array(list(map(spread_over_span, reports, span, weekday)))
    return np.array(list(map(spread_over_span, reports, span, weekday * (week_means(flat) + HALF_CASE))))
