"""The line list beside the series: the onsets that it holds, and how much of each place's cases that is."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.known import COUNTED, NO_PLACE, Known, LineList, Places
from nowcast.numerics import ewm_total, last, ratio
from nowcast.observation.units import case_sizes
from nowcast.settings import ModelSettings

LEAST_SHARE, ENOUGH_SHARE = 0.2, 0.7  # The list's reliability rises from 0 to 1 between these shares of the cases.
SHARES_WITH_ONSET = (0.1, 0.3)  # If the list is the only source, these shares take their place.
SHARE_HALF_LIFE = 3
SURE_DEVIATIONS = 2
LARGEST_EXCESS = 0.15  # A list with more of its cases beyond their day's report holds other cases than the series.
LARGEST_EARLIER = 0.05  # One that begins after more of the series' cases was cut off, which is no outbreak's start.
QUIET_DAYS = 14  # Without a case for so long, there is nothing to read.
NEW_SHARE = 0.9
FIELD_CASES, FIELD_DAYS = 1000, 120  # A field outbreak has no more, from its first report to its last.
LEAST_WINDOW, SPARE_DAYS = 60, 15  # The days that are fitted, and how far they go beyond the longest delay or lag.
REPLAYS = (10, 18, 26, 34, 42)  # The line list's weight is learned from the estimates of so many days ago.


class Triangle(NamedTuple):
    """A reporting triangle, with the share of the series that it holds.

    counts : (days, days) cases by day of onset and of report, oldest first.
    coverage : (days,) the share of the series' cases on each day of report that the counts hold.
    """

    counts: FloatArray
    coverage: FloatArray


@dataclass(frozen=True)
class Listing:
    """The listed cases with a usable delay. Arrays are (places, days), and a place includes those under it.

    reports : the series', NaN on a day of which nothing is known.
    reliability : (places,) from 0, where the list says nothing about the series, to 1.
    new : (places,) it is read, and nearly all its onsets lie in the window: a new outbreak.
    begun : the days from its first onset on. window : how many of the last days are fitted.
    whole : the list with all its delays, usable or not.
    small : it is the only source, and is as short as that of a field outbreak.
    """

    linelist: LineList
    places: Places
    by_onset: FloatArray
    by_report: FloatArray
    reports: FloatArray
    reliability: FloatArray
    new: BoolArray
    begun: BoolArray
    window: int
    whole: LineList
    small: bool

    @property
    def by_day(self) -> BoolArray:
        """Return the places that are counted day by day: an outbreak's, or all if the list is the only source."""
        return self.whole.alone | (self.reliability > 0) & (self.new | self.whole.has_onsets_only)

    def coverage(self, members: IntArray) -> FloatArray:
        """Return the share of some places' reports that the list holds, by day. A day without any has the usual."""
        listed, reports = self.by_report[members].sum(axis=0), self.reports[members]
        known = ~np.isnan(reports).all(axis=0)
        total = np.nansum(reports, axis=0)
        return known * (listed + (listed.sum() / total.sum() if total.any() else 1)) / (total + 1)

    def cells(self, members: IntArray) -> Triangle:
        """Return the reporting triangle of some places together, none of which lies under another."""
        inside = np.isin(np.arange(len(self.places) + 1), members)
        for parent, children in reversed(self.places.families_upwards()):
            inside[:-1] |= children & inside[parent]
        rows, days = self.linelist, self.by_onset.shape[1]
        used = inside[rows.place] & (rows.onset_lag <= days)
        onset = days - rows.onset_lag[used]
        counts = np.bincount(onset * (days + 1) + rows.delay[used], rows.count[used], days**2)
        return Triangle(counts.reshape(days, days).clip(0.0), self.coverage(members))


def listed_onsets(known: Known, lags: int) -> FloatArray:
    """Return the (places, lags) cases by onset, whatever their delay, and NaN for a place that the list lacks."""
    rows = with_places(known)
    if rows is None:
        return np.full((len(known.places), lags), np.nan)
    listed = by_place(rows, rows.onset_lag, known.places, lags)[:, ::-1]
    return np.where((rows.placed | (np.arange(len(listed)) == rows.place[0]))[:, None], listed, np.nan)


def origins(known: Known, lags: int, later: int) -> FloatArray | None:
    """Return (places, 2, lags) the listed cases and the imported among them, or None if the list does not say which.

    later : each lag has the onsets of so many days after it. A place that the list is not about has NaN.
    """
    rows = known.linelist
    if rows is None or rows.imported is None:
        return None
    both = [
        listed_onsets(replace(known, linelist=replace(rows, count=own)), lags) for own in (rows.count, rows.imported)
    ]
    return np.pad(np.stack(both, axis=1), ((0, 0), (0, 0), (later, 0)))[..., :lags]


