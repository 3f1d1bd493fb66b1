"""Asking a service until it answers: what is worth repeating, how long to wait, and what to tell the operator."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http.client import responses
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import requests
import tenacity

from flows.errors import SourceError
from flows.inputs.reading.result import Note
from flows.inputs.sources.exchange import Exchange, Failure, Passing, Reply, out_of_time
from flows.inputs.sources.keys import Secrets, read_key
from flows.inputs.sources.sharing import identity, shared_send, was_sent
from flows.settings.sources import SourceSettings

LONGEST_BACKOFF_SECONDS = 300
QUOTED_CHARACTERS = 200
WEB_PAGE = (b"<!doctype html", b"<html")
PASSING_STATUSES = {202, 408, 425, 429, *range(500, 600)} - {501, 505}

logger = logging.getLogger(__name__)
Answer = TypeVar("Answer")


class Connection:
    """One fetch from one service. All its requests share one deadline."""

    def __init__(self, name: str, settings: SourceSettings, key_variable: str | None = None) -> None:
        self.name = name
        self.key = read_key(key_variable) if key_variable else None
        self._key_variable = key_variable
        self._network = settings.network
        self._secrets = Secrets(settings)
        self._ends = time.monotonic() + settings.network.deadline
        self._setbacks: list[str] = []
        self._asked: Counter[str] = Counter()
        self._replayed = False  # The last outcome was another source's.

    def ask(self, request: requests.Request, read: Callable[[Reply], Answer]) -> Answer:
        """Read a successful reply while its file exists. `read` raises Passing to have the request repeated."""

        def attempt() -> Answer:
            with self.send(request) as reply:
                self.require_success(reply)
                return read(reply)

        return self.persist(attempt)

    @contextmanager
    def send(self, request: requests.Request) -> Iterator[Reply]:
        """One try, whatever its status."""
        if time.monotonic() >= self._ends:
            raise out_of_time(self._network)
        asked = identity(request, self._network)
        self._asked[asked] += 1
        turn = asked, self._asked[asked]
        self._replayed = was_sent(turn)
        with TemporaryDirectory(prefix="nowcast-", ignore_cleanup_errors=True) as folder:
            yield shared_send(Exchange(self._network, self._ends, Path(folder)), request, turn)

    def persist(self, attempt: Callable[[], Answer]) -> Answer:
        """Repeat `attempt` while it raises Passing and tries and time remain."""
        backoff = tenacity.wait_exponential(self._network.backoff, max=LONGEST_BACKOFF_SECONDS)
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(Passing),
            wait=lambda state: 0 if self._replayed else max(backoff(state), _setback(state).retry_after),
            stop=tenacity.stop_after_attempt(self._network.attempts)
            | tenacity.stop_before_delay(self._ends - time.monotonic()),
            before_sleep=self._record_setback,
            reraise=True,
        )
        try:
            return retrying(attempt)
        except Failure as failure:
            tries = retrying.statistics["attempt_number"]
            count = f" (tried {tries} times)" if tries > 1 else ""
            raise SourceError(f"{self.name} {failure.what}{count}. {failure.advice or 'Run again later.'}") from None

    def require_success(self, reply: Reply) -> None:
        if reply.status in (200, 204):
            if not _start_of(reply).strip():
                raise Passing("sent an empty reply")
            return
        what = f"answered HTTP {reply.status} {responses.get(reply.status, '')}".strip()
        if reply.status == 400 and self._key_variable:  # An API explains what is wrong with a query.
            what += f": {self.quote(_start_of(reply))}"
        if reply.status == 202:
            what += ", which means that the data is not ready"
        if reply.status not in PASSING_STATUSES:
            raise Failure(what, self._advice(reply.status))
        if pause := _retry_after(reply):
            what += f" and asked for a pause of {pause:.0f} s"
        raise Passing(what, self._advice(reply.status), pause)

    def quote(self, text: str) -> str:
        """A server's words. Secrets are hidden first, since half a key would no longer be recognised."""
        printable = "".join(character if character.isprintable() else " " for character in self._secrets.hide(text))
        return '"' + " ".join(printable.split())[:QUOTED_CHARACTERS] + '"'

    def notes(self) -> list[Note]:
        if not self._setbacks:
            return []
        causes = "; ".join(dict.fromkeys(self._setbacks))
        return [Note("retries", f"{self.name} had to be asked again, because it {causes}.", warning=False)]

    def _advice(self, status: int) -> str:
        variable = self._key_variable
        if status in (401, 403, 429) and variable and not self.key:
            cause = "Anonymous requests are limited" if status == 429 else "This request is not open to all"
            return f"{cause}, so a key is needed: set {variable}."
        if status in (401, 403):
            return f"Check the key in {variable}." if variable else "Check the credentials in the source's address."
        return "" if status in PASSING_STATUSES else "Check the source's address and settings."

    def _record_setback(self, state: tenacity.RetryCallState) -> None:
        what = _setback(state).what
        self._setbacks.append(what)
        if not self._replayed:
            logger.warning("%s %s. Trying again in %.0f s.", self.name, what, state.upcoming_sleep)


def require_framing(reply: Reply) -> None:
    """For a format that, unlike JSON, looks whole wherever it is cut."""
    if not reply.framed:
        raise Passing(
            "sent a reply without a length or an end mark, so it may be cut off",
            "Ask its publisher to send Content-Length, or fetch the file by other means and give its path.",
        )


def require_table(reply: Reply) -> None:
    """Refuse a download that may be cut off, or is a maintenance or login page sent with status 200."""
    require_framing(reply)
    if reply.first_bytes().lstrip().lower().startswith(WEB_PAGE):
        raise Passing("sent a web page instead of a table", "Run again later, or give the address of the file itself.")


def no_rows(origin: str) -> SourceError:
    return SourceError(
        f"{origin} holds no rows. An empty table is not taken as the deletion of every row. Run again later."
    )


def _setback(state: tenacity.RetryCallState) -> Passing:
    error = state.outcome.exception() if state.outcome else None
    assert isinstance(error, Passing)
    return error


def _start_of(reply: Reply) -> str:
    with reply.body.open("rb") as file:
        return file.read(1 << 16).decode("utf-8-sig", errors="replace")


def _retry_after(reply: Reply) -> float:
    """Seconds, from a header that holds either seconds or a date. A date counts from the server's own clock."""
    value = reply.headers.get("Retry-After", "").strip()
    if value.isdecimal():
        return float(value)
    when, now = _http_date(value), _http_date(reply.headers.get("Date", "")) or datetime.now(UTC)
    return max((when - now).total_seconds(), 0) if when else 0


def _http_date(text: str) -> datetime | None:
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC)
    return None
