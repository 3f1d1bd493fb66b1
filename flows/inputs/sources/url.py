"""A table at an HTTP or HTTPS address."""

from collections.abc import Callable
from dataclasses import dataclass, field
from email.message import Message
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

import requests

from flows.inputs.sources.base import Fetched, Request
from flows.inputs.sources.connection import Connection, no_rows, require_table
from flows.inputs.sources.exchange import Reply
from flows.inputs.sources.file import FileSource
from flows.inputs.sources.pages import download_pages, is_paged, limit_notes
from flows.settings.sources import SourceSettings, public_url
from flows.settings.tables import SUFFIXES

GZIP = b"\x1f\x8b"
MEDIA_TYPES = {
    "application/json": ".json",
    "application/x-ndjson": ".jsonl",
    "application/vnd.ms-excel": ".xls",
    "application/vnd.oasis.opendocument.spreadsheet": ".ods",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": ".xlsx",
}
SIGNATURES = {b"PAR1": ".parquet", b"PK\x03\x04": ".zip"}


@dataclass(frozen=True)
class UrlSource:
    settings: SourceSettings
    url: str = field(repr=False)
    progress: Callable[[float], None]

    def fetch(self, request: Request) -> Fetched | None:
        connection = Connection(public_url(self.url), self.settings)
        if is_paged(self.url):
            with TemporaryDirectory(prefix="nowcast-") as folder:
                fetched = self._read_file(request, download_pages(connection, self.url, Path(folder)))
        else:
            fetched = connection.ask(requests.Request("GET", self.url), partial(self.read_reply, request))
        if fetched is None:
            return None
        if fetched.reading.frame.empty:
            raise no_rows(fetched.reading.origin)
        return fetched.noting([*connection.notes(), *limit_notes(self.url, fetched.reading)])

    def read_reply(self, request: Request, reply: Reply) -> Fetched | None:
        require_table(reply)
        return self._read_file(request, reply.body.rename(reply.body.with_name("table" + _suffix(self.url, reply))))

    def _read_file(self, request: Request, path: Path) -> Fetched | None:
        return FileSource(self.settings, path, public_url(self.url), self.progress).fetch(request)


def _suffix(url: str, reply: Reply) -> str:
    """The format, by the name that the server gives, the address, the media type or the first bytes; else CSV."""
    headers = Message()
    for name in ("Content-Disposition", "Content-Type"):
        headers[name] = reply.headers.get(name, "")
    start = reply.first_bytes()
    names = [headers.get_filename(""), urlsplit(url).path]
    candidates = [
        *(suffix for name in names for suffix in SUFFIXES if name.lower().endswith(suffix)),
        *(suffix for media_type, suffix in MEDIA_TYPES.items() if media_type == headers.get_content_type()),
        *(suffix for signature, suffix in SIGNATURES.items() if start.startswith(signature)),
        ".csv",
    ]
    # A compressed file may have been unpacked on the way, and a compressed reply may not be named so.
    return candidates[0].removesuffix(".gz") + (".gz" if start.startswith(GZIP) else "")
