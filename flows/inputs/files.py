"""Reading the files named on a command line."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from flows.errors import InputError
from flows.inputs.reading.result import Reading
from flows.inputs.reading.table import read_table
from flows.progress import progress_bar
from flows.settings.tables import KINDS, Kind, TableOptions

Files = Mapping[Kind, tuple[Path, TableOptions]]


def read_files(files: Files) -> Iterator[Reading]:
    """The geography first, since it decides how the others' place codes are read."""
    geography = None
    for kind in sorted(files, key=KINDS.index):
        path, options = files[kind]
        try:
            with progress_bar(f"Reading {path.name}") as progress:
                reading = read_table(path, kind, options, geography, progress=progress)
        except OSError as error:
            raise InputError(f"{path} cannot be opened: {error.strerror or error}.") from None
        if kind == "geography":
            geography = reading.frame
        yield reading
