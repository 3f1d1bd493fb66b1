"""Field outbreaks through the commands and the store."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import flows
import nowcast
from tests.helpers import query, table
from tests.nowcast.infections.onsets.test_field import ONSETS, POINT_SOURCE, with_imports
from tests.real_data import DATA, needs_data

MESSY = DATA / "messy"


@needs_data
@pytest.mark.parametrize(("name", "told"), [("point-source", "past_peak"), ("onsets-only", "cannot be completed")])
def test_the_point_source_is_its_counts(cli, name, told):
    outcome = cli("estimate", "--linelist", MESSY / f"{name}.csv", "--as-of", "2025-06-09")
    assert (table(outcome)["count"].tail(7).tolist(), told in outcome.err) == (ONSETS, True)
    assert "all    declining" in outcome.err


@needs_data
def test_rt_leaves_out_the_imported_cases_and_a_warning_names_the_option(cli):
    plain, marked = (
        cli("estimate", "--linelist", MESSY / "mostly-imported.csv", *own)
        for own in ([], ["--imported", "origin=imported"])
    )
    assert ("--imported linelist:origin=imported" in plain.err, table(plain).rt.iloc[-1] > 1) == (True, True)
    assert table(marked).rt.between(0.17, 0.3).all()
    assert table(marked).rt.median() == pytest.approx(table(plain).rt.median() / 6, rel=0.15)  # A sixth are local.


@needs_data
def test_the_last_week_of_mers_is_near_the_final_lists(cli):
    week = table(cli("estimate", "--linelist", DATA / "formats/korea-mers-linelist.csv", "--as-of", "2015-06-08")).tail(
        7
    )
    assert week.listed.sum() == 33
    assert 69 <= week["count"].sum() < 110  # The final list has 69 and 27 without an onset. The estimate is about 103.


@needs_data
@pytest.mark.parametrize("as_of", ["2011-05-28", "2011-06-02", "2011-06-20"])
def test_the_e_coli_outbreak_is_never_below_its_list(as_of):
    cases, rows = (pd.read_csv(DATA / "germany-stec" / f"{kind}.csv") for kind in ("cases", "linelist"))
    curve = nowcast.estimate(cases, rows, as_of=as_of).curves
    assert ((curve.lower >= curve.listed).all(), curve.listed.max() > 20) == (True, True)


def test_a_store_keeps_which_cases_were_imported_on_each_date(cli, tmp_path):
    rows = with_imports(0.3, 0).query("report_date < '2025-07-12'").reset_index(drop=True)
    (tmp_path / "nowcast.toml").write_text("[sources.linelist]\npath = 'list.csv'\nimported = { origin = 'imported' }")
    reclassified = rows.assign(origin=rows.origin.mask(rows.index % 2 == 0, "local"))
    for as_of, own in {"2025-07-12": rows, "2025-07-13": reclassified}.items():
        own.to_csv(tmp_path / "list.csv", index=False)
        assert cli("run", "--as-of", as_of).code == 0
    store = tmp_path / "store"
    for as_of, own in {"2025-07-12": rows, "2025-07-13": reclassified}.items():
        [(imported,)] = query(store, f"SELECT sum(count) FROM imported_as_of('{as_of}')")
        [(rt,)] = query(store, "SELECT rt FROM growth WHERE as_of = ? AND lag = 2", as_of)
        frame = nowcast.estimate(None, own, as_of=as_of, imported={"origin": "imported"}).growth
        assert (imported, rt) == ((own.origin == "imported").sum(), pytest.approx(frame.rt.iloc[-2], abs=1e-3))
    assert len(query(store, "FROM linelist_as_of('2025-07-13')")[0]) == 5
    assert cli("verify").code == 0


def test_the_stored_delays_are_those_of_the_result(cli, tmp_path):
    POINT_SOURCE.to_csv(tmp_path / "list.csv", index=False)
    (tmp_path / "nowcast.toml").write_text(
        "[sources.linelist]\npath = 'list.csv'\n[model]\nmethods = ['nowcast', 'ntf']"
    )
    assert cli("run", "--as-of", "2025-06-09").code == 0
    frame = nowcast.estimate(None, POINT_SOURCE, as_of="2025-06-09", methods=["ntf"]).delays
    stored = query(tmp_path / "store", f"SELECT {', '.join(frame)} FROM delays ORDER BY geo_value, time_value, delay")
    frame = frame.sort_values(["geo_value", "time_value", "delay"])
    assert [row[2:4] for row in stored] == list(zip(frame.time_value.dt.date, frame.delay, strict=True))
    np.testing.assert_allclose([row[4] for row in stored], frame.probability, atol=1e-6)


def test_a_service_runs_on_onsets_alone(cli, tmp_path):
    POINT_SOURCE[["onset_date"]].to_csv(tmp_path / "list.csv", index=False)
    (tmp_path / "nowcast.toml").write_text("[sources.linelist]\npath = 'list.csv'")
    assert (cli("run", "--as-of", "2025-06-09").code, cli("verify").code) == (0, 0)
    stored = query(tmp_path / "store", "SELECT count FROM nowcasts WHERE lag <= 7 ORDER BY time_value")
    assert [count for (count,) in stored] == ONSETS


@pytest.mark.parametrize("names", ["dt_onset,dt_report", "Illness onset,Date notified", "DT_ONSET,reported_on"])
def test_the_usual_names_of_a_field_list_are_found(tmp_path, names):
    (path := tmp_path / "list.csv").write_text(f"{names}\n2025-06-02,2025-06-05\n")
    rows = flows.read_table(path, "linelist")
    assert (rows.report_date - rows.onset_date).tolist() == [timedelta(3)]


def test_several_values_can_mark_an_imported_case(cli, tmp_path):
    rows = "".join(f"2025-06-02,2025-06-03,{where},2\n" for where in ("Travel.", "ship", "here", ""))
    (tmp_path / "list.csv").write_text(f"onset,report,how,count\n{rows}")
    read = table(cli("check", "--linelist", "list.csv", "--rows", "--imported", "how=travel", "--imported", "how=ship"))
    assert read[["count", "imported_count"]].to_numpy().tolist() == [[8, 4]]


def test_imported_cases_in_a_weekly_list_are_not_ignored_in_silence():
    weeks = pd.date_range("2025-01-04", periods=12, freq="7D").repeat(10)
    rows = pd.DataFrame({"onset_date": weeks, "report_date": weeks, "origin": ["here", "Away "] * 60})
    flags = nowcast.estimate(None, rows, imported={"origin": "away"}).flags
    assert "by week" in flags.query("flag == 'imported_cases'").detail.item()
