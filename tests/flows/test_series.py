"""Several series in one installation, through every command."""

import os
import re
import subprocess
from datetime import timedelta
from pathlib import Path

import pytest

from tests.faults import die_before_linking, processes
from tests.helpers import QUICK, copy_store, query, table
from tests.nowcast.forecast.simulated import counts, waves, weekly
from tests.nowcast.observation.revisions.simulated import TODAY
from tests.stand_ins.files import Files

NAMES = ("flu", "covid", "rsv")
CASES = weekly(counts(waves(40, peak=8), places=2), (0.7, 0.9, 1))
CONFIG = """
    sources.geography.places.p0 = {{ name = "<b>North</b>", population = 1e6 }}
    sources.cases.{location}
    series.flu.sources.cases.columns.value = "flu"
    series.covid.sources.cases.columns.value = "covid"
    series.rsv.sources.cases.{own}
"""


def configure(folder, location='path = "both.csv"', own='path = "rsv.csv"'):
    CASES.rename(columns={"value": "flu"}).assign(covid=3 * CASES.value).to_csv(folder / "both.csv", index=False)
    CASES.to_csv(folder / "rsv.csv", index=False)
    (folder / "nowcast.toml").write_text(CONFIG.format(location=location, own=own))
    return folder / "store"


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """With RSV's source down. Gives the store, the error, and the paths that were fetched."""
    from flows.daily import daily
    from flows.errors import NowcastError

    folder = tmp_path_factory.mktemp("series")
    with Files() as files:
        store = configure(folder, f'url = "{files.url}/both.csv"', f'url = "{files.url}/rsv.csv"')
        files.publish("both.csv", (folder / "both.csv").read_text())
        with pytest.raises(NowcastError) as failure:
            daily(TODAY, config=folder / "nowcast.toml", store=store)
    return store, str(failure.value), [call.path for call in files.calls]


@pytest.fixture
def stores(first_run, tmp_path):
    return copy_store(first_run[0], configure(tmp_path))


def test_one_failure_is_named_and_stops_no_other_and_a_shared_feed_is_fetched_once(first_run, stores, cli):
    assert first_run[1:] == ("rsv failed; flu, covid did not.", ["/both.csv", "/rsv.csv"])
    assert [query(stores / name, "SELECT status FROM runs")[0][0] for name in NAMES] == [
        "published",
        "published",
        "failed",
    ]
    status = cli("status", "--max-age", 100_000)
    assert (status.code, status.out.startswith("PROBLEM: rsv: "), status.out.count("OK: ")) == (1, True, 2)
    assert cli("status", "--max-age", 100_000, "--series", "flu").code == 0
    overview = (stores / "report.html").read_text()
    assert ("404" in overview, "&lt;b&gt;North" in overview, "<b>North" in overview) == (True, True, False)


def test_sql_offers_every_relation_with_a_leading_series(stores, cli, tmp_path):
    trends = table(cli("sql", "--csv", "FROM growth WHERE lag = 1 ORDER BY series, geo_value"))
    assert list(zip(trends.iloc[:, 0], trends.geo_value, strict=True)) == [
        (s, p) for s in ("covid", "flu") for p in ("p0", "p1")
    ]
    macros = "SELECT function_name FROM duckdb_functions() WHERE NOT internal AND schema_name = 'main'"
    for (macro,) in query(stores / "flu", macros):
        rows = f"SELECT sum(COLUMNS('^(value|count)$')) FROM {macro}('{TODAY}')"
        together = cli("sql", "--csv", f"{rows} WHERE series = 'covid'").out.splitlines()[1]
        assert together == cli("sql", "--csv", "--series", "covid", rows).out.splitlines()[1]
    (tmp_path / "nowcast.toml").unlink()
    assert table(cli("sql", "--csv", "--store", stores, "SELECT series FROM runs")).series.tolist() == sorted(NAMES)
    assert "series" not in table(cli("sql", "--csv", "--store", stores / "flu", "FROM runs"))
    assert cli("sql", "--store", stores, "DELETE FROM flu.internal.runs").code == 1


