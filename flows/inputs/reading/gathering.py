"""Stream the used columns of a grid into cells."""

import unicodedata
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flows.inputs.reading.account import Account
from flows.inputs.reading.cells import Cells, Column
from flows.inputs.reading.grid import Batch, Grid, Row, cell_text
from flows.inputs.reading.layout import GROUP, Layout
from flows.inputs.reading.limits import LONGEST_CELL, MOST_ROWS
from flows.inputs.reading.spellings import TIME
from flows.inputs.reading.text import UNDECODED
from nowcast.arrays import IntArray
from nowcast.tables.columns import DATES, NUMBERS

INVISIBLE = r"[\x00\x1a\x{200b}\x{feff}]|\x1b\[[0-9;]*m"  # The last are a terminal's colours.
ROWS_BEFORE_RECOUNT = 1_000_000


def gather(grid: Grid, layout: Layout, *, personal: bool) -> Cells:
    """Stream the used columns. Personal rows are reduced to counts on the way, and a wide table is made long."""
    positions = layout.columns | {f"if {position}": position for position in layout.conditions}
    positions |= {f"imported {position}": position for position in layout.imported}
    positions |= {f"where {position}": position for position in layout.where}
    positions |= {GROUP + layout.name(position): position for position in layout.summed}
    positions |= {} if layout.by is None else {"by": layout.by}
    tables = _tables(grid, layout, positions, _simple if personal else _encoded)
    parts = _reduced(tables, grid.account) if personal else _held(tables, grid.account)
    names = {ours: layout.name(position) for ours, position in positions.items()}
    names |= dict.fromkeys([layout.across, "value"], "") if layout.across else {}
    empty = dict.fromkeys(names, pa.array([], pa.string())) | dict.fromkeys(["line", "repeats"], pa.array([], "int64"))
    whole = pa.concat_tables(parts) if parts else pa.table(empty)
    columns = {ours: _column(name, whole[ours], ours in DATES) for ours, name in names.items()}
    lines = whole["line"].to_numpy()
    repeats = whole["repeats"].to_numpy() if personal else np.broadcast_to(np.int64(1), len(lines))
    del parts, whole
    pa.default_memory_pool().release_unused()
    cells = Cells(grid.account, layout, columns, lines, repeats, personal)
    _require_legible(cells)
    return cells


def texts_at(grid: Grid, header: Row, positions: list[int], lines: IntArray) -> pd.DataFrame:
    """Some more columns, by position, with a row for each of those lines."""
    parts = []
    for batch in grid.read(header, positions):
        wanted = np.isin(batch.lines, lines)
        texts = [cleaned_column(array.filter(wanted)).to_pylist() for array in batch.columns]
        parts.append(pd.DataFrame(dict(zip(positions, texts, strict=True)), batch.lines[wanted], dtype="str"))
    return pd.concat(parts).loc[lines].reset_index(drop=True)


def cleaned_texts(texts: list[str]) -> list[str]:
    """As they would be if they were cells."""
    return _cleaned(pa.array(texts, pa.string())).to_pylist()


def cleaned_column(array: pa.Array) -> pa.Array:
    return _cleaned(_simple(array, number=False))


def _held(tables: Iterator[pa.Table], account: Account) -> list[pa.Table]:
    parts, rows = [], 0
    for table in tables:
        parts.append(table)
        _require_few(rows := rows + len(table), account)
    return parts


def _reduced(tables: Iterator[pa.Table], account: Account) -> list[pa.Table]:
    """Counted again only once the new rows outnumber the old, so that the time stays linear."""
    parts: list[pa.Table] = []
    for table in tables:
        parts.append(_without_times(table).append_column("repeats", pa.repeat(1, len(table))))
        if sum(map(len, parts)) > 2 * len(parts[0]) + ROWS_BEFORE_RECOUNT:
            parts = [_counted(pa.concat_tables(parts))]
            _require_few(len(parts[0]), account)
    return [_counted(pa.concat_tables(parts))] if parts else []


def _require_few(rows: int, account: Account) -> None:
    if rows > MOST_ROWS:
        raise account.error(f"it has over {MOST_ROWS:,} rows, which is the limit. Split it by period.")


def _tables(
    grid: Grid, layout: Layout, positions: dict[str, int], simplify: Callable[[pa.Array, bool], pa.Array]
) -> Iterator[pa.Table]:
    for batch in grid.read(layout.header, layout.used):
        arrays = dict(zip(layout.used, batch.columns, strict=True))
        columns = {ours: simplify(arrays[position], ours in NUMBERS) for ours, position in positions.items()}
        table = pa.table(columns | {"line": batch.lines})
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
        values = distinct.dictionary.cast(pa.string()) if types.is_date(array.type) else distinct.dictionary
        return pa.array(map(cell_text, values.to_pylist()), pa.string()).take(distinct.indices)
    return array.cast(pa.string()).fill_null("")


def _encoded(array: pa.Array, number: bool) -> pa.Array:
    """As `_simple`, but with each distinct text held once."""
    if pa.types.is_date(array.type) or pa.types.is_timestamp(array.type):
        distinct = array.dictionary_encode(null_encoding="encode")
        return pa.DictionaryArray.from_arrays(distinct.indices, _simple(distinct.dictionary, number))
    array = _simple(array, number)
    return array if pa.types.is_floating(array.type) else array.dictionary_encode()


def _counted(table: pa.Table) -> pa.Table:
    keys = table.column_names[:-2]
    counts = table.group_by(keys, use_threads=False).aggregate([("line", "min"), ("repeats", "sum")])
    return counts.select([*keys, "line_min", "repeats_sum"]).rename_columns(table.column_names)


def _without_times(table: pa.Table) -> pa.Table:
    """Times of day would keep every row distinct."""
    for position, ours in enumerate(table.column_names):
        if ours in DATES:
            distinct = table[ours].combine_chunks().dictionary_encode()
            days = pc.replace_substring_regex(distinct.dictionary, TIME, r"\1")
            table = table.set_column(position, ours, days.take(distinct.indices))
    return table


def _column(name: str, cells: pa.ChunkedArray, dated: bool) -> Column:
    if pa.types.is_floating(cells.type):
        return Column(name, cells.combine_chunks(), np.arange(len(cells), dtype=np.int32))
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
