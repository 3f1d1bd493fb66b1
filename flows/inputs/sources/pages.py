"""The whole table behind a Socrata address, which by itself gives the first 1,000 rows and no sign of the rest."""

import json
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import requests

from flows.errors import InputError, SourceError
from flows.inputs.reading.result import Note
from flows.inputs.sources.connection import Connection, require_table
from flows.inputs.sources.exchange import Passing, Reply

ADDRESS = re.compile(r"/(resource|api/id)/[a-z0-9]{4}-[a-z0-9]{4}(\.csv|\.json)?$")
DEFAULT_ROWS = 1000
PAGE_ROWS = 50_000


class _Page(NamedTuple):
    """`lines` are CSV under `header`, or JSON lines if that is empty."""

    header: bytes
    lines: bytes
    rows: int
    edition: str


def is_paged(url: str) -> bool:
    return bool(ADDRESS.search(urlsplit(url).path))


def download_pages(connection: Connection, url: str, folder: Path) -> tuple[Path, list[Note]]:
    """One file of all the rows. An address that sets its own limit is taken as it is."""
    parts = urlsplit(url)
    query = parse_qsl(parts.query, keep_blank_values=True)
    given = {name.lower(): value for name, value in query}

    def ask(changes: dict[str, object]) -> _Page:
        params = [*((name, value) for name, value in query if name.lower() not in changes), *changes.items()]
        return connection.ask(requests.Request("GET", parts._replace(query="").geturl(), params=params), _read_page)

    first, limit = ask({}), _own_limit(given)
    path = folder / ("table.csv" if first.header else "table.jsonl")
    if not first.rows:
        raise SourceError(f"{connection.name} holds no rows. That is not taken as the deletion of every row.")
    if limit is not None or first.rows != DEFAULT_ROWS:
        path.write_bytes(first.header + first.lines)
        cut = f"{connection.name} gave as many rows as the limit in its address, {limit}, so there may be more."
        return path, [Note("row_limit", f"{cut} Without a limit, all are fetched.")] * (first.rows == limit)
    if "$query" in given:
        raise InputError(
            f"{connection.name} gave {DEFAULT_ROWS:,} rows, where Socrata cuts a table off, and a $query cannot be "
            "fetched in pages. Use $select and $where instead, or end the query with a LIMIT above the table's size."
        )
    order = ",".join(filter(None, [given.get("$order"), given.get("$group", ":id")]))  # Unique, or pages overlap.
    offset, previous = int(given.get("$offset", 0)), None
    with path.open("wb") as file:
        file.write(first.header)
        while (page := ask({"$order": order, "$limit": PAGE_ROWS, "$offset": offset})).rows:  # A portal may cap them.
            if page == previous:
                raise SourceError(f"{connection.name} sent one page twice. Put a $limit above its size in the address.")
            file.write(page.lines)
            offset, previous = offset + page.rows, page
    if ask({}).edition != first.edition:
        raise SourceError(f"{connection.name} changed while it was being read. Run again.")
    return path, []


def edition(reply: Reply) -> str:
    """The data set's ETag and time of last change, or empty if the server gives neither."""
    return reply.headers.get("ETag", "") + reply.headers.get("Last-Modified", "")


def _own_limit(given: dict[str, str]) -> int | None:
    found = re.search(r"(?i)\blimit\s+(\d+)", f"limit {given.get('$limit')} {given.get('$query')}")
    return int(found[1]) if found else None


def _read_page(reply: Reply) -> _Page:
    body = reply.body.read_bytes()
    if not body.lstrip().startswith(b"["):
        require_table(reply)
        header, _, lines = (body.rstrip(b"\r\n") + b"\n").partition(b"\n")
        rows = sum(unquoted.count(b"\n") for unquoted in lines.split(b'"')[::2])
        return _Page(header + b"\n", lines, rows, edition(reply))
    try:
        records = json.loads(body)
    except ValueError:
        raise Passing("sent a reply that was cut off, or is not the JSON expected") from None
    return _Page(b"", "".join(f"{json.dumps(record)}\n" for record in records).encode(), len(records), edition(reply))
