"""The rows that options choose by a column's values: those of `where`, of `imported`, and of each group of `by`."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from flows.inputs.reading.account import counted, listed, quoted
from flows.inputs.reading.cells import Cells, Column
from flows.inputs.reading.gathering import cleaned_texts
from flows.inputs.reading.names import marks_of_imported, plain
from flows.settings.series import LONGEST_FOLDER, MOST_SERIES, folder_of, natural_order
from nowcast.arrays import BoolArray, FloatArray
from nowcast.tables.columns import IMPORTED


def selected(cells: Cells) -> Cells:
    """Rows that hold one of the wanted values in each of the columns, which are then dropped."""
    for position, values in cells.layout.where.items():
        columns = dict(cells.columns)
        column = columns.pop(f"where {position}")
        matches = {value: rows_holding(column, value) for value in values}
        for value, rows in matches.items():
            if len(cells) and not rows.any():
                found = "" if cells.personal else f" There it holds {listed(sorted(column.values.to_pylist()))}."
                among = "no row" if position == next(iter(cells.layout.where)) else "none of the rows chosen so far"
                problem = f"{among} has {quoted(value)} in column {quoted(column.name)}."
                raise cells.account.error(f"{problem}{found} Correct the where setting.")
        why = f"where {quoted(column.name)} is not {' or '.join(map(quoted, values))}"
        unwanted = ~np.logical_or.reduce(list(matches.values()))
        cells = replace(cells, columns=columns).leave_out(unwanted, "where", why, warning=False)
    return cells


def imported_counts(cells: Cells, counts: FloatArray) -> dict[str, FloatArray]:
    """Return the column of the cases that were infected elsewhere, if the options say which those are."""
    account, marked = cells.account, np.zeros(len(cells), bool)
    for position, values in cells.layout.imported.items():
        column = cells.columns[f"imported {position}"]
        for value in values:
            rows, rule = rows_holding(column, value), f"{quoted(column.name)} is {quoted(value)}"
            if plain(value).isalpha():  # A word may be typed with a full stop, or in other forms of its letters.
                alike = [plain(text) == plain(value) for text in column.values.to_pylist()]
                rows |= np.array(alike, bool)[column.codes]
            account.add("imported if", f"{rule} ({counted(cells.file_rows(rows), 'row')})")
            marked |= rows
            if not rows.any():
                account.note("imported", f"There is no row where {rule}, so that marks no case as imported.")
    if not cells.layout.imported:
        _question_imported(cells)
    return {IMPORTED: counts * marked} if cells.layout.imported else {}


def _question_imported(cells: Cells) -> None:
    layout, account = cells.layout, cells.account
    for position in layout.unused:
        marks = marks_of_imported(name := layout.name(position))
        sample = layout.contents.columns.get(position) if marks else None
        for text in [text for text in sample.texts if re.fullmatch(f"(?i){marks}", text)][:1] if sample else ():
            found = f"Column {quoted(name)} seems to mark imported cases, which would count in Rt as infected here."
            account.note("imported", f"{found} If it does, set {account.spelled(imported={name: text})}.")


def groups_in(cells: Cells) -> pd.Series:
    """Return the number of rows in each group, by its label. Labels that `where` would not tell apart are one."""
    column = cells.columns["by"]
    cells = cells.leave_out(
        column.rows_matching(""), "no_group", f"without a group in {quoted(column.name)}", warning=True
    )
    texts = pd.Series(cells.columns["by"].values.to_pylist(), dtype="str")
    labels = texts.groupby(texts.map(_comparable)).transform("min")
    sizes = pd.Series(np.bincount(cells.columns["by"].codes, cells.repeats, len(texts))).groupby(labels).sum()
    if not 0 < len(sizes) <= MOST_SERIES:
        found = f"column {quoted(column.name)} has {len(sizes):,} groups, and there can be 1 to {MOST_SERIES} series."
        raise cells.account.error(f"{found} Name another for by, or choose some groups with where.")
    if long := [label for label in sizes.index if len(folder_of(label)) > LONGEST_FOLDER]:
        raise cells.account.error(f"the group {quoted(long[0])} has too long a label to name a series. Shorten it.")
    return sizes[sorted(sizes.index, key=natural_order)]


def rows_holding(column: Column, value: str) -> BoolArray:
    """In either case, and however a program has spelled a number or a truth value."""
    wanted = _comparable(cleaned_texts([value])[0])
    return np.array([_comparable(text) == wanted for text in column.values.to_pylist()], bool)[column.codes]


def _comparable(text: str) -> str:
    text = re.sub(r"(?<=\d)(?:[.,]0+|e0)$", "", text.casefold())
    return {"true": "1", "false": "0"}.get(text, text)
