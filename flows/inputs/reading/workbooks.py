"""Workbooks. The fast reader gives an error cell as an empty one, so those are looked up with another."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from flows.inputs.reading.account import Account
from flows.inputs.reading.grid import Grid, Row, cell_text, row_grid
from flows.inputs.reading.limits import MOST_BYTES_AT_ONCE, MOST_SHEET_CELLS
from flows.inputs.reading.typed import too_large_at_once

ERROR_CELL = re.compile(rb"""\st=["']e["']""")


def workbook_sheets(data: bytes, account: Account) -> dict[str, Callable[[], Grid]]:
    """A way to read each sheet, by its name."""
    from python_calamine import CalamineError, CalamineWorkbook

    def unreadable(error: Exception) -> Exception:
        return account.error(f"the workbook cannot be read ({error}). Save it again, without a password.")

    def grid(name: str) -> Grid:
        try:
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except (CalamineError, ValueError, OverflowError) as error:
            raise unreadable(error) from None
        own = replace(account, origin=f"{account.origin} sheet {name!r}", unit="row", notes=[])
        own.understood = dict(account.understood)
        own.add("format", f"workbook, sheet {name!r}")
        _restore_errors(cells, data, name, own)
        return row_grid(lambda: (Row(line, list(map(cell_text, row))) for line, row in enumerate(cells, 1)), own)

    if zipfile.is_zipfile(io.BytesIO(data)):
        _require_moderate_size(zipfile.ZipFile(io.BytesIO(data)), account)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except CalamineError as error:
        raise unreadable(error) from None
    return {name: partial(grid, name) for name in book.sheet_names}


def _require_moderate_size(book: zipfile.ZipFile, account: Account) -> None:
    """A sheet is held whole, with every empty cell up to its far corner."""
    if sum(part.file_size for part in book.infolist()) > MOST_BYTES_AT_ONCE:
        raise too_large_at_once(account)
    for name in book.namelist():
        with book.open(name) as part:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
        if corner:
            columns = sum((letter - ord("@")) * 26**place for place, letter in enumerate(corner[1][::-1]))
            if columns * int(corner[2]) > MOST_SHEET_CELLS:
                found = f"a sheet reaches to {(corner[1] + corner[2]).decode()}, past {MOST_SHEET_CELLS:,} cells,"
                raise account.error(f"{found} which is the limit. Delete the stray cells, or save the table as CSV.")


def _error_cells(data: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Their rows and columns, from 0, and their texts. An .ods file has them as text already."""
    if not zipfile.is_zipfile(io.BytesIO(data)):
        import xlrd

        old = xlrd.open_workbook(file_contents=data, on_demand=True, logfile=io.StringIO()).sheet_by_name(sheet)
        for row in range(old.nrows):
            columns = [at for at, kind in enumerate(old.row_types(row)) if kind == xlrd.XL_CELL_ERROR]
            yield from ((row, at, xlrd.error_text_from_code[old.cell_value(row, at)]) for at in columns)
        return
    book = zipfile.ZipFile(io.BytesIO(data))
    if any(
        ERROR_CELL.search(book.read(name)) for name in book.namelist() if re.fullmatch(r"xl/worksheets/.*xml", name)
    ):
        import openpyxl

        with warnings.catch_warnings(action="ignore"):
            cells = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[sheet]
            cells.reset_dimensions()
            errors = [
                (cell.row - 1, cell.column - 1, cell.value) for row in cells for cell in row if cell.data_type == "e"
            ]
        yield from errors


def _restore_errors(cells: list[list], data: bytes, sheet: str, account: Account) -> None:
    try:
        for row, column, text in _error_cells(data, sheet):
            if row < len(cells) and column < len(cells[row]):
                cells[row][column] = text
    except Exception:  # The second reader is stricter, and its failure is no reason to lose the table.
        account.note("error_cells", "Error cells, such as #DIV/0!, could not be looked for. Any are read as empty.")
