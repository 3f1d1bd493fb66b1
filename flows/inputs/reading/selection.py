"""Keep only the rows that `where` asks for."""

import re
from dataclasses import replace

import numpy as np

from flows.inputs.reading.account import listed, quoted
from flows.inputs.reading.cells import Cells, Column
from flows.inputs.reading.gathering import cleaned_texts
from nowcast.arrays import BoolArray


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


def rows_holding(column: Column, value: str) -> BoolArray:
    """In either case, and however a program has spelled a number or a truth value."""
    wanted = _comparable(cleaned_texts([value])[0])
    return np.array([_comparable(text) == wanted for text in column.values.to_pylist()], bool)[column.codes]


def _comparable(text: str) -> str:
    text = re.sub(r"(?<=\d)(?:[.,]0+|e0)$", "", text.casefold())
    return {"true": "1", "false": "0"}.get(text, text)
