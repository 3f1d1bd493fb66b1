"""The commands that a person waits for."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from benchmarks.commands import timed
from benchmarks.figures import Figure, show
from flows.demo.simulation import simulate

AS_OF = date(2025, 3, 14)
REPEATS = 5


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, cases = Path(scratch), simulate(AS_OF)["cases"]
        cases[cases.geo_value == "north"].to_csv(folder / "cases.csv", index=False)
        delay, store = ("--set", "model.delay={mean=5,sd=3}"), ("--store", folder / "store")
        timed("run", "--data", folder, "--as-of", AS_OF, *delay, *store)
        for arguments, library, limit in [
            (("--help",), "typer", 0.7),
            (("sql", "FROM nowcasts LIMIT 10", *store), "duckdb", 0.7),
            (("estimate", "--cases", folder / "cases.csv", *delay), "pandas, numba", 4),
        ]:
            seconds = statistics.median(timed(*arguments).seconds for _ in range(REPEATS))
            baseline = f"importing {library}, {_import_seconds(library):.2f} s"
            yield Figure(f"nowcast {arguments[0]}", f"{seconds:.2f} s", baseline, f"under {limit} s", seconds < limit)


def _import_seconds(library: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", f"import {library}"], check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    sys.exit(not show(measure()))
