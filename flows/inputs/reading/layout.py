"""Find the header, and which column holds what."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from flows.errors import InputError
from flows.inputs.reading.account import column_setting, listed, quoted, setting
from flows.inputs.reading.advice import Unsettled
from flows.inputs.reading.candidates import choosing, columns_of_numbers
from flows.inputs.reading.grid import Grid, Row
from flows.inputs.reading.names import SERIES, names_weeks, plain, usual_names
from flows.inputs.reading.spellings import looks_like_date
from flows.inputs.reading.week_codes import week_code
from flows.settings.tables import Kind, TableOptions
from nowcast.tables.columns import COLUMNS, REQUIRED

ACROSS = {"places": "geo_value", "signals": "signal"}
GROUP = "group "  # With its name in the file, our name for a column that is summed over.


@dataclass(frozen=True)
class Layout:
    """columns : our name -> position.
    across : in a wide table, our name for what the headers of the `spread` columns hold. Their cells are values.
    conditions : position -> the value under which a line list's onset counts.
    where : position -> the values, one of which a row must hold to be read.
    summed : the positions of the groups to add up.
    case_id : the position of a line list's ids, which are not gathered.
    """

    header: Row
    columns: dict[str, int]
    across: str | None = None
    spread: list[int] = field(default_factory=list)
    conditions: dict[int, str] = field(default_factory=dict)
    where: dict[int, tuple[str, ...]] = field(default_factory=dict)
    summed: list[int] = field(default_factory=list)
    case_id: int | None = None

    def name(self, position: int) -> str:
        return self.header.cells[position].strip()

    @property
    def used(self) -> list[int]:
        return sorted({*self.columns.values(), *self.spread, *self.conditions, *self.where, *self.summed})

    @property
    def unused(self) -> list[int]:
        return [at for at in sorted(set(range(len(self.header.cells))) - {*self.used, self.case_id}) if self.name(at)]

    @property
    def ignored(self) -> list[str]:
        return list(map(self.name, self.unused))

    @property
    def labels(self) -> list[str]:
        """What the file calls the values that are read."""
        column = [self.name(self.columns["value"])] if "value" in self.columns else []
        return column + [value for values in self.where.values() for value in values]


def find_layout(grid: Grid, kind: Kind, options: TableOptions) -> Layout:
    if not grid.head:
        raise grid.account.error("it is empty. Export it again.")
    if kind not in SERIES and (options.sum_over or options.absent or options.zeros or options.dated_by):
        problem = f"sum_over, absent, zeros and dated_by are for a series, not a {kind} table."
        raise grid.account.error(f"{problem} Remove them.")
    if kind in SERIES and "week" in options.columns:
        columns = {"time_value" if ours == "week" else ours: theirs for ours, theirs in options.columns.items()}
        options = options.model_copy(update={"columns": columns})
    if options.suppressed and kind not in ("cases", "indicators"):
        raise grid.account.error(f"suppressed is for cases or indicators, not a {kind} table. Remove it.")
    allowed = COLUMNS[kind] + ("year",) * (kind in SERIES) + ("case_id",) * (kind == "linelist")
    if unknown := [ours for ours in options.columns if ours not in allowed]:
        problem = f"{quoted(unknown[0])} is not a column of a {kind} table, which has {', '.join(COLUMNS[kind])}."
        raise grid.account.error(f"{problem} Write our name first, as in {column_setting(REQUIRED[kind][0])}.")
    return _Finder(grid, kind, options).layout()


@dataclass(frozen=True)
class _Finder:
    grid: Grid
    kind: Kind
    options: TableOptions

    def layout(self) -> Layout:
        rows = self.grid.head[:1] if self.grid.named else self.grid.head
        known = {name for ours in COLUMNS[self.kind] for rank in self._ranks(ours) for name in rank}
        header = max(rows, key=lambda row: (len(known.intersection(map(plain, row.cells))), _words(row)))
        if "value" in COLUMNS[self.kind]:
            if self.options.across == "places" or (self.options.across and self.kind == "indicators"):
                return self._wide(header, ACROSS[self.options.across])
            width = _filled(header) if known.intersection(map(plain, header.cells)) else 0
            free = (row for row in rows if row.line <= header.line or _filled(row) > width)  # Not the header's data.
            dated = [row for row in free if self._heads_days(row)]
            if dated and not (self._matches(header, "time_value") and self._matches(header, "value")):
                return self._wide(max(dated, key=_written_days), "time_value")
        columns = self._columns(header, COLUMNS[self.kind], "time_value" if "value" in COLUMNS[self.kind] else None)
        asked = self.options.onset_if if self.kind == "linelist" else {}
        conditions = {self._named(header, name, "onset_if"): value for name, value in asked.items()}
        return replace(
            self._with_groups(header, columns), conditions=conditions, case_id=self._case_id(header, columns)
        )

    def _case_id(self, header: Row, columns: dict[str, int]) -> int | None:
        if theirs := self.options.columns.get("case_id"):
            return self._named(header, theirs, "case_id")
        matches = self._matches(header, "case_id") if self.kind == "linelist" else []
        return next((position for position in matches if position not in columns.values()), None)

    def _with_groups(self, header: Row, columns: dict[str, int]) -> Layout:
        where: dict[int, tuple[str, ...]] = {}
        for name, values in self.options.where.items():
            position = self._named(header, name, "where")
            where[position] = where.get(position, ()) + values
        summed = sorted({self._named(header, name, "sum_over") for name in self.options.sum_over})
        if both := [ours for ours, position in columns.items() if position in summed]:
            raise self._error(f"the column for {both[0]} cannot be summed over. Correct one of the settings.", header)
        return Layout(header, columns, where=where, summed=summed)

    def _ranks(self, ours: str, header: Sequence[str] = ()) -> list[set[str]]:
        if ours in self.options.columns:
            return [{plain(self.options.columns[ours])} - {""}]
        taken = set(map(plain, self.options.columns.values()))
        if ours in ("geo_value", "signal"):
            taken |= set(map(plain, self.options.sum_over))
        return [rank - taken for rank in usual_names(ours, self.kind, self.options, header)]

    def _matches(self, header: Row, ours: str) -> list[int]:
        names = list(map(plain, header.cells))
        ranks = self._ranks(ours, header.cells)
        found = ([position for position, name in enumerate(names) if name in rank] for rank in ranks)
        return next(filter(None, found), [])

    def _columns(self, header: Row, wanted: tuple[str, ...], index: str | None) -> dict[str, int]:
        """index : what a first column without a name holds, if no other does."""
        columns: dict[str, int] = {}
        for ours in wanted:
            matches = self._matches(header, ours)
            if theirs := self.options.columns.get(ours):
                columns[ours] = self._named(header, theirs, ours)
            elif ours == index and self._has_dated_index(header, matches):
                columns[ours] = 0
            elif len(matches) > 1:
                raise self._several(header, ours, [header.cells[position].strip() for position in matches])
            elif matches:
                columns[ours] = matches[0]
            elif ours == index and ours not in self.options.columns and not header.cells[0].strip():
                columns[ours] = 0
            elif ours == "value":
                raise self._no_values(header, columns)
            elif ours in REQUIRED[self.kind]:
                raise self._absent(header, f"for {ours}", f"Name it with {column_setting(ours)}.")
        if self.kind in SERIES and "time_value" in columns:
            weeks = names_weeks(header.cells[columns["time_value"]])
            columns |= self._columns(header, ("year",) * (weeks or "year" in self.options.columns), None)
        return columns

    def _has_dated_index(self, header: Row, matches: list[int]) -> bool:
        """A first column of dates without a name, which says more than a column of weeks."""
        below = [row for row in self.grid.head if row.line > header.line][:1]
        weeks = matches and all(names_weeks(header.cells[position]) for position in matches)
        return bool(weeks and not header.cells[0].strip() and below and looks_like_date(below[0].cells[0]))

    def _several(self, header: Row, ours: str, names: list[str]) -> InputError:
        found = f"{ours} could be any of the columns {listed(names)}."
        if ours != "value" or len(set(names)) < len(names):
            return self._error(f"{found} Remove or rename one, or choose with {column_setting(ours)}.", header)
        choices = choosing(names[0], self.kind, self.options)
        fix = f"Choose one, as with {self.grid.account.spelled(**choices)}."
        return self.grid.account.unsettled(f"{found} {fix}", choices, header.line or None)

    def _no_values(self, header: Row, columns: dict[str, int]) -> InputError:
        across = "signals" if self.kind == "indicators" else "places"
        wide = f"If there is a column for each of several {across}, set {setting('across', across)}."
        taken = {*columns.values(), *self._matches(header, "issue"), *self._matches(header, "year")}
        names = columns_of_numbers(self.grid, header, [at for at in range(len(header.cells)) if at not in taken])
        if not names:
            return self._absent(header, "for value", f"Name it with {column_setting('value')}. {wide}")
        choices = choosing(names[0], self.kind, self.options)
        advice = f"Name it, as with {self.grid.account.spelled(**choices)}."
        if len(names) > 1:
            advice += f" Numbers are also in {listed(names[1:])}." + f" {wide}" * (ACROSS[across] not in columns)
        return Unsettled(str(self._absent(header, "for value", advice)), choices)

    def _named(self, header: Row, name: str, purpose: str) -> int:
        cells = [cell.strip() for cell in header.cells]
        matches = [position for position, cell in enumerate(cells) if cell == name.strip()]
        matches = matches or [position for position, cell in enumerate(cells) if plain(cell) == plain(name) != ""]
        if len(matches) > 1:
            raise self._error(f"{len(matches)} columns are named {quoted(name)}. Rename all but one.", header)
        if not matches:
            near = get_close_matches(name, cells, 1)
            advice = f"Did you mean {quoted(near[0])}?" if near else "Correct the setting."
            raise self._absent(header, f"{quoted(name)}, which is set for {purpose}", advice)
        return matches[0]

    def _heads_days(self, row: Row) -> bool:
        """Several cells are dates, and unlike in a row of data, their neighbours above and below are not."""
        days = _days(row)
        if len(days) < 2 or self._matches(row, "time_value"):
            return False
        index = self.grid.head.index(row)
        around = [other for other in self.grid.head[max(index - 1, 0) : index + 2] if other is not row]
        written = (other.cells[day] for other in around for day in days[:2] if day < len(other.cells))
        dated = len(_days(Row(0, [cell for cell in written if not cell.strip().isdigit()])))
        return dated < 2 and (self.grid.named or index + 1 < len(self.grid.head))

    def _wide(self, header: Row, across: str) -> Layout:
        if across != "time_value" and plain(across) in map(plain, header.cells):
            raise self._error(f"it has a {across} column, so it is not wide. Remove the across setting.", header)
        wanted = tuple(ours for ours in COLUMNS[self.kind] if ours not in (across, "value"))
        index = "time_value" if across != "time_value" else "geo_value" if _days(header)[0] == 1 else None
        columns = self._columns(header, wanted, index)
        layout = self._with_groups(header, columns)
        spread = layout.unused
        if across == "time_value":  # Whatever lies among the days must be one, and is refused later if it is not.
            days = _days(header)
            spread = [position for position in spread if days[0] <= position <= days[-1]]
        if not spread:
            raise self._absent(header, "of values", "Remove the across setting.")
        return replace(layout, across=across, spread=spread)

    def _absent(self, header: Row, what: str, advice: str) -> InputError:
        if len(_days(header)) in (1, 2, 3) and not self.grid.named:  # A row of data, perhaps a person's: not quoted.
            expected = ", ".join(COLUMNS[self.kind])
            return self._error(f"there is no header. Add a first row that names the columns ({expected}).", header)
        names = listed([cell.strip() for cell in header.cells if cell.strip()])
        advice = f"{advice} {self.grid.account.encoding_advice}".strip()
        return self._error(f"there is no column {what}. The columns are {names}. {advice}", header)

    def _error(self, problem: str, header: Row) -> InputError:
        return self.grid.account.error(problem, header.line or None)


def _days(row: Row) -> list[int]:
    """The positions of its dates, or of its week codes if those are more."""
    found = ([at for at, cell in enumerate(row.cells) if fits(cell)] for fits in (looks_like_date, week_code))
    return max(found, key=len)


def _written_days(row: Row) -> int:
    """Not counting serial numbers, which large counts resemble."""
    return sum(len(row.cells[position].strip()) > len("44210") for position in _days(row))


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _words(row: Row) -> int:
    """How much a row looks like a header, if its names are unknown."""
    return sum(cell.strip()[:1].isalpha() for cell in row.cells)
