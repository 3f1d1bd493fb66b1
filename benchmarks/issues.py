"""How a run grows with the issues of a revised series, on simulated data."""

import sys
import tempfile
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import duckdb

from benchmarks.commands import Cost, timed
from benchmarks.figures import Figure, show
from storage.rows import scalar
from storage.store import Store

PLACES, CHILDREN, REVISED_DAYS = 1_000, 50, 60
FEW, MANY = 300, 3_000
START = date(2016, 1, 1)  # Issue n comes n days later.
DELAY = ("--set", "model.delay={mean=7,sd=4}")
MOST_SECONDS, MOST_MEGABYTES = 60, 2_000

_PLACE = "'p' || place AS geo_value, 20000 + 400 * place AS population"
_PLACES = f"SELECT range AS place, {_PLACE} FROM range({PLACES})"
# A day's cases come over about a week. One more comes on every day after that, so each issue changes all of its rows.
_VALUE = f"""
    floor(population / 5000 * exp(sin(day / 25 + place // {CHILDREN})) * (0.8 + hash(place, day) % 400 / 1000)
        * (1 - 0.7 ** lag)) + lag"""


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        yield from _daily_runs(Path(scratch))
    with tempfile.TemporaryDirectory() as scratch:
        yield from _archive(Path(scratch))


def _daily_runs(folder: Path) -> Iterator[Figure]:
    work = f"A daily run for {PLACES:,} simulated places, on {{:,}} issues that each revise {REVISED_DAYS} days"
    _write_geography(folder)
    first = _daily_run(folder, 0)
    _store_issues(folder / "store", 1, FEW)
    few = _daily_run(folder, FEW)
    _require_completed(folder / "store", FEW)
    yield Figure(
        work=work.format(FEW),
        measured=str(few),
        baseline=f"the first issue, on a new store, {first}",
        target=f"under {MOST_SECONDS} s and {MOST_MEGABYTES:,} MB",
        met=_is_within_limits(few),
    )
    _store_issues(folder / "store", FEW + 1, MANY)
    many = _daily_run(folder, MANY)
    _require_completed(folder / "store", MANY)
    time, memory = many.seconds / few.seconds, many.megabytes / few.megabytes
    yield Figure(
        work=work.format(MANY),
        measured=f"{many}: {time:.2f} and {memory:.2f} times as much",
        baseline=f"{FEW} issues, {few}",
        target="at most twice as much",
        met=max(time, memory) <= 2,
    )


def _archive(folder: Path) -> Iterator[Figure]:
    _write_geography(folder)
    costs = []
    for first in (FEW, 1):
        duckdb.sql(_issues(first, FEW + 1)).write_parquet(str(folder / "cases.parquet"))
        common, store = ("--data", folder, "--as-of", START + timedelta(FEW), *DELAY), folder / f"store-{first}"
        costs.append((timed("run", *common, "--store", store), timed("estimate", *common)))
    _require_completed(store, FEW)
    for work, one, cost in zip(("A first run", "`nowcast estimate`"), *costs, strict=True):
        yield Figure(
            work=f"{work} from one Parquet file of those {FEW} issues, {PLACES * FEW * REVISED_DAYS:,} rows",
            measured=str(cost),
            baseline=f"the last issue alone, {one}",
            target=f"under {MOST_SECONDS} s and {MOST_MEGABYTES:,} MB",
            met=_is_within_limits(cost),
        )


def _is_within_limits(cost: Cost) -> bool:
    return cost.seconds < MOST_SECONDS and cost.megabytes < MOST_MEGABYTES


def _write_geography(folder: Path) -> None:
    query = f"SELECT geo_value, population, 'r' || place // {CHILDREN} AS parent FROM ({_PLACES})"
    duckdb.sql(query).write_csv(str(folder / "geography.csv"))


def _issues(first: int, stop: int) -> str:
    """SQL for the rows that these issues changed, in the order in which daily runs would store them."""
    return f"""
        SELECT geo_value, DATE '{START}' + day::INTEGER AS time_value, DATE '{START}' + number::INTEGER AS issue,
            {_VALUE} AS value
        FROM (
            SELECT range // {PLACES * REVISED_DAYS} AS number, range % {PLACES} AS place, {_PLACE},
                {REVISED_DAYS} - range // {PLACES} % {REVISED_DAYS} AS lag, number - lag AS day
            FROM range({first * PLACES * REVISED_DAYS}, {stop * PLACES * REVISED_DAYS}))"""


def _daily_run(folder: Path, issue: int) -> Cost:
    """From a file that holds the whole series as that issue shows it."""
    snapshot = f"""
        SELECT geo_value, DATE '{START}' + day::INTEGER AS time_value, {_VALUE} AS value
        FROM (SELECT range AS day, least({issue} - day, {REVISED_DAYS}) AS lag FROM range(-{REVISED_DAYS}, {issue})),
            ({_PLACES})"""
    duckdb.sql(snapshot).write_parquet(str(folder / "cases.parquet"))
    return timed("run", "--data", folder, "--store", folder / "store", "--as-of", START + timedelta(issue), *DELAY)


def _store_issues(store: Path, first: int, stop: int) -> None:
    """A load for each, like the newest one. Their checksums are not taken, since a run does not read them."""
    with Store(store).write() as draft:
        db = draft.db
        newest = scalar(db, "SELECT max(load_id) FROM internal.loads")
        day, load_id = f"DATE '{START}' + range::INTEGER", f"{newest + 1 - first} + range"
        db.execute(
            f"""INSERT INTO internal.cases BY NAME
            SELECT *, {newest + 1 - first} + (issue - DATE '{START}') AS load_id, false AS assumed
            FROM ({_issues(first, stop)});
            INSERT INTO internal.loads
            SELECT loads.* REPLACE ({load_id} AS load_id, {day} AS load_date, {day} AS first_issue, {day} AS last_issue,
                {PLACES * REVISED_DAYS} AS rows_stored, 0 AS issues_assumed)
            FROM internal.loads, range({first}, {stop}) WHERE load_id = {newest};
            INSERT INTO internal.looks
            SELECT looks.* REPLACE (look_id + {1 - first} + range AS look_id, {day} AS load_date)
            FROM internal.looks, range({first}, {stop})
            WHERE look_id = (SELECT max(look_id) FROM internal.looks WHERE kind = 'cases')"""
        )
        draft.publish()


def _require_completed(store: Path, issue: int) -> None:
    query = "SELECT count(DISTINCT geo_value) FROM completeness WHERE as_of = ? AND lag = 1 AND share < 0.5"
    with Store(store).read() as db:
        if (places := scalar(db, query, START + timedelta(issue))) < PLACES:
            raise SystemExit(f"Only {places:,} of the {PLACES:,} simulated places were completed.")


if __name__ == "__main__":
    sys.exit(not show(measure()))
