"""The cells of the columns that are used, held so that each distinct text is interpreted only once."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from flows.errors import InputError
from flows.reading.account import Account, quoted
from flows.reading.grid import Batch, Grid, cell_text
from flows.reading.layout import Layout
from flows.reading.limits import LONGEST_CELL, MOST_ROWS
from flows.reading.names import DATES, NUMBERS
from flows.reading.spellings import TIME
from flows.reading.text import UNDECODED
from nowcast.arrays import BoolArray, IntArray

MISSING = r"|na|n/a|n\.a\.?|#n/a|#nv|<na>|nan|nat|null|\(null\)|none|nil|missing|unknown|\\n|[-–—.?]|--|\.\."
INVISIBLE = r"[\x00\x1a\x{200b}\x{feff}]|\x1b\[[0-9;]*m"  # The last are a terminal's colours.
ROWS_BEFORE_RECOUNT = 500_000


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
    """columns : by our names, and a line list's conditions by `if POSITION`.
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


def gather(grid: Grid, layout: Layout, *, personal: bool) -> Cells:
    """Stream the used columns. Personal rows are reduced to counts on the way, and a wide table is made long."""
    positions = layout.columns | {f"if {position}": position for position in layout.conditions}
    tables = _tables(grid, layout, positions)
    parts, held, recount_at = [], 0, ROWS_BEFORE_RECOUNT
    for table in tables:
        parts.append(_counted(_without_times(_counted(table))) if personal else table)
        held += len(parts[-1])
        if personal and held > recount_at:
            parts = [_counted(pa.concat_tables(parts))]
            held, recount_at = len(parts[0]), 2 * len(parts[0]) + ROWS_BEFORE_RECOUNT
        if held > MOST_ROWS:
            raise grid.account.error(f"it has over {MOST_ROWS:,} rows, which is the limit. Split it by period.")
    names = {ours: layout.name(position) for ours, position in positions.items()}
    names |= dict.fromkeys([layout.across, "value"], "") if layout.across else {}
    empty = dict.fromkeys(names, pa.array([], pa.string())) | dict.fromkeys(["line", "repeats"], pa.array([], "int64"))
    whole = pa.concat_tables(parts) if parts else pa.table(empty)
    columns = {ours: _column(name, whole[ours], ours in DATES) for ours, name in names.items()}
    cells = Cells(grid.account, layout, columns, whole["line"].to_numpy(), whole["repeats"].to_numpy(), personal)
    _require_legible(cells)
    return cells


def _tables(grid: Grid, layout: Layout, positions: dict[str, int]) -> Iterator[pa.Table]:
    for batch in grid.read(layout.header, layout.used):
        arrays = dict(zip(layout.used, batch.columns, strict=True))
        columns = {ours: _simple(arrays[position], ours in NUMBERS) for ours, position in positions.items()}
        table = pa.table(columns | {"line": batch.lines, "repeats": np.ones_like(batch.lines)})
        if len(table):
            yield _made_long(table, Batch(batch.lines, [arrays[at] for at in layout.spread]), layout)


def _made_long(table: pa.Table, spread: Batch, layout: Layout) -> pa.Table:
    if not layout.across:
        return table
    values = [_simple(array, number=True) for array in spread.columns]
    if len({array.type for array in values}) > 1:
        values = [pa.array(map(cell_text, array.to_pylist()), pa.string()) for array in values]
    heading, row = np.divmod(np.arange(len(values) * len(table)), len(table))
    headings = pa.DictionaryArray.from_arrays(heading.astype(np.int32), [layout.name(at) for at in layout.spread])
    return table.take(row).append_column(layout.across, headings).append_column("value", pa.concat_arrays(values))


def _simple(array: pa.Array, number: bool) -> pa.Array:
    """As floats if it should and does hold numbers, else as text."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    types = pa.types
    if number and (types.is_integer(array.type) or types.is_floating(array.type) or types.is_decimal(array.type)):
        return array.cast(pa.float64(), safe=False)
    if types.is_timestamp(array.type):
        array = (pc.local_timestamp(array) if array.type.tz else array).cast(pa.date32(), safe=False)
    if types.is_nested(array.type):
        return pa.array(map(cell_text, array.to_pylist()), pa.string())
    if types.is_floating(array.type) or types.is_date(array.type):
        distinct = array.dictionary_encode(null_encoding="encode")
        return distinct.dictionary.cast(pa.string()).fill_null("").take(distinct.indices)
    return array.cast(pa.string()).fill_null("")


def _counted(table: pa.Table) -> pa.Table:
    keys = table.column_names[:-2]
    counts = table.group_by(keys, use_threads=False).aggregate([("line", "min"), ("repeats", "sum")])
    return counts.select([*keys, "line_min", "repeats_sum"]).rename_columns(table.column_names)


def _without_times(table: pa.Table) -> pa.Table:
    """Times of day would keep every row distinct."""
    for position, ours in enumerate(table.column_names):
        if ours in DATES:
            table = table.set_column(position, ours, pc.replace_substring_regex(table[ours], TIME, r"\1"))
    return table


def _column(name: str, cells: pa.ChunkedArray, dated: bool) -> Column:
    if pa.types.is_floating(cells.type):
        return Column(name, cells.combine_chunks(), np.arange(len(cells)))
    encoded = cells.dictionary_encode().combine_chunks()
    values = _cleaned(encoded.dictionary)
    values = (pc.replace_substring_regex(values, TIME, r"\1") if dated else values).dictionary_encode()
    return Column(name, values.dictionary, values.indices.to_numpy()[encoded.indices.to_numpy()])


def _cleaned(texts: pa.Array) -> pa.Array:
    """One spelling of accents and spaces, nothing invisible, and without the ="01001" that keeps zeros in Excel."""
    if not pc.any(pc.match_substring_regex(texts, "[^!-<>-~]")).as_py():
        return texts
    texts = pc.replace_substring_regex(texts, INVISIBLE, "")
    texts = pc.utf8_trim_whitespace(pc.replace_substring_regex(texts, r"[\s\pZ]+", " "))
    texts = pc.replace_substring_regex(texts, '^="([0-9]+)"$', r"\1")
    if pc.all(pc.string_is_ascii(texts)).as_py():
        return texts
    return pa.array([unicodedata.normalize("NFC", text) for text in texts.to_pylist()], pa.string())


def _require_legible(cells: Cells) -> None:
    advice = cells.account.encoding_advice
    for ours, column in cells.columns.items():
        if column.numeric:
            continue
        if (long := pc.utf8_length(column.values).to_numpy() > LONGEST_CELL).any():
            raise cells.error(ours, long, f"has over {LONGEST_CELL:,} characters, which is the limit. Correct it.")
        if advice and (garbled := column.matching(f".*{UNDECODED}.*")).any():
            raise cells.error(ours, garbled, f"cannot be decoded. {advice}")
