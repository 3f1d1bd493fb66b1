"""Each preset from `init` on, against stand-ins, with no edit but the address."""

import json
import re
import textwrap
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest
from hubdata import connect_hub

from flows.settings.loading import load_settings
from tests.helpers import QUICK, query
from tests.real_data import needs_data
from tests.stand_ins.delphi import DelphiV5
from tests.stand_ins.publishers import SAMPLES, SHARES, Publishers, hub_file
from tests.stand_ins.socrata import Socrata

SERIES = {
    "us": [f"{virus}{kind}" for kind in ("", "-visits") for virus in ("flu", "covid", "rsv")],
    "germany": ["influenza", "sari", "sari-covid", *(f"{virus}-wastewater" for virus in ("covid", "flu", "rsv"))],
    "europe": ["ili", "ari"],
}
AHEAD = 'SELECT geo_value, count(*) FROM predictions WHERE time_value >= as_of - 1 AND "quantile" = 0.5 GROUP BY 1'


@pytest.fixture
def publishers():
    with Publishers() as server:
        yield server


@pytest.fixture
def init(cli, publishers, tmp_path):
    def init(preset):
        assert cli("init", "--preset", preset).code == 0
        publishers.adopt(tmp_path / "nowcast.toml")
        return tmp_path / "store"

    return init


@pytest.mark.parametrize(("preset", "places"), [("germany", {"00", "09", "04"}), ("europe", {"BE", "FR"})])
@pytest.mark.sweep
def test_the_first_run_has_learned_the_revisions_from_the_dated_copies(cli, init, publishers, preset, places):
    store = init(preset)
    getattr(publishers, f"simulate_{preset}")(load_settings().today() - timedelta(1))
    outcome = cli("run")
    assert (outcome.code, re.findall("warning(?!.*no current data).*", outcome.err)) == (0, []), outcome.err
    assert {place for place, weeks in query(store / SERIES[preset][0], AHEAD) if weeks >= 3} == places
    for name in SERIES[preset]:
        shares = "SELECT median(share) FROM completeness GROUP BY lag ORDER BY lag LIMIT 2"
        assert [share for (share,) in query(store / name, shares)] == pytest.approx(SHARES, abs=0.03)
        assert f'href="{name}/report.html"' in (store / "report.html").read_text()


@needs_data
@pytest.mark.parametrize(
    ("preset", "as_of", "known"),
    [
        ("us", "2026-01-14", {"US", "06", "48"}),
        ("germany", "2026-04-23", {"00"}),
        ("europe", "2026-03-20", {"BE", "FR"}),
    ],
)
def test_the_real_samples_give_a_nowcast_a_forecast_and_a_report(cli, init, publishers, preset, as_of, known):
    publishers.serve_samples()
    store, outcome = init(preset), cli("run", "--as-of", as_of)
    assert outcome.code == 0, outcome.err
    for name in SERIES[preset]:
        assert known <= {place for place, weeks in query(store / name, AHEAD) if weeks == 4}
        assert known <= {place for (place,) in query(store / name, "SELECT geo_value FROM nowcasts")}
        assert load_settings(series=name).label in (store / name / "report.html").read_text("utf-8")


def test_check_fetches_each_source_and_names_the_series_whose_cases_are_down(cli, init, publishers):
    publishers.simulate_us(date.today() - timedelta(1))
    publishers.withdraw(hub_file("rsv"))
    store, outcome = init("us"), cli("check")
    assert (outcome.code, outcome.out.count("A run would accept it"), store.exists()) == (1, 14, False)
    assert "Loaded 8 past versions" in outcome.out
    assert re.search("rsv: cases: .* 404", outcome.err)
    assert outcome.err.endswith("rsv, rsv-visits failed; flu, covid, flu-visits, covid-visits did not.\n")
    paths = [call.path for call in publishers.calls]
    assert len(paths) == len(set(paths)) == 5
    assert (cli("check", "--offline").code, len(publishers.calls)) == (0, 5)


def switch(config, start, stop, changes):
    """Put one of the commented alternatives in place of the flu series' sources."""
    text = config.read_text("utf-8")
    comment = text[text.index(start) : text.index(stop)]
    block = textwrap.dedent("\n".join(re.findall(r"(?m)^#( {5}.*)", comment)))
    for old, new in changes.items():
        block = block.replace(old, new)
    first, last = text.index("\n[series.flu.sources.cases]"), text.index("\n[series.flu.model]")
    config.write_text(f"{text[:first]}\n{block}{text[last:]}", "utf-8")


def test_the_comment_on_delphi_works(cli, init, tmp_path):
    init("us")
    weeks = pd.date_range(end=date.today() - timedelta(5), periods=12, freq="W-SAT")
    with DelphiV5() as delphi:
        for source, signal in (("nhsn", "confirmed_admissions_flu_ew"), ("nssp", "pct_ed_visits_influenza")):
            for geo_type, places in (("state", ["ca", "gu"]), ("nation", ["us"])):
                rows = pd.DataFrame(
                    [(p, week, 5) for p in places for week in weeks], columns=["geo_value", "time_value", "value"]
                )
                delphi.publish(source, signal, rows.assign(issue=rows.time_value + timedelta(4)), geo_type)
        switch(
            tmp_path / "nowcast.toml",
            "# Delphi V5",
            "# The CDC's portal",
            {"\nsource": f'\nbase_url = "{delphi.url}"\nsource'},
        )
        outcome = cli("check", "--series", "flu")
    assert (outcome.code, outcome.out.count("places: 2: '06', 'US'")) == (0, 2), outcome.err
    assert "asked for: only" in outcome.out


