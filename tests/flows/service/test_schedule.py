"""`nowcast serve`, with its own real Prefect server, against the Delphi stand-in."""

import os
import re
import signal
import socket
import subprocess
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from uuid import uuid4
from zoneinfo import ZoneInfo

import httpx
import pandas as pd
import pytest
from pydantic import SecretStr

from flows.demo.simulation import simulate
from tests.helpers import COMMAND, query
from tests.stand_ins import faults
from tests.stand_ins.delphi import DelphiV4
from tests.stand_ins.server import Reply, StandIn

KEY = "a-key-for-the-stand-in"
ZONE = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"  # Where it is noon, so that the date holds during the test.
START_SECONDS = 20  # A sixth field of the schedule sets the second. If the start takes longer, the test waits a minute.


class Patient(httpx.HTTPTransport):
    """The server answers 503 while its SQLite database is busy. Prefect's own client asks again too."""

    def handle_request(self, request):
        for _ in range(60):
            if (response := super().handle_request(request)).status_code != 503:
                break
            response.read()
            time.sleep(1)
        return response


class Receiver(StandIn):
    def answer(self, call):
        return Reply()


def eventually(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "It did not happen in time."
        time.sleep(0.5)
    return result


@pytest.mark.slow
def test_a_scheduled_run_catches_up_a_failure_calls_the_webhook_and_stopping_is_clean(cli, tmp_path, monkeypatch):
    today, store, log = datetime.now(ZoneInfo(ZONE)).date(), tmp_path / "store", tmp_path / "serve.log"
    cases = simulate(today)["cases"]
    monkeypatch.setenv("DELPHI_EPIDATA_KEY", KEY)
    with DelphiV4(key=KEY) as delphi, Receiver() as receiver, log.open("w") as output:
        delphi.publish("simulated", "cases", cases.assign(issue=cases.time_value + pd.Timedelta(days=1)))
        (tmp_path / "nowcast.toml").write_text(f"""
            timezone = "{ZONE}"
            cron = "* * * * * {(datetime.now(UTC).second + START_SECONDS) % 60}"
            webhook = "{receiver.url}/hook"
            model.delay = {{ mean = 4.5, sd = 2.2 }}
            [sources.cases.delphi]
            base_url = "{delphi.url}"
            source = "simulated"
            signal = "cases"
            geo_types = ["state"]
            start = {today - timedelta(200)}""")
        assert cli("run", "--as-of", today - timedelta(4)).code == 0
        for package in ("flows", "storage", "nowcast"):  # Of the user's own.
            (tmp_path / package).mkdir()
            (tmp_path / package / "__init__.py").touch()
        environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
        environment["PREFECT_RUNNER_POLL_FREQUENCY"] = "2"
        command = [COMMAND, "serve", "--port", "0"]
        served = subprocess.Popen(command, env=environment, stdout=output, stderr=output, start_new_session=True)
        try:
            port = int(eventually(lambda: re.search(r"UI is at http://127.0.0.1:(\d+)", log.read_text()))[1])
            api = httpx.Client(
                base_url=f"http://127.0.0.1:{port}/api", transport=Patient(), trust_env=False, timeout=60
            )
            ended = {"flow_runs": {"state": {"type": {"any_": ["COMPLETED", "CRASHED", "FAILED"]}}}}
            [flow_run, *_] = eventually(lambda: api.post("/flow_runs/filter", json=ended).json())
            assert flow_run["state_type"] == "COMPLETED"
            assert (flow_run["auto_scheduled"], flow_run["name"]) == (True, f"nowcast {today}")
            sql = "SELECT ? - as_of, kind, status FROM runs WHERE flow_run_id = ? ORDER BY run_id"
            runs = query(store, sql, today, flow_run["id"])
            assert runs == [(back, "backfill" if back else "live", "published") for back in (3, 2, 1, 0)]
            assert cli("status").code == 0
            assert len(api.post("/automations/filter").json()) == 2
            assert receiver.calls == []

            delphi.fail_always(faults.status(401))
            api.post(f"/deployments/{flow_run['deployment_id']}/create_flow_run", json={}).raise_for_status()
            assert eventually(lambda: receiver.calls)[0].path == "/hook"
            assert cli("status").code == 1
            shown = [api.post(f"/{things}/filter").text for things in ("logs", "artifacts", "flow_runs", "deployments")]
            assert "Catching up on 3 missed days" in shown[0]
            assert KEY not in "".join(shown) + log.read_text()

            served.terminate()
            assert served.wait(120) == 0
            with pytest.raises(ProcessLookupError):
                os.killpg(served.pid, 0)
            with pytest.raises(ConnectionRefusedError):
                socket.create_connection(("127.0.0.1", port))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(served.pid, signal.SIGKILL)
            print(log.read_text())


@pytest.mark.slow
def test_a_spell_without_success_calls_the_webhook(prefect_server, monkeypatch):
    from prefect import get_client

    from flows.service import automations

    monkeypatch.setattr(automations, "QUIET_LIMIT", timedelta(seconds=10))
    with Receiver() as receiver, get_client(sync_client=True) as client:
        for _ in range(2):
            automations.install_automations("quiet", uuid4(), SecretStr(f"{receiver.url}/quiet"))
        try:
            assert len(client.read_automations()) == 2
            [call, *_] = eventually(lambda: receiver.calls, 120)
            assert (call.path, call.headers["Content-Type"]) == ("/quiet", "application/json")
        finally:
            for automation in client.read_automations():
                client.delete_automation(automation.id)
