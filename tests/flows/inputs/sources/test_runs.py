"""Sources under the real flows: what is stored, and what the operator is told."""

import json
import shutil
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest
import requests
from prefect.logging.handlers import APILogHandler

from flows.daily import daily
from flows.demo.simulation import simulate
from tests.flows.inputs.sources.examples import KEY, KEY_SPELLINGS
from tests.helpers import AS_OF, query
from tests.stand_ins import faults
from tests.stand_ins.delphi import DelphiV4

pytestmark = pytest.mark.slow

DAY_BEFORE, DAY_AFTER = AS_OF - timedelta(1), AS_OF + timedelta(1)
SIMULATED = simulate(DAY_AFTER, days=70)
MODEL = """
report = false
model = { methods = ["ntf", "average"], max_delay = 20, delay = { mean = 4.5, sd = 2.2 } }
"""
FAULTS = {
    "http_401": (faults.status(401), "answered HTTP 401 Unauthorized. Check the key in DELPHI_EPIDATA_KEY."),
    "http_429": (faults.status(429, {"Retry-After": "30"}), "429 Too Many Requests and asked for a pause of 30 s"),
    "http_500": (faults.status(500), "answered HTTP 500 Internal Server Error (tried 2 times). Run again later."),
    "http_202": (faults.status(202), "the data is not ready (tried 2 times)"),
    "http_400": (faults.status(400), 'answered HTTP 400 Bad Request: "Failed: [hidden]'),
    "hang": (faults.hang, "was silent for 1 s (tried 2 times)"),
    "cut_off": (faults.cut_off, "sent a reply that was cut off"),
    "truncated": (faults.truncated, "the request cannot be split further"),
    "empty": (faults.empty, "sent an empty reply"),
    "no_rows": (faults.no_rows, "not even those that it sent before"),
}


def with_issues(kind):
    rows = SIMULATED[kind].query("geo_value in ['north', 'south']")[["geo_value", "time_value", "value"]]
    return rows.assign(issue=rows.time_value + timedelta(1))


def delphi_source(server, name):
    """Serve the simulated cases, or the simulated indicator under this name. Returns the source's settings."""
    kind = "cases" if name == "cases" else "indicators"
    server.publish("simulated", name, with_issues(kind))
    return f"""
        [sources.{name}]
        kind = "{kind}"
        network = {{ attempts = 2, timeout = {1 if name == "hang" else 60} }}
        [sources.{name}.delphi]
        base_url = "{server.url}"
        source = "simulated"
        signal = "{name}"
        geo_types = ["state"]
        start = 2020-11-01
    """


@pytest.fixture
def run(cli, key):
    def run_on(as_of, *sources, options=()):
        if sources:
            Path("nowcast.toml").write_text(MODEL + "".join(sources))
        return cli("run", "--as-of", as_of, *options)

    return run_on


@pytest.fixture(scope="module")
def day_before(tmp_path_factory):
    """A stand-in, and a folder with a nowcast.toml and a store that is up to date with it until the day before."""
    folder = tmp_path_factory.mktemp("day-before")
    with DelphiV4(KEY) as server:
        (folder / "nowcast.toml").write_text(MODEL + delphi_source(server, "cases"))
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("DELPHI_EPIDATA_KEY", KEY)
            daily(DAY_BEFORE, config=folder / "nowcast.toml", store=folder / "store")
        yield server, folder


def stored(sql, *parameters):
    return query("store", sql, *parameters)


def inputs_and_results():
    return [stored(f"FROM {relation} ORDER BY ALL") for relation in ("loads", "cases_as_of('2030-01-01')", "nowcasts")]


def problems(check):
    return stored("SELECT source, severity, message FROM validations WHERE name = ? AND NOT success", check)


def in_prefect(api):
    """The newest run's logs, artifacts, states and parameters."""
    APILogHandler().flush()
    [(flow_run,)] = stored("SELECT arg_max(flow_run_id, run_id) FROM runs")
    own = {"id": {"any_": [flow_run]}}
    filters = {"logs": {"logs": {"flow_run_id": own["id"]}}}
    filters |= {kind: {"flow_runs": own} for kind in ("artifacts", "flow_runs", "task_runs")}
    replies = {kind: requests.post(f"{api}/{kind}/filter", json=body, timeout=60) for kind, body in filters.items()}
    assert all(reply.ok for reply in replies.values())
    return {kind: json.dumps(reply.json()) for kind, reply in replies.items()}


def leaks(outcome, prefect):
    tables = stored("SELECT schema_name || '.' || table_name FROM duckdb_tables()")
    texts = {name: str(stored(f"FROM {name}")) for (name,) in tables} | prefect | {"terminal": str(outcome)}
    return [place for place, text in texts.items() if any(spelling in text for spelling in KEY_SPELLINGS)]


def fail_with(run, day_before, fault, message):
    """Returns the outcome of a run whose cases are down, having checked what it stored."""
    server, folder = day_before
    shutil.copytree(folder, ".", symlinks=True, dirs_exist_ok=True)
    before = inputs_and_results()
    server.recover()
    server.fail_always(fault)

    outcome = run(AS_OF, options=["--set", "sources.cases.network.timeout=1"] * (fault is faults.hang))

    assert outcome.code == 1
    assert message in outcome.err
    assert "Nothing was loaded" in outcome.err
    assert "Traceback" not in outcome.err
    assert inputs_and_results() == before
    assert stored("SELECT as_of, status FROM runs ORDER BY run_id") == [(DAY_BEFORE, "published"), (AS_OF, "failed")]
    [(source, severity, recorded)] = problems("available")
    assert (source, severity) == ("cases", "error")
    assert message in recorded
    return outcome


