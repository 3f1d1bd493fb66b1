"""What every format is turned into: rows of cells, whose meaning is not yet known."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from flows.inputs.reading.account import Account
from flows.inputs.reading.limits import HEAD_ROWS
from nowcast.arrays import IntArray

BATCH_ROWS = 1 << 16

Progress = Callable[[float], None]


class Row(NamedTuple):
    line: int
    cells: list[str]


class Batch(NamedTuple):
    lines: IntArray
    columns: list[pa.Array]


@dataclass(frozen=True)
class Grid:
    """head : the first rows that are not empty.
    read : given the header and the positions of some columns, streams those columns from below the header.
    named : the format names its columns, and they are the first row of `head`.
    """

    account: Account
    head: list[Row]
    read: Callable[[Row, list[int]], Iterator[Batch]]
    named: bool = False


def cell_text(value: object) -> str:
    """A typed cell as text that can be read in only one way: the exponent keeps 1.234 from meaning 1234."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT or value is pd.NA or value != value:
        return ""
    if isinstance(value, float):
        text = str(value).removesuffix(".0")
        return f"{text}e0" if "." in text and "e" not in text else text
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    return str(value)


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(map(str.strip, row.cells)))


def head_of(rows: Iterable[Row]) -> list[Row]:
    return list(islice(filled(rows), HEAD_ROWS))


def batches(rows: Iterator[Row], positions: list[int]) -> Iterator[Batch]:
    """Each row must reach the last of the positions."""
    while part := list(islice(rows, max(BATCH_ROWS // len(positions), 1))):
        columns = [pa.array([row.cells[position] for row in part], pa.string()) for position in positions]
        yield Batch(np.array([row.line for row in part]), columns)


def row_grid(rows: Callable[[], Iterator[Row]], account: Account, *, named: bool = False) -> Grid:
    """Of rows that all have the same length."""

    def read(header: Row, positions: list[int]) -> Iterator[Batch]:
        return batches(filled(row for row in rows() if row.line > header.line), positions)

    return Grid(account, head_of(rows()), read, named)
