"""A table from a Socrata portal (SODA 2.1). A line list is counted there, so that no person's row is downloaded."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import count, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from urllib.parse import urlencode, urlsplit

import pandas as pd
import requests

from flows.errors import InputError, SourceError
from flows.inputs.reading.table import read_frame
from flows.inputs.sources.base import Fetched, Request
from flows.inputs.sources.connection import Connection
from flows.inputs.sources.exchange import Passing, Reply
from flows.inputs.sources.file import FileSource, version_of
from flows.inputs.sources.pages import download_pages, edition, token_header
from flows.settings.sources import Socrata, SourceSettings
from flows.settings.tables import TableOptions


class _Page(NamedTuple):
    rows: list[dict[str, Any]]
    cases: int
    edition: str


@dataclass(frozen=True)
class SocrataTable:
    settings: SourceSettings
    dataset: Socrata
    progress: Callable[[float], None]

    @property
    def name(self) -> str:
        return f"Socrata {urlsplit(self.dataset.base_url).hostname} {self.dataset.dataset}"

    @property
    def url(self) -> str:
        return f"{self.dataset.base_url}/resource/{self.dataset.dataset}.json"

    def fetch(self, request: Request) -> Fetched | None:
        connection = Connection(self.name, self.settings, self.dataset.key_variable)
        query = {"$select": ",".join(self.dataset.select), "$where": self.dataset.filter}
        url = f"{self.url}?{urlencode({name: text for name, text in query.items() if text})}"
        with TemporaryDirectory(prefix="nowcast-") as folder:
            path = download_pages(connection, url, Path(folder), self.dataset.page_rows)
            fetched = FileSource(self.settings, path, self.name, self.progress).fetch(request)
        return fetched and fetched.noting(connection.notes())


class SocrataLineList(SocrataTable):
    @property
    def columns(self) -> dict[str, str]:
        """Theirs -> ours."""
        theirs = (self.dataset.report_column, self.dataset.onset_column, self.dataset.place_column)
        return {
            name: ours for name, ours in zip(theirs, ("report_date", "onset_date", "geo_value"), strict=True) if name
        }

    def fetch(self, request: Request) -> Fetched | None:
        """The whole period whatever the load date, since a snapshot that stopped there would delete the rest."""
        connection = Connection(self.name, self.settings, self.dataset.key_variable)
        months = list(pairwise(self._month_bounds(request.until)))
        total_query = {"$select": "count(*) AS n", "$where": self._reported(months[0][0], months[-1][1])}
        total = self._ask(connection, total_query)
        version = version_of(f"{total.edition} {total.cases}", request.geography) if total.edition else None
        if version is not None and version == request.version:
            return None
        if not total.cases:
            raise SourceError(
                f"{self.name} has no cases reported from {self.dataset.start} on. An empty answer is not taken as "
                "the deletion of every case. Check report_column, start and end, or run again later."
            )
        pages: list[_Page] = []
        for done, month in enumerate(months, 1):
            pages += self._pages(connection, self._reported(*month))
            self.progress(done / len(months))
        self._require_whole(sum(page.cases for page in pages), total, self._ask(connection, total_query))
        counts = self._frame([row for page in pages for row in page.rows])
        reading = read_frame(
            counts,
            "linelist",
            TableOptions(unlisted=self.settings.unlisted, strays=self.settings.strays),
            request.geography,
            origin=self.name,
        )
        return Fetched(reading, version).noting(connection.notes())

    def _month_bounds(self, until: date) -> list[date | None]:
        """Each is the first day of a chunk and the day after the one before. Without an end, the last is open."""
        start, end = self.dataset.start, self.dataset.end
        assert start is not None
        firsts = pd.date_range(start + timedelta(1), end or until, freq="MS").date
        return [start, *firsts, end + timedelta(1) if end else None]

    def _reported(self, first: date | None, before: date | None) -> str:
        bounds = [(">=", first), ("<", before)]
        return " AND ".join(f"{self.dataset.report_column} {sign} '{day}T00:00:00'" for sign, day in bounds if day)

    def _pages(self, connection: Connection, where: str) -> Iterator[_Page]:
        columns, size = ",".join(self.columns), self.dataset.page_rows
        query = {"$select": f"{columns},count(*) AS n", "$where": where, "$group": columns, "$order": columns}
        for offset in count(0, size):
            yield (page := self._ask(connection, query | {"$limit": str(size), "$offset": str(offset)}))
            if len(page.rows) < size:
                return

    def _ask(self, connection: Connection, query: dict[str, str]) -> _Page:
        return connection.ask(requests.Request("GET", self.url, token_header(connection), params=query), _read_page)

    def _require_whole(self, cases: int, before: _Page, after: _Page) -> None:
        if before != after:
            raise SourceError(f"{self.name} changed while it was being read. Run again.")
        if cases != before.cases:
            raise SourceError(
                f"{self.name} counts {before.cases:,} cases, but its pages held {cases:,}, so they are incomplete. "
                "Run again later. If the portal caps its pages, lower page_rows."
            )

    def _frame(self, rows: list[dict[str, Any]]) -> pd.DataFrame:
        """Numbers come as text, and a null field is left out."""
        raw = pd.DataFrame(rows, columns=[*self.columns, "n"], dtype="str")
        for column in (self.dataset.report_column, self.dataset.onset_column):
            days = pd.to_datetime(raw[column].str[:10], format="%Y-%m-%d", errors="coerce")
            if (unreadable := days.isna() & raw[column].notna()).any():
                found = raw[column][unreadable].iloc[0]
                raise InputError(f'{self.name} has "{found}" in {column}. Name a column whose type is a date.')
            raw[column] = days
        return raw.astype({"n": float}).rename(columns=self.columns | {"n": "count"})


def _read_page(reply: Reply) -> _Page:
    try:
        rows = json.loads(reply.body.read_bytes())
        if isinstance(rows, list):
            return _Page(rows, sum(int(row["n"]) for row in rows), edition(reply))
    except (KeyError, TypeError, ValueError):
        pass
    raise Passing("sent a reply that was cut off, or is not the JSON expected")
