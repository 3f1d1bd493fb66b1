"""The `delphi-epidata` client, made safe for unattended use.

Left alone, it calls the package index when imported, has no timeout, repeats a failed request at once, turns every
failure into `result: 0`, and keeps its address and key in process-wide variables.
"""

import importlib
import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from functools import cache
from types import ModuleType
from typing import Any

import requests

from flows.inputs.sources.connection import Connection
from flows.inputs.sources.exchange import Failure, Passing
from flows.inputs.sources.keys import DELPHI_USER

COMPLETE, TRUNCATED, NO_ROWS, ERROR = 1, 2, -2, -1
URI_TOO_LONG = 414  # The client then sends the request again as a POST.

_lock = threading.Lock()


def covidcast(connection: Connection, base_url: str, **query: Any) -> list[dict[str, Any]] | None:
    """The rows that `Epidata.covidcast(**query)` gives, or None if the server truncated them."""

    def attempt() -> list[dict[str, Any]] | None:
        transport = _Transport(connection)
        auth = (DELPHI_USER, connection.key) if connection.key else None
        with _lock:
            client = _import_client()
            with _replaced(client, requests=transport), _replaced(client.Epidata, BASE_URL=base_url, auth=auth):
                answer = client.Epidata.covidcast(**query)
        if transport.failure:
            raise transport.failure
        return _rows(answer, connection)

    return connection.persist(attempt)


def _rows(answer: Any, connection: Connection) -> list[dict[str, Any]] | None:
    result = answer.get("result") if isinstance(answer, dict) else None
    if result == COMPLETE and isinstance(answer.get("epidata"), list):
        return answer["epidata"]
    if result == NO_ROWS:
        return []
    if result == TRUNCATED:
        return None
    if result == ERROR:
        message = connection.quote(str(answer.get("message")))
        raise Failure(f"refused the query: {message}", "Check its source, signal, geo_types and geo_values.")
    raise Passing("sent a reply that was cut off, or is not the JSON expected")


class _Transport:
    """Stands in for the name `requests` in the client's module, for one call."""

    exceptions = requests.exceptions

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.failure: Exception | None = None

    def get(self, url: str, params: dict[str, Any], **options: Any) -> requests.Response:
        return self._send(requests.Request("GET", url, params=params, **options))

    def post(self, url: str, data: dict[str, Any], **options: Any) -> requests.Response:
        return self._send(requests.Request("POST", url, data=data, **options))

    def _send(self, request: requests.Request) -> requests.Response:
        if self.failure:  # The client's own second try, which would ignore Retry-After and repeat what is final.
            raise self.failure
        try:
            with self._connection.send(request) as reply:
                if (request.method, reply.status) != ("GET", URI_TOO_LONG):
                    self._connection.require_success(reply)
                response = requests.Response()
                response.status_code, response.encoding = reply.status, "utf-8"
                response.raw = io.BytesIO(reply.body.read_bytes())
                return response
        except Exception as error:
            self.failure = error
            raise


@cache
def _import_client() -> ModuleType:
    def refuse(*_: Any, **__: Any) -> None:
        raise requests.ConnectionError("The version check is switched off.")

    with _replaced(requests, get=refuse), redirect_stderr(io.StringIO()):
        return importlib.import_module("delphi_epidata.delphi_epidata")


@contextmanager
def _replaced(owner: object, **values: Any) -> Iterator[None]:
    originals = {name: getattr(owner, name) for name in values}
    try:
        for name, value in values.items():
            setattr(owner, name, value)
        yield
    finally:
        for name, value in originals.items():
            setattr(owner, name, value)