@needs_data
def test_the_comment_on_the_portal_works(cli, init, tmp_path):
    init("us")
    admissions = pd.DataFrame(json.loads((SAMPLES / "nhsn-socrata-page.json").read_text()))
    with Socrata("mpgq-jmmr") as nhsn, Socrata("rdmq-nq56") as nssp:
        nhsn.publish(admissions.assign(weekendingdate=pd.to_datetime(admissions.weekendingdate) + timedelta(weeks=52)))
        nssp.publish(pd.read_parquet(SAMPLES / "nssp-ed-visits.parquet"))
        changes = {
            f'https://data.cdc.gov"\ndataset = "{own.dataset}': f'{own.url}"\ndataset = "{own.dataset}'
            for own in (nhsn, nssp)
        }
        switch(tmp_path / "nowcast.toml", "# The CDC's portal", "# ── Flu", changes)
        assert "https:" not in re.sub("#.*", "", (tmp_path / "nowcast.toml").read_text())
        outcome = cli("check", "--series", "flu")
    assert outcome.code == 0, outcome.err
    for told in ("places: 3: '08', '24', 'US'", "'region 1'", "places: 3: '06', '30', 'US'", "1, read as missing"):
        assert told in outcome.out


def submit(cli, hub):
    """Export a whole round to that hub's real tasks, and check it with the hubverse's own client and schema."""
    tasks = SAMPLES / f"{hub}-tasks.json"
    outcome = cli("export", "--format", "hubverse", "--tasks", tasks)
    assert outcome.code == 0, outcome.err
    [path] = Path("export/model-output").glob("*/*.csv")
    rows = pd.read_csv(path, dtype=str, keep_default_na=False)
    assert connect_hub(Path("export")).to_table().num_rows == len(rows)
    for task in json.loads(tasks.read_text())["rounds"][0]["model_tasks"]:
        own = rows[rows.target == task["target_metadata"][0]["target_id"]]
        for name, allowed in task["task_ids"].items():
            assert set(own[name]) <= set(map(str, (allowed["required"] or []) + (allowed["optional"] or ["NA"])))
    return rows


@needs_data
def test_us_goes_from_init_to_one_file_with_all_of_flusights_targets(cli, init, publishers):
    publishers.serve_samples()
    init("us")
    assert cli("run", "--as-of", "2026-01-14", *QUICK).code == 0
    paths = [call.path for call in publishers.calls]
    assert len(paths) == len(set(paths)) == 5
    rows = submit(cli, "flusight")
    assert (rows.target.nunique(), set(rows.reference_date)) == (5, {"2026-01-17"})
    median = "SELECT next_week FROM summary WHERE geo_value = 'US'"
    medians = rows.query("location == 'US' and horizon == '0' and output_type_id == '0.5'").set_index("target").value
    for name, target in {"flu": "wk inc flu hosp", "flu-visits": "wk inc flu prop ed visits"}.items():
        assert float(medians[target]) == pytest.approx(query(f"store/{name}", median)[0][0], rel=1e-4)
    wrong = ("--tasks", SAMPLES / "flusight-tasks.json", "--series", "rsv", "--target", "wk inc flu hosp")
    outcome = cli("export", "--format", "hubverse", *wrong)
    assert (outcome.code, "belong to the series flu, not to rsv" in outcome.err) == (1, True)


@needs_data
def test_europe_goes_from_init_to_a_file_for_respicast_and_names_the_countries_without_data(cli, init, publishers):
    publishers.serve_samples()
    init("europe")
    told = cli("run", "--as-of", "2026-03-11").err
    assert re.search(
        r"ari: .*no current data for 23 of the 25 places, with 82% of the people: Austria, Bulg.*Germany", told
    )
    assert "no current data" in Path("store/ili/report.html").read_text("utf-8")
    rows = submit(cli, "respicast")
    assert (set(rows.target), set(rows.location)) == ({"ILI incidence", "ARI incidence"}, {"BE", "FR"})
    weeks = {str(horizon): str(date(2026, 3, 1) + timedelta(weeks=horizon)) for horizon in range(-1, 5)}
    assert dict(zip(rows.horizon, rows.target_end_date, strict=True)) == weeks
    medians = rows.query("target == 'ARI incidence' and location == 'FR' and output_type == 'median'").set_index(
        "horizon"
    )
    [ours] = query("store/ari", "SELECT expected, next_week FROM summary WHERE geo_value = 'FR'")
    assert medians.value[["0", "1"]].astype(float).tolist() == pytest.approx(ours, rel=1e-4)


@needs_data
def test_check_shows_rates_as_rates(cli, init, publishers):
    publishers.serve_samples()
    init("europe")
    rates = pd.read_csv(SAMPLES / "erviss-ili-ari-rates.csv").query(
        "age == 'total' and indicator.str.startswith('ILI')"
    )
    shown = re.findall(r"(?m)^ +BE +[\d-]+ +([\d.]+)", cli("check", "--series", "ili").out)
    assert (len(shown), set(map(float, shown)) <= set(rates.value)) == (5, True)


def test_summer_zeros_of_rsv_are_kept(cli, init, publishers):
    publishers.simulate_us(today := date(2026, 7, 15), {"06": 900, "02": 0.5, "US": 9000})
    store = init("us")
    assert cli("run", "--as-of", today, "--series", "rsv", *QUICK).code == 0
    assert cli("run", "--as-of", today, "--series", "rsv-visits", *QUICK).code == 0
    zeros = "SELECT count(*) FROM {}_as_of('2026-07-15') WHERE value = 0"
    assert (
        query(store / "rsv", zeros.format("indicators"))
        == query(store / "rsv-visits", zeros.format("cases"))
        == [(39,)]
    )
