"""Columns of dates. The order of day and month is decided from all the dates in the file, or asked for."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from flows.inputs.reading.account import column_setting, setting
from flows.inputs.reading.cells import MISSING, Cells
from flows.inputs.reading.limits import FIRST_YEAR, LAST_YEAR, LONGEST_SPAN_YEARS
from flows.inputs.reading.names import DATES, SERIES
from flows.inputs.reading.spellings import ORDERS, Spelling, spelling
from flows.inputs.reading.weeks import advice_on_numbers, holds_weeks, week_ends
from flows.settings.tables import TableOptions
from nowcast.arrays import BoolArray

Days = NDArray[np.datetime64]

YEAR = np.timedelta64(366, "D")
MONTHS = 12
NO_DATE = Spelling("", {})


def read_dates(cells: Cells, options: TableOptions) -> dict[str, Days]:
    """Each of the table's date columns, with NaT where a cell is empty."""
    declared = options.date_order
    columns = [_Dates.of(cells, ours, options.weeks) for ours in cells.columns if ours in DATES]
    possible = [column.possible_orders(declared) for column in columns]
    shared = [order for order in ORDERS if all(order in orders for orders in possible)]
    dates = {}
    for column, orders in zip(columns, possible, strict=True):
        days = column.decide(shared or orders, declared)
        column.require_plausible(days)
        dates[column.ours] = days[cells.columns[column.ours].codes].astype("datetime64[s]")
    return dates


@dataclass(frozen=True)
class _Dates:
    """One column's distinct values. days : what they are under each order; NaT if empty or impossible."""

    cells: Cells
    ours: str
    days: dict[str, Days]
    ordered: BoolArray
    forms: set[str]

    @classmethod
    def of(cls, cells: Cells, ours: str, calendar: str | None) -> "_Dates":
        column, series = cells.columns[ours], cells.account.kind in SERIES
        if series and holds_weeks(column):
            cells.account.week_codes |= ours == "time_value"
            ends = week_ends(cells, ours, calendar)
            return cls(cells, ours, dict.fromkeys(ORDERS, ends), np.zeros(len(ends), bool), set())
        spellings = [spelling(text) or NO_DATE for text in column.values.to_pylist()]
        if (bad := np.array([not one.days for one in spellings], bool) & ~column.matching(MISSING)).any():
            other = f"If this is the wrong column for {ours}, set {column_setting(ours)}."
            other += f" {advice_on_numbers(column)}" * (series and ours == "time_value")
            raise cells.error(ours, bad, f"is not a date. Write it like 2021-01-14. {other * bool(bad.all())}".strip())
        days = {order: np.array([one.days.get(order) for one in spellings], "datetime64[D]") for order in ORDERS}
        ordered = np.array([one.ordered for one in spellings], bool)
        return cls(cells, ours, days, ordered, {one.form for one in spellings} - {""})

    def _unfit(self, order: str) -> BoolArray:
        return self.ordered & np.isnat(self.days[order])

    def possible_orders(self, declared: str | None) -> list[str]:
        if declared and self._unfit(declared).any():
            problem = f"is not a date with the {ORDERS[declared]}. Correct it, or the date_order setting."
            raise self.cells.error(self.ours, self._unfit(declared), problem)
        orders = [declared] if declared else [order for order in ORDERS if not self._unfit(order).any()]
        mixed = self._unfit("dmy").any() and self._unfit("mdy").any()
        if not orders or (mixed and not declared and _span(self.days["ymd"]) > 5 * YEAR):
            line, cell = self.cells.first(self.ours, self._unfit("dmy"))
            problem = f"cannot have the month first, but {cell} on {self.cells.account.unit} {line} cannot have the day"
            raise self.cells.error(self.ours, self._unfit("mdy"), f"{problem} first. Write all dates in one way.")
        if "ymd" in orders and len(orders) > 1 and self.ordered.any():
            # With two-digit years, taking days for years spreads a few weeks over decades.
            spans = {order: _span(self.days[order][self.ordered]) for order in orders}
            others = min(spans[order] for order in orders[:-1])
            return orders[:-1] if spans["ymd"] > others else ["ymd"] if others > spans["ymd"] + 2 * YEAR else orders
        return orders

    def decide(self, orders: list[str], declared: str | None) -> Days:
        days = self.days[orders[0]]
        for other in orders[1:]:
            if (differing := self.ordered & (days != self.days[other])).any():
                choices = " or ".join(f"the {ORDERS[order]} ({order})" for order in orders)
                problem = f"could have {choices}, and no date in the file settles it."
                raise self.cells.error(
                    self.ours, differing, f"{problem} Say which, as in {setting('date_order', orders[0])}."
                )
        forms = sorted(self.forms)
        if self.ordered.any():
            if not declared:
                self._require_unswapped(days)
            if "month names" not in forms:
                forms.append(f"{ORDERS[orders[0]]} ({'as set' if declared else 'no other order fits'})")
        if forms:
            self.cells.account.add("date order", f"{self.ours}: {' and '.join(forms)}")
        return days

    def _require_unswapped(self, days: Days) -> None:
        """A spreadsheet set to the other order converts days up to the 12th, wrongly, and leaves the rest as text."""
        converted = ~self.ordered & ~np.isnat(days)
        taken, left = days[converted].tolist(), days[self.ordered].tolist()
        if taken and all(day.day <= MONTHS for day in taken) and all(day.day > MONTHS for day in left):
            swapped = np.array([date(day.year, day.day, day.month) for day in taken] + left, "datetime64[D]")
            if _span(swapped) < _span(days):
                cause = "seems to have had its day and month swapped by a spreadsheet, which left later days as text."
                fix = f"Export the original again or, if it is right, set {setting('date_order', 'ORDER')}."
                raise self.cells.error(self.ours, converted, f"{cause} {fix}")

    def require_plausible(self, days: Days) -> None:
        outside = (days < np.datetime64(f"{FIRST_YEAR}-01-01")) | (days > np.datetime64(f"{LAST_YEAR}-12-31"))
        if outside.any():
            problem = f"is outside the years {FIRST_YEAR} to {LAST_YEAR}, which are the limits. Correct the year."
            raise self.cells.error(self.ours, outside, problem)
        known = np.sort(days[~np.isnat(days)])
        if self.ours == "onset_date" or len(known) < 2:  # A wild onset is only a long delay, and is tallied as one.
            return
        gap = np.diff(known).argmax()
        stray = days <= known[gap] if 2 * (gap + 1) < len(known) else days > known[gap]
        if _span(known) > LONGEST_SPAN_YEARS * YEAR:
            problem = f"makes the dates span over {LONGEST_SPAN_YEARS} years, which is the limit"
            raise self.cells.error(self.ours, stray, f"{problem} ({known[0]} to {known[-1]}). Correct or remove it.")
        if self.ours != "issue" and known[gap + 1] - known[gap] >= YEAR - np.timedelta64(2, "D"):
            line, cell = self.cells.first(self.ours, stray)
            found = f"No date lies between {known[gap]} and {known[gap + 1]}."
            self.cells.account.note("date_gap", f"{found} Check {cell} on {self.cells.account.unit} {line}.")


def _span(days: Days) -> np.timedelta64:
    known = days[~np.isnat(days)]
    return known.max() - known.min()
