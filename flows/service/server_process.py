"""Prefect's server as a child process. It serves on an inherited socket, and ends when its parent does."""

import asyncio
import gc
import os
import shutil
import socket
import sqlite3
import sys
import threading
import time
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

SECONDS_TO_STOP = 10
BUSY, CALM_SECONDS = 503, 0.5


async def serve(descriptor: int, temporary: bool) -> None:
    winding_down: list[Any] = []
    threading.Thread(target=_follow_parent, args=(winding_down,), daemon=True).start()
    gc.disable()  # Much of the start would go on searching the growing heap for garbage.
    if temporary:
        await _prepare_database(Path("prefect.db").resolve())
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=temporary, final=True)
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(
        uvicorn.Config(asking_again_soon(app) if temporary else app, log_level="warning", timeout_keep_alive=75)
    )
    if not temporary:
        winding_down.append(server)
    await server.serve([socket.socket(fileno=descriptor)])


def asking_again_soon(app: Any) -> Any:
    """SQLite refuses a write that meets another, and the client would then wait two seconds. A moment is enough.

    A refusal that follows another closely is left as it is, so that the client's waits still grow.
    """
    last_refusal = -float("inf")

    async def wrapped(scope: dict[str, Any], receive: Any, send: Any) -> None:
        async def advised(message: dict[str, Any]) -> None:
            nonlocal last_refusal
            if message.get("status") == BUSY:
                if time.monotonic() - last_refusal > CALM_SECONDS:
                    message = message | {"headers": [*message.get("headers", ()), (b"retry-after", b"0.1")]}
                last_refusal = time.monotonic()
            await send(message)

        await app(scope, receive, advised)

    return wrapped


async def _prepare_database(path: Path) -> None:
    """Prefect's migrations take longer than the rest of its start, so their empty result is kept for next time."""
    os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{path}"
    os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (Path's can raise)
    kept = cache / "infection-nowcast" / f"prefect-{version('prefect')}.db"
    with suppress(OSError, sqlite3.Error):
        shutil.copyfile(kept, path)
        with closing(sqlite3.connect(path)) as db:
            if db.execute("SELECT 1 FROM alembic_version, pragma_quick_check WHERE quick_check = 'ok'").fetchall():
                return
    path.unlink(missing_ok=True)
    from prefect.server.database import provide_database_interface

    await provide_database_interface().create_db()
    with suppress(OSError, sqlite3.Error), closing(sqlite3.connect(path)) as db:
        kept.parent.mkdir(parents=True, exist_ok=True)
        db.execute("VACUUM INTO ?", [str(partial := kept.with_suffix(f".{os.getpid()}"))])
        partial.replace(kept)


def _follow_parent(winding_down: list[Any]) -> None:
    """The parent holds the other end of stdin, which closes however it ends. A temporary server has nothing to save."""
    os.read(sys.stdin.fileno(), 1)
    for server in winding_down:
        server.should_exit = True
        time.sleep(SECONDS_TO_STOP)
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1]), sys.argv[2] == "temporary"))
