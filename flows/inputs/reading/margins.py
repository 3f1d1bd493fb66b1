"""Rows and columns that surround the data without being data: totals, units, remarks and repeated headers."""

import re

import numpy as np

from flows.inputs.reading.account import listed
from flows.inputs.reading.cells import MISSING, Cells
from flows.inputs.reading.places import Gazetteer
from nowcast.arrays import BoolArray
from nowcast.tables.columns import DATES, NUMBERS

TOTAL = r"(?:grand |sub)?(?:totals?|totale|totaal|total général|total geral|sum|summe|gesamt|insgesamt|合计|合計):?"
UNIT = r"[(\[].*\pL.*[)\]]|[ymd]{2,4}[-/.][ymd]{2}[-/.][ymd]{2,4}|units?|text|code|date|days?|count|number|people|%"
REMARK = r"(?:#+ |\*|```|©).*|\pL[\pL ]*: .*|(?:\pL+\PL+){5,}.*"


def without_margins(cells: Cells, known: Gazetteer) -> Cells:
    cells = _without_text_columns(cells)
    cells = cells.leave_out(_all_match(cells, "-*"), "empty_rows", "with nothing in the columns used", warning=False)
    cells = cells.leave_out(_repeated_header(cells), "repeated_header", "repeating the header", warning=False)
    cells = cells.leave_out(_units(cells), "units_row", "of units", warning=False)
    cells = cells.leave_out(_remarks(cells), "remarks", "of remarks", warning=True)
    return cells.leave_out(_totals(cells, known), "totals", "of totals", warning=False)


def _own(cells: Cells) -> list[str]:
    """The columns whose cells lie in the row itself, and not in the header, each once."""
    positions = cells.layout.columns
    doubled = "name" if "name" in positions and positions["name"] == positions["geo_value"] else None
    return [ours for ours in cells.columns if ours not in (cells.layout.across, doubled)]


def _all_match(cells: Cells, pattern: str) -> BoolArray:
    """Whole rows of the file."""
    rows = np.logical_and.reduce([cells.columns[ours].rows_matching(pattern) for ours in _own(cells)])
    return ~np.isin(cells.lines, cells.lines[~rows]) if cells.layout.across else rows


def _without_text_columns(cells: Cells) -> Cells:
    """Among a column for each place or signal, those of totals and those without any number, such as weekdays."""
    if cells.layout.across in (None, "time_value") or not len(cells):
        return cells
    headings, values = cells.columns[str(cells.layout.across)], cells.columns["value"]
    with_numbers = np.bincount(headings.codes, ~values.rows_matching(r"\D*"), len(headings.values)) > 0
    totals = headings.matching(TOTAL)
    unwanted = ~with_numbers | (totals & (with_numbers & ~totals).any())
    if not unwanted.any() or unwanted.all():
        return cells
    names = listed(headings.values.filter(unwanted).to_pylist())
    cells.account.note("columns_left_out", f"Left out columns of totals, or without numbers: {names}.", warning=False)
    return cells.keep(~unwanted[headings.codes])


def _repeated_header(cells: Cells) -> BoolArray:
    named = [column for column in cells.columns.values() if column.name]
    rows = [column.rows_matching(re.sub(r"[\W_]", ".", column.name)) for column in named]
    return np.logical_and.reduce(rows) if rows else np.zeros(len(cells), bool)


def _units(cells: Cells) -> BoolArray:
    """The first row, if it holds nothing but units, and some of them where a date or number belongs."""
    typed = [cells.columns[ours].rows_matching(UNIT) for ours in _own(cells) if ours in DATES + NUMBERS]
    first = cells.lines == cells.lines.min(initial=np.iinfo(np.int64).max)
    if not any(units[first].any() for units in typed):
        return np.zeros(len(cells), bool)
    return first & _all_match(cells, f"-*|{UNIT}")


def _remarks(cells: Cells) -> BoolArray:
    """A single cell of prose, such as a source or a footnote."""
    columns = [cells.columns[ours] for ours in _own(cells)]
    alone = sum(~column.rows_matching("") for column in columns) == 1
    if not np.any(alone):
        return np.zeros(len(cells), bool)
    remarks = alone & np.logical_or.reduce([column.rows_matching(REMARK) for column in columns])
    return ~np.isin(cells.lines, cells.lines[~remarks]) if cells.layout.across else remarks


def _totals(cells: Cells, known: Gazetteer) -> BoolArray:
    """Labelled as totals. A place called Total stays if it is the only one, a parent, or in the geography."""
    rows = np.zeros(len(cells), bool)
    dated = [cells.columns[ours] for ours in _own(cells) if ours in ("time_value", "report_date")]
    for ours in _own(cells):
        column = cells.columns[ours]
        if not (labels := column.matching(TOTAL)).any():
            continue
        if ours == "geo_value":
            parents = cells.columns["parent"].values.to_pylist() if "parent" in cells.columns else []
            real = [bool(known.by_code(text)) or text in parents for text in column.values.filter(labels).to_pylist()]
            if not any(real) and not labels.all():
                rows |= labels[column.codes]
        if ours in (*DATES, "delay"):
            rows |= labels[column.codes]
        elif keys := dated or [cells.columns[key] for key in ("delay", "geo_value") if key in cells.columns][:1]:
            rows |= labels[column.codes] & keys[0].rows_matching(MISSING)
    return rows
