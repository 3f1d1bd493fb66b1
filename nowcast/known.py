"""Everything known as of one date: the model's only input.

Arrays by day run oldest first and end on the day before `as_of`, so column −k is lag k.
"""

import calendar
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nowcast.arrays import BoolArray, FloatArray, IntArray

NO_PLACE = -1
ALIAS_MARK = "|"  # Between the aliases of a place in a geography.
WEEK = 7
YEAR_DAYS = 365.25
PER = 100_000  # The people of a rate.

# What the values of a series are. "counted_rates" came as rates per 100,000, and populations have made counts of them.
# A "level" is measured on its day, as a concentration or the beds occupied are.
Unit = Literal["counts", "counted_rates", "rates", "percent", "proportion", "level"]
COUNTED: tuple[Unit, ...] = ("counts", "counted_rates")
WHOLE: dict[Unit, float] = {"percent": 100, "proportion": 1}  # The shares, and the most that each can be.


class BadInput(ValueError):
    """A table or a setting cannot be used as it is. The message says where, and why."""


class NotEnoughData(ValueError):
    """What is known allows no nowcast for any place."""


class Season(NamedTuple):
    """The first and the last day of one season."""

    start: date
    end: date

    def weeks(self, newest: date) -> IntArray:
        """Return the weeks that end within it, counted from the one that ends on that day."""
        return np.arange(-((newest - self.start).days // WEEK), (self.end - newest).days // WEEK + 1)

    def before(self, years: int) -> "Season":
        """Return the same season so many years earlier."""
        return Season(*(day_in(day.year - years, day.month, day.day) for day in self))


def day_in(year: int, month: int, day: int) -> date:
    """Return that date. In a year without 29 February, that day becomes the 28th."""
    return date(year, month, min(day, calendar.monthrange(year, month)[1]))


@dataclass(frozen=True)
class Places:
    """Places in the order of their codes.

    population : NaN where unknown.
    parent : index of each place's parent, or NO_PLACE.
    names, aliases : by code, for the places that have any.
    """

    geo_value: tuple[str, ...]
    population: FloatArray
    parent: IntArray
    names: Mapping[str, str] = field(default_factory=dict)
    aliases: Mapping[str, list[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.geo_value)

    def scale(self, unit: Unit | None) -> FloatArray:
        """Return what turns each place's values back into the input's unit, from the counts that rates became."""
        return PER / self.population if unit == "counted_rates" else np.ones(len(self))

    def find(self, text: str) -> int:
        """Return the one place with that code, or else that name or alias, in any case, or NO_PLACE."""
        by_code, by_name = self._spellings
        found = by_code.get(_plain_code(text)) or by_name.get(text.strip().casefold(), set())
        return min(found) if len(found) == 1 else self.geo_value.index(text) if text in self.geo_value else NO_PLACE

    @cached_property
    def _spellings(self) -> tuple[dict[str, set[int]], dict[str, set[int]]]:
        by_code, by_name = defaultdict[str, set[int]](set), defaultdict[str, set[int]](set)
        for place, code in enumerate(self.geo_value):
            by_code[_plain_code(code)].add(place)
            for other in (self.names.get(code, code), *self.aliases.get(code, ())):
                by_name[str(other).strip().casefold()].add(place)
        return by_code, by_name

    def depth(self) -> IntArray:
        """Return the number of ancestors of each place."""
        depth, above = 0 * self.parent, self.parent.copy()
        while (below := above != NO_PLACE).any():
            if depth.max() > len(self):
                raise ValueError("The geography's parents form a loop.")
            depth += below
            above[below] = self.parent[above[below]]
        return depth

    def families_upwards(self) -> list[tuple[int, BoolArray]]:
        """Return each parent and which places are its children, the deepest parents first."""
        depth = self.depth()
        parents = sorted(set(self.parent.tolist()) - {NO_PLACE}, key=lambda parent: -depth[parent])
        return [(parent, self.parent == parent) for parent in parents]

    def add_upwards(self, table: FloatArray) -> FloatArray:
        """Add each row to its parent's, in place. Places without one go to an extra last row, that of NO_PLACE."""
        depth = self.depth()
        for level in reversed(range(depth.max() + 1)):
            rows = np.flatnonzero(depth == level)
            np.add.at(table, self.parent[rows], table[rows])
        return table


@dataclass(frozen=True)
class LineList:
    """Counts of cases by place, onset and delay, one entry per cell. Retractions are negative.

    place : index into Places, or NO_PLACE.
    onset_lag : days from onset to `as_of`.
    last_report_lag : days from the list's newest report to `as_of`; it is truncated there.
    placed : some row names a place, known or not.
    is_series : its rows, with or without an onset, add up to the series. alone : there is no other table of cases.
    imported : how many of each count were infected elsewhere, or None if the list marks none.
    """

    place: IntArray
    onset_lag: IntArray
    delay: IntArray
    count: FloatArray
    last_report_lag: int
    placed: bool = True
    is_series: bool = False
    alone: bool = False
    imported: FloatArray | None = None

    @property
    def days_late(self) -> int:
        return self.last_report_lag - 1

    @property
    def has_onsets_only(self) -> bool:
        """Return whether the series is its cases by day of onset, as when it has no dates of report."""
        return self.is_series and not self.delay.any()

    def only(self, rows: BoolArray) -> "LineList":
        """Return the chosen entries."""
        imported = None if self.imported is None else self.imported[rows]
        cells = {name: getattr(self, name)[rows] for name in ("place", "onset_lag", "delay", "count")}
        return replace(self, **cells, imported=imported)


@dataclass(frozen=True)
class Versions:
    """Every value that a signal has had, one entry per row of an issue, oldest issue first.

    day, issue : counted like the columns of `Signal.values`, so that `as_of` is `Signal.days`. Those of a weekly
        signal go further back, and are then negative.
    value : NaN where the row was withdrawn.
    assumed : the value was there by then, but nobody saw when it came.
    """

    place: NDArray[np.integer]
    day: NDArray[np.integer]
    issue: NDArray[np.integer]
    value: FloatArray
    assumed: BoolArray

    def by_issue(self) -> list[tuple[int, slice]]:
        """Return each issue's day and rows, oldest first."""
        stops = [*(np.flatnonzero(self.issue[1:] != self.issue[:-1]) + 1).tolist(), len(self.issue)]
        return [(int(self.issue[start]), slice(start, stop)) for start, stop in pairwise([0, *stops])]

    def only(self, rows: BoolArray) -> "Versions | None":
        """Return the chosen rows, or None if there is none."""
        return Versions(*(column[rows] for column in vars(self).values())) if rows.any() else None


@dataclass(frozen=True)
class Signal:
    """The cases, or one indicator, as reported. A row lies on the last day of its period.

    history : (places, any number of days). NaN is a missing row, which is not a zero.
    days : how many of them are recent. `values` holds those, and all the other fields are about them.
    period : the days between rows, 1 or WEEK.
    unit : None for an indicator, which is read as a level in any unit.
    sums : each parent whose values are its children's, deepest first -> the days on which a gap was filled in.
    usual_wait : so many of the last days can be without a row in a feed that is on time.
    suppressed : (places, days) the values of which only a range is known, or None.
    misdated : the place and lag of each row that a weekly table dates on another weekday than the rest.
    restated : the lag of the issue that gave the history anew in other periods, or None.
    """

    places: Places
    history: FloatArray
    days: int
    period: int = 1
    unit: Unit | None = "counts"
    versions: Versions | None = None
    sums: Mapping[int, BoolArray] = field(default_factory=dict)
    usual_wait: int = 0
    suppressed: BoolArray | None = None
    misdated: tuple[tuple[int, int], ...] = ()
    restated: int | None = None

    def __post_init__(self) -> None:
        self.history.flags.writeable = False

    @property
    def values(self) -> FloatArray:
        return self.history[:, -self.days :]

    @cached_property
    def days_late(self) -> int:
        return days_late(self.values)

    @property
    def days_overdue(self) -> int:
        return max(self.days_late - self.usual_wait, 0)

    @property
    def is_level(self) -> bool:
        """Return whether a row is its period's mean, as a level or a share is, and not its total."""
        return self.unit in (None, "level", *WHOLE)

    @property
    def is_sampled(self) -> bool:
        """Return whether a day without a row is simply one on which nothing was measured."""
        return self.unit == "level" and self.period == 1

    @property
    def summed_days(self) -> int:
        """Return the number of days that a row is the total of."""
        return 1 if self.is_level else self.period

    @property
    def largest(self) -> float:
        """Return the most that a value can be."""
        return WHOLE.get(self.unit, np.inf) if self.unit else np.inf


@dataclass(frozen=True)
class Known:
    """The inputs as they stood on `as_of`.

    signals : the indicators by name. Each one's settings are already applied.
    supplied_delay : place (NO_PLACE for all) -> (days, delays) probabilities; column 0 is a delay of zero.
    ascertainment : (places, days of the cases' history) factors as given or inherited, or None.
    own_factors : the places that were given factors.
    quiet_days : the last days whose zeros are only a line list's silence.
    by_onset_week : the cases are those of a weekly line list, by week of onset.
    imported_unused : that list marks imported cases, which a weekly series has no use for.
    """

    as_of: date
    cases: Signal
    signals: Mapping[str, Signal]
    linelist: LineList | None
    supplied_delay: Mapping[int, FloatArray]
    ascertainment: FloatArray | None = None
    own_factors: frozenset[int] = frozenset()
    quiet_days: int = 0
    by_onset_week: bool = False
    imported_unused: bool = False

    def __post_init__(self) -> None:
        for array in self.supplied_delay.values():
            array.flags.writeable = False

    @property
    def places(self) -> Places:
        return self.cases.places

    @property
    def days(self) -> int:
        return self.cases.days

    @property
    def unit(self) -> Unit:
        return self.cases.unit or "counts"

    @property
    def reports(self) -> FloatArray:
        """Return the (places, days) recent cases as they are, which is how the paper's methods take them."""
        return self.cases.values

    @property
    def indicators(self) -> dict[str, FloatArray]:
        """Return the recent days of each indicator, by name."""
        return {name: signal.values for name, signal in self.signals.items()}


def _plain_code(code: str) -> str:
    """Return a code without its case, and a numeric one without the leading zeros that spreadsheets drop."""
    return code.strip().lstrip("0") if code.strip().isdecimal() else code.strip().casefold()


def days_since_last(values: FloatArray) -> IntArray:
    """Return, for each row, how many of its last days have no value."""
    return np.logical_and.accumulate(np.isnan(values)[:, ::-1], axis=1).sum(axis=1)


def days_late(values: FloatArray) -> int:
    """Return how many of the last days have no value for any place."""
    return int(days_since_last(values).min())
