"""Find the header, and which column holds what."""

from dataclasses import dataclass, field
from difflib import get_close_matches

from flows.errors import InputError
from flows.inputs.reading.account import column_setting, listed, quoted, setting
from flows.inputs.reading.grid import Grid, Row
from flows.inputs.reading.names import COLUMNS, REQUIRED, plain, usual_names
from flows.inputs.reading.spellings import looks_like_date
from flows.settings.tables import Kind, TableOptions

ACROSS = {"places": "geo_value", "signals": "signal"}


@dataclass(frozen=True)
class Layout:
    """columns : our name -> position.
    across : in a wide table, our name for what the headers of the `spread` columns hold. Their cells are values.
    conditions : position -> the value under which a line list's onset counts.
    """

    header: Row
    columns: dict[str, int]
    across: str | None = None
    spread: list[int] = field(default_factory=list)
    conditions: dict[int, str] = field(default_factory=dict)

    def name(self, position: int) -> str:
        return self.header.cells[position].strip()

    @property
    def used(self) -> list[int]:
        return sorted({*self.columns.values(), *self.spread, *self.conditions})

    @property
    def ignored(self) -> list[str]:
        unused = sorted(set(range(len(self.header.cells))) - set(self.used))
        return [name for name in map(self.name, unused) if name]


def find_layout(grid: Grid, kind: Kind, options: TableOptions) -> Layout:
    if not grid.head:
        raise grid.account.error("it is empty. Export it again.")
    if unknown := [ours for ours in options.columns if ours not in COLUMNS[kind]]:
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
        return Layout(header, columns, conditions=conditions)

    def _ranks(self, ours: str) -> list[set[str]]:
        if ours in self.options.columns:
            return [{plain(self.options.columns[ours])} - {""}]
        taken = set(map(plain, self.options.columns.values()))
        return [rank - taken for rank in usual_names(ours, self.kind, self.options)]

    def _matches(self, header: Row, ours: str) -> list[int]:
        names = list(map(plain, header.cells))
        found = ([position for position, name in enumerate(names) if name in rank] for rank in self._ranks(ours))
        return next(filter(None, found), [])

    def _columns(self, header: Row, wanted: tuple[str, ...], index: str | None) -> dict[str, int]:
        """index : what a first column without a name holds, if no other does."""
        columns = {}
        for ours in wanted:
            if theirs := self.options.columns.get(ours):
                columns[ours] = self._named(header, theirs, ours)
            elif len(matches := self._matches(header, ours)) > 1:
                names = listed([header.cells[position].strip() for position in matches])
                fix = f"Remove or rename one, or choose with {column_setting(ours)}."
                raise self._error(f"{ours} could be any of the columns {names}. {fix}", header)
            elif matches:
                columns[ours] = matches[0]
            elif ours == index and ours not in self.options.columns and not header.cells[0].strip():
                columns[ours] = 0
            elif ours in REQUIRED[self.kind]:
                raise self._absent(header, f"for {ours}", self._advice(ours))
        return columns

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
        dated = sum(looks_like_date(cell) and not cell.strip().isdigit() for cell in written)
        return dated < 2 and (self.grid.named or index + 1 < len(self.grid.head))

    def _wide(self, header: Row, across: str) -> Layout:
        if across != "time_value" and plain(across) in map(plain, header.cells):
            raise self._error(f"it has a {across} column, so it is not wide. Remove the across setting.", header)
        wanted = tuple(ours for ours in COLUMNS[self.kind] if ours not in (across, "value"))
        index = "time_value" if across != "time_value" else "geo_value" if _days(header)[0] == 1 else None
        columns = self._columns(header, wanted, index)
        others = [position for position, cell in enumerate(header.cells) if position not in columns.values()]
        spread = [position for position in others if header.cells[position].strip()]
        if across == "time_value":  # Whatever lies among the days must be one, and is refused later if it is not.
            days = _days(header)
            spread = [position for position in spread if days[0] <= position <= days[-1]]
        if not spread:
            raise self._absent(header, "of values", "Remove the across setting.")
        return Layout(header, columns, across, spread)

    def _advice(self, ours: str) -> str:
        advice = f"Name it with {column_setting(ours)}."
        if ours == "value":
            across = "signals" if self.kind == "indicators" else "places"
            advice += f" If there is a column for each of several {across}, set {setting('across', across)}."
        return advice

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
    return [position for position, cell in enumerate(row.cells) if looks_like_date(cell)]


def _written_days(row: Row) -> int:
    """Not counting serial numbers, which large counts resemble."""
    return sum(len(row.cells[position].strip()) > len("44210") for position in _days(row))


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _words(row: Row) -> int:
    """How much a row looks like a header, if its names are unknown."""
    return sum(cell.strip()[:1].isalpha() for cell in row.cells)
