"""Small simulated inputs, and ways to look into a store."""

import io
import os
import shutil
import sys
from datetime import date
from functools import cache
from pathlib import Path

import duckdb
import pandas as pd

AS_OF = date(2021, 3, 1)
COMMAND = str(Path(sys.executable).with_name("nowcast"))
QUICK = ("--set", "report=false")

_client = cache(duckdb.connect)


def examples(number):
    """How many a costly property test takes: all under `make faults`, and otherwise two fifths."""
    return number if os.environ.get("ALL_EXAMPLES") else 2 * number // 5


def write_simulated(folder, end=AS_OF):
    """cases, linelist, indicators and geography for five regions (north, east, south, west, isles) and sim."""
    from flows.demo.simulation import simulate, write_folder

    write_folder(simulate(end), folder)
    return folder


def query(store, sql, *parameters):
    """Rows as tuples, from DuckDB alone. Attaching the file is far quicker than starting a client for it."""
    db = _client()
    db.execute(f"ATTACH '{(Path(store) / 'nowcast.duckdb').resolve()}' AS nowcast (READ_ONLY); USE nowcast")
    try:
        return db.execute(sql, parameters).fetchall()
    finally:
        db.execute("USE memory; DETACH nowcast")


def copy_store(store, target):
    return Path(shutil.copytree(store, target, symlinks=True))


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def table(outcome):
    """What a command printed as CSV."""
    assert outcome.code == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


def assert_exported(path, store, as_of):
    """Assert that a CSV file holds exactly the date's rows of the relation that it is named after."""
    sql = f"FROM {Path(path).stem} WHERE as_of = '{as_of}'"
    names, types, *_ = zip(*query(store, f"DESCRIBE {sql}"), strict=True)
    exported = f"FROM read_csv('{path}', header = true, types = {list(types)})"
    assert list(pd.read_csv(path, nrows=0)) == list(names)
    assert query(store, f"{exported} ORDER BY ALL") == query(store, f"{sql} ORDER BY ALL") != []
