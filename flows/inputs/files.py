"""Reading tables without a store: the files named on a command line, and sources as they stand."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from flows.errors import InputError, SourceError
from flows.inputs.reading.result import Reading
from flows.inputs.reading.table import read_table
from flows.progress import progress_bar
from flows.settings.sources import SourceSettings
from flows.settings.tables import KINDS, Kind, TableOptions

SAMPLE = timedelta(weeks=8)
COUNTING = ("cases", "linelist")

log = logging.getLogger(__name__)


class Input(NamedTuple):
    """read : takes the geography, if there is one. grouped : it has `by`, so reading it only lists its groups."""

    name: str
    kind: Kind
    read: Callable[[pd.DataFrame | None], Reading]
    grouped: bool = False


def file_input(kind: Kind, path: Path, options: TableOptions) -> Input:
    def read(geography: pd.DataFrame | None) -> Reading:
        try:
            with progress_bar(f"Reading {path.name}") as progress:
                return read_table(path, kind, options, geography, progress=progress)
        except OSError as error:
            raise InputError(f"{path} cannot be opened: {error.strerror or error}.") from None

    return Input(kind, kind, read, bool(options.by))


def source_input(name: str, source: SourceSettings, until: date, today: date) -> Input:
    """What a first run for `until` would load."""

    def read(geography: pd.DataFrame | None) -> Reading:
        from flows.inputs.sources.base import Request  # Only now, so that a file need not wait for `requests` to load.
        from flows.inputs.sources.choose import source_for

        with progress_bar(f"Reading {name}") as progress:
            fetched = source_for(source, progress).fetch(Request(until, geography=geography, today=today))
        if fetched is None:
            raise SourceError(f"{name} has nothing up to {until}. Check its start.")
        return fetched.reading

    return Input(name, source.kind, read)


def sample_input(name: str, source: SourceSettings, today: date) -> Input:
    """Asked without retries. Of Delphi's long histories only the last weeks or, if a feed has stopped, the first."""
    source = source.model_copy(update={"network": source.network.model_copy(update={"attempts": 1})})
    if (signal := source.delphi or source.delphi_v5) is None:
        return source_input(name, source, today, today)

    def read_from(start: date, until: date, geography: pd.DataFrame | None) -> Reading:
        narrowed = {"delphi" if source.delphi else "delphi_v5": signal.model_copy(update={"start": start})}
        reading = source_input(name, source.model_copy(update=narrowed), until, today).read(geography)
        asked = {"asked for": f"only {start} to {until}; a run loads all from {signal.start}"}
        return replace(reading, understood=asked | reading.understood)

    def read(geography: pd.DataFrame | None) -> Reading:
        recent = max(signal.start, min(signal.end or today, today) - SAMPLE)
        try:
            return read_from(recent, today, geography)
        except SourceError:
            if recent == signal.start:
                raise
            return read_from(signal.start, signal.start + SAMPLE, geography)

    return Input(name, source.kind, read)


def log_notes(reading: Reading) -> None:
    for note in reading.notes:
        log.log(logging.WARNING if note.warning else logging.INFO, "%s: %s", reading.origin, note.message)


def groups_of(table: Input) -> list[str]:
    """Return the groups of a table that is read with `by`."""
    reading = table.read(None)
    log_notes(reading)
    return list(reading.frame.series)


def grouped_source(sources: Mapping[str, SourceSettings], until: date, today: date) -> Input | None:
    """Return the source whose groups are the series. The cases decide, where several have `by`."""
    grouped = sorted((item for item in sources.items() if item[1].by), key=lambda item: item[1].kind not in COUNTING)
    if not grouped:
        return None
    name, source = grouped[0]
    return source_input(name, source.model_copy(update={"archive": None}), until, today)


def in_order(inputs: Iterable[Input]) -> list[Input]:
    """The geography first, since it decides how the others' place codes are read."""
    return sorted(inputs, key=lambda table: KINDS.index(table.kind))


def read_files(inputs: Iterable[Input]) -> Iterator[Reading]:
    geography = None
    for table in in_order(inputs):
        reading = table.read(geography)
        if table.kind == "geography":
            geography = reading.frame
        yield reading