def test_the_other_commands_act_on_each_series_or_on_one(stores, cli, tmp_path):
    assert "A run's id belongs to one series" in cli("lineage", 1).err
    assert "both.csv" in cli("lineage", 1, "--series", "flu").out
    verified = cli("verify")
    assert (verified.code, verified.out.count("is reproduced"), "error: rsv: " in verified.err) == (1, 2, True)
    assert cli("backfill", "--from", TODAY, "--to", TODAY, "--series", "rsv").out.count("Published 1 of 1") == 1
    assert cli("export").code == cli("report", "--out", "pages/all.html").code == 0
    assert {path.parent.name for path in tmp_path.glob("export/*/growth.csv")} == set(NAMES)
    assert 'href="all-rsv.html#place=p1"' in (tmp_path / "pages/all.html").read_text()
    estimates = table(cli("estimate", "--as-of", TODAY)).query("geo_value == 'p0' and lag == 1").set_index("series")
    stored = "SELECT value FROM nowcasts WHERE (geo_value, lag) = ('p0', 1)"
    assert [estimates.value[name] for name in NAMES] == pytest.approx(
        [query(stores / name, stored)[0][0] for name in NAMES], rel=1e-4
    )


def test_a_mistake_in_one_series_settings_stops_only_that_one(cli, tmp_path):
    store = configure(tmp_path)
    mistakes = ["--set", "series.flu.data=gone", "--set", "series.covid.model.max_delay=0"]
    outcome = cli("run", "--as-of", TODAY, *mistakes, *QUICK)
    assert (outcome.code, outcome.err.endswith("flu, covid failed; rsv did not.\n")) == (1, True)
    assert query(store / "rsv", "SELECT status FROM runs") == [("published",)]


def test_the_store_of_a_single_series_is_not_left_behind(cli, store, tmp_path):
    configure(tmp_path)
    advice = cli("run", "--as-of", TODAY, "--series", "flu").err
    assert not (store / "flu").exists()
    assert "Places by series" not in (store / "report.html").read_text()
    assert os.system(advice.partition("move it: ")[2].splitlines()[0]) == 0
    assert len(table(cli("sql", "--csv", "FROM runs"))) == 3


def run_until_killed(config, as_of, api):
    """It dies while it publishes the second series, with the new file in place but not yet linked."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from flows.daily import daily

    die_before_linking("covid/generations")
    with temporary_settings({PREFECT_API_URL: api}):
        daily(as_of, config=config, store=config.with_name("store"), overrides=["report=false"])


@pytest.mark.slow
@pytest.mark.sweep
def test_a_kill_in_one_series_leaves_every_store_whole_and_the_next_run_does_the_rest(stores, cli, prefect_server):
    tomorrow = TODAY + timedelta(1)
    child = processes.Process(
        target=run_until_killed, args=(stores.with_name("nowcast.toml"), tomorrow, prefect_server)
    )
    child.start()
    child.join()
    newest = "SELECT max(as_of) FROM nowcasts"
    assert (child.exitcode, [query(stores / name, newest)[0][0] for name in NAMES]) == (-9, [tomorrow, TODAY, None])
    assert cli("run", "--as-of", tomorrow, *QUICK).code == 0
    assert [query(stores / name, newest)[0][0] for name in NAMES] == [tomorrow] * 3
    assert cli("verify").code == 0


def test_the_backup_in_the_docs_holds_every_series(stores, cli):
    page = (Path(__file__).parents[2] / "docs/operating.md").read_text("utf-8")
    subprocess.run(["bash", "-ec", re.search(r"(?s)find store .*?(?=nowcast verify)", page)[0]], check=True)
    count = "SELECT series, count(*) FROM runs GROUP BY ALL ORDER BY ALL"
    assert cli("sql", "--store", "restored", count).out == cli("sql", count).out
    assert cli("verify", "--store", "restored", "--series", "flu").code == 0


def test_a_series_may_be_named_like_a_schema_of_duckdb(stores, cli, tmp_path):
    (tmp_path / "nowcast.toml").unlink()
    (stores / "flu").rename(stores / "information_schema")
    assert "information_schema" in set(table(cli("sql", "--csv", "--store", stores, "FROM nowcasts")).series)
