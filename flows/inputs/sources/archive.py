"""A file that its publisher overwrites, with the past versions that are kept beside it.

The archive is read until the file itself has been loaded once. From then on, each run's snapshot adds the versions.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import get_args
from urllib.parse import urljoin

import pandas as pd
import requests

from flows.errors import InputError
from flows.inputs.reading.account import counted
from flows.inputs.reading.result import Note, Reading
from flows.inputs.sources.base import Fetched, Request
from flows.inputs.sources.connection import Connection
from flows.inputs.sources.url import UrlSource
from flows.settings.sources import Archive, Weekday, public_url
from nowcast.tables.as_of import VERSIONED, newest_rows

DATE = "{date}"
REPLAYING = "archive"  # The version of a source of which only the archive has been loaded.
NOT_THERE = (404, 410)


@dataclass(frozen=True)
class ArchivedSource:
    current: UrlSource
    archive: Archive

    @property
    def url(self) -> str:
        return urljoin(self.current.url, self.archive.url)

    def fetch(self, request: Request) -> Fetched | None:
        """A run for a past date reads only the archive, if that reaches it: the file itself holds later revisions."""
        if request.version not in (None, REPLAYING):
            return self.current.fetch(request)
        live = request.today is None or request.until >= request.today
        fetched = self.current.fetch(request) if live else None
        copies, notes = self._copies(request)
        if not copies and request.version == REPLAYING:
            return fetched
        if not copies:
            fetched = fetched or self.current.fetch(request)
            lacking = f"{public_url(self.url)} gave no past version, so revisions are learned from the runs to come."
            return fetched and fetched.noting([*notes, Note("archive", f"{lacking} Check archive.url.")])
        issues = pd.concat(copy.frame.issue for copy in copies).drop_duplicates()
        found = f"{counted(len(issues), 'past version')} from {public_url(self.url)}, the first of {issues.min():%F}."
        if fetched:
            if "issue" in fetched.reading.frame:
                raise InputError(f"{fetched.reading.origin} has issues of its own. Remove the archive setting.")
            copies.append(_issued(fetched.reading, request.until))
        reading = replace(copies[-1], frame=self._joined(copies), rows_read=sum(copy.rows_read for copy in copies))
        notes.append(Note("archive", f"Loaded {found}", warning=False))
        return Fetched(reading, fetched.version if fetched else REPLAYING).noting(notes)

    def _copies(self, request: Request) -> tuple[list[Reading], list[Note]]:
        """Oldest first. One that cannot be read is only a loss of history, but an outage is worth waiting out."""
        connection = Connection(public_url(self.url), self.current.settings)
        days: list[date | None] = [*self._days(request)] if DATE in self.archive.url else [None]
        copies, problems = [], []
        for done, day in enumerate(days, 1):
            try:
                copies += self._copy(connection, day, replace(request, version=None))
            except InputError as error:
                problems.append(str(error))
            self.current.progress(done / len(days))
        count = counted(len(problems), "file")
        unread = [Note("archive", f"{count} of the archive could not be read. {first}") for first in problems[:1]]
        return copies, connection.notes() + unread

    def _days(self, request: Request) -> list[date]:
        """A replay goes on from the newest copy that is stored, which shows what the next one deletes."""
        bounds = [request.until - timedelta(self.archive.days), self.archive.since]
        first = max(filter(None, bounds + [request.newest_issue] * (request.version == REPLAYING)))
        days = pd.date_range(first, request.until).date
        return [day for day in days if self.archive.weekday in (None, get_args(Weekday)[day.weekday()])]

    def _copy(self, connection: Connection, day: date | None, request: Request) -> list[Reading]:
        """Empty if there is none."""
        where = {} if self.archive.where is None else {"where": self.archive.where}
        settings = self.current.settings.model_copy(update=where)
        source = UrlSource(settings, self.url.replace(DATE, str(day)), lambda share: None)

        def attempt() -> Fetched | None:
            with connection.send(requests.Request("GET", source.url)) as reply:
                if reply.status in NOT_THERE:
                    return None
                connection.require_success(reply)
                return source.read_reply(request, reply)

        if (fetched := connection.persist(attempt)) is None or fetched.reading.frame.empty:
            return []
        reading = fetched.reading
        if ("issue" in reading.frame) == bool(day):
            raise InputError(f"{reading.origin}: an archive needs either {DATE} in its url or a column of issues.")
        if day:
            return [_issued(reading, day)]
        rows = reading.frame[reading.frame.issue >= pd.Timestamp(self.archive.since or date.min)]
        return [replace(reading, frame=rows)] if (rows.issue <= pd.Timestamp(request.until)).any() else []

    def _joined(self, copies: list[Reading]) -> pd.DataFrame:
        """A row that a copy lacks is deleted by it. Of two copies of one day, the later counts."""
        kind = self.current.settings.kind
        keys, parts = VERSIONED[kind].keys, [copies[0].frame]
        for before, copy in pairwise(copies):
            gone = newest_rows(kind, before.frame)[keys].merge(copy.frame[keys], "left_anti")
            parts += [gone.assign(issue=copy.frame.issue.max())] * self.current.settings.complete + [copy.frame]
        return pd.concat(parts).drop_duplicates([*keys, "issue"], keep="last", ignore_index=True)


def _issued(reading: Reading, day: date) -> Reading:
    return replace(reading, frame=reading.frame.assign(issue=pd.Timestamp(day)))
