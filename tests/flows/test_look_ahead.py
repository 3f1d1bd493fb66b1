"""What is published for a date does not depend on anything that was issued after it."""

from datetime import timedelta

import pandas as pd
import pytest

from flows.daily import daily
from flows.demo.run import LAST_DATE as AS_OF
from flows.demo.simulation import in_context, in_versions, simulate, write_folder
from tests.helpers import copy_store, query

LATER = AS_OF + timedelta(2)
SETTINGS = ["report=false", "model.thresholds.capacity=5000", 'sources.linelist.imported={imported="True"}']
# Each table that is versioned by issue has a column of days and a column of values.
VERSIONED = {
    "cases": ("time_value", "value"),
    "indicators": ("time_value", "value"),
    "ascertainment": ("time_value", "value"),
    "linelist": ("report_date", "count"),
}
CATALOGUE = """
    SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal
    UNION ALL SELECT table_name FROM duckdb_tables() WHERE schema_name = 'main'
    UNION ALL SELECT function_name || '($1)' FROM duckdb_functions() WHERE schema_name = 'main' AND NOT internal"""
# A relation is read whole for the date, unless it is named in one of these two.
QUERIES = {
    # Once a file's issues prove to be whole snapshots, a repeated value is stored once, under its first issue.
    "cases_as_of($1)": "SELECT * EXCLUDE (issue) FROM cases_as_of($1)",
    "geography": "FROM geography WHERE $1 IS NOT NULL",
    "runs": "SELECT * EXCLUDE (published_at, flow_run_id) FROM runs WHERE as_of = $1",
    "run_loads": "FROM run_loads SEMI JOIN (FROM runs WHERE as_of = $1) USING (run_id)",
    "validations": "FROM validations WHERE as_of = $1 AND load_id IS NULL",  # The checks of a load cover all its rows.
}
EXEMPT = {"loads", "withdrawals"}  # These record what was stored, whatever its dates.
EXEMPT |= {"finalized", "finalized_versions", "scores", "score_versions"}  # An evaluation is meant to use later data.


def known_tables():
    """Return the tables as they stood on AS_OF, with seasons, revisions, imported cases and ascertainment factors."""
    tables = simulate(AS_OF)
    tables["cases"] = in_versions(in_context(tables["cases"]))
    tables["linelist"]["imported"] = tables["linelist"].index % 10 == 0
    tables["ascertainment"] = tables["indicators"].drop(columns="signal").query("time_value.dt.day == 1")
    tables["ascertainment"]["value"] = 2.0
    for kind in VERSIONED.keys() - {"cases"}:
        tables[kind]["issue"] = tables[kind][VERSIONED[kind][0]] + pd.Timedelta(days=1)
    return tables


def with_later_rows(rows, day, value):
    """Add what the next day issues: a revision of every row, a new day, a new place, and cases that come in late."""
    next_day, keys = pd.Timestamp(AS_OF + timedelta(1)), rows.columns.difference(["issue", value]).tolist()
    revised = rows.drop_duplicates(keys, keep="last").assign(issue=next_day)
    revised[value] = 2 * revised[value] + 7
    newest = revised[revised[day] == revised[day].max()]
    added = [revised, newest.assign(**{day: pd.Timestamp(AS_OF)})]
    added.append(revised[revised.geo_value == "north"].tail(30).assign(geo_value="newcomer"))
    if "onset_date" in rows:
        added.append(newest.assign(onset_date=newest.onset_date - pd.Timedelta(days=30)))
    return pd.concat([rows, *added])


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """Return stores that ran on AS_OF from what was known, from later inputs too, and then on a later date as well."""
    folder, known = tmp_path_factory.mktemp("look-ahead"), known_tables()
    whole = known | {kind: with_later_rows(known[kind], *columns) for kind, columns in VERSIONED.items()}
    for name, tables in {"known": known, "later inputs": whole}.items():
        write_folder(tables, folder / f"{name} data")
        daily(AS_OF, data=folder / f"{name} data", store=folder / name, overrides=SETTINGS)
    later_run = copy_store(folder / "later inputs", folder / "later run")
    daily(LATER, data=folder / "later inputs data", store=later_run, overrides=SETTINGS)
    return folder


def relations_of(store):
    """Return the rows of every relation in the store's catalogue that is not exempt, for AS_OF."""
    relations = {name for (name,) in query(store, CATALOGUE)}
    assert EXEMPT | QUERIES.keys() <= relations
    plain = {name: f"FROM {name}" + " WHERE as_of = $1" * ("$1" not in name) for name in relations - EXEMPT}
    return {name: query(store, f"FROM ({sql}) ORDER BY ALL", AS_OF) for name, sql in (plain | QUERIES).items()}


def differing(ours, theirs):
    return {name for name in ours if ours[name] != theirs[name]}


def test_later_inputs_change_no_relation(stores):
    known = relations_of(stores / "known")
    assert [name for name, rows in known.items() if not rows] == []
    assert differing(known, relations_of(stores / "later inputs")) == set()


def test_a_later_run_changes_no_relation_but_takes_the_curves(stores):
    after = relations_of(stores / "later run")
    assert (differing(relations_of(stores / "known"), after), after["curves"]) == ({"curves"}, [])


@pytest.mark.parametrize("kind", [*VERSIONED, "imported"])
def test_the_later_rows_are_in_the_store(stores, kind):
    total = f"SELECT sum({VERSIONED.get(kind, VERSIONED['linelist'])[1]}) FROM {kind}_as_of(?)"
    [(before,)], [(after,)] = (query(stores / "later inputs", total, day) for day in (AS_OF, LATER))
    assert after > 2 * before
