"""A store as zip, sync tools, restores and crashes leave it."""

import shutil
import subprocess
from unittest.mock import patch

import duckdb
import pytest

from storage.errors import StoreError
from storage.store import Draft, Store
from tests.helpers import AS_OF, QUICK, query
from tests.storage.test_store import COUNT, add


def contents(folder):
    return {path.name: path.read_bytes() for path in (folder / "generations").iterdir()}


def follow_advice(message):
    subprocess.run(message[message.index("ln -s") :].splitlines()[0], shell=True, check=True)


DAMAGE = {
    "dropped": lambda link: None,
    "made a text file": lambda link: link.write_text("generations/nowcast-00000003.duckdb"),
    "made an empty file": lambda link: link.touch(),
    "opened by a client once it was gone": lambda link: duckdb.connect(link).close(),
    "left pointing elsewhere": lambda link: link.symlink_to("generations/nowcast-00000099.duckdb"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_lost_link_stops_every_command_with_advice_that_works(cli, data, store, damage):
    before, link = contents(store), store / "nowcast.duckdb"
    link.unlink()
    DAMAGE[damage](link)
    for outcome in (cli("run", "--data", data, "--as-of", AS_OF, *QUICK), cli("status"), cli("sql", "FROM runs")):
        assert outcome.code == 1
        assert all(name in outcome.err for name in before)
    assert contents(store) == before
    follow_advice(outcome.err)
    assert query(store, "SELECT count(*) FROM runs") == [(3,)]


@pytest.fixture
def grown(tmp_path):
    """Three publications, and a backup of the first."""
    add(store := Store(tmp_path / "my store"), "a")
    shutil.copyfile(store.link, tmp_path / "backup.duckdb")
    add(store, "b")
    add(store, "c")
    return store


@pytest.mark.parametrize("earlier", ["a restored backup", "an old link"])
def test_history_that_the_current_state_lacks_is_kept(grown, tmp_path, monkeypatch, earlier):
    warnings, newest = [], grown.link.resolve()
    monkeypatch.setattr("storage.store.log.warning", lambda text, *values: warnings.append(text % values))
    grown.link.unlink()
    if earlier == "an old link":
        grown.link.symlink_to("generations/nowcast-00000002.duckdb")
    else:
        shutil.copyfile(tmp_path / "backup.duckdb", grown.link)
    for place in "wxyz":
        add(grown, place)
    assert newest.name in warnings[-1]
    follow_advice(warnings[-1])
    assert query(grown.folder, COUNT) == [(3,)]


def test_a_link_that_became_a_copy_of_its_file_loses_nothing_and_leaves_nothing_behind(grown, tmp_path):
    copied = Store(shutil.copytree(grown.folder, tmp_path / "copied"))
    add(copied, "d")
    assert (query(copied.folder, COUNT), len(contents(copied.folder))) == ([(4,)], 2)


def test_files_that_cannot_be_read_or_are_not_ours_are_kept(grown):
    others = ["nowcast-00000001.duckdb", "nowcast-00000003 (conflicted copy).duckdb"]
    for name in others:
        (grown.folder / "generations" / name).write_text("half a file")
    add(grown, "d")
    assert contents(grown.folder).keys() == {*others, "nowcast-00000003.duckdb", "nowcast-00000004.duckdb"}


@pytest.mark.parametrize("published", ["", "ab"])
def test_a_writer_killed_just_before_it_turns_the_link_leaves_nothing(tmp_path, published):
    store = Store(tmp_path)
    for place in published:
        add(store, place)
    with patch("pathlib.Path.replace", side_effect=OSError), patch.object(Draft, "discard"), pytest.raises(StoreError):
        add(store, "x")
    assert (store.exists(), len(contents(tmp_path))) == (bool(published), len(published) + 1)
    add(store, "y")
    assert query(tmp_path, COUNT) == [(len(published) + 1,)]
    assert len(contents(tmp_path)) == min(len(published) + 1, 2)
