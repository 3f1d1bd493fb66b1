import re
import shutil
import subprocess
import sys
import threading

import duckdb
import pytest

from storage import schema
from storage.errors import StoreError
from storage.store import Store
from tests.helpers import query
from tests.storage.conftest import cases, day, feed, load

COUNT = "SELECT count(*) FROM cases_as_of('2022-01-01')"


def add(store, place, publish=True):
    with store.write() as draft:
        load(draft.db, feed(place), cases((place, 1, 1)), day(2))
        if publish:
            draft.publish()


@pytest.fixture
def store(tmp_path):
    add(store := Store(tmp_path / "store"), "a")
    return store


def test_what_is_not_published_is_dropped(store):
    add(store, "b", publish=False)
    assert query(store.folder, COUNT) == [(1,)]
    assert sorted(path.name for path in store.folder.iterdir() if path.is_dir()) == ["generations"]


def test_a_reader_and_a_writer_in_two_processes_do_not_block_each_other(store):
    script = f"""
import duckdb, sys
db = duckdb.connect(sys.argv[1], read_only=True)
for _ in sys.stdin:
    print(db.execute({COUNT!r}).fetchall()[0][0], flush=True)"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with store.write() as draft:
        load(draft.db, feed("b"), cases(("b", 1, 1)), day(2))
        reader = subprocess.Popen([sys.executable, "-c", script, store.link], **pipes)
        print(file=reader.stdin, flush=True)
        assert reader.stdout.readline() == "1\n"
        draft.publish()
    for place in "cde":
        add(store, place)
    assert reader.communicate("\n")[0] == "1\n"  # Its generation is deleted by now, and still whole.
    assert query(store.folder, COUNT) == [(5,)]
    assert len(list((store.folder / "generations").iterdir())) == 2


def test_writers_queue(store):
    threads = [threading.Thread(target=add, args=(Store(store.folder), place)) for place in "bcde"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert query(store.folder, COUNT) == [(5,)]


def test_a_backup_of_the_one_file_is_a_whole_store(store, tmp_path):
    (tmp_path / "restored").mkdir()
    shutil.copyfile(store.link, tmp_path / "restored" / "nowcast.duckdb")
    add(Store(tmp_path / "restored"), "b")
    assert query(tmp_path / "restored", COUNT) == [(2,)]


def test_an_older_store_is_migrated_when_it_is_opened(store, monkeypatch):
    later = [*schema.migrations(), "ALTER TABLE internal.loads ADD COLUMN remark VARCHAR DEFAULT 'new'"]
    monkeypatch.setattr("storage.schema.migrations", lambda: later)
    monkeypatch.setattr("storage.store.migrations", lambda: later)
    with store.read() as db:
        assert schema.format_version(db) == len(later)
        assert db.execute(f"SELECT remark, ({COUNT}) FROM internal.loads").fetchall() == [("new", 1)]


def test_a_newer_store_is_refused(store):
    with store.write() as draft:
        draft.db.execute("INSERT INTO internal.format VALUES (999)")
        draft.publish()
    with pytest.raises(StoreError, match="format 999"):
        add(store, "b")


def test_another_database_is_left_alone(tmp_path):
    with duckdb.connect(tmp_path / "nowcast.duckdb") as db:
        db.execute("CREATE TABLE mine AS SELECT 1")
    with pytest.raises(StoreError, match="not a nowcast store"):
        add(Store(tmp_path), "a")
    assert query(tmp_path, "FROM mine") == [(1,)]


def test_a_broken_link_is_not_taken_for_an_empty_store(store):
    store.link.resolve().unlink()
    with pytest.raises(StoreError, match="backup"):
        add(store, "b")


def test_the_file_is_in_the_format_that_old_clients_read(store):
    add(store, "b")
    [(tags,)] = query(store.folder, "SELECT tags FROM duckdb_databases() WHERE path IS NOT NULL")
    assert tags["storage_version"].startswith("v1.0.0")


def test_no_relation_is_stored_with_the_function_if_which_old_clients_lack(store):
    views = query(store.folder, "SELECT sql FROM duckdb_views() WHERE NOT internal")
    macros = query(store.folder, "SELECT macro_definition FROM duckdb_functions() WHERE NOT internal")
    assert [sql for (sql,) in views + macros if re.search(r'\bif"?\(', sql, re.IGNORECASE)] == []


def test_every_public_relation_has_a_comment_and_works_when_attached(store):
    public = "NOT internal AND schema_name = 'main'"
    views = query(store.folder, f"SELECT view_name, comment FROM duckdb_views() WHERE {public}")
    macros = query(store.folder, f"SELECT function_name, comment FROM duckdb_functions() WHERE {public}")
    assert all(comment for _, comment in views + macros)
    with duckdb.connect() as db:
        db.execute(f"ATTACH '{store.link}' AS attached (READ_ONLY); USE attached")
        relations = [name for name, _ in views] + [f"{name}('2022-01-01')" for name, _ in macros]
        rows = {name: len(db.execute(f"FROM {name}").fetchall()) for name in relations}
    assert rows["cases_as_of('2022-01-01')"] == rows["loads"] == 1


def test_a_copy_that_did_not_reach_the_disk_is_not_published(store, monkeypatch):
    def fail(path):
        raise OSError("Input/output error")

    monkeypatch.setattr("storage.files.sync", fail)
    with pytest.raises(StoreError, match="Input/output error"):
        add(store, "b")
    assert query(store.folder, COUNT) == [(1,)]


def test_a_file_system_that_copies_nothing_by_itself_gets_a_plain_copy(store, monkeypatch):
    monkeypatch.setattr("os.copy_file_range", lambda *_: 0, raising=False)
    add(store, "b")
    assert query(store.folder, COUNT) == [(2,)]
