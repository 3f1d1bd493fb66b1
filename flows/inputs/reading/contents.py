"""What the first rows of each column hold. Where no name settles what a column is for, its contents do."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from flows.inputs.reading.grid import Grid, Row, cell_text
from flows.inputs.reading.names import (
    delay_heading,
    names_delays,
    names_last_days,
    names_level,
    plain,
    unit_named,
    units_named,
    words,
)
from flows.inputs.reading.spellings import CALENDARS, ORDERS, TIME, is_month, looks_like_date, spelling, week_code

ROWS_STUDIED, TEXTS_STUDIED = 20_000, 50
MOST = 0.9  # Of the rows.
LEAST_DELAYS = 3
UNLIKE = 3
LAST_WEEK = 53
FAR_DAYS = 60  # A date that is further from another in its row may be a typo.
NUMBER = re.compile(r"[<≤]?\s*[+-]?[\d.,' ]*\d(?:e[+-]?\d+)?\s*%?", re.IGNORECASE)
EMPTY = ("", "na", "n/a", "nan", "null", "none", "-")
EVENTS = re.compile(r"new|cas[eo]|\bf[aä]ll|anzahl|count(?!r?y)|visit|admi|inciden|inzidenz|positiv|infect|\binf\b")
KEYS = re.compile(r"\b(year|jahr|week|epiweek|month|day|id|uid|code|fips|pop|population|lat|long?|age|index)$")

Holds = Literal["nothing", "dates", "weeks", "months", "numbers", "labels"]


@dataclass(frozen=True)
class Sample:
    """One column's first rows. Row i has texts[codes[i]], and the code −1 if it is empty."""

    name: str
    texts: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, name: str, array: pa.Array) -> "Sample":
        if pa.types.is_nested(array.type) or pa.types.is_null(array.type):
            return cls(name, [], np.full(len(array), -1))
        distinct = (array.dictionary_decode() if pa.types.is_dictionary(array.type) else array).dictionary_encode()
        texts = [cell_text(value).strip() for value in distinct.dictionary.to_pylist()]
        codes, kept = pd.factorize(np.array([None if text.lower() in EMPTY else text for text in texts], object))
        return cls(name, list(kept), np.append(codes, -1)[distinct.indices.fill_null(-1).to_numpy()])

    @cached_property
    def holds(self) -> Holds:
        """A whole number is a date only with eight digits, and a week only with six."""
        texts = self.texts[:: len(self.texts) // TEXTS_STUDIED + 1]
        tests: dict[Holds, Callable[[str], object]] = {
            "weeks": lambda text: (code := week_code(text)) and code.last_day("iso"),
            "dates": lambda text: looks_like_date(text) and len(text.partition(".")[0]) != len("44210"),
            "months": is_month,
            "numbers": NUMBER.fullmatch,
        }
        found = (holds for holds, test in tests.items() if 2 * sum(bool(test(text)) for text in texts) > len(texts))
        return next(found, "labels") if texts else "nothing"

    @cached_property
    def numbers(self) -> pd.Series:
        """Return them roughly, which is enough to compare columns: a comma may be a decimal mark or not."""
        texts = pd.Series([*self.texts, ""], dtype="str").str.replace(r",(?=\d{3}\b)|[ '%]", "", regex=True)
        return pd.Series(pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float)[self.codes])

    def days(self, calendar: str = "iso") -> pd.Series:
        """Return each row's date, under the order of day and month that fits most, or its week's last day."""
        if self.holds == "weeks":
            days = [code and code.last_day(calendar) for code in map(week_code, self.texts)]
        else:
            spelled = [spelling(re.sub(TIME, r"\1", text)) for text in self.texts]
            ways = [[one.days.get(order) if one else None for one in spelled] for order in ORDERS]
            days = min(ways, key=lambda way: way.count(None))
        return pd.Series(np.array([*days, None], "datetime64[s]")[self.codes])

    def follows(self, other: "Sample") -> bool:
        """Return whether the rows that agree in the other column agree in this one."""
        both = pd.DataFrame({"own": self.codes, "other": other.codes}).query("own >= 0 and other >= 0")
        return both.other.nunique() >= MOST * len(both.drop_duplicates())


