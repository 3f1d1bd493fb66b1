"""What earlier releases wrote, and what was written against them, still works."""

import lzma
import os
import runpy
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import duckdb
import pytest

from storage import schema
from storage.rows import scalar
from storage.source_sets import feeds_in, newest_source_set, register_sources
from storage.store import Store
from tests.helpers import query

HERE = Path(__file__).parent
RELEASED = [1, 8]
DATES = ["2021-02-28", "2021-03-02", "2021-03-11", "2021-03-12", "2030-01-01"]

only_format_1 = pytest.mark.parametrize("version", [1])


@pytest.fixture(params=RELEASED)
def version(request):
    return request.param


@pytest.fixture
def old(version, tmp_path):
    """As the release left it, in the default folder."""
    file = tmp_path / "store/generations/nowcast-00000009.duckdb"
    file.parent.mkdir(parents=True)
    file.write_bytes(lzma.decompress((HERE / f"format-{version}.duckdb.xz").read_bytes()))
    (store := Store(tmp_path / "store")).link.symlink_to(file.relative_to(store.folder))
    return store


def alter(store, statement):
    with duckdb.connect(store.link) as db:
        db.execute(statement)


def contents(db, relation, width=None):
    """The names, types and rows of its first columns, or without a width, of all."""
    whole = db.sql(f"FROM {relation}")
    part = whole.select(", ".join(f'"{name}"' for name in whole.columns[:width]))
    return part.columns, [str(kind) for kind in part.types], part.order("ALL").fetchall()


def test_every_relation_comes_through_the_migrations_unchanged(old, version):
    public = "NOT internal AND schema_name = 'main'"
    relations = [name for (name,) in query(old.folder, f"SELECT view_name FROM duckdb_views() WHERE {public}")]
    macros = query(old.folder, f"SELECT function_name FROM duckdb_functions() WHERE {public}")
    relations += [f"{name}('{day}')" for (name,) in macros for day in DATES]
    with duckdb.connect(old.link, read_only=True) as db:
        before = {relation: contents(db, relation) for relation in relations}
    assert {name.partition("(")[0] for name, (_, _, rows) in before.items() if rows} == {
        name.partition("(")[0] for name in relations
    }
    with old.read() as db:
        assert schema.format_version(db) == len(schema.migrations())
        for relation, expected in before.items():
            width = len(expected[0]) if version == 1 else None  # Columns were added up to format 8, and none since.
            assert contents(db, relation, width) == expected, relation


@only_format_1
def test_its_runs_have_no_onsets_listed(old):
    with old.read() as db:
        assert db.execute("SELECT count(*) > 0, count(listed) FROM nowcasts").fetchall() == [(True, 0)]


def test_each_of_its_runs_verifies_and_the_papers_methods_are_reproduced(cli, old):
    for (run_id,) in query(old.folder, "SELECT run_id FROM runs WHERE status = 'published'"):
        outcome = cli("verify", run_id)
        assert outcome.code == 0, outcome.err
        if run_id < 3:  # Later ones have a gap in a sum and changing factors, which format 1's release got wrong.
            assert "ntf" not in outcome.out.partition("Could not be recomputed")[2]


@pytest.mark.parametrize(
    ("version", "run_id", "damage"),
    [
        (1, 1, "UPDATE internal.linelist SET count = count + 1 WHERE report_date = '2021-01-20'"),
        (1, 1, "UPDATE internal.estimates SET count = count * 1.01 WHERE method = 'ridge'"),
        (8, 1, "UPDATE internal.estimates SET count = count * 1.01 WHERE method = 'ridge'"),
        (8, 9, "UPDATE internal.cases SET at_most = at_most + 1"),
    ],
)
def test_damage_from_before_the_upgrade_fails_verify(cli, old, run_id, damage):
    alter(old, damage)
    outcome = cli("verify", run_id)
    assert (outcome.code, "NOT reproduced" in outcome.err) == (1, True)


def test_a_reader_without_write_access_reads_it_and_leaves_it_as_it_is(cli, old, version, monkeypatch):
    monkeypatch.setattr("storage.store.os.access", lambda path, mode: path.name != "store")
    assert cli("lineage").code == 0
    assert query(old.folder, "SELECT max(version) FROM internal.format") == [(version,)]


@only_format_1
def test_a_source_that_it_loaded_live_is_still_live(old):
    alter(old, "UPDATE internal.runs SET published_on = as_of WHERE run_id = 3")
    with old.read() as db:
        live = db.execute("SELECT DISTINCT load_date::VARCHAR FROM internal.looks WHERE live").fetchall()
    assert live == [("2021-03-11",)]


@only_format_1
def test_its_two_line_lists_add_up_from_the_next_run_on(old):
    total = "SELECT sum(count) FROM linelist_as_of('2030-01-01')"
    with old.write() as draft:
        register_sources(draft.db, feeds_in(draft.db, newest_source_set(draft.db)))
        assert scalar(draft.db, total) == query(old.folder, "SELECT sum(count) FROM internal.linelist")[0][0]
        assert scalar(draft.db, total) > query(old.folder, total)[0][0]


@pytest.mark.slow
def test_its_program_runs_on_it(old, version, monkeypatch):
    monkeypatch.chdir(old.folder.parent)
    with patch.dict(os.environ), patch.object(sys, "argv"):
        runpy.run_path(str(HERE / f"program_{version}.py"), run_name="__main__")


@pytest.mark.sweep
def test_its_program_runs_on_it_in_a_process_of_its_own_and_through_prefect(prefect_server, old, version):
    done = subprocess.run([sys.executable, HERE / f"program_{version}.py"], cwd=old.folder.parent, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-3000:]
