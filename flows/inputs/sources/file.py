"""A table in a file."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from flows.errors import SourceError
from flows.inputs.reading.strays import AFTER_TODAY
from flows.inputs.reading.table import read_table
from flows.inputs.sources.base import Fetched, Request
from flows.settings.sources import SourceSettings


@dataclass(frozen=True)
class FileSource:
    settings: SourceSettings
    path: Path
    origin: str
    progress: Callable[[float], None] | None = None

    def fetch(self, request: Request) -> Fetched | None:
        kind = self.settings.kind
        geography = None if kind == "geography" else request.geography
        try:
            before = _stamp(self.path)
            version = version_of(_content_hash(self.path), geography)
            if version == request.version:
                return None
            reading = read_table(
                self.path, kind, self.settings.table_options(), geography, origin=self.origin, progress=self.progress
            )
            changed = _stamp(self.path) != before
        except OSError as error:
            raise SourceError(
                f"{self.path} cannot be opened: {error.strerror or error}. Check the source's path."
            ) from None
        if changed:
            raise SourceError(f"{self.origin} changed while it was being read. Run again once it is fully written.")
        # A file with rows dated after today is read again, until their day comes.
        early = any(note.check == AFTER_TODAY for note in reading.notes)
        return Fetched(reading, version + " in part" * early)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _content_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def version_of(content: str, geography: pd.DataFrame | None) -> str:
    """Covers the geography too, since that decides how place codes and rates are read."""
    places = "" if geography is None else geography.sort_values("geo_value").to_csv(index=False)
    return hashlib.sha256((content + places).encode()).hexdigest()
