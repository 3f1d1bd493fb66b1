"""The commands that a person waits for."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from benchmarks.commands import timed
from benchmarks.figures import Figure, show
from flows.demo.simulation import simulate

AS_OF = date(2025, 3, 14)
REPEATS = 5
DELAY = ("--set", "model.delay={mean=5,sd=3}")
MOST_FIRST_RATIO = 5
FIRST_REPEATS = 3


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        daily, weekly = write_series(Path(scratch))
        store = ("--store", Path(scratch) / "store")
        timed("run", "--data", daily.parent, "--as-of", AS_OF, *DELAY, *store)
        yield _wait("--help", ("--help",), "typer", 0.7)
        yield _wait("sql", ("sql", "FROM nowcasts LIMIT 10", *store), "duckdb", 0.7)
        for rhythm, cases in (("daily", daily), ("weekly", weekly)):
            for given, delay in (("with", DELAY), ("without", ())):
                work = f"estimate, {rhythm}, {given} a delay"
                yield _wait(work, ("estimate", "--cases", cases, *delay), "pandas, numba", 4)
            yield _first_estimate(rhythm, cases)


def write_series(folder: Path) -> tuple[Path, Path]:
    """One place's daily cases, in a data folder of their own, and their weekly totals."""
    daily, weekly, cases = folder / "data" / "cases.csv", folder / "weekly.csv", simulate(AS_OF)["cases"]
    cases = cases[cases.geo_value == "north"]
    daily.parent.mkdir()
    cases.to_csv(daily, index=False)
    totals = cases.value.set_axis(pd.to_datetime(cases.time_value)).resample("W-SAT").sum()
    totals.iloc[1:-1].to_csv(weekly)
    return daily, weekly


def _wait(work: str, arguments: tuple[object, ...], library: str, limit: float) -> Figure:
    seconds = statistics.median(timed(*arguments).seconds for _ in range(REPEATS))
    baseline = f"importing {library}, {_import_seconds(library):.2f} s"
    return Figure(f"nowcast {work}", f"{seconds:.2f} s", baseline, f"under {limit} s", seconds < limit)


def _first_estimate(rhythm: str, cases: Path) -> Figure:
    """With nothing compiled yet, and in turns with the next one, which reuses what it compiled."""
    pairs = []
    for _ in range(FIRST_REPEATS):
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            pairs.append([timed("estimate", "--cases", cases, *DELAY).seconds for _ in range(2)])
    first, later = map(statistics.median, zip(*pairs, strict=True))
    return Figure(
        work=f"The first nowcast estimate after an install, {rhythm}",
        measured=f"{first:.1f} s, {first / later:.1f} times as long",
        baseline=f"a later one, {later:.2f} s",
        target=f"at most {MOST_FIRST_RATIO} times as long",
        met=first <= MOST_FIRST_RATIO * later,
    )


def _import_seconds(library: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", f"import {library}"], check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    sys.exit(not show(measure()))
