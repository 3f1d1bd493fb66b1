"""Whole commands on the replay data: a national daily run on a new store and on an old one, and a long replay."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import duckdb
import numpy as np

from benchmarks.commands import store_megabytes, timed
from benchmarks.figures import SHARED, Figure, shared_tool, show
from storage.store import Store

COUNTIES, STATES = SHARED / "data" / "us-counties", SHARED / "data" / "us-states"
PLACES, YEAR = 3193, 365
DATES = ("2020-12-16", "2020-12-17", "2020-12-18", "2020-12-19")
NEWEST_RUN_ONLY = ("curves",)


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        yield from _national_runs(Path(scratch))
        yield from _replay(Path(scratch))


def _clarabel_seconds() -> float:
    return shared_tool("clarabel_baseline").tuned_fit_seconds()


def _deliver(source: Path, folder: Path, as_of: str) -> None:
    """The files as they stood that day, so that each run has changed files to read, validate and store."""
    folder.mkdir(exist_ok=True)
    for path in source.iterdir():
        if path.suffix == ".parquet":
            duckdb.read_parquet(str(path)).filter(f"issue <= '{as_of}'").write_parquet(str(folder / path.name))
        else:
            shutil.copyfile(path, folder / path.name)


def _national_runs(scratch: Path) -> Iterator[Figure]:
    """They take turns with Clarabel, so that a change in the machine's speed falls on both."""
    new, old, data = scratch / "counties", scratch / "year", scratch / "county-files"
    costs, sizes, baselines = [], [], []
    for as_of in DATES:
        _deliver(COUNTIES, data, as_of)
        costs.append(timed("run", "--data", data, "--store", new, "--as-of", as_of))
        sizes.append(store_megabytes(new))
        baselines.append(_clarabel_seconds())
        if not old.exists():
            shutil.copytree(new, old, symlinks=True)
    cost, clarabel, added = median(costs[1:]), median(baselines), np.diff(sizes)
    speedup, each = PLACES * clarabel / cost.seconds, ", ".join(f"{size:.1f}" for size in added)
    yield Figure(
        work=f"A daily run for the {PLACES:,} places of us-counties, with its report: the second to the fourth",
        measured=f"the median {cost}: {speedup:.0f} times faster; they add {each} MB, {added.mean():.1f} on average",
        baseline=f"Clarabel's deconvolutions alone, {PLACES * clarabel:,.0f} s",
        target="120 times faster, under 2,000 MB, adding at most 5 MB on average",
        met=speedup >= 120 and cost.megabytes < 2000 and added.mean() <= 5,
    )
    _repeat_run(old, YEAR)
    _deliver(COUNTIES, data, DATES[1])
    late = timed("run", "--data", data, "--store", old, "--as-of", DATES[1])
    yield Figure(
        work=f"The same run on a store of {YEAR} simulated runs, {store_megabytes(old):,.0f} MB",
        measured=f"{late}: {late.seconds / cost.seconds:.2f} times as long",
        baseline=f"on a new store, {cost}",
        target="at most 1.5 times as long",
        met=late.seconds <= 1.5 * cost.seconds,
    )
    shutil.rmtree(old)


def _repeat_run(store: Path, runs: int) -> None:
    """Make a store's only run the last of so many daily ones, each with the same results."""
    query = """
        SELECT table_name FROM duckdb_tables() JOIN duckdb_columns() USING (database_name, schema_name, table_name)
        WHERE schema_name = 'internal' AND column_name = 'run_id'"""
    with Store(store).write() as draft:
        db = draft.db
        for (table,) in db.execute(query).fetchall():
            if table in NEWEST_RUN_ONLY:
                db.execute(f"UPDATE internal.{table} SET run_id = {runs}")
                continue
            for held in (2**doubling for doubling in range((runs - 1).bit_length())):
                copies = f"SELECT * REPLACE (run_id + {held} AS run_id) FROM internal.{table}"
                db.execute(f"INSERT INTO internal.{table} {copies} WHERE run_id <= {runs - held}")
        db.execute(f"UPDATE internal.runs SET as_of = as_of - ({runs} - run_id)")
        draft.publish()


def _replay(scratch: Path) -> Iterator[Figure]:
    long, short = scratch / "long", scratch / "short"
    cost = timed("backfill", "--data", STATES, "--store", long, "--from", "2020-10-01", "--to", "2021-05-31")
    yield Figure(
        work="A replay of 243 dates on us-states",
        measured=f"{cost.seconds:.0f} s; {cost.megabytes:,.0f} MB; a store of {store_megabytes(long):.0f} MB",
        baseline=f"Clarabel's deconvolutions alone, {243 * 51 * _clarabel_seconds():,.0f} s",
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
