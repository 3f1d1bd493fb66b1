"""The one interface behind which files and network services sit."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Protocol

import pandas as pd

from flows.inputs.reading.result import Note, Reading


@dataclass(frozen=True)
class Request:
    """What the store already holds from a source, and how far the run needs it.

    until : the load date; issues after it are not needed.
    newest_issue : of the rows stored from this source under its present settings, or None on a first load.
    version : the `Fetched.version` last seen under its present settings.
    today : the real day, which a replay's `until` lies before.
    """

    until: date
    newest_issue: date | None = None
    version: str | None = None
    geography: pd.DataFrame | None = None
    today: date | None = None


@dataclass(frozen=True)
class Fetched:
    """A complete answer, never part of one.

    version : a content hash or ETag, by which an unchanged source is recognised without reading it again.
    """

    reading: Reading
    version: str | None = None

    def noting(self, notes: list[Note]) -> "Fetched":
        """With these before the reader's own notes."""
        return replace(self, reading=replace(self.reading, notes=[*notes, *self.reading.notes]))


class Source(Protocol):
    def fetch(self, request: Request) -> Fetched | None:
        """None if there is nothing new. Raises SourceError if unavailable and InputError if unreadable."""
