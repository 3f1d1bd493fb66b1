"""Find the header, and whether the table below it is long or wide."""

from dataclasses import replace

from flows.inputs.reading.account import Account, quoted
from flows.inputs.reading.columns import ACROSS, Columns, days_in, ranks
from flows.inputs.reading.grid import Grid, Row
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.names import SERIES, plain
from flows.inputs.reading.spellings import is_month
from flows.settings.tables import Kind, TableOptions, Where
from nowcast.tables.columns import COLUMNS


def find_layout(grid: Grid, kind: Kind, options: TableOptions) -> Layout:
    if not grid.head:
        raise grid.account.error("it is empty. Export it again.")
    options, rows = _fitting(options, kind, grid.account), grid.head[:1] if grid.named else grid.head
    known = {name for ours in COLUMNS[kind] for rank in ranks(ours, kind, options) for name in rank}
    header = max(rows, key=lambda row: (len(known.intersection(map(plain, row.cells))), _words(row)))
    columns = Columns(grid, header, kind, options)
    width = _filled(header) if known.intersection(map(plain, header.cells)) else 0
    headings = [row for row in rows if row.line <= header.line or _filled(row) > width]  # Not the header's data.
    if kind in SERIES and (wide := _wide_layout(columns, headings)):
        return wide
    found = columns.find(COLUMNS[kind], "time_value" if kind in SERIES else None)
    asked = options.onset_if if kind == "linelist" else {}
    conditions = {columns.named(name, "onset_if"): value for name, value in asked.items()}
    tested = replace(_with_groups(columns, found), imported=_by_position(columns, options.imported, "imported"))
    return replace(tested, conditions=conditions, case_id=columns.case_id(found))


def _fitting(options: TableOptions, kind: Kind, account: Account) -> TableOptions:
    """Return the options with `week` as the time_value. Raises InputError for one that this kind has no use for."""
    if kind not in SERIES and (options.sum_over or options.absent or options.zeros):
        raise account.error(f"sum_over, absent and zeros are for a series, not a {kind} table. Remove them.")
    if kind in ("delay", "geography") and options.dated_by:
        raise account.error(f"dated_by is for a series or a line list, not a {kind} table. Remove it.")
    if kind != "linelist" and options.imported:
        raise account.error(f"imported is for a line list, not a {kind} table. Remove it.")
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
    return options


def _wide_layout(columns: Columns, headings: list[Row]) -> Layout | None:
    """headings : the rows that could hold a date for each column."""
    grid, kind, options = columns.grid, columns.kind, columns.options
    if options.across == "places" or (options.across and kind == "indicators"):
        return _wide(columns, ACROSS[options.across])
    if columns.matches("time_value") and columns.matches("value") and options.values != "increments":
        return None
    dated = [
        row
        for row in headings
        if _heads_days(row, grid) and not Columns(grid, row, kind, options).matches("time_value")
    ]
    if dated:
        return _wide(Columns(grid, max(dated, key=_written_days), kind, options), "time_value")
    if any(sum(map(is_month, row.cells)) > 2 for row in headings):
        raise grid.account.months("it has a column for each month.")
    if "value" in options.columns or columns.matches("issue"):
        return None
    return _wide(columns, "delay", delays) if (delays := columns.contents.delays(columns.free({}))) else None


def _wide(columns: Columns, across: str, spread: list[int] | None = None) -> Layout:
    if across in ACROSS.values() and plain(across) in map(plain, columns.names):
        raise columns.error(f"it has a {across} column, so it is not wide. Remove the across setting.")
    wanted = tuple(ours for ours in COLUMNS[columns.kind] if ours not in (across, "value"))
    days = days_in(columns.header)
    index = "time_value" if across != "time_value" else "geo_value" if days[0] == 1 else None
    layout = _with_groups(columns, columns.find(wanted, index))
    spread = spread or layout.unused
    if across == "time_value":  # Whatever lies among the days must be one, and is refused later if it is not.
        spread = [position for position in spread if days[0] <= position <= days[-1]]
    if not spread:
        raise columns.absent("of values", "Remove the across setting.")
    return replace(layout, across=across, spread=spread)


def _by_position(columns: Columns, by_name: Where, option: str) -> dict[int, tuple[str, ...]]:
    found: dict[int, tuple[str, ...]] = {}
    for name, values in by_name.items():
        position = columns.named(name, option)
        found[position] = found.get(position, ()) + values
    return found


def _with_groups(columns: Columns, found: dict[str, int]) -> Layout:
    options, where = columns.options, _by_position(columns, columns.options.where, "where")
    summed = sorted({columns.named(name, "sum_over") for name in options.sum_over})
    by = columns.named(options.by, "by") if options.by else None
    if both := [ours for ours, position in (found | {"by": by}).items() if position in summed]:
        raise columns.error(f"the column for {both[0]} cannot be summed over. Correct one of the settings.")
    guessed = tuple(columns.guessed)
    return Layout(columns.header, columns.contents, found, where=where, summed=summed, by=by, guessed=guessed)


def _heads_days(row: Row, grid: Grid) -> bool:
    """Several cells are dates, and unlike in a row of data, their neighbours above and below are not."""
    if len(days := days_in(row)) < 2:
        return False
    index = grid.head.index(row)
    around = [other for other in grid.head[max(index - 1, 0) : index + 2] if other is not row]
    written = (other.cells[day] for other in around for day in days[:2] if day < len(other.cells))
    dated = len(days_in(Row(0, [cell for cell in written if not cell.strip().isdigit()])))
    return dated < 2 and (grid.named or index + 1 < len(grid.head))


def _written_days(row: Row) -> int:
    """Not counting serial numbers, which large counts resemble."""
    return sum(len(row.cells[position].strip()) > len("44210") for position in days_in(row))


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _words(row: Row) -> int:
    """How much a row looks like a header, if its names are unknown."""
    return sum(cell.strip()[:1].isalpha() for cell in row.cells)
