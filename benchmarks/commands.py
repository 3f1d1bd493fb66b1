"""Running the `nowcast` command as a user would, and measuring it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

COMMAND = Path(sys.executable).with_name("nowcast")


class Cost(NamedTuple):
    """`megabytes` is the peak of the largest process. A temporary Prefect server adds about 300 to that."""

    seconds: float
    megabytes: float


def timed(*arguments: object) -> Cost:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NOWCAST_", "PREFECT_"))}
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen([COMMAND, *map(str, arguments)], stdout=output, stderr=output, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            raise SystemExit(f"nowcast {arguments[0]} failed:\n{output.read()}")
    return Cost(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def store_megabytes(store: Path) -> float:
    return (store / "nowcast.duckdb").stat().st_size / 1e6
