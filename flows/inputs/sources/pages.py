"""The whole table behind a Socrata address, which by itself gives the first 1,000 rows and no sign of the rest."""

import json
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote_plus, urlsplit

import requests

from flows.errors import InputError, SourceError
from flows.inputs.reading.result import Note, Reading
from flows.inputs.sources.connection import Connection, no_rows, require_table
from flows.inputs.sources.exchange import Passing, Reply

ADDRESS = re.compile(r"/(resource|api/id)/[a-z0-9]{4}-[a-z0-9]{4}(\.csv|\.json)?$")
DEFAULT_ROWS = 1000
PAGE_ROWS = 50_000


class _Page(NamedTuple):
    """`lines` are CSV under `header`, or JSON lines if that is empty."""

    body: bytes
    header: bytes
    lines: bytes
    rows: int
    edition: str


def is_paged(url: str) -> bool:
    """An address that sets its own limit is taken as it is."""
    return bool(ADDRESS.search(urlsplit(url).path)) and _own_limit(url) is None


def limit_notes(url: str, reading: Reading) -> list[Note]:
    if not ADDRESS.search(urlsplit(url).path) or reading.rows_read != _own_limit(url):
        return []
    cut = f"{reading.origin} gave as many rows as the limit in its address, {reading.rows_read}, so there may be more."
    return [Note("row_limit", f"{cut} Raise the limit.")]


def download_pages(connection: Connection, url: str, folder: Path, page_rows: int | None = None) -> Path:
    """One file of all the rows. Without `page_rows`, a first reply that is short is taken to be all of them."""
    parts = urlsplit(url)
    query = parse_qsl(parts.query, keep_blank_values=True)
    given = {name.lower(): value for name, value in query}

    def ask(changes: dict[str, object]) -> _Page:
        params = [*((name, value) for name, value in query if name.lower() not in changes), *changes.items()]
        request = requests.Request("GET", parts._replace(query="").geturl(), token_header(connection), params=params)
        return connection.ask(request, _read_page)

    probe: dict[str, object] = {"$limit": 1} if page_rows else {}
    first = ask(probe)
    if not (first.rows or first.header):
        raise no_rows(connection.name)
    path = folder / ("table.csv" if first.header else "table.json")
    if first.rows != DEFAULT_ROWS and not page_rows:
        path.write_bytes(first.body)
        return path
    if "$query" in given:
        raise InputError(
            f"{connection.name} gave {DEFAULT_ROWS:,} rows, where Socrata cuts a table off, and a $query cannot be "
            "fetched in pages. Use $select and $where instead, or end the query with a LIMIT above the table's size."
        )
    order = ",".join(filter(None, [given.get("$order"), given.get("$group", ":id")]))  # Unique, or pages overlap.
    size, offset, previous = page_rows or PAGE_ROWS, int(given.get("$offset", 0)), None
    with path.open("wb") as file:
        file.write(first.header)
        while (page := ask({"$order": order, "$limit": size, "$offset": offset})).rows:  # A portal may cap them.
            if page == previous:
                raise SourceError(f"{connection.name} sent one page twice. Put a $limit above its size in the address.")
            file.write(page.lines)
            offset, previous = offset + page.rows, page
    if ask(probe).edition != first.edition:
        raise SourceError(f"{connection.name} changed while it was being read. Run again.")
    return path


def token_header(connection: Connection) -> dict[str, str]:
    return {"X-App-Token": connection.key} if connection.key else {}


def edition(reply: Reply) -> str:
    """The data set's ETag and time of last change, or empty if the server gives neither."""
    return reply.headers.get("ETag", "") + reply.headers.get("Last-Modified", "")


def _own_limit(url: str) -> int | None:
    found = re.search(r"(?i)(?:\$limit=|\$query=.*\blimit\s+)(\d+)", unquote_plus(urlsplit(url).query))
    return int(found[1]) if found else None


def _read_page(reply: Reply) -> _Page:
    body = reply.body.read_bytes()
    if not body.lstrip().startswith(b"["):
        require_table(reply)
        header, _, lines = (body.rstrip(b"\r\n") + b"\n").partition(b"\n")
        rows = sum(unquoted.count(b"\n") for unquoted in lines.split(b'"')[::2])
        return _Page(body, header + b"\n", lines, rows, edition(reply))
    try:
        records = json.loads(body)
    except ValueError:
        raise Passing("sent a reply that was cut off, or is not the JSON expected") from None
    lines = "".join(f"{json.dumps(record)}\n" for record in records).encode()
    return _Page(body, b"", lines, len(records), edition(reply))
