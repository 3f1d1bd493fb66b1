"""Prefect's server as a child process. It serves on an inherited socket, and ends when its parent does."""

import gc
import os
import socket
import sys
import threading
import time

SECONDS_TO_STOP = 10


def main(descriptor: int, temporary: bool) -> None:
    servers: list = []
    threading.Thread(target=_follow_parent, args=(servers,), daemon=True).start()
    gc.disable()  # A third of the start would go on searching the growing heap for garbage.
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=temporary, final=True)
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_keep_alive=75))
    if not temporary:
        servers.append(server)
    server.run([socket.socket(fileno=descriptor)])


def _follow_parent(servers: list) -> None:
    """The parent holds the other end of stdin, which closes however it ends. Only a lasting server winds down."""
    os.read(sys.stdin.fileno(), 1)
    for server in servers:
        server.should_exit = True
        time.sleep(SECONDS_TO_STOP)
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "temporary")