class Contents:
    """The columns below a header, by position. They are read only if they are asked for."""

    def __init__(self, grid: Grid, header: Row) -> None:
        self._grid, self._header = grid, header

    @cached_property
    def columns(self) -> dict[int, Sample]:
        names = {at: cell.strip() for at, cell in enumerate(self._header.cells) if cell.strip()}
        batch = next(self._grid.read(self._header, list(names)), None) if names else None
        arrays = zip(names, batch.columns, strict=True) if batch else ()
        return {at: Sample.of(names[at], array[:ROWS_STUDIED]) for at, array in arrays}

    def holding(self, positions: list[int], *kinds: Holds) -> list[int]:
        return [at for at in positions if at in self.columns and self.columns[at].holds in kinds]

    def numbers_weeks(self, position: int) -> bool:
        """Return whether that column holds the bare numbers of weeks."""
        return bool(self.holding([position], "numbers")) and self.columns[position].numbers.median() <= LAST_WEEK

    def dates(self, positions: list[int]) -> list[int]:
        """Return the columns of days or weeks that vary, the earliest first."""
        found = self.holding(positions, "dates", "weeks")
        varying = [at for at in found if len(self.columns[at].texts) > 1]
        return self.earliest_first(varying or found)

    def earliest_first(self, positions: list[int]) -> list[int]:
        days = {at: self.columns[at].days() for at in positions if at in self.columns}
        fullest = max(days.values(), key=pd.Series.count, default=None)
        return sorted(days, key=lambda at: (days[at] - fullest).dt.days.clip(-FAR_DAYS, FAR_DAYS).mean())

    def clock(self, positions: list[int]) -> int | None:
        """Return the column of dates that every other one follows, if there is one. A week's code is the surest."""
        dates = self.dates(positions)
        clocks = [at for at in dates if all(self.columns[other].follows(self.columns[at]) for other in dates)]
        first = self.columns[clocks[0]].days() if clocks else None
        same_period = [at for at in clocks if (self.columns[at].days() - first).median().days in range(8)]
        ranked = sorted(same_period, key=lambda at: self.columns[at].holds != "weeks")
        return next(iter(ranked), None)

    def completes_key(self, position: int, keys: list[int]) -> bool:
        """Return whether many rows repeat those keys, and none does with that column as well."""
        rows = pd.DataFrame({at: self.columns[at].codes for at in (*keys, position) if at in self.columns})
        repeated = rows.iloc[:, :-1].duplicated().mean() if rows.shape[1] > 1 else 0
        return repeated > 1 - MOST and not rows.duplicated().any()

    def values(self, positions: list[int], keys: dict[str, int], unit: str | None) -> list[int]:
        """Return the columns that could hold the values, the likeliest first. keys : those of the place and the day."""
        place, day = (self.columns.get(keys.get(ours, -1)) for ours in ("geo_value", "time_value"))

        def rank(at: int) -> tuple[object, ...]:
            own = self.columns[at]
            of_place = place is not None and plain(place.name) in plain(own.name)
            filled, parts = round(4 * (own.codes >= 0).mean()), len(re.split(r"\W+", words(own.name)))
            return self.likeness(at, unit), not of_place, -filled, parts, -own.numbers.max(), len(own.name)

        numeric = self.holding(positions, "numbers")
        return sorted((at for at in numeric if _is_measured(self.columns[at], place, day)), key=rank)

    def likeness(self, position: int, unit: str | None) -> int:
        """Return 0 for a name in the declared unit, 1 for one of events, 2 for a share or a level, and else UNLIKE."""
        name = self.columns[position].name
        ranks = unit in units_named(name), EVENTS.search(words(name)) and not unit_named(name), units_named(name)
        return next((rank for rank, fits in enumerate(ranks) if fits), UNLIKE)

    def delays(self, positions: list[int]) -> list[int]:
        """Return the columns of a wide reporting triangle.

        They are numbered from 0 or 1, and are named as delays or are ever emptier, as in a triangle's corner.
        """
        headings = {at: heading for at in positions if (heading := delay_heading(self._header.cells[at]))}
        for stem in dict.fromkeys(heading.stem for heading in headings.values()):
            own = sorted((at for at in headings if headings[at].stem == stem), key=lambda at: headings[at].delay)
            delays = [headings[at].delay for at in own]
            if len(own) < LEAST_DELAYS or delays[0] > 1 or not {*np.diff(delays)} <= {1, 7}:
                continue
            empty = [(self.columns[at].codes < 0).sum() for at in own[:LEAST_DELAYS] if at in self.columns]
            if names_delays(stem) or headings[own[0]].unit or (len(empty) > 1 and (np.diff(empty) > 0).all()):
                return own
        return []

    def calendar(self, weeks: int, years: int | None) -> str | None:
        """Return the calendar under which a column of dates holds the first or the last days of those weeks."""
        if (codes := self.columns.get(weeks)) is None:
            return None
        if years in self.columns and codes.holds != "weeks":
            numbers = 100 * self.columns[years].numbers + codes.numbers
            codes = Sample.of(codes.name, pa.array(numbers, from_pandas=True))
        dates = [self.columns[at].days() for at in self.holding(list(self.columns), "dates")]
        fits = {name for name, days in product(CALENDARS, dates) if _end_of_week(days, codes.days(name))}
        return fits.pop() if len(fits) == 1 else None

    def dated_by(self, position: int) -> str | None:
        """Return which day of its week that column holds, if one of week codes or of the other end shows it."""
        if (own := self.columns.get(position)) is None:
            return None
        days, others = own.days(), [at for at in self.columns if at != position]
        ends = [self.columns[at].days(name) for at in self.holding(others, "weeks") for name in CALENDARS]
        ends += [
            self.columns[at].days() for at in self.holding(others, "dates") if names_last_days(self.columns[at].name)
        ]
        found = {_end_of_week(days, end) for end in ends} - {None}
        return found.pop() if len(found) == 1 else None


def _end_of_week(days: pd.Series, ends: pd.Series) -> str | None:
    """Return "first" or "last" if the days are those of the weeks with these ends."""
    before = (ends - days).dt.days.dropna()
    return next((end for end, gap in (("first", 6), ("last", 0)) if (before == gap).mean() >= MOST), None)


def _is_measured(own: Sample, place: Sample | None, day: Sample | None) -> bool:
    """Return False for numbers that count the calendar or the rows, describe the place, or are alike in all places."""
    several = place and day and len(place.texts) > 1 and LEAST_DELAYS < len(day.texts) < MOST * len(day.codes)
    if several and day and len(own.texts) > len(day.texts) / 2 and own.follows(day):
        return False
    if EVENTS.search(words(own.name)) or names_level(own.name):
        return True
    steps = own.numbers.diff().dropna()
    counts_off = len(steps) > LEAST_DELAYS and max(steps.isin([0, way]).mean() for way in (1, -1)) > MOST
    of_place = place is not None and len(place.texts) < len(place.codes) / 2 and own.follows(place)
    return not (KEYS.search(words(own.name)) or counts_off or of_place)
