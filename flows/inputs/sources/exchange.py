"""One HTTP request, with its reply saved whole to a file or not at all."""

import gzip
import logging
import ssl
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import requests
import urllib3

from flows.settings.sources import Network

BLOCK_BYTES = 1 << 16
KEY_HEADERS = ("Authorization", "token", "X-App-Token")
HEADERS = {"User-Agent": "infection-nowcast", "Accept-Encoding": "gzip"}
THREAD = "source-request"

# These log the whole address, query string included, and any header that they cannot parse.
for _name in ("urllib3.connectionpool", "urllib3.connection"):
    logging.getLogger(_name).addFilter(lambda record: record.threadName != THREAD)


class Failure(Exception):
    """A request that failed for good. `what` continues a sentence that begins with the service's name."""

    def __init__(self, what: str, advice: str = "", retry_after: float = 0) -> None:
        super().__init__(what)
        self.what, self.advice, self.retry_after = what, advice, retry_after


class Passing(Failure):
    """A request that may succeed if it is repeated."""


@dataclass(frozen=True)
class Reply:
    """framed : a length, a last chunk or a gzip trailer showed that the body is whole."""

    status: int
    headers: Mapping[str, str] = field(repr=False)
    body: Path
    framed: bool

    def first_bytes(self) -> bytes:
        with self.body.open("rb") as file:
            return file.read(1024)


class _Session(requests.Session):
    def rebuild_auth(self, prepared_request: requests.PreparedRequest, response: requests.Response) -> None:
        """On a redirect to another host, port or scheme, `requests` itself drops only Authorization."""
        if self.should_strip_auth(response.request.url, prepared_request.url):
            for name in KEY_HEADERS:
                prepared_request.headers.pop(name, None)


def out_of_time(network: Network) -> Failure:
    return Failure(f"did not finish within {network.deadline:g} s", "If it is only slow, raise network.deadline.")


@dataclass(frozen=True)
class Exchange:
    """ends : the deadline, on the monotonic clock."""

    network: Network
    ends: float
    folder: Path

    def send(self, request: requests.Request) -> Reply:
        """Waits on a thread, since a socket's timeout starts anew with each byte and so never ends a slow drip."""
        outcome: Future[Reply] = Future()

        def work() -> None:
            try:
                outcome.set_result(self._send(request))
            except Exception as error:
                outcome.set_exception(error if isinstance(error, Failure) else self._explain(error))

        threading.Thread(target=work, name=THREAD, daemon=True).start()
        if not wait([outcome], timeout=max(self.ends - time.monotonic(), 0)).done:
            raise out_of_time(self.network)
        return outcome.result()

    def _send(self, request: requests.Request) -> Reply:
        with _Session() as session:
            session.headers.update(HEADERS)
            prepared = session.prepare_request(request)
            options = session.merge_environment_settings(prepared.url, {}, stream=True, verify=None, cert=None)
            with session.send(prepared, timeout=self.network.timeout, **options) as response:
                framed = response.raw.chunked or response.raw.length_remaining is not None
                body = self._save(response.raw, "received")
        encoding = response.headers.get("Content-Encoding", "").lower()
        if encoding in ("gzip", "x-gzip"):  # Unpacked here because urllib3 does not notice a missing end.
            with gzip.open(body) as unpacked:
                body, framed = self._save(unpacked, "unpacked"), True
        return Reply(response.status_code, response.headers, body, framed)

    def _save(self, stream: Any, name: str) -> Path:
        with (self.folder / name).open("wb") as file:
            while block := stream.read1(BLOCK_BYTES):
                if time.monotonic() > self.ends:
                    raise out_of_time(self.network)
                if file.tell() + len(block) > self.network.max_megabytes * 1e6:
                    limit = f"sent more than {self.network.max_megabytes:g} MB"
                    raise Failure(limit, "If that is expected, raise network.max_megabytes.")
                file.write(block)
        return self.folder / name

    def _explain(self, error: Exception) -> Failure:
        """In our own words, because the libraries' messages quote the address and the headers."""
        causes = _causes(error)

        def among(*types: type[BaseException]) -> bool:
            return any(isinstance(cause, types) for cause in causes)

        reason = next((cause.strerror for cause in causes if isinstance(cause, OSError) and cause.strerror), None)
        if among(ssl.SSLCertVerificationError):
            advice = "Check the address, or name your certificate authority's file in REQUESTS_CA_BUNDLE."
            return Failure("has a certificate that cannot be verified", advice)
        if among(requests.Timeout, TimeoutError):
            advice = "Run again later. If it is only slow, raise network.timeout."
            return Passing(f"was silent for {self.network.timeout:g} s", advice)
        if among(requests.ConnectionError):
            advice = "Check the address and the network, or run again later."
            return Passing(f"could not be reached ({reason or 'the connection was closed'})", advice)
        if among(urllib3.exceptions.HTTPError, EOFError, gzip.BadGzipFile):
            return Passing("sent a reply that was cut off")
        if reason:
            return Failure(f"could not be saved under {self.folder.parent} ({reason})", "Make room, or set TMPDIR.")
        return Failure(f"could not be read ({type(error).__name__})", "Check the address and where it redirects.")


def _causes(error: BaseException | None) -> list[BaseException]:
    return [] if error is None else [error, *_causes(error.__cause__ or error.__context__)]
