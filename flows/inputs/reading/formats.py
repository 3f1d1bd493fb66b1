"""Open a file by what it holds, whatever its name."""

import gzip
import io
import re
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath

from flows.errors import InputError
from flows.inputs.reading.account import Account, listed, quoted
from flows.inputs.reading.delimited import delimited_grid
from flows.inputs.reading.grid import Grid, Progress
from flows.inputs.reading.header import find_layout
from flows.inputs.reading.limits import MOST_BYTES, MOST_BYTES_AT_ONCE
from flows.inputs.reading.text import Opener, find_encoding
from flows.inputs.reading.typed import json_grid, parquet_grid, too_large_at_once
from flows.inputs.reading.workbooks import workbook_sheets
from flows.settings.tables import SUFFIXES, Kind, TableOptions

GZIP, ZIP, PARQUET, OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
MOST_WRAPPINGS = 2

_JSON_START = re.compile(r'\s*((#|//|```).*\n)*(\[\s*[{\[\]]|\{\s*["}])')


@dataclass(frozen=True)
class Unpacker:
    """closing : holds whatever must stay open while the grid is read."""

    kind: Kind
    options: TableOptions
    account: Account
    progress: Progress
    closing: ExitStack

    def grid(self, opener: Opener, depth: int = 0) -> Grid:
        if depth > MOST_WRAPPINGS:
            raise self.account.error("archives are packed within archives. Unpack the table.")
        stream = self.closing.enter_context(opener())
        start = stream.read(4)
        if start.startswith(GZIP):
            self.account.add("format", "gzip")
            return self.grid(lambda: gzip.open(self.closing.enter_context(opener())), depth + 1)  # type: ignore[arg-type, return-value]
        if start not in (ZIP, PARQUET, OLD_EXCEL):
            return self._text(opener)
        if depth:  # These formats jump about in the file, which is slow inside an archive.
            stream = io.BytesIO(self._whole(opener))
        if start == PARQUET:
            return parquet_grid(stream, self.account, self.progress)
        if start == ZIP:
            archive = zipfile.ZipFile(stream)
            if any(member.header_offset < 0 for member in archive.infolist()):
                raise zipfile.BadZipFile("bytes are missing")
            if not WORKBOOK_PARTS & set(archive.namelist()):
                return self.grid(self._member(archive), depth + 1)
        return self._sheet(workbook_sheets(self._whole(opener), self.account))

    def _whole(self, opener: Opener) -> bytes:
        with opener() as stream:
            data = stream.read(MOST_BYTES_AT_ONCE + 1)
        if len(data) > MOST_BYTES_AT_ONCE:
            raise too_large_at_once(self.account)
        return data

    def _text(self, opener: Opener) -> Grid:
        text = find_encoding(opener, self.options.encoding, self.account)
        with text.open() as stream:
            start = stream.read(1024)
        if re.match(r"\s*<(!doctype|html|\?xml|table)", start, re.IGNORECASE):
            raise self.account.error("this is a web page or XML, not a table. Download the data itself, as CSV.")
        return (json_grid if _JSON_START.match(start) else delimited_grid)(text, self.account, self.progress)

    def _member(self, archive: zipfile.ZipFile) -> Opener:
        names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", name)]
        tables = [name for name in names if name.lower().endswith(SUFFIXES)]
        tables = [name for name in tables if not name.lower().endswith(".txt")] or tables or names
        name = self._chosen(names, tables, "file")
        member = archive.getinfo(name)
        if member.flag_bits & 1:
            raise self.account.error("the archive has a password. Unpack the table.")
        if member.file_size > MOST_BYTES:
            raise self.account.error(f"it holds over {MOST_BYTES // 10**9} GB, which is the limit. Split it by period.")
        self.account.add("format", f"zip, file {quoted(name)}")
        self.account.origin += f" file {quoted(name)}"
        return partial(archive.open, member)

    def _sheet(self, sheets: dict[str, Callable[[], Grid]]) -> Grid:
        names = list(sheets)
        if len(names) > 1 and not self.options.sheet:
            fitting = [name for name in names if self._fits(sheets[name]())]
            filled = fitting or [name for name in names if sheets[name]().head]
            return sheets[self._chosen(names, filled, "sheet")]()
        return sheets[self._chosen(names, names, "sheet")]()

    def _fits(self, grid: Grid) -> bool:
        try:
            return not find_layout(grid, self.kind, self.options).guessed
        except InputError:
            return False

    def _chosen(self, names: list[str], likely: list[str], noun: str) -> str:
        """The one that is set, else the only likely one, else the one named as the kind of table."""
        if not self.options.sheet and len(likely) == 1:
            return likely[0]
        wanted = (self.options.sheet or self.kind).casefold()
        for spelling in (str, lambda name: PurePosixPath(name).name, lambda name: PurePosixPath(name).stem):
            if len(matches := [name for name in names if spelling(name).strip().casefold() == wanted]) == 1:
                return matches[0]
        if not likely:
            raise self.account.error("it holds no table. Export it again.")
        problem = (
            f"there is no {noun} {quoted(self.options.sheet)}" if self.options.sheet else f"it has several {noun}s"
        )
        fix = f"Choose from {listed(likely)}, as with {self.account.spelled(sheet=likely[0])}."
        raise self.account.unsettled(f"{problem}. {fix}", {"sheet": likely[0]})
