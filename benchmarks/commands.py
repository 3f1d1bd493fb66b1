"""Running the `nowcast` command as a user would, and measuring it."""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

COMMAND = Path(sys.executable).with_name("nowcast")


class Cost(NamedTuple):
    """`megabytes` is the peak of the largest process. A temporary Prefect server adds about 300 to that."""

    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s and {self.megabytes:,.0f} MB"


def timed(*arguments: object) -> Cost:
    """Through a small process in between, since a process starts with its parent's peak of memory."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NOWCAST_", "PREFECT_"))}
    command = [sys.executable, "-P", __file__, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        raise SystemExit(f"nowcast {arguments[0]} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def store_megabytes(store: Path) -> float:
    return (store / "nowcast.duckdb").stat().st_size / 1e6


if __name__ == "__main__":
    start = time.perf_counter()
    status = subprocess.call([COMMAND, *sys.argv[1:]], stdout=subprocess.DEVNULL)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
    sys.exit(status)
