"""The command, run in this process. Runs take `tests.shortcuts`, unless the test asks for `prefect_server`."""

import gc
import logging
import os
import pkgutil
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import pytest
from filelock import FileLock
from hypothesis import settings

from flows.cli import main
from flows.cli.console import silence_prefect
from flows.service.server import Server
from tests.helpers import AS_OF, copy_store, write_simulated

for name in [name for name in os.environ if name.startswith("NOWCAST_") or name == "PREFECT_API_URL"]:
    del os.environ[name]
silence_prefect()
logging.getLogger("nowcast.arrays").disabled = True  # Any test may be the first to compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file stays on one worker, as do all the tests that need the server. Slow groups start first."""
    groups = {item: "server" if "prefect_server" in item.fixturenames else item.nodeid.split("::")[0] for item in items}
    slow = {group for item, group in groups.items() if item.get_closest_marker("slow")}
    for item, group in groups.items():
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: groups[item] not in slow)


@pytest.fixture(scope="session", autouse=True)
def long_ways(tmp_path_factory):
    """Takes the shortcuts, and gives what each has replaced."""
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect-home"))
    from tests.shortcuts import shortcuts

    with pytest.MonkeyPatch.context() as patch:
        real = {}
        for name, shortcut in shortcuts(tmp_path_factory.mktemp("shortcuts")).items():
            real[name] = pkgutil.resolve_name(name)
            patch.setattr(name, shortcut)
        gc.freeze()  # Or each collection searches the libraries again.
        gc.set_threshold(50_000)
        yield real


@pytest.fixture(scope="session")
def _server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("prefect"), temporary=False)
    try:
        with server.joined():
            yield f"{server.url}/api"
    finally:
        server.stop()


@pytest.fixture
def prefect_server(_server, long_ways, monkeypatch):
    """The API address of a real server, which runs this test's flows without shortcuts. Child processes find it too."""
    monkeypatch.setenv("PREFECT_API_URL", _server)
    for name, real in long_ways.items():
        monkeypatch.setattr(name, real)
    return _server


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `nowcast` in tmp_path, so the default store is tmp_path / "store"."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def data(tmp_path) -> Path:
    """A simulated data folder, whose last report is the day before AS_OF."""
    return write_simulated(tmp_path / "data")


def made_once(tmp_path_factory, name, make):
    """A folder that is made once for all workers."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name
    with FileLock(folder.with_suffix(".lock")):
        if not folder.with_suffix(".done").exists():
            make(folder)
            folder.with_suffix(".done").touch()
    return folder


@pytest.fixture(scope="session")
def published(tmp_path_factory) -> Path:
    """A store of simulated nowcasts for the three days up to AS_OF. Tests must copy it before they change it."""
    from flows.backfill import backfill
    from flows.daily import daily

    def make(folder):
        where = {"data": write_simulated(folder / "data"), "store": folder / "store"}
        with pytest.MonkeyPatch.context() as patch:
            for flow, *days in ((backfill, AS_OF - timedelta(2), AS_OF - timedelta(1)), (daily, AS_OF)):
                patch.setenv("PREFECT__FLOW_RUN_ID", str(uuid4()))
                flow(*days, **where)

    return made_once(tmp_path_factory, "published", make) / "store"


@pytest.fixture
def store(published, tmp_path) -> Path:
    """A copy of `published`, as the default store."""
    return copy_store(published, tmp_path / "store")


@pytest.fixture(scope="session")
def demo(tmp_path_factory) -> Path:
    """The demo's folder."""
    from flows.demo.run import run_demo

    return made_once(tmp_path_factory, "demo", lambda folder: run_demo(folder, folder / "store"))