def read_listing(known: Known, completed: FloatArray, settings: ModelSettings) -> Listing | None:
    """Set the list beside the completed series. Return None if it says nothing about any place's."""
    window = max(LEAST_WINDOW, max(settings.max_delay, settings.max_lag) + SPARE_DAYS)
    days = window + max(REPLAYS)
    whole = with_places(known)
    if whole is None or known.unit not in COUNTED or known.cases.period != 1:
        return None
    rows = usable(whole, settings)
    ever = by_place(rows, rows.onset_lag.clip(max=days + 1), known.places, days + 1).clip(0)
    by_report = by_place(rows, rows.onset_lag - rows.delay, known.places, days).clip(0)
    reports, begun = _reports(completed, by_report), ever.cumsum(axis=1)[:, 1:] > 0
    recent = by_report[:, -window:], np.nan_to_num(reports[:, -window:])
    span = (rows.onset_lag - rows.delay).max(initial=0) - rows.last_report_lag
    small = rows.alone and bool(rows.count.sum() <= FIELD_CASES and span <= FIELD_DAYS)
    if rows.alone:  # It lacks only the onsets of some cases.
        reliability = np.interp(ratio(recent[0].sum(axis=1), recent[1].sum(axis=1), small), SHARES_WITH_ONSET, [0, 1])
        reliability *= small | recent[1][:, -QUIET_DAYS:].any(axis=1)
    else:
        reliability = _reliability(*recent, begun[:, -window:])
        if not (rows.onset_lag <= rows.last_report_lag + max(settings.first_delay, 1)).any():
            reliability *= ~_falls_behind(*recent, rows.days_late)  # Withheld onsets would read as none.
    reliability *= case_sizes(known.cases) == 1
    new = (reliability > 0) & (ever[:, -window:].sum(axis=1) >= NEW_SHARE * ever.sum(axis=1))
    listing = Listing(
        rows, known.places, ever[:, 1:], by_report, reports, reliability, new, begun, window, whole, small
    )
    return listing if reliability.any() or rows.alone else None


def usable(rows: LineList, settings: ModelSettings) -> LineList:
    """Return the cases with a delay within the limits, and an onset within the history that every command reads."""
    kept = (rows.delay >= settings.first_delay) & (rows.delay <= settings.max_delay)
    return rows.only(kept & (rows.onset_lag - rows.last_report_lag < (settings.history_days or np.inf)))


def with_places(known: Known) -> LineList | None:
    """Return the line list if it is about a known place. One that names no place is about the only top place."""
    rows = known.linelist
    tops = np.flatnonzero((known.places.parent == NO_PLACE) & ~np.isnan(known.reports).all(axis=1))
    if rows and not rows.placed and len(tops) == 1:
        return replace(rows, place=np.full(len(rows.place), tops[0]))
    return rows if rows and (rows.place != NO_PLACE).any() else None


def by_place(rows: LineList, lag: IntArray, places: Places, days: int) -> FloatArray:
    table, used = np.zeros((len(places) + 1, days)), (lag >= 1) & (lag <= days)
    np.add.at(table, (rows.place[used], -lag[used]), rows.count[used])
    return places.add_upwards(table)[:-1]


def _reports(completed: FloatArray, by_report: FloatArray) -> FloatArray:
    """Return the series, or where it has no row, the list scaled up to it. Before either begins, it is zero."""
    reports = last(completed, by_report.shape[1]).clip(0)
    absent = ~np.isfinite(reports)
    scale = ratio(np.where(absent, 0, reports).sum(axis=1), (by_report * ~absent).sum(axis=1), 1)
    over = (~absent | by_report.any(axis=0))[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
    return np.where(over, np.nan, np.where(absent, scale[:, None] * by_report, reports))


def _reliability(listed: FloatArray, reports: FloatArray, begun: BoolArray) -> FloatArray:
    same = (listed - reports).clip(0).sum(axis=1) <= LARGEST_EXCESS * listed.sum(axis=1)
    whole = (reports * ~begun).sum(axis=1) <= LARGEST_EARLIER * reports.sum(axis=1)
    active = reports[:, -QUIET_DAYS:].any(axis=1)
    share = ratio(ewm_total(listed, SHARE_HALF_LIFE), ewm_total(reports, SHARE_HALF_LIFE), 0)
    return same * whole * active * np.interp(share, [LEAST_SHARE, ENOUGH_SHARE], [0, 1])


def _falls_behind(listed: FloatArray, reports: FloatArray, days_late: int) -> BoolArray:
    """Return whether the list holds less of the series in its own last days than it usually does, beyond chance."""
    listed, reports = (part[:, : max(part.shape[1] - days_late, 0)] for part in (listed, reports))
    usual = ratio(ewm_total(listed, QUIET_DAYS), ewm_total(reports, QUIET_DAYS), 0).clip(max=1)
    due = usual * ewm_total(reports, 1)
    return due - ewm_total(listed, 1) > SURE_DEVIATIONS * np.sqrt(due * (1 - usual) + 1)
