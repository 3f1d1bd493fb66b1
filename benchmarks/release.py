"""This code beside the last release's, taking turns: a weekly replay, one estimate, and `make demo` from nothing.

It needs the git history, and the package index for the demo's install.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

from benchmarks.commands import timed
from benchmarks.figures import SHARED, Figure, show
from benchmarks.startup import DELAY, write_series

RELEASE = "f4f1429"
CHECKOUT = Path(__file__).resolve().parents[1]
REPLAY = ("--data", SHARED / "data" / "us-flu-2024", "--from", "2024-11-27", "--to", "2025-05-21", "--every", 7)


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        versions, (daily, weekly) = (CHECKOUT, _export(RELEASE, folder / "release")), write_series(folder)
        compileall.compile_dir(versions[1], quiet=1)
        for name, cases in (("daily", daily), ("weekly", weekly)):
            estimate = partial(_command, arguments=("estimate", "--cases", cases, *DELAY))
            yield _compare(f"nowcast estimate on one {name} series", _rounds(estimate, versions, 8)[1:], 1)
        replays = _rounds(_replay, versions, 4)[1:]  # The first round compiles the kernels.
        yield _compare("A replay of 26 weekly dates for the 53 places of us-flu-2024", replays, 0.6)
    yield _compare("make demo with nothing installed or cached", _rounds(_fresh_demo, ("HEAD", RELEASE), 2), 0.7)


def _rounds(seconds: Callable[[Any], float], versions: Sequence[object], count: int) -> list[list[float]]:
    """Time the versions in turns, so that a change in the machine's speed falls on both."""
    return [[seconds(version) for version in versions] for _ in range(count)]


def _compare(work: str, rounds: list[list[float]], most: float) -> Figure:
    ours, theirs = map(median, zip(*rounds, strict=True))
    measured, baseline = f"{ours:.2f} s, {ours / theirs:.2f} times as long", f"at {RELEASE}, {theirs:.2f} s"
    return Figure(work, measured, baseline, f"at most {most} times as long", ours <= most * theirs)


def _export(revision: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", revision], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _command(code: Path, arguments: Sequence[object]) -> float:
    """Time a command with the code in that folder, and this environment's libraries."""
    with patch.dict(os.environ, PYTHONPATH=str(code)):
        return timed(*arguments).seconds


def _replay(code: Path) -> float:
    with tempfile.TemporaryDirectory() as store:
        return _command(code, ("backfill", *REPLAY, "--store", store, "--set", "max_stale_days=365"))


def _fresh_demo(revision: str) -> float:
    """Time a commit in a new folder, with empty caches of packages, fonts and Prefect's database."""
    with tempfile.TemporaryDirectory() as scratch:
        project = _export(revision, Path(scratch, "project"))
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "UV_CONC"))}
        environment["XDG_CACHE_HOME"], start = scratch, time.perf_counter()
        subprocess.run(["make", "-C", project, "demo"], env=environment, capture_output=True, check=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    sys.exit(not show(measure()))
