"""Find the header, and by its names or the contents below them, the layout."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

from flows.errors import InputError
from flows.inputs.reading.account import listed, quoted
from flows.inputs.reading.advice import Choices, Unsettled
from flows.inputs.reading.contents import UNLIKE, Contents
from flows.inputs.reading.grid import Grid, Row
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.names import (
    SERIES,
    names_concentration,
    names_places,
    names_reports,
    names_weeks,
    plain,
    usual_names,
)
from flows.inputs.reading.spellings import is_month, looks_like_date, week_code
from flows.settings.tables import Kind, TableOptions
from nowcast.tables.columns import COLUMNS, REQUIRED

ACROSS = {"places": "geo_value", "signals": "signal"}
MONTH_NAMES = ("month", "monat", "mes", "mês", "mois", "mese", "maand", "yearmonth", "quarter")
VAGUE_NAMES = ("day", "time", "data")  # They are of dates only if their contents are.
MOST_COLUMNS_NAMED = 40


def find_layout(grid: Grid, kind: Kind, options: TableOptions) -> Layout:
    account = grid.account
    if not grid.head:
        raise account.error("it is empty. Export it again.")
    if kind not in SERIES and (options.sum_over or options.absent or options.zeros):
        raise account.error(f"sum_over, absent and zeros are for a series, not a {kind} table. Remove them.")
    if kind in ("delay", "geography") and options.dated_by:
        raise account.error(f"dated_by is for a series or a line list, not a {kind} table. Remove it.")
    if kind in SERIES and "week" in options.columns:
        columns = {"time_value" if ours == "week" else ours: theirs for ours, theirs in options.columns.items()}
        options = options.model_copy(update={"columns": columns})
    if options.suppressed and kind not in ("cases", "indicators"):
        raise account.error(f"suppressed is for cases or indicators, not a {kind} table. Remove it.")
    allowed = COLUMNS[kind] + ("year", "delay") * (kind in SERIES) + ("case_id",) * (kind == "linelist")
    if unknown := [ours for ours in options.columns if ours not in allowed]:
        problem = f"{quoted(unknown[0])} is not a column of a {kind} table, which has {', '.join(COLUMNS[kind])}."
        theirs = options.columns[unknown[0]]
        example = account.column(theirs.lower(), unknown[0]) if theirs.lower() in allowed else "--column OURS=THEIRS"
        raise account.error(f"{problem} Write our name first, as in {example}.")
    return _Finder(grid, kind, options).layout()


class _Finder:
    def __init__(self, grid: Grid, kind: Kind, options: TableOptions) -> None:
        self.grid, self.kind, self.options, self.account = grid, kind, options, grid.account
        self.rows = grid.head[:1] if grid.named else grid.head
        self.known = {name for ours in COLUMNS[kind] for rank in self._ranks(ours) for name in rank}
        self.guessed: list[str] = []
        self._use(max(self.rows, key=lambda row: (len(self.known.intersection(map(plain, row.cells))), _words(row))))

    def _use(self, header: Row) -> None:
        self.header, self.contents = header, Contents(self.grid, header)
        self.names = [cell.strip() for cell in header.cells]

    def layout(self) -> Layout:
        if self.kind in SERIES and (wide := self._wide_layout()):
            return wide
        columns = self._columns(COLUMNS[self.kind], "time_value" if self.kind in SERIES else None)
        asked = self.options.onset_if if self.kind == "linelist" else {}
        conditions = {self._named(name, "onset_if"): value for name, value in asked.items()}
        return replace(self._with_groups(columns), conditions=conditions, case_id=self._case_id(columns))

    def _wide_layout(self) -> Layout | None:
        header, across = self.header, self.options.across
        if across == "places" or (across and self.kind == "indicators"):
            return self._wide(ACROSS[across])
        width = _filled(header) if self.known.intersection(map(plain, header.cells)) else 0
        free = [row for row in self.rows if row.line <= header.line or _filled(row) > width]  # Not the header's data.
        if self._matches("time_value") and self._matches("value") and self.options.values != "increments":
            return None
        if dated := [row for row in free if self._heads_days(row)]:
            self._use(max(dated, key=_written_days))
            return self._wide("time_value")
        if any(sum(map(is_month, row.cells)) > 2 for row in free):
            raise self.account.months("it has a column for each month.")
        delays = (
            "value" not in self.options.columns and not self._matches("issue") and self.contents.delays(self._free({}))
        )
        return self._wide("delay", delays) if delays else None

    def _case_id(self, columns: dict[str, int]) -> int | None:
        if theirs := self.options.columns.get("case_id"):
            return self._named(theirs, "case_id")
        matches = self._matches("case_id") if self.kind == "linelist" else []
        return next((position for position in matches if position not in columns.values()), None)

    def _with_groups(self, columns: dict[str, int]) -> Layout:
        where: dict[int, tuple[str, ...]] = {}
        for name, values in self.options.where.items():
            position = self._named(name, "where")
            where[position] = where.get(position, ()) + values
        summed = sorted({self._named(name, "sum_over") for name in self.options.sum_over})
        by = self._named(self.options.by, "by") if self.options.by else None
        if both := [ours for ours, position in (columns | {"by": by}).items() if position in summed]:
            raise self._error(f"the column for {both[0]} cannot be summed over. Correct one of the settings.")
        guessed = tuple(self.guessed)
        return Layout(self.header, self.contents, columns, where=where, summed=summed, by=by, guessed=guessed)

    def _ranks(self, ours: str, header: Sequence[str] = ()) -> list[set[str]]:
        if ours in self.options.columns:
            return [{plain(self.options.columns[ours])} - {""}]
        taken = set(map(plain, self.options.columns.values()))
        if ours in ("geo_value", "signal"):
            taken |= set(map(plain, self.options.sum_over))
        return [rank - taken for rank in usual_names(ours, self.kind, self.options, header)]

    def _matches(self, ours: str, row: Row | None = None) -> list[int]:
        cells = (row or self.header).cells
        names = list(map(plain, cells))
        found = ([at for at, name in enumerate(names) if name in rank] for rank in self._ranks(ours, cells))
        return next(filter(None, found), [])

    def _free(self, columns: dict[str, int]) -> list[int]:
        """Return the positions of the columns that neither these nor any option has taken."""
        options = self.options
        named = {*map(plain, [*options.columns.values(), *options.where, *options.sum_over, options.by or ""])}
        taken = {*columns.values(), *self._matches("issue")}
        return [
            at for at, name in enumerate(self.names) if at not in taken and name and plain(name) not in named - {""}
        ]

    def _columns(self, wanted: tuple[str, ...], index: str | None) -> dict[str, int]:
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

    def _column(self, ours: str, is_index: bool, columns: dict[str, int]) -> dict[str, int]:
        if theirs := self.options.columns.get(ours):
            return {ours: self._named(theirs, ours)}
        matches, wanted = self._matches(ours), ours not in self.options.columns
        if is_index and self._has_dated_index(matches):
            return {ours: 0}
        if ours == "time_value" and self.kind in SERIES and matches:
            if pair := self._reference_and_report(matches):
                return pair
            if plain(self.names[matches[0]]) in VAGUE_NAMES and not self.contents.dates(matches):
                matches = [] if self.contents.dates(self._free(columns)) else matches
        if len(matches) > 1:
            raise self._several(ours, matches, columns)
        if matches:
            return {ours: self._unless_sites(matches[0], columns) if ours == "value" else matches[0]}
        if is_index and wanted and not self.names[0]:
            return {ours: 0}
        if ours == "geo_value" and self.kind in SERIES and wanted:
            return self._places(columns)
        return {ours: self._by_contents(ours, columns)} if ours in REQUIRED[self.kind] else {}

    def _has_dated_index(self, matches: list[int]) -> bool:
        """A first column of dates without a name, which says more than a column of weeks."""
        below = [row for row in self.grid.head if row.line > self.header.line][:1]
        weeks = matches and all(names_weeks(self.names[position]) for position in matches)
        return bool(weeks and not self.names[0] and below and looks_like_date(below[0].cells[0]))

    def _reference_and_report(self, matches: list[int]) -> dict[str, int]:
        """Where the day described stands beside a later day of report, the latter is the issue."""
        dates = self.contents.earliest_first(matches) if len(matches) == 2 and not self._matches("issue") else []
        if "issue" in self.options.columns or [names_reports(self.names[at]) for at in dates] != [False, True]:
            return {}
        self.guessed.append("issue")
        return {"time_value": dates[0], "issue": dates[1]}

    def _places(self, columns: dict[str, int]) -> dict[str, int]:
        """Take a column of labels whose name speaks of places, if it alone tells apart the rows of one date."""
        named = [at for at in self._free(columns) if names_places(self.names[at])]
        if self.options.where or self.options.sum_over or self.options.by or "time_value" not in columns:
            return {}
        keys = [at for ours, at in columns.items() if ours != "value"]
        found = [at for at in self.contents.holding(named, "labels") if self.contents.completes_key(at, keys)]
        self.guessed += ["geo_value"] * bool(found)
        return {"geo_value": found[0]} if found else {}

    def _unless_sites(self, position: int, columns: dict[str, int]) -> int:
        """Beside a concentration, `n` counts sites or samples."""
        if plain(self.names[position]) == "n" and any(map(names_concentration, self.names)):
            found = self.contents.values([at for at in self._free(columns) if at != position], columns, "level")
            if found and names_concentration(self.names[found[0]]):
                problem = f"column {quoted(self.names[position])} stands beside a concentration, and may count sites."
                raise self._choose(self._error(problem), "value", [*found, position])
        return position

    def _by_contents(self, ours: str, columns: dict[str, int]) -> int:
        """Take the only column that fits. Among several, advise the likeliest and name the rest."""
        free, absent = self._free(columns), self._absent(f"for {ours}")
        if self._lacks_header():
            raise absent
        if ours == "value":
            found = self.contents.values(
                [at for at in free if at not in self._matches("year")], columns, self.options.values
            )
            named = [at for at in found if self.contents.likeness(at, self.options.values) < UNLIKE]
            taken = named[0] if len(named) == 1 else None
        elif ours in ("time_value", "report_date"):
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
        if found:
            raise self._choose(absent, ours, found, wide)
        raise self._absent(f"for {ours}", f"Name it with {self.account.column(ours)}.{wide}")

    def _several(self, ours: str, matches: list[int], columns: dict[str, int]) -> InputError:
        names = [self.names[position] for position in matches]
        problem = f"{ours} could be any of the columns {listed(names)}."
        if len(set(names)) < len(names):
            return self._error(f"{problem} Remove or rename one.")
        fitting = self.contents.values(matches, columns, self.options.values) if ours == "value" else []
        return self._choose(self._error(problem), ours, (fitting or self.contents.dates(matches) or matches)[:1])

    def _choose(self, problem: InputError, ours: str, found: list[int], more: str = "") -> Unsettled:
        choices: Choices = {"columns": {ours: self.names[found[0]]}}
        others = listed([self.names[position] for position in found[1:]], MOST_COLUMNS_NAMED)
        rest = f" It could also be {others}." * bool(others)
        return Unsettled(f"{problem} Name it, as with {self.account.spelled(**choices)}.{rest}{more}", choices)

    def _named(self, name: str, purpose: str) -> int:
        matches = [position for position, cell in enumerate(self.names) if cell == name.strip()]
        matches = matches or [position for position, cell in enumerate(self.names) if plain(cell) == plain(name) != ""]
        if len(matches) > 1:
            raise self._error(f"{len(matches)} columns are named {quoted(name)}. Rename all but one.")
        if not matches:
            near = get_close_matches(name, self.names, 1)
            advice = f"Did you mean {quoted(near[0])}?" if near else "Correct the setting."
            raise self._absent(f"{quoted(name)}, which is set for {purpose}", advice)
        return matches[0]

    def _heads_days(self, row: Row) -> bool:
        """Several cells are dates, and unlike in a row of data, their neighbours above and below are not."""
        days = _days(row)
        if len(days) < 2 or self._matches("time_value", row):
            return False
        index = self.grid.head.index(row)
        around = [other for other in self.grid.head[max(index - 1, 0) : index + 2] if other is not row]
        written = (other.cells[day] for other in around for day in days[:2] if day < len(other.cells))
        dated = len(_days(Row(0, [cell for cell in written if not cell.strip().isdigit()])))
        return dated < 2 and (self.grid.named or index + 1 < len(self.grid.head))

    def _wide(self, across: str, spread: list[int] | None = None) -> Layout:
        if across in ACROSS.values() and plain(across) in map(plain, self.names):
            raise self._error(f"it has a {across} column, so it is not wide. Remove the across setting.")
        wanted = tuple(ours for ours in COLUMNS[self.kind] if ours not in (across, "value"))
        index = "time_value" if across != "time_value" else "geo_value" if _days(self.header)[0] == 1 else None
        layout = self._with_groups(self._columns(wanted, index))
        spread = spread or layout.unused
        if across == "time_value":  # Whatever lies among the days must be one, and is refused later if it is not.
            days = _days(self.header)
            spread = [position for position in spread if days[0] <= position <= days[-1]]
        if not spread:
            raise self._absent("of values", "Remove the across setting.")
        return replace(layout, across=across, spread=spread)

    def _lacks_header(self) -> bool:
        return len(_days(self.header)) in (1, 2, 3) and not self.grid.named

    def _absent(self, what: str, advice: str = "") -> InputError:
        if self._lacks_header():  # It is a row of data, perhaps a person's, and is not quoted.
            expected = ", ".join(COLUMNS[self.kind])
            return self._error(f"there is no header. Add a first row that names the columns ({expected}).")
        parts = f"there is no column {what}. The columns are {listed([*filter(None, self.names)])}.", advice
        return self._error(" ".join(filter(None, [*parts, self.account.encoding_advice])))

    def _error(self, problem: str) -> InputError:
        return self.account.error(problem, self.header.line or None)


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
