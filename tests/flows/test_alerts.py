"""Thresholds and alerts, from the file to SQL, the terminal, the export and the webhook."""

import json
from datetime import date, timedelta

import duckdb
import numpy as np
import pandas as pd
import pytest

import nowcast
from tests.helpers import QUICK, assert_exported, query
from tests.nowcast.targets.test_unusual import surge
from tests.stand_ins import faults
from tests.stand_ins.server import Reply, StandIn

WEEKS = pd.date_range("2022-07-02", periods=131, freq="7D")
WINTERS = sum(height * np.exp(-0.5 * ((np.arange(131) - at) / 4) ** 2) for at, height in ((28, 900), (81, 1300)))
# The third winter starts at once, and doubles each week.
VALUES = (100 + WINTERS + np.append(np.zeros(126), [150, 400, 900, 1500, 2400])).round()
CASES = pd.DataFrame({"geo_value": "a", "time_value": WEEKS, "value": VALUES, "issue": WEEKS + pd.Timedelta(days=4)})
LAST = date(2025, 1, 1)
CAPACITY = ("--set", "model.thresholds.capacity=1200")


class Receiver(StandIn):
    def answer(self, call):
        return Reply()

    @property
    def texts(self):
        return [json.loads(call.body)["text"] for call in self.calls]


@pytest.fixture
def webhook(monkeypatch):
    with Receiver() as receiver:
        monkeypatch.setenv("NOWCAST_WEBHOOK", f"{receiver.url}/a-secret")
        yield receiver


@pytest.fixture
def run(cli, tmp_path):
    (tmp_path / "data").mkdir()
    CASES.to_csv("data/cases.csv", index=False)
    return lambda day, *more: cli("run", "--data", "data", "--as-of", day, *QUICK, *more)


def test_three_kinds_mark_a_change_whatever_the_order_of_the_runs(cli, run):
    run(LAST, *CAPACITY)
    assert (
        cli("backfill", "--data", "data", "--from", LAST - timedelta(140), "--to", LAST, "--every", 14, *CAPACITY).code
        == 0
    )
    states = pd.DataFrame(query("store", "SELECT as_of, trend = 'growing', level FROM summary ORDER BY 1")).set_index(0)
    rank = states[2].map(["low", "moderate", "high", "very high"].index)
    likely = "SELECT min(as_of) FROM exceedances WHERE name = 'capacity' AND probability >= 0.5"
    raised = dict(query("store", "SELECT kind, list(as_of ORDER BY as_of) FROM alerts GROUP BY 1"))
    assert raised["now_growing"] == states.index[states[1].astype(int).diff() > 0].tolist()
    assert raised["level_up"] == states.index[rank.diff() > 0].tolist()
    assert query("store", "SELECT as_of FROM alerts WHERE detail LIKE '%capacity%'") == query("store", likely)


@pytest.mark.parametrize("name", ["thresholds", "exceedances", "alerts", "summary"])
def test_the_relation_is_the_dataframe_and_is_exported(cli, run, name):
    day = LAST - timedelta(21)
    run(day, *CAPACITY)
    with duckdb.connect("store/nowcast.duckdb", read_only=True) as db:
        stored = db.sql(f"SELECT * EXCLUDE (run_id) FROM {name} ORDER BY ALL").df()
    own = getattr(nowcast.estimate(CASES, as_of=day, thresholds={"capacity": 1200}), name)
    pd.testing.assert_frame_equal(own.sort_values(list(own), ignore_index=True), stored, check_dtype=False, atol=1e-4)
    assert cli("export").code == 0
    assert_exported(f"export/{name}.csv", "store", day)


@pytest.mark.parametrize(("table", "change"), [("thresholds", "value = value + 1"), ("alerts", "detail = 'x'")])
def test_verify_notices_a_change(cli, run, table, change):
    run(LAST, *CAPACITY)
    assert "is reproduced" in cli("verify").out
    with duckdb.connect("store/nowcast.duckdb") as db:
        db.execute(f"UPDATE internal.{table} SET {change}")
    assert f"{table}: the stored" in cli("verify").err


def test_the_export_has_what_was_observed_on_its_date_with_names_and_totals(cli, data, store):
    assert cli("export", "--as-of", "2021-02-28").code == 0
    rows, cases = pd.read_csv("export/observed.csv"), pd.read_csv(data / "cases.csv").query("time_value < '2021-02-28'")
    assert list(rows) == ["run_id", "as_of", "geo_value", "name", "time_value", "value"]
    assert (
        rows.query("name == 'North (simulated)'").value.tolist() == cases.query("geo_value == 'north'").value.tolist()
    )
    assert rows.query("geo_value == 'sim'").value.sum() == cases.value.sum()


def test_a_surge_leads_the_status_and_reaches_the_webhook_once(cli, webhook, tmp_path):
    (tmp_path / "data").mkdir()
    cases = surge([320, 510, 100])
    cases.assign(geo_value=cases.geo_value.replace("a", "<!channel>")).to_csv("data/cases.csv", index=False)
    for day in ("2025-03-13", "2025-03-13", "2025-03-14"):
        assert cli("run", "--data", "data", "--as-of", day, "--set", "label=falls").code == 0
    [text] = webhook.texts
    assert text.startswith("Nowcast alerts, falls, as of 2025-03-13:\nUnusual rise in &lt;!channel&gt;: ")
    status, monitor = (cli("status", "--max-age", 99999, *form) for form in ((), ("--json",)))
    assert (status.code, status.out.splitlines()[1].startswith("ALERT: Unusual rise in <!channel>")) == (0, True)
    [state] = json.loads(monitor.out)["series"]
    assert [(alert["geo_value"], alert["kind"]) for alert in state["alerts"]] == [("<!channel>", "unusual_rise")]
    assert (state["healthy"], state["as_of"], len(state["summary"])) == (True, "2025-03-14", 2)
    page = (tmp_path / "store/report.html").read_text("utf-8")
    assert page.index("That may be a backlog") < page.index("<main>")


def test_a_change_stands_for_a_week_but_is_sent_once_and_again_if_the_webhook_was_down(cli, run, webhook):
    run(LAST - timedelta(14))
    webhook.calls.clear()
    webhook.fail_next(faults.status(500))
    outcome = run(day := LAST - timedelta(7))
    assert (outcome.code, "status 500" in outcome.err, "a-secret" in outcome.err) == (0, True, False)
    for later in (1, 2, -3):
        run(day + timedelta(later))
    assert ["Level up in a: The level has risen from low" in text for text in webhook.texts] == [True, True]
    assert query("store", "SELECT as_of FROM alerts WHERE kind = 'level_up'") == [(day,)]
    assert "This alert was raised on 25 December." in cli("status").out
    run(LAST, "--experiment", "try")
    assert len(webhook.calls) == 2


@pytest.mark.parametrize(("more", "cause"), [((), "max_stale_days"), (("--set", "model.lag=1"), "is not a setting")])
def test_a_failed_run_calls_the_webhook(cli, run, webhook, more, cause):
    assert run(LAST + timedelta(90), *more).code == 1
    [text] = webhook.texts
    assert (text.startswith("Nowcast: a run failed."), cause in text) == (True, True)
    monitor = cli("status", "--json")
    assert (monitor.code, json.loads(monitor.out)["healthy"]) == (1, False)
