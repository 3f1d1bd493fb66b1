"""The cells of the columns that are used, held so that each distinct text is interpreted only once."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from flows.errors import InputError
from flows.inputs.reading.account import Account, quoted
from flows.inputs.reading.layout import Layout
from nowcast.arrays import BoolArray, IntArray

MISSING = r"|na|n/a|n\.a\.?|#n/a|#nv|<na>|nan|nat|null|\(null\)|none|nil|missing|unknown|\\n|[-–—.?]|--|\.\."


@dataclass(frozen=True)
class Column:
    """Row i holds values[codes[i]]. The values are text, or floats where the format had numbers."""

    name: str
    values: pa.Array
    codes: IntArray

    @property
    def numeric(self) -> bool:
        return pa.types.is_floating(self.values.type)

    def matching(self, pattern: str) -> BoolArray:
        """For each value, whether all of it matches, in either case. A null number counts as empty text."""
        if self.numeric:
            empty = replace(self, values=pa.array([""])).matching(pattern)
            return np.isnan(self.values.to_numpy(zero_copy_only=False)) & empty
        return pc.match_substring_regex(self.values, f"(?i)^(?:{pattern})$").to_numpy(zero_copy_only=False)

    def rows_matching(self, pattern: str) -> BoolArray:
        return self.matching(pattern)[self.codes]

    def keep(self, rows: BoolArray) -> "Column":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column(self.name, self.values.take(used), codes)

    def blank(self, rows: BoolArray) -> "Column":
        values = pa.concat_arrays([self.values, pa.array([""])])
        return Column(self.name, values, np.where(rows, len(self.values), self.codes)).keep(np.ones_like(rows))


@dataclass(frozen=True)
class Cells:
    """columns : by our names, and a line list's conditions by `if POSITION` and `imported POSITION`.
    lines : where each row first occurs.
    repeats : how many of the file's rows each stands for; more than 1 only in a line list.
    personal : the rows may describe people.
    """

    account: Account
    layout: Layout
    columns: dict[str, Column]
    lines: IntArray
    repeats: IntArray
    personal: bool

    def __len__(self) -> int:
        return len(self.lines)

    def file_rows(self, rows: BoolArray) -> int:
        return len(np.unique(self.lines[rows])) if self.layout.across else int(self.repeats[rows].sum())

    def leave_out(self, rows: BoolArray, check: str, why: str, *, warning: bool) -> "Cells":
        if not rows.any():
            return self
        self.account.left_out(check, self.file_rows(rows), why, int(self.lines[rows].min()), warning=warning)
        return self.keep(~rows)

    def keep(self, rows: BoolArray) -> "Cells":
        columns = {ours: column.keep(rows) for ours, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows], repeats=self.repeats[rows])

    def values_in(self, ours: str, rows: BoolArray) -> BoolArray:
        """For each of a column's values, whether one of those rows holds it."""
        column = self.columns[ours]
        return np.bincount(column.codes[rows], minlength=len(column.values)) > 0

    def first(self, ours: str, values: NDArray) -> tuple[int, str]:
        """The first line that holds one of the flagged values of a column, and a description of that cell."""
        column = self.columns[ours]
        rows = np.flatnonzero(values[column.codes])
        row = rows[self.lines[rows].argmin()]
        text, name = str(column.values[column.codes[row]].as_py()), column.name
        if ours == self.layout.across:
            return self.layout.header.line, f"the heading {quoted(text)}"
        if self.layout.across and ours == "value":
            headings = self.columns[self.layout.across]
            name = headings.values[headings.codes[row]].as_py()
        private = self.personal and (len(re.findall(r"[^\W\d]{2,}", text)) > 1 or not re.search(r"\d", text))
        return int(self.lines[row]), f"{'the text' if private else quoted(text)} in column {quoted(name)}"

    def error(self, ours: str, values: NDArray, problem: str) -> InputError:
        line, cell = self.first(ours, values)
        return self.account.error(f"{cell} {problem}", line or None)


def only(rows: pd.DataFrame, kept: BoolArray) -> pd.DataFrame:
    """Typed rows, without the labels that only the others had."""
    rows = rows[kept].reset_index(drop=True)
    return rows.assign(**{name: rows[name].cat.remove_unused_categories() for name in rows.select_dtypes("category")})