@pytest.mark.parametrize(("fault", "message"), FAULTS.values(), ids=FAULTS)
def test_without_cases_only_the_failure_is_stored(run, day_before, fault, message):
    assert not leaks(fail_with(run, day_before, fault, message), {})


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.sweep] * (name not in ("http_400", "cut_off"))) for name in FAULTS]
)
def test_prefect_shows_the_failure_and_not_the_key(run, day_before, prefect_server, name):
    outcome = fail_with(run, day_before, *FAULTS[name])
    prefect = in_prefect(prefect_server)
    assert "Delphi simulated cases" in prefect["flow_runs"]
    assert not leaks(outcome, prefect)


@pytest.mark.sweep
def test_indicators_that_are_down_leave_a_warning_each_and_are_caught_up(run, v4, prefect_server):
    assert run(DAY_BEFORE, *(delphi_source(v4, name) for name in ["cases", "healthy", *FAULTS])).code == 0
    for name, (fault, _) in FAULTS.items():
        v4.fail_always(fault, signals=name)
    newest_issues = "SELECT source, max(last_issue) FROM loads GROUP BY source"

    outcome = run(AS_OF)

    assert outcome.code == 0
    assert stored("SELECT count(*) FROM nowcasts WHERE as_of = ? AND method = 'healthy' AND lag = 1", AS_OF) == [(2,)]
    assert dict(stored(newest_issues)) == {"cases": AS_OF, "healthy": AS_OF} | dict.fromkeys(FAULTS, DAY_BEFORE)
    warnings = {source: message for source, severity, message in problems("available") if severity == "warning"}
    assert warnings.keys() == FAULTS.keys()
    for name, (_, message) in FAULTS.items():
        assert message in warnings[name]
        assert f"{name}: {warnings[name]}" in outcome.err
    prefect = in_prefect(prefect_server)
    assert "The run goes on without" in prefect["logs"]
    assert "The run goes on without" in prefect["artifacts"]
    assert not leaks(outcome, prefect)

    v4.recover()
    assert run(DAY_AFTER).code == 0
    rows = stored("SELECT DISTINCT count(*) FROM indicators_as_of(?) GROUP BY signal", DAY_AFTER)
    assert rows == [(len(with_issues("indicators")),)]


def test_retries_and_split_replies_store_every_row_and_then_only_new_issues(run, v4):
    v4.row_cap = 50
    v4.fail_next(faults.status(500), faults.truncated, faults.cut_off)

    first = run(DAY_BEFORE, delphi_source(v4, "cases"))
    v4.calls.clear()
    second = run(DAY_AFTER, options=["--set", "sources.cases.network.attempts=3"])

    assert (first.code, second.code) == (0, 0)
    assert "HTTP 500 Internal Server Error. Trying again in 5 s." in first.err
    assert stored("SELECT success FROM validations WHERE name = 'retries'") == [(True,)]
    assert [call.params["issues"] for call in v4.calls] == [f"{DAY_BEFORE:%Y%m%d}-{DAY_AFTER:%Y%m%d}"]
    assert stored("SELECT rows_stored FROM loads ORDER BY load_id") == [(len(with_issues("cases")) - 4,), (4,)]


def test_a_deletion_at_delphi_holds_from_its_issue_on(run, v4):
    source, day = delphi_source(v4, "cases"), AS_OF - timedelta(9)
    deletion = {"geo_value": ["north"], "time_value": day, "issue": AS_OF, "value": float("nan")}
    v4.publish("simulated", "cases", pd.DataFrame(deletion))

    assert run(AS_OF, source).code == 0

    places = "SELECT geo_value FROM cases_as_of(?) WHERE time_value = ? ORDER BY ALL"
    assert stored(places, DAY_BEFORE, day) == [("north",), ("south",)]
    assert stored(places, AS_OF, day) == [("south",)]


def test_cases_that_stop_are_late_and_then_too_late(run, v4):
    late = run(DAY_AFTER + timedelta(3), delphi_source(v4, "cases"))
    too_late = run(DAY_AFTER + timedelta(15))

    assert (late.code, too_late.code) == (0, 1)
    assert "The newest cases are 3 days late" in late.err
    assert "max_stale_days" in too_late.err
    assert stored("SELECT status, stale_days FROM runs ORDER BY run_id") == [("published", 3), ("failed", 15)]


def test_a_published_file_gains_a_history_in_which_a_cut_off_copy_has_no_part(run, files):
    rows = with_issues("cases").drop(columns="issue")
    url = files.publish("cases.csv", rows.to_csv(index=False))
    assert run(DAY_BEFORE, f'sources.cases.url = "{url}"').code == 0
    before = inputs_and_results()

    files.fail_always(faults.dropped_unmarked)
    assert "may be cut off" in run(AS_OF).err
    files.recover()
    files.publish("cases.csv", rows.head(70).to_csv(index=False))
    assert "held back" in run(AS_OF).err
    assert inputs_and_results() == before

    files.publish("cases.csv", rows.assign(value=rows.value + 1).to_csv(index=False))
    assert run(AS_OF).code == 0
    oldest = "SELECT arg_min(value, time_value) FROM cases_as_of(?) WHERE geo_value = 'north'"
    assert stored(oldest, DAY_BEFORE) + stored(oldest, AS_OF) == [(rows.value[0],), (rows.value[0] + 1,)]
