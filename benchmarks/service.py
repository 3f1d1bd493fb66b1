"""Whole commands on the replay data: a national daily run, and a long replay."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import duckdb

from benchmarks.commands import store_megabytes, timed
from benchmarks.figures import SHARED, Figure, shared_tool, show

COUNTIES, STATES = SHARED / "data" / "us-counties", SHARED / "data" / "us-states"
PLACES = 3193


def measure() -> Iterator[Figure]:
    clarabel = shared_tool("clarabel_baseline").tuned_fit_seconds()
    with tempfile.TemporaryDirectory() as scratch:
        yield from _national_run(Path(scratch), clarabel)
        yield from _replay(Path(scratch), clarabel)


def _deliver(source: Path, folder: Path, as_of: str) -> None:
    """The files as they stood that day, so that each run has changed files to read, validate and store."""
    folder.mkdir(exist_ok=True)
    for path in source.iterdir():
        if path.suffix == ".parquet":
            duckdb.read_parquet(str(path)).filter(f"issue <= '{as_of}'").write_parquet(str(folder / path.name))
        else:
            shutil.copyfile(path, folder / path.name)


def _national_run(scratch: Path, clarabel: float) -> Iterator[Figure]:
    store, data, sizes = scratch / "counties", scratch / "county-files", []
    for as_of in ("2020-12-18", "2020-12-19"):
        _deliver(COUNTIES, data, as_of)
        cost = timed("run", "--data", data, "--store", store, "--as-of", as_of)
        sizes.append(store_megabytes(store))
    speedup, added = PLACES * clarabel / cost.seconds, sizes[1] - sizes[0]
    yield Figure(
        work=f"A daily run for the {PLACES:,} places of us-counties, with its report, on an existing store",
        measured=f"{cost.seconds:.1f} s, {speedup:.0f} times faster; {cost.megabytes:,.0f} MB; adds {added:.1f} MB",
        baseline=f"Clarabel's deconvolutions alone, {PLACES * clarabel:,.0f} s",
        target="40 times faster, under 2,000 MB, adding at most 15 MB",
        met=speedup >= 40 and cost.megabytes < 2000 and added <= 15,
    )


def _replay(scratch: Path, clarabel: float) -> Iterator[Figure]:
    long, short = scratch / "long", scratch / "short"
    cost = timed("backfill", "--data", STATES, "--store", long, "--from", "2020-10-01", "--to", "2021-05-31")
    yield Figure(
        work="A replay of 243 dates on us-states",
        measured=f"{cost.seconds:.0f} s; {cost.megabytes:,.0f} MB; a store of {store_megabytes(long):.0f} MB",
        baseline=f"Clarabel's deconvolutions alone, {243 * 51 * clarabel:,.0f} s",
        target="180 s",
        met=cost.seconds <= 180,
    )
    timed("backfill", "--data", STATES, "--store", short, "--from", "2021-05-08", "--to", "2021-05-31")
    one, ten = (timed("run", "--data", STATES, "--store", store, "--as-of", "2021-06-01") for store in (short, long))
    yield Figure(
        work="A daily run on us-states, on a store of 243 runs",
        measured=f"{ten.seconds:.1f} s, {ten.seconds / one.seconds:.2f} times as long",
        baseline=f"on a store of 24 runs, {one.seconds:.1f} s",
        target="at most twice as long",
        met=ten.seconds <= 2 * one.seconds,
    )


if __name__ == "__main__":
    sys.exit(not show(measure()))
