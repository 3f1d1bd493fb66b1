"""Fetching once what several sources ask for.

An outcome is kept under its request and its turn: how often that source has asked for it. So a retry, or a second look
to see whether a table has changed, still goes out the first time, and later sources are told the same story.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import requests

from flows.inputs.sources.exchange import Exchange, Failure, Reply
from flows.settings.sources import Network

Turn = tuple[str, int]


@dataclass
class _Downloads:
    folder: Path
    outcomes: dict[Turn, Reply | Failure] = field(default_factory=dict, repr=False)


_shared: ContextVar[_Downloads | None] = ContextVar("shared downloads", default=None)


@contextmanager
def shared_downloads() -> Iterator[None]:
    """Replies are kept until the block ends."""
    with TemporaryDirectory(prefix="nowcast-", ignore_cleanup_errors=True) as folder:
        token = _shared.set(_Downloads(Path(folder)))
        try:
            yield
        finally:
            _shared.reset(token)


def identity(request: requests.Request, network: Network) -> str:
    """It holds the keys, so it stays in memory."""
    return repr((request.method, request.url, request.params, request.data, request.headers, request.auth, network))


def was_sent(turn: Turn) -> bool:
    downloads = _shared.get()
    return downloads is not None and turn in downloads.outcomes


def shared_send(exchange: Exchange, request: requests.Request, turn: Turn) -> Reply:
    """The body is in the exchange's folder, and is the caller's to move."""
    if (downloads := _shared.get()) is None:
        return exchange.send(request)
    if turn not in downloads.outcomes:
        try:
            reply = exchange.send(request)
            kept = reply.body.rename(downloads.folder / str(len(downloads.outcomes)))
            downloads.outcomes[turn] = replace(reply, body=kept)
        except Failure as failure:
            downloads.outcomes[turn] = failure
    if isinstance(outcome := downloads.outcomes[turn], Failure):
        raise outcome
    os.link(outcome.body, exchange.folder / "shared")
    return replace(outcome, body=exchange.folder / "shared")
