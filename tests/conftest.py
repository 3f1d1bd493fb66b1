"""The command, run in this process. A flow is its plain function, unless the test asks for `prefect_server`."""

import logging
import os
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import pytest
from filelock import FileLock
from hypothesis import settings

from flows.cli import main
from flows.cli.console import silence_prefect
from flows.service.server import Server, prefect_api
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


def _call_plainly(flow, *given, **named):
    from prefect.utilities.callables import get_call_parameters

    return flow.fn(**flow.validate_parameters(get_call_parameters(flow.fn, given, named)))


@pytest.fixture(scope="session", autouse=True)
def _through_prefect(tmp_path_factory):
    """Takes Prefect out of the flows, and gives what puts it back."""
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect-home"))
    from prefect import Flow

    real = {"prefect.Flow.__call__": Flow.__call__, "flows.service.server.prefect_api": prefect_api}
    with pytest.MonkeyPatch.context() as patch:
        for name, plain in zip(real, (_call_plainly, nullcontext), strict=True):
            patch.setattr(name, plain)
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
def prefect_server(_server, _through_prefect, monkeypatch):
    """The API address of a real server, which runs this test's flows. Child processes find it too."""
    monkeypatch.setenv("PREFECT_API_URL", _server)
    for name, real in _through_prefect.items():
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


@pytest.fixture(scope="session")
def published(_server, _through_prefect, tmp_path_factory) -> Path:
    """A store of simulated nowcasts for the three days up to AS_OF. Tests must copy it before they change it."""
    from datetime import timedelta

    from flows.backfill import backfill
    from flows.daily import daily

    folder = tmp_path_factory.mktemp("published")
    where = {"data": write_simulated(folder / "data"), "store": folder / "store"}
    run_flow = _through_prefect["prefect.Flow.__call__"]
    run_flow(backfill, AS_OF - timedelta(2), AS_OF - timedelta(1), **where)
    run_flow(daily, AS_OF, **where)
    return where["store"]


@pytest.fixture
def store(published, tmp_path) -> Path:
    """A copy of `published`, as the default store."""
    return copy_store(published, tmp_path / "store")


@pytest.fixture(scope="session")
def demo(tmp_path_factory) -> Path:
    """The demo's folder, made once for all workers."""
    from flows.demo.run import run_demo

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "demo"
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "store/report.html").exists():
            run_demo(folder, folder / "store")
    return folder
