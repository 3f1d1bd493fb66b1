"""`nowcast serve` on the preset for the US, with a real Prefect server."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from datetime import date, timedelta

import httpx
import pytest

from tests.flows.service.test_schedule import Patient, Receiver, eventually
from tests.helpers import COMMAND, table
from tests.stand_ins.publishers import Publishers, hub_file


@pytest.mark.slow
@pytest.mark.sweep
def test_each_series_is_a_flow_run_and_the_alert_names_the_one_that_failed(cli, tmp_path, prefect_server):
    api = httpx.Client(base_url=prefect_server, transport=Patient(), trust_env=False, timeout=60)
    log = tmp_path / "serve.log"
    with Publishers() as publishers, Receiver() as receiver, log.open("w") as output:
        publishers.simulate_us(date.today() - timedelta(1))
        publishers.withdraw(hub_file("rsv"))
        cli("init", "--preset", "us")
        publishers.adopt(tmp_path / "nowcast.toml")
        settings = {"NOWCAST_WEBHOOK": receiver.url, "NOWCAST_CRON": "0 0 29 2 *", "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
        command = [COMMAND, "serve", "--name", "us"]
        served = subprocess.Popen(
            command, env=os.environ | settings, stdout=output, stderr=output, start_new_session=True
        )
        try:
            [alert] = eventually(lambda: [call for call in receiver.calls if "failed" in call.body])
            started = {"deployments": {"name": {"any_": ["us"]}}, "flow_runs": {"start_time": {"is_null_": False}}}
            [outer] = [run["id"] for run in api.post("/flow_runs/filter", json=started).json()]
            runs = api.post("/flow_runs/filter", json={"flow_runs": {"parent_flow_run_id": {"any_": [outer]}}}).json()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(served.pid, signal.SIGKILL)
            for automation in api.post("/automations/filter").json():
                api.delete(f"/automations/{automation['id']}")
            print(log.read_text())
    states = {run["name"].partition(": nowcast 20")[0]: run["state_type"] for run in runs}
    done = ["covid", "covid-visits", "flu", "flu-visits"]
    assert (len(runs), states) == (6, dict.fromkeys(done, "COMPLETED") | {"rsv": "FAILED", "rsv-visits": "FAILED"})
    assert ": rsv, rsv-visits failed)" in json.loads(alert.body)["text"]
    assert cli("status").out.startswith("PROBLEM: rsv: ")
    trends = table(cli("sql", "--csv", "SELECT series, geo_value, trend FROM growth WHERE lag = 1"))
    assert trends.groupby("series").size().to_dict() == dict.fromkeys(done, 4)
    learned = table(
        cli("sql", "--csv", "SELECT series, min(share) FROM completeness WHERE geo_value = 'US' GROUP BY 1")
    )
    assert learned.iloc[:, 1].tolist() == pytest.approx([0.7] * 4, abs=0.02)
    assert {"flu-validation", "rsv-validation"} <= {own["key"] for own in api.post("/artifacts/latest/filter").json()}
