"""Which column is which: by the options, else by the usual names, else by the contents."""

from collections.abc import Sequence
from difflib import get_close_matches

from flows.errors import InputError
from flows.inputs.reading.account import listed, quoted
from flows.inputs.reading.advice import Choices, Unsettled
from flows.inputs.reading.contents import UNLIKE, Contents
from flows.inputs.reading.grid import Grid, Row
from flows.inputs.reading.names import (
    SERIES,
    names_concentration,
    names_places,
    names_reports,
    names_weeks,
    plain,
    usual_names,
)
from flows.inputs.reading.spellings import looks_like_date, week_code
from flows.settings.tables import Kind, TableOptions
from nowcast.tables.columns import COLUMNS, REQUIRED

ACROSS = {"places": "geo_value", "signals": "signal"}
MONTH_NAMES = ("month", "monat", "mes", "mês", "mois", "mese", "maand", "yearmonth", "quarter")
VAGUE_NAMES = ("day", "time", "data")  # They are of dates only if their contents are.
MOST_COLUMNS_NAMED = 40


def ranks(ours: str, kind: Kind, options: TableOptions, header: Sequence[str] = ()) -> list[set[str]]:
    """Return the plain names that one of our columns may have under these options, the best first."""
    if ours in options.columns:
        return [{plain(options.columns[ours])} - {""}]
    taken = set(map(plain, options.columns.values()))
    if ours in ("geo_value", "signal"):
        taken |= set(map(plain, options.sum_over))
    return [rank - taken for rank in usual_names(ours, kind, options, header)]


def days_in(row: Row) -> list[int]:
    """The positions of its dates, or of its week codes if those are more."""
    found = ([at for at, cell in enumerate(row.cells) if fits(cell)] for fits in (looks_like_date, week_code))
    return max(found, key=len)


