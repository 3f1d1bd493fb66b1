import subprocess
import sys
from contextlib import ExitStack
from datetime import timedelta

import pytest

from tests.helpers import AS_OF, query

ROWS = "SELECT * EXCLUDE (run_id) FROM {} ORDER BY ALL"


def backfill(cli, data, first, *more):
    return cli("backfill", "--data", data, "--from", AS_OF - timedelta(first), "--to", AS_OF, *more)


def test_an_interrupted_backfill_resumes_and_equals_daily_runs(cli, data, published, tmp_path, monkeypatch):
    from flows.runs import run as runs

    def record_until_the_last(db, batch, *arguments, record=runs.record):
        if batch[-1].as_of == AS_OF:
            raise OSError("interrupted")
        return record(db, batch, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(runs, "record", record_until_the_last)
        assert backfill(cli, data, 2).code == 1
    assert backfill(cli, data, 2).out.startswith("Published 1 of 3 dates")
    assert backfill(cli, data, 2).out.startswith("Published 0 of 3 dates")
    assert query(tmp_path / "store", ROWS.format("nowcasts")) == query(published, ROWS.format("nowcasts"))
    assert backfill(cli, data, 2, "--every", 2, "--set", "model.max_delay=30").out == "Published 2 of 2 dates.\n"


def test_worker_processes_give_what_threads_do(cli, data, published, tmp_path, monkeypatch):
    monkeypatch.setattr("flows.runs.batches.PLACE_DATES_FOR_PROCESSES", 0)
    monkeypatch.setattr("flows.runs.run.fit_nowcast", None)  # So nothing can be fitted in this process.
    assert backfill(cli, data, 2).code == 0
    assert query(tmp_path / "store", ROWS.format("nowcasts")) == query(published, ROWS.format("nowcasts"))


def test_a_date_that_fails_does_not_stop_the_others(cli, data, tmp_path):
    outcome = backfill(cli, data, 200, "--every", 100)
    assert (outcome.code, "The other 2 were published" in outcome.err) == (1, True)
    statuses = query(tmp_path / "store", "SELECT status FROM runs ORDER BY as_of")
    assert statuses == [("failed",), ("published",), ("published",)]


def test_dates_in_the_wrong_order_are_refused(cli, data):
    assert "is after the last" in backfill(cli, data, -1).err


@pytest.fixture
def dask_scheduler(tmp_path):
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with ExitStack() as stack:
        address = stack.enter_context(LocalCluster(n_workers=0, **loopback)).scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        for _ in range(2):
            worker = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(worker.kill)
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client


@pytest.mark.slow
@pytest.mark.sweep
def test_two_dask_workers_give_what_one_machine_does(prefect_server, cli, data, published, tmp_path, dask_scheduler):
    outcome = backfill(cli, data, 2, "--set", f"dask_scheduler={dask_scheduler.scheduler.address}")
    assert outcome.code == 0, outcome.err
    assert list(dask_scheduler.run(lambda dask_worker: dask_worker.state.executed_count > 0).values()) == [True, True]
    for relation in ("nowcasts", "nowcast_quantiles", "fusion_weights"):
        assert query(tmp_path / "store", ROWS.format(relation)) == query(published, ROWS.format(relation))
