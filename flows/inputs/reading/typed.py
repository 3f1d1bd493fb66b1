"""Formats whose cells have types: Parquet, data frames, workbooks and JSON."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from flows.inputs.reading.account import Account
from flows.inputs.reading.delimited import lines_of
from flows.inputs.reading.grid import BATCH_ROWS, Batch, Grid, Progress, Row, cell_text, row_grid
from flows.inputs.reading.limits import LONGEST_LINE, MOST_BYTES_AT_ONCE
from flows.inputs.reading.text import Text

Record = dict[str, Any]


def parquet_grid(stream: IO[bytes], account: Account, progress: Progress) -> Grid:
    from pyarrow import parquet

    file = parquet.ParquetFile(stream)
    names = file.schema_arrow.names
    account.unit = "row"
    account.add("format", "Parquet")

    def read(_: Row, positions: list[int]) -> Iterator[Batch]:
        wanted, done = [names[position] for position in positions], 0
        for part in file.iter_batches(4 * BATCH_ROWS, columns=wanted, use_threads=False):
            yield Batch(np.arange(len(part)) + done + 1, [part.column(name) for name in wanted])
            done += len(part)
            progress(done / file.metadata.num_rows)

    return Grid(account, [Row(0, names)], read, named=True)


def frame_grid(frame: pd.DataFrame, account: Account) -> Grid:
    account.unit = "row"

    def array(column: pd.Series) -> pa.Array:
        cells = pa.array(column.map(cell_text).astype("str") if column.dtype == object else column)
        return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells

    def read(_: Row, positions: list[int]) -> Iterator[Batch]:
        yield Batch(np.arange(len(frame)) + 1, [array(frame.iloc[:, position]) for position in positions])

    return Grid(account, [Row(0, [cell_text(name) for name in frame.columns])], read, named=True)


def too_large_at_once(account: Account) -> Exception:
    return account.error(f"it holds over {MOST_BYTES_AT_ONCE // 10**6} MB, the limit for its format. Save it as CSV.")


def json_grid(text: Text, account: Account, progress: Progress) -> Grid:
    """JSON lines, an array of records, or an object that holds one such array."""
    with text.open() as stream:
        first, _, rest = stream.read(LONGEST_LINE).strip().partition("\n")
    records: Callable[[], Iterator[tuple[int, Record]]]
    if re.fullmatch(r"\{.*\}\s*", first) and (rest or not re.search(r":\s*\[\s*\{", first)):
        records = partial(_json_lines, text, account)
        account.add("format", "JSON lines")
    else:
        records = _json_array(text, account).__iter__
        account.unit = "record"
        account.add("format", "JSON")
    names: dict[str, None] = {}
    last = 0
    for line, record in records():  # All of them, since a record may leave out its empty fields.
        if not isinstance(record, dict):
            raise account.error('this is not a record such as {"time_value": "2021-01-14", "value": 5}.', line)
        names, last = names | dict.fromkeys(record), line

    def rows() -> Iterator[Row]:
        yield Row(0, list(map(_encodable, names)))
        for line, record in records():
            yield Row(line, [_encodable(cell_text(record.get(name))) for name in names])
            if line % BATCH_ROWS == 0:
                progress(line / last)

    return row_grid(rows, account, named=True)


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which no encoding can hold."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _json_lines(text: Text, account: Account) -> Iterator[tuple[int, Record]]:
    with text.open() as stream:
        for line, content in enumerate(lines_of(stream, account), 1):
            if content.strip():
                yield line, _parsed(content.rstrip(), line, account)


def _json_array(text: Text, account: Account) -> list[tuple[int, Record]]:
    if text.size > MOST_BYTES_AT_ONCE:
        raise too_large_at_once(account)
    with text.open() as stream:
        tree = _parsed(stream.read(), 1, account)
    arrays = [part for part in (tree.values() if isinstance(tree, dict) else [tree]) if isinstance(part, list)]
    if len(arrays) != 1:
        raise account.error("the JSON is not one list of records. Write an object for each row.")
    return list(enumerate(arrays[0], 1))


def _parsed(content: str, line: int, account: Account) -> Any:
    try:
        return json.loads(content)
    except json.JSONDecodeError as error:
        problem = f"this is not valid JSON ({error.msg}). {account.encoding_advice or 'Correct it.'}"
        raise account.error(problem, line + error.lineno - 1) from None
    except (ValueError, RecursionError):
        raise account.error("the JSON is nested too deeply, or has a number that is too long.", line) from None