class Columns:
    """The columns under one header. guessed : our names for those that have been told by their contents."""

    def __init__(self, grid: Grid, header: Row, kind: Kind, options: TableOptions) -> None:
        self.grid, self.header, self.kind, self.options, self.account = grid, header, kind, options, grid.account
        self.names, self.contents = [cell.strip() for cell in header.cells], Contents(grid, header)
        self.guessed: list[str] = []

    def matches(self, ours: str) -> list[int]:
        """Return the positions of the names that fit best."""
        names = list(map(plain, self.names))
        found = (
            [at for at, name in enumerate(names) if name in rank]
            for rank in ranks(ours, self.kind, self.options, self.names)
        )
        return next(filter(None, found), [])

    def free(self, columns: dict[str, int], *reserved: str) -> list[int]:
        """Return the positions that neither these columns, nor an option, the issue or the reserved ones have taken."""
        options = self.options
        named = {*map(plain, [*options.columns.values(), *options.where, *options.sum_over, options.by or ""])}
        taken = {*columns.values(), *(at for ours in ("issue", *reserved) for at in self.matches(ours))}
        return [
            at for at, name in enumerate(self.names) if at not in taken and name and plain(name) not in named - {""}
        ]

    def find(self, wanted: tuple[str, ...], index: str | None) -> dict[str, int]:
        """index : what a first column without a name holds, if no other does."""
        columns: dict[str, int] = {}
        for ours in sorted(wanted, key=("geo_value", "value").__contains__):  # Their contents are judged by the dates.
            if ours not in columns:
                columns |= self._column(ours, ours == index, columns)
            if ours == "time_value" and self.kind in SERIES:
                weeks = names_weeks(self.names[columns[ours]])
                columns |= self._column("year", False, columns) if weeks or "year" in self.options.columns else {}
        if self.kind in SERIES and self.options.columns.get("delay"):
            columns |= self._column("delay", False, columns)
        return {ours: columns[ours] for ours in (*wanted, *columns) if ours in columns}

    def case_id(self, columns: dict[str, int]) -> int | None:
        if theirs := self.options.columns.get("case_id"):
            return self.named(theirs, "case_id")
        matches = self.matches("case_id") if self.kind == "linelist" else []
        return next((position for position in matches if position not in columns.values()), None)

    def _column(self, ours: str, is_index: bool, columns: dict[str, int]) -> dict[str, int]:
        if theirs := self.options.columns.get(ours):
            return {ours: self.named(theirs, ours)}
        matches, wanted = self.matches(ours), ours not in self.options.columns
        if is_index and self._has_dated_index(matches):
            return {ours: 0}
        if ours == "time_value" and self.kind in SERIES and matches:
            if pair := self._reference_and_report(matches):
                return pair
            if plain(self.names[matches[0]]) in VAGUE_NAMES and not self.contents.dates(matches):
                matches = [] if self.contents.dates(self.free(columns)) else matches
        if ours == "onset_date" and matches and "week" in plain(self.names[matches[0]]):
            matches = [at for at in matches if not self.contents.numbers_weeks(at)]  # That is no date without a year.
        if len(matches) > 1:
            raise self._several(ours, matches, columns)
        if matches:
            return {ours: self._unless_sites(matches[0], columns) if ours == "value" else matches[0]}
        if is_index and wanted and not self.names[0]:
            return {ours: 0}
        if ours == "geo_value" and self.kind in SERIES and wanted:
            return self._places(columns)
        after_onsets = ours == "report_date" and "onset_date" in columns
        if after_onsets and not (wanted and self.contents.dates(self.free(columns))):
            return {}  # It is a list of onsets alone.
        return {ours: self._by_contents(ours, columns)} if ours in REQUIRED[self.kind] else {}

    def _has_dated_index(self, matches: list[int]) -> bool:
        """A first column of dates without a name, which says more than a column of weeks."""
        below = [row for row in self.grid.head if row.line > self.header.line][:1]
        weeks = matches and all(names_weeks(self.names[position]) for position in matches)
        return bool(weeks and not self.names[0] and below and looks_like_date(below[0].cells[0]))

    def _reference_and_report(self, matches: list[int]) -> dict[str, int]:
        """Where the day described stands beside a later day of report, the latter is the issue."""
        dates = self.contents.earliest_first(matches) if len(matches) == 2 and not self.matches("issue") else []
        if "issue" in self.options.columns or [names_reports(self.names[at]) for at in dates] != [False, True]:
            return {}
        self.guessed.append("issue")
        return {"time_value": dates[0], "issue": dates[1]}

    def _places(self, columns: dict[str, int]) -> dict[str, int]:
        """Take a column of labels whose name speaks of places, if it alone tells apart the rows of one date."""
        if self.options.where or self.options.sum_over or self.options.by or "time_value" not in columns:
            return {}
        named = [at for at in self.free(columns) if names_places(self.names[at])]
        keys = [at for ours, at in columns.items() if ours != "value"]
        found = [at for at in self.contents.holding(named, "labels") if self.contents.completes_key(at, keys)]
        self.guessed += ["geo_value"] * bool(found)
        return {"geo_value": found[0]} if found else {}

    def _unless_sites(self, position: int, columns: dict[str, int]) -> int:
        """Beside a concentration, `n` counts sites or samples."""
        if plain(self.names[position]) == "n" and any(map(names_concentration, self.names)):
            found = self.contents.values([at for at in self.free(columns) if at != position], columns, "level")
            if found and names_concentration(self.names[found[0]]):
                problem = f"column {quoted(self.names[position])} stands beside a concentration, and may count sites."
                raise self._choose(self.error(problem), "value", [*found, position])
        return position

    def _by_contents(self, ours: str, columns: dict[str, int]) -> int:
        """Take the only column that fits. Among several, advise the likeliest and name the rest."""
        absent = self.absent(f"for {ours}")
        if self._lacks_header():
            raise absent
        if ours == "value":
            found = self.contents.values(self.free(columns, "year"), columns, self.options.values)
            named = [at for at in found if self.contents.likeness(at, self.options.values) < UNLIKE]
            taken = named[0] if len(named) == 1 else None
        elif ours in ("time_value", "report_date"):
            free = self.free(columns)
            found = self.contents.dates(free)[:: 1 if ours == "time_value" else -1]
            if not found and (self.contents.holding(free, "months") or {*MONTH_NAMES} & {*map(plain, self.names)}):
                raise self.account.months("the rows are dated by months.")
            taken = self.contents.clock(free) if ours == "time_value" else None
        else:
            found, taken = [], None
        if taken is not None and ours not in self.options.columns:
            self.guessed.append(ours)
            return taken
        across = "signals" if self.kind == "indicators" else "places"
        wide = f" If there is a column for each of several {across}, set {self.account.spelled(across=across)}."
        wide *= ours == "value" and ACROSS[across] not in columns and len(found) != 1
        if found and ours == "report_date" and "onset_date" in columns:
            raise self._choose(absent, ours, found, f" If there is none, set {self.account.column(ours, '')}.")
        if found:
            raise self._choose(absent, ours, found, wide)
        raise self.absent(f"for {ours}", f"Name it with {self.account.column(ours)}.{wide}")

    def _several(self, ours: str, matches: list[int], columns: dict[str, int]) -> InputError:
        names = [self.names[position] for position in matches]
        problem = f"{ours} could be any of the columns {listed(names)}."
        if len(set(names)) < len(names):
            return self.error(f"{problem} Remove or rename one.")
        fitting = self.contents.values(matches, columns, self.options.values) if ours == "value" else []
        if ours == "geo_value":  # The smaller places are those that tell the rows apart.
            fitting = sorted(
                self.contents.holding(matches, "labels", "numbers"),
                key=lambda at: -len(self.contents.columns[at].texts),
            )
        return self._choose(self.error(problem), ours, (fitting or self.contents.dates(matches) or matches)[:1])

    def _choose(self, problem: InputError, ours: str, found: list[int], more: str = "") -> Unsettled:
        choices: Choices = {"columns": {ours: self.names[found[0]]}}
        others = listed([self.names[position] for position in found[1:]], MOST_COLUMNS_NAMED)
        rest = f" It could also be {others}." * bool(others)
        return Unsettled(f"{problem} Name it, as with {self.account.spelled(**choices)}.{rest}{more}", choices)

    def named(self, name: str, purpose: str) -> int:
        matches = [position for position, cell in enumerate(self.names) if cell == name.strip()]
        matches = matches or [position for position, cell in enumerate(self.names) if plain(cell) == plain(name) != ""]
        if len(matches) > 1:
            raise self.error(f"{len(matches)} columns are named {quoted(name)}. Rename all but one.")
        if not matches:
            near = get_close_matches(name, self.names, 1)
            advice = f"Did you mean {quoted(near[0])}?" if near else "Correct the setting."
            raise self.absent(f"{quoted(name)}, which is set for {purpose}", advice)
        return matches[0]

    def _lacks_header(self) -> bool:
        return len(days_in(self.header)) in (1, 2, 3) and not self.grid.named

    def absent(self, what: str, advice: str = "") -> InputError:
        if self._lacks_header():  # It is a row of data, perhaps a person's, and is not quoted.
            expected = ", ".join(COLUMNS[self.kind])
            return self.error(f"there is no header. Add a first row that names the columns ({expected}).")
        parts = f"there is no column {what}. The columns are {listed([*filter(None, self.names)])}.", advice
        return self.error(" ".join(filter(None, [*parts, self.account.encoding_advice])))

    def error(self, problem: str) -> InputError:
        return self.account.error(problem, self.header.line or None)
