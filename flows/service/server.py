"""Finding a Prefect server: the one configured, else one of our own on loopback.

Prefect would start a temporary server by itself, but only after its slow import, and it prints tracebacks on exit.
"""

import base64
import http.client
import os
import secrets
import selectors
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from flows.errors import NowcastError
from flows.imports import import_quickly

HOST = "127.0.0.1"
SECONDS_TO_START = 300
NEEDED_LATER = ("fastapi.encoders", "nowcast.paper.fit", "matplotlib.figure")  # By nearly every run.


class Server:
    """A server that keeps its state in `home`. A temporary one has no UI, scheduler or automations."""

    def __init__(self, home: Path, port: int = 0, temporary: bool = True) -> None:
        home.mkdir(parents=True, exist_ok=True)
        self._log = home / "server.log"
        self._password = f"nowcast:{secrets.token_hex()}" if temporary else None
        with _listen(port) as listener, self._log.open("w") as log:
            self.port = listener.getsockname()[1]
            self.url = f"http://{HOST}:{self.port}"
            role = "temporary" if temporary else "lasting"
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "flows.service.server_process", str(listener.fileno()), role],
                env=self._environment(home.resolve()),
                cwd=home,
                pass_fds=[listener.fileno()],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for the parent, which still needs the server to record it.
            )
            self._greeting = self._greet()

    @contextmanager
    def joined(self) -> Iterator[None]:
        """Send Prefect's calls here."""
        from prefect import settings

        self._import_while_starting(NEEDED_LATER if self._password else ())
        self._wait()
        updates: dict[Any, str] = {settings.PREFECT_API_URL: f"{self.url}/api", settings.PREFECT_UI_URL: self.url}
        if self._password:
            updates[settings.PREFECT_API_AUTH_STRING] = self._password
        with settings.temporary_settings(updates):
            try:
                yield
            finally:
                _flush_workers()

    def stop(self) -> None:
        assert self._process.stdin
        self._greeting.close()
        self._process.stdin.close()
        self._process.wait()

    def _environment(self, home: Path) -> dict[str, str]:
        own = {
            "PREFECT_HOME": str(home),
            "PREFECT_API_URL": f"{self.url}/api",
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": self.url,
        }
        if self._password is None:
            return dict(os.environ) | own
        inherited = {name: value for name, value in os.environ.items() if "_DATABASE_" not in name}
        return (
            inherited | own | {"PREFECT_SERVER_UI_ENABLED": "false", "PREFECT_SERVER_API_AUTH_STRING": self._password}
        )

    def _greet(self) -> http.client.HTTPConnection:
        """The socket already listens, so a request waits for the server. This one makes it build its routes."""
        connection = http.client.HTTPConnection(HOST, self.port, timeout=SECONDS_TO_START)
        secret = base64.b64encode((self._password or "").encode()).decode()
        connection.request("GET", "/api/admin/version", headers={"Authorization": f"Basic {secret}"})
        return connection

    def _import_while_starting(self, modules: Sequence[str]) -> None:
        with selectors.DefaultSelector() as answers:
            answers.register(self._greeting.sock, selectors.EVENT_READ)
            for module in modules:
                if not answers.select(0):
                    import_quickly(module)

    def _wait(self) -> None:
        try:
            self._greeting.getresponse().read()
        except (OSError, http.client.HTTPException) as error:
            cause = self._log.read_text(errors="replace").strip().rpartition("\n")[2] or error
            raise NowcastError(f"Prefect's server did not start: {cause}") from None
        finally:
            self._greeting.close()


@contextmanager
def prefect_api(home: Path | None = None, port: int = 0) -> Iterator[None]:
    """Use the server at PREFECT_API_URL or in the active profile, else start one: lasting if `home` is given."""
    with ExitStack() as stack:
        folder = home or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nowcast-")))
        # A temporary one starts before we know of any profile, so that it loads on one core and Prefect on the other.
        early = home is None and "prefect" not in sys.modules and not os.environ.get("PREFECT_API_URL")
        server = _started(stack, Server(folder)) if early else None
        import_quickly("flows.daily")
        from prefect.settings import get_current_settings

        if url := get_current_settings().api.url:
            _check_reachable(url)
        else:
            for name in ("no_proxy", "NO_PROXY"):
                os.environ[name] = ",".join(
                    filter(None, [os.environ.get(name) or os.environ.get(name.swapcase()), HOST])
                )
            stack.enter_context((server or _started(stack, Server(folder, port, home is None))).joined())
        yield


def _started(stack: ExitStack, server: Server) -> Server:
    stack.callback(server.stop)
    return server


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise NowcastError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0)}. "
            "Choose another with --port, or set PREFECT_API_URL to join the server that is there."
        ) from None


def _check_reachable(url: str) -> None:
    from prefect import get_client

    from flows.settings.sources import public_url

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise NowcastError(
                f"The Prefect server at {public_url(url)} does not answer ({type(error).__name__}). Nothing was run. "
                "Start it, or unset PREFECT_API_URL to run without one."
            )


def _flush_workers() -> None:
    """Logs and events are sent in the background, and must arrive before the server goes."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all()
    EventsWorker.drain_all()
