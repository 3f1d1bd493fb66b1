"""CSV and its kin.

The text is read in blocks. A regular block, with one full row on each line, is split by Arrow. Any other goes
through the csv module, which is slower but can say on which line something is wrong.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby, islice
from typing import TextIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from flows.errors import InputError
from flows.inputs.reading.account import Account, counted
from flows.inputs.reading.grid import Batch, Grid, Progress, Row, batches, filled, head_of
from flows.inputs.reading.limits import HEAD_ROWS, LONGEST_LINE
from flows.inputs.reading.text import Text

BLOCK_CHARACTERS = 1 << 21
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}  # Ties go to the rarer inside cells.


def delimited_grid(text: Text, account: Account, progress: Progress) -> Grid:
    with text.open() as stream:
        start = list(islice(lines_of(stream, account), HEAD_ROWS))
        account.separator = separator = _separator(start, account)
        head = head_of(_rows(chain(start, lines_of(stream, account)), separator, 1, account))
    account.add("format", f"text separated by {SEPARATORS[separator]}")

    def read(header: Row, positions: list[int]) -> Iterator[Batch]:
        widths = {len(row.cells) for row in head if row.line > header.line and len(row.cells) >= len(header.cells)}
        widest = widths.pop() if len(widths) == 1 else len(header.cells)
        return _Body(account, separator, header, positions, widest).read(text, progress)

    return Grid(account, head, read)


def lines_of(stream: TextIO, account: Account) -> Iterator[str]:
    for line in iter(partial(stream.readline, LONGEST_LINE + 1), ""):
        if len(line) > LONGEST_LINE:
            raise account.error(f"a line has over {LONGEST_LINE:,} characters, which is the limit. Is this a table?")
        yield line


def _separator(start: list[str], account: Account) -> str:
    """The one that Excel's `sep=` line names, else the one that splits the longest run of rows, and most evenly."""
    if start and (hint := re.fullmatch(r'"?sep=([\t;|,])"?\s*', start[0])):
        return hint[1]

    def longest_run(separator: str) -> list[int]:
        widths = []
        with suppress(InputError):
            for row in filled(_rows(start, separator, 1, account)):
                widths.append(len(row.cells))
        return max((list(run) for split, run in groupby(widths, lambda width: width > 1) if split), key=len, default=[])

    runs = {separator: longest_run(separator) for separator in SEPARATORS}
    best = max(runs, key=lambda own: (len(runs[own]), max(Counter(runs[own]).values(), default=own == ",")))
    # A title with a comma can lengthen the commas' run by one, where each row has one in a date or a name.
    tabs = runs["\t"]
    return "\t" if 1 < len(tabs) == len(runs[best]) - 1 and min(tabs) > max(runs[best]) else best


def _rows(lines: Iterable[str], separator: str, line: int, account: Account) -> Iterator[Row]:
    """Takes no line beyond the row that it yields."""
    taken: list[str] = []

    def feed() -> Iterator[str]:
        for text in lines:
            taken.append(text)
            yield text.replace("\0", "")
        taken.append("")  # So that a quote still open at the end counts as running over lines.

    try:
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
            if len(taken) > 1:  # A stray quote would swallow rows, so one that runs over lines must close properly.
                next(csv.reader(taken, delimiter=separator, skipinitialspace=True, strict=True))
            yield Row(line, cells)
            line += len(taken)
            taken.clear()
    except csv.Error:
        problem = f"a quotation mark is not closed, or a cell has over {csv.field_size_limit():,} characters."
        raise account.error(f"{problem} Correct the line.", line) from None


@dataclass
class _Body:
    """The rows below the header.

    widest : more than the header's width if every row ends in spare separators.
    line : the number of lines taken so far.
    """

    account: Account
    separator: str
    header: Row
    positions: list[int]
    widest: int
    line: int = 0
    short_rows: int = 0
    first_short: int = 0
    line_ended: bool = True

    def read(self, text: Text, progress: Progress) -> Iterator[Batch]:
        with text.open() as stream:
            lines = lines_of(stream, self.account)
            rows = _rows(self._counting(lines), self.separator, 1, self.account)
            next(row for row in rows if row.line == self.header.line)
            while block := stream.read(BLOCK_CHARACTERS):
                block += next(lines, "")
                if batch := self._regular(block):
                    yield batch
                else:
                    yield from batches(map(self._fitted, filled(self._irregular(block, lines))), self.positions)
                progress(stream.buffer.tell() / text.size)
        if self.short_rows:
            found = f"{counted(self.short_rows, 'row')} had fewer cells than the header, from line {self.first_short}."
            self.account.note("short_rows", f"{found} The last cells were taken as empty.", self.short_rows)

    def _counting(self, lines: Iterable[str]) -> Iterator[str]:
        for text in lines:
            self.line, self.line_ended = self.line + 1, text.endswith("\n")
            yield text

    def _regular(self, block: str) -> Batch | None:
        data, names = block.encode(), [str(position) for position in range(len(self.header.cells))]
        codes = np.frombuffer(data, np.uint8)
        if "\0" in block or ('"' in block and self._quotes_need_care(block, codes)):
            return None
        wanted = [names[position] for position in self.positions]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                arrow_csv.ParseOptions(delimiter=self.separator, newlines_in_values=True),
                arrow_csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != np.count_nonzero(codes == ord("\n")) + (block[-1] != "\n"):
            return None
        self.line += len(table)
        return Batch(np.arange(-len(table), 0) + self.line + 1, [column.combine_chunks() for column in table.columns])

    def _quotes_need_care(self, block: str, codes: np.ndarray) -> bool:
        """Arrow misses a quote after a space, and accepts one that the end of the block leaves open."""
        try:
            next(csv.reader([block[block.rfind("\n", 0, -1) + 1 :]], delimiter=self.separator, strict=True))
        except csv.Error:
            return True
        return bool((codes[np.flatnonzero(codes == ord('"')) - 1] == ord(" ")).any())

    def _irregular(self, block: str, following: Iterator[str]) -> Iterator[Row]:
        """The block's rows, of which the last may run on into the following lines."""
        own = list(lines_of(io.StringIO(block), self.account))
        last = self.line + len(own)
        for row in _rows(self._counting(chain(own, following)), self.separator, self.line + 1, self.account):
            yield row
            if self.line >= last:
                return

    def _fitted(self, row: Row) -> Row:
        width, found = len(self.header.cells), len(row.cells)
        if found == width:
            return row
        sizes = f"the row has {found} cells, but the header has {width}."
        if found > self.widest or any(map(str.strip, row.cells[width:])):
            raise self.account.error(f"{sizes} Put quotes around a cell that holds {self.separator!r}.", row.line)
        if found < width:
            remark = found == 1 and not row.cells[0][:1].isdigit()
            if not (self.line_ended or self.short_rows or remark):
                raise self.account.error(f"{sizes} The file seems cut off. Export it again.", row.line)
            self.short_rows += not remark
            self.first_short = self.first_short or row.line * (not remark)
        return Row(row.line, row.cells + [""] * (width - found))
