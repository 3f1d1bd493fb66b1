"""Columns of dates. The order of day and month is decided from all the dates in the file, or asked for."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from flows.inputs.reading.advice import Unsettled
from flows.inputs.reading.cells import MISSING, Cells
from flows.inputs.reading.names import SERIES
from flows.inputs.reading.spellings import ORDERS, Spelling, is_month, spelling
from flows.inputs.reading.unusable import CLEAR_LEAD, is_few, tolerate
from flows.inputs.reading.weeks import MONTHS, advice_on_numbers, holds_weeks, week_ends
from flows.settings.tables import TableOptions
from nowcast.arrays import BoolArray
from nowcast.tables.columns import DATES, FIRST_YEAR, LAST_YEAR

Days = NDArray[np.datetime64]

YEAR = np.timedelta64(366, "D")
WORDS = "unknown|missing|none"
NO_DATE = Spelling("", {})


def read_dates(cells: Cells, options: TableOptions) -> dict[str, Days]:
    """Each of the table's date columns, with NaT where a cell is empty or set aside."""
    declared = options.date_order
    columns = [_Dates.of(cells, ours, options.weeks) for ours in cells.columns if ours in DATES]
    possible = [column.possible_orders(declared) for column in columns]
    shared = [order for order in ORDERS if all(order in orders for orders in possible)]
    dates = {}
    for column, orders in zip(columns, possible, strict=True):
        days = column.in_range(column.decide(shared or orders, declared))
        dates[column.ours] = days.astype("datetime64[s]")[cells.columns[column.ours].codes]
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
        if (series or cells.account.kind == "linelist") and holds_weeks(column):
            cells.account.week_codes |= ours in ("time_value", "onset_date")
            ends = week_ends(cells, ours, calendar)
            return cls(cells, ours, dict.fromkeys(ORDERS, ends), np.zeros(len(ends), bool), set())
        spellings = [spelling(text) or NO_DATE for text in column.values.to_pylist()]
        bad = np.array([not one.days for one in spellings], bool) & ~column.matching(MISSING)
        if not is_few(cells, bad[column.codes]):
            months = np.array(
                [wrong and is_month(text) for wrong, text in zip(bad, column.values.to_pylist(), strict=True)]
            )
            if 2 * months.sum() > len(months):
                line, cell = cells.first(ours, months)
                raise cells.account.months(f"{cell} and the others are months.", line or None)
        other = f"If this is the wrong column for {ours}, set {cells.account.column(ours)}."
        other += f" {advice_on_numbers(cells, column)}" * (series and ours == "time_value")
        fix = f"Write it like 2021-01-14. {other * bool((bad | column.matching(MISSING)).all())}".strip()
        tolerate(cells, ours, bad, "is not a date.", fix, also=column.matching(WORDS) & (ours == "onset_date"))
        days = {order: np.array([one.days.get(order) for one in spellings], "datetime64[D]") for order in ORDERS}
        ordered = np.array([one.ordered for one in spellings], bool)
        return cls(cells, ours, days, ordered, {one.form for one in spellings} - {""})

    def _unfit(self, order: str) -> BoolArray:
        return self.ordered & np.isnat(self.days[order])

    def possible_orders(self, declared: str | None) -> list[str]:
        """A few dates that fit no order with the rest are set aside."""
        if declared:
            problem = f"is not a date with the {ORDERS[declared]}."
            tolerate(self.cells, self.ours, self._unfit(declared), problem, "Correct it, or the date_order setting.")
        orders = [declared] if declared else [order for order in ORDERS if not self._unfit(order).any()]
        mixed = self._unfit("dmy").any() and self._unfit("mdy").any()
        if not orders or (mixed and not declared and _span(self.days["ymd"]) > 5 * YEAR):
            return [self._prevailing_order()]
        if "ymd" in orders and len(orders) > 1 and self.ordered.any():
            # With two-digit years, taking days for years spreads a few weeks over decades.
            spans = {order: _span(self.days[order][self.ordered]) for order in orders}
            others = min(spans[order] for order in orders[:-1])
            return orders[:-1] if spans["ymd"] > others else ["ymd"] if others > spans["ymd"] + 2 * YEAR else orders
        return orders

    def _prevailing_order(self) -> str:
        codes = self.cells.columns[self.ours].codes
        misfits = {order: self.cells.repeats[self._unfit(order)[codes]].sum() for order in ORDERS}
        best, rival = sorted(("dmy", "mdy"), key=misfits.__getitem__)
        if misfits["ymd"] * CLEAR_LEAD < misfits[best] and not is_few(self.cells, self._unfit(best)[codes]):
            best, rival = "ymd", best
        if is_few(self.cells, self._unfit(best)[codes]) and misfits[best] * CLEAR_LEAD < misfits[rival]:
            problem = f"is not a date with the {ORDERS[best]}, as the others are."
            tolerate(self.cells, self.ours, self._unfit(best), problem, "Correct it.")
            return best
        line, cell = self.cells.first(self.ours, self._unfit("dmy"))
        problem = f"cannot have the month first, but {cell} on {self.cells.account.unit} {line} cannot have the day"
        raise self.cells.error(self.ours, self._unfit("mdy"), f"{problem} first. Write all dates in one way.")

    def decide(self, orders: list[str], declared: str | None) -> Days:
        days = self.days[orders[0]]
        for other in orders[1:]:
            if (differing := self.ordered & (days != self.days[other])).any():
                choices = " or ".join(f"the {ORDERS[order]} ({order})" for order in orders)
                problem = f"could have {choices}, and no date in the file settles it."
                likely = min(orders, key=lambda order: _longest_gap(self.days[order]))
                fix = f"Say which, as with {self.cells.account.spelled(date_order=likely)}."
                raise Unsettled(str(self.cells.error(self.ours, differing, f"{problem} {fix}")), {"date_order": likely})
        forms = sorted(self.forms)
        if self.ordered.any():
            if not declared:
                self._require_unswapped(days, orders[0])
            if "month names" not in forms:
                forms.append(f"{ORDERS[orders[0]]} ({'as set' if declared else 'no other order fits'})")
        if forms:
            self.cells.account.add("date order", f"{self.ours}: {' and '.join(forms)}")
        return days

    def _require_unswapped(self, days: Days, order: str) -> None:
        """A spreadsheet set to the other order converts days up to the 12th, wrongly, and leaves the rest as text."""
        converted = ~self.ordered & ~np.isnat(days)
        taken, left = days[converted].tolist(), days[self.ordered].tolist()
        if taken and all(day.day <= MONTHS for day in taken) and all(day.day > MONTHS for day in left):
            swapped = np.array([date(day.year, day.day, day.month) for day in taken] + left, "datetime64[D]")
            if _span(swapped) < _span(days):
                cause = "seems to have had its day and month swapped by a spreadsheet, which left later days as text."
                fix = (
                    f"Export the original again or, if it is right, set {self.cells.account.spelled(date_order=order)}."
                )
                raise self.cells.error(self.ours, converted, f"{cause} {fix}")

    def in_range(self, days: Days) -> Days:
        outside = (days < np.datetime64(f"{FIRST_YEAR}-01-01")) | (days > np.datetime64(f"{LAST_YEAR}-12-31"))
        problem = f"is outside the years {FIRST_YEAR} to {LAST_YEAR}, which are the limits."
        tolerate(self.cells, self.ours, outside, problem, "Correct the year.")
        return np.where(outside, np.datetime64("NaT"), days)


def _span(days: Days) -> np.timedelta64:
    known = days[~np.isnat(days)]
    return known.max() - known.min()


def _longest_gap(days: Days) -> int:
    return int(np.diff(np.unique(days[~np.isnat(days)])).astype(int).max(initial=0))
