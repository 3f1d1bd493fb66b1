"""The report in a real browser, and users' text in every output."""

import json
import lzma
import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nowcast
from flows.demo.simulation import outlines
from storage.store import Store
from tests.flows.outputs.pages import drawn, needs_browser, rounded
from tests.flows.outputs.test_summary import write_backlog, write_odd_weeks
from tests.helpers import AS_OF, copy_store, query
from tests.nowcast.infections.onsets.test_field import in_three_days, listed

ODD = "=a'\"</script><img src=x onerror=alert(1)>|[b](c)"


def rising_places(store, as_of):
    rows = "summary WHERE as_of = ?::DATE AND geo_value <> 'sim' AND trend LIKE '%growing'"
    return query(store, f"SELECT count(*) FROM {rows}", as_of)[0][0]


@needs_browser
@pytest.mark.slow
def test_the_overview_shows_each_series_trend_and_leads_to_that_place(browse, published, cli, tmp_path):
    for name in ("flu", "rsv"):
        copy_store(published, tmp_path / "both" / name)
    assert cli("report", "--store", "both").code == 0
    page = browse(tmp_path / "both/report.html", width=390)
    own = "SELECT trend, next_week FROM summary WHERE (as_of, geo_value) = (?, 'south')"
    [(trend, next_week)] = query(published, own, AS_OF)
    links = page.locator("tr", has_text="South").locator("a")
    assert [in_sql(text) for text in links.all_inner_texts()] == [trend] * 2
    assert f"expect about {rounded(next_week)} (" in page.locator("tr", has_text="South").inner_text()
    assert f"Growing, or likely: {rising_places(published, AS_OF)}" in page.inner_text(".card")
    assert "Of 5 places" in page.inner_text(".card")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    links.last.click()
    page.wait_for_selector("#place-name >> text=South")
    assert page.inner_text("h1").startswith("rsv: ")


def mapped(page):
    """Each place's trend, as its colour and as its title give it."""
    read = "area => [area.dataset.place, area.classList[0].replaceAll('-', ' '), area.firstChild.textContent]"
    areas = page.evaluate(f"[...document.querySelectorAll('#map [data-place]')].map({read})")
    assert all(re.sub(", (few cases|small values)$", "", title).endswith(f": {trend}") for _, trend, title in areas)
    return {code: in_sql(trend) for code, trend, _ in areas}


def in_sql(words):
    return words.lstrip("▲△○▽▼ ").replace("too uncertain to tell", "not changing")


@needs_browser
@pytest.mark.slow
def test_the_demos_map_and_charts_show_the_stores_numbers(browse, demo):
    store, as_of = demo / "store", "2025-03-14"
    page, own = browse(store / "report.html"), f"geo_value = 'south' AND as_of = '{as_of}'"
    summary = query(store, "SELECT geo_value, name, trend, reported, next_week FROM summary WHERE as_of = ?", as_of)
    assert mapped(page) == {code: trend for code, _, trend, _, _ in summary if code != "sim"}
    for _, name, trend, reported, next_week in summary:
        cells = page.locator("#table tr", has_text=name).locator("td").all_inner_texts()
        assert (in_sql(cells[2].split("\n")[0]), cells[7].split("\n")[0]) == (trend, rounded(next_week))
        assert f"{reported:,.0f}" in cells[5]
    assert "few cases" in page.text_content("#map [data-place=isles] title")
    assert "few cases" in page.locator("#table tr", has_text="Isles").inner_text()
    assert f"growing in {rising_places(store, as_of)} of 5 places" in page.inner_text("#verdict")
    assert ("North" in page.inner_text("#rising"), "South" in page.inner_text("#rising")) == (True, False)
    page.click("#map [data-place=south]")
    assert page.inner_text("#place-name").startswith("South")
    median = """FROM predictions WHERE geo_value = 'south' AND "quantile" = 0.5 AND as_of"""
    for chart, name, least, source in [
        ("curve", "Infections", 140, f"time_value, count FROM curves WHERE {own}"),
        ("curve", "Onsets listed so far", 140, f"time_value, listed FROM curves WHERE {own}"),
        ("rt", "Rt", 140, f"time_value, rt FROM curves WHERE {own}"),
        ("reports", "Reported so far", 84, f"time_value, value FROM cases_as_of('{as_of}') WHERE geo_value = 'south'"),
        ("reports", "Will settle at", 5, f"time_value, value {median} = '{as_of}' AND days = 1"),
        ("reports", "Forecast", 4, f"time_value - 3, value / 7 {median} = '{as_of}' AND days = 7"),
        ("fared", "Said 7 Mar", 1, f"time_value, value {median} = '2025-03-07' AND days = 7"),
        ("revisions", "13 Mar", 10, "time_value, count FROM nowcasts_as_of('2025-03-13') WHERE geo_value = 'south'"),
    ]:
        trace, stored = drawn(page, chart, name), {str(day): value for day, value in query(store, f"SELECT {source}")}
        assert len(trace) >= least, name
        assert trace == pytest.approx({day: stored[day] for day in trace}, rel=0.005), name
    band = page.evaluate("document.getElementById('curve').data.find(trace => trace.fill).y")
    upper, lower = zip(*query(store, f"SELECT upper, lower FROM curves WHERE {own} ORDER BY time_value"), strict=True)
    assert band == pytest.approx([*upper, *lower[::-1]], rel=0.005)
    page.click("#table th >> text=Place")
    assert page.inner_text("#table tbody tr:first-child a") == "East (simulated)"
    page.fill("#search", "SOUT")
    [(rate,)] = query(
        store, f"SELECT 1e5 * expected / population FROM summary JOIN geography USING (geo_value) WHERE {own}"
    )
    assert float(page.inner_text("#table tbody td:nth-child(7)")) == pytest.approx(rate, abs=0.6)
    assert browse(store / "report.html", 360).evaluate("document.documentElement.scrollWidth") <= 360


@needs_browser
@pytest.mark.slow
@pytest.mark.parametrize(("values", "title", "days"), [("counts", "Cases a week", 7), ("percent", "Percent", 1)])
def test_without_a_store_weekly_states_are_drawn_on_tiles_and_in_weeks(browse, cli, tmp_path, values, title, days):
    weeks = pd.date_range("2024-06-01", periods=20, freq="7D")
    rises = {"ca": 0.15, "ny": -0.15, "tx": 0}
    cases = pd.concat(
        pd.DataFrame({"geo_value": code, "time_value": weeks, "value": (90 * np.exp(rise * np.arange(20) - 3)).round()})
        for code, rise in rises.items()
    )
    cases.to_csv("weekly.csv", index=False)
    outcome = cli("estimate", "--cases", "weekly.csv", "--values", values, "--report", "page.html")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["page.html", "weekly.csv"], outcome.err
    page, result = browse(tmp_path / "page.html"), nowcast.estimate(cases, values=values)
    assert mapped(page) == result.summary.set_index("geo_value").trend.to_dict()
    page.click("#map [data-place=ca]")
    assert drawn(page, "reports", "Reported so far") == dict(zip(weeks.strftime("%F"), cases.value[:20], strict=True))
    assert list(drawn(page, "reports", "Forecast")) == ["2024-10-19", "2024-10-26", "2024-11-02", "2024-11-09"]
    curve = result.curves.query("geo_value == 'ca'").set_index("time_value")
    level, rt = drawn(page, "curve", "Smoothed"), drawn(page, "rt", "Rt")
    assert list(level)[-19:] == list(rt)[-19:] == weeks[1:].strftime("%F").tolist()
    middles = curve.value[pd.to_datetime(list(level)) - pd.Timedelta(days=3)]
    assert list(level.values()) == pytest.approx((days * middles).tolist(), rel=0.005)
    assert list(rt.values()) == pytest.approx(curve.rt[pd.to_datetime(list(rt))].tolist(), rel=0.005)
    assert level["2024-10-12"] == pytest.approx(cases.value.iloc[19], rel=0.02)
    assert "a day" not in page.inner_text("main")
    assert page.text_content("#reports .ytitle") == title
    assert page.text_content("#reports .ytick").endswith("%") == (values == "percent")


@needs_browser
@pytest.mark.slow
def test_a_backlog_a_placeholder_and_a_silent_place_are_explained(browse, cli, tmp_path):
    write_odd_weeks("weekly.csv")
    assert cli("estimate", "--cases", "weekly.csv", "--report", "page.html").code == 0
    page = browse(tmp_path / "page.html")
    for place, words in [
        ("zero", "0 cases were reported for the week to 28 December, and about 7"),
        ("silent", "cases were reported for the week to 21 September, the last with a report."),
    ]:
        page.click(f"#table a >> text={place}")
        assert words in page.inner_text("#place-summary")
    assert max(drawn(page, "curve", "Smoothed")) == "2024-09-21"
    assert page.evaluate("document.getElementById('reports').data.flatMap(trace => trace.name ?? [])") == [
        "Reported so far"
    ]
    write_backlog("daily.csv")
    assert cli("estimate", "--cases", "daily.csv", "--report", "daily.html").code == 0
    told = browse(tmp_path / "daily.html").inner_text("#place-summary")
    assert "3,700 cases were reported for the week to 28 December. That week includes what may be a backlog" in told


@needs_browser
@pytest.mark.slow
def test_a_run_from_before_the_summary_shows_the_trend_of_its_newest_day(browse, cli, tmp_path):
    (store := tmp_path / "store").mkdir()
    packed = Path(__file__).parents[2] / "promises/format-8.duckdb.xz"
    (store / "nowcast.duckdb").write_bytes(lzma.decompress(packed.read_bytes()))
    assert cli("report").code == 0
    page = browse(store / "report.html")
    newest = "SELECT trend FROM growth WHERE (geo_value, lag) = ('sim', 1) ORDER BY as_of DESC"
    with Store(store).read() as db:
        assert db.execute(newest).fetchone()[0] in in_sql(page.inner_text("#verdict p:last-child"))
    assert "an older release stored this run" in page.inner_text("main")
    assert not re.search("NaN|undefined|null", page.inner_text("#places") + page.inner_text("#place"))


def test_an_earlier_dates_report_gets_its_curve_back(cli, store):
    assert cli("report", "--as-of", AS_OF - timedelta(1), "--out", "old.html").code == 0
    content = json.loads(re.search('type="application/json">(.*)</script>', Path("old.html").read_text("utf-8"))[1])
    median = content["places"][0]["series"]["infections"][1]
    published = (
        "SELECT count FROM nowcasts WHERE (run_id, method, geo_value) = (2, 'nowcast', 'east') ORDER BY lag DESC"
    )
    assert len(median) > 140
    assert median[-10:] == pytest.approx([count for (count,) in query(store, published)], rel=0.005)


def test_a_bad_map_is_refused_by_the_commands_but_does_not_stop_a_run(cli, data, store):
    Path("bad.geojson").write_text("{")
    setting = ("--data", data, "--set", "map=bad.geojson")
    for command in (("report", "--map", "bad.geojson"), ("check", *setting)):
        outcome = cli(*command)
        assert (outcome.code, "bad.geojson line 1" in outcome.err) == (1, True)
    (store / "report.html").unlink()
    outcome = cli("run", "--as-of", AS_OF, *setting)
    assert (outcome.code, "without its map" in outcome.err, (store / "report.html").exists()) == (0, True, True)


@pytest.fixture
def odd_store(cli, data, tmp_path):
    for path in data.iterdir():
        pd.read_csv(path).replace({"north": ODD, "North (simulated)": ODD, "clinic_visits": ODD}).to_csv(
            path, index=False
        )
    Path("odd.geojson").write_text(json.dumps(outlines()).replace('"north"', json.dumps(ODD)))
    outcome = cli("run", "--data", data, "--as-of", AS_OF, "--set", "map=odd.geojson")
    assert (outcome.code, "report or artifacts" in outcome.err) == (0, False)
    return tmp_path / "store"


@needs_browser
@pytest.mark.slow
def test_odd_names_stay_text_in_the_report(browse, odd_store):
    page = browse(odd_store / "report.html")
    assert page.inner_text("#rising a") == ODD
    assert ODD in page.inner_text("#data")
    assert ODD in mapped(page)
    assert page.locator("img").count() == 0


def test_odd_names_stay_text_in_sql_exports_and_artifacts(cli, prefect_server, odd_store):
    from prefect import get_client
    from prefect.client.schemas.filters import ArtifactFilter

    assert len(query(odd_store, "FROM nowcasts WHERE geo_value = $1 AND method = $1", ODD)) == 10
    cli("export")
    assert f"'{ODD}" in set(pd.read_csv("export/nowcasts.csv").geo_value) & set(
        pd.read_csv("export/nowcasts.csv").method
    )
    [(flow_run,)] = query(odd_store, "SELECT flow_run_id FROM runs")
    with get_client(sync_client=True) as client:
        artifacts = client.read_artifacts(artifact_filter=ArtifactFilter(flow_run_id={"any_": [flow_run]}))
        assert client.read_flow_run(flow_run).name == f"nowcast {AS_OF}"
    pages = {artifact.key: artifact.data for artifact in artifacts}
    assert set(pages) == {
        "nowcast-table",
        "nowcast-plot",
        "data-freshness",
        "validation",
        "revisions",
        "lineage",
        "predictions",
    }
    assert "onerror" in pages["nowcast-table"]
    assert not any(mark in page for page in pages.values() for mark in ("<img", "[b]", "</script"))


@needs_browser
@pytest.mark.parametrize("stored", [False, True])
def test_a_line_lists_report_opens_with_its_curve_and_draws_its_delays(browse, cli, tmp_path, stored):
    rows = listed([3, 8, 20, 25, 18, 12, 9, 6], in_three_days).query("report_date < '2025-06-10'")
    rows.to_csv(tmp_path / "list.csv", index=False)
    (tmp_path / "nowcast.toml").write_text("[sources.linelist]\npath = 'list.csv'")
    command = ["run"] if stored else ["estimate", "--report", "report.html"]
    assert cli(*command, "--as-of", "2025-06-10").code == cli(*["report"] if stored else ["--help"]).code == 0
    page, result = (
        browse(tmp_path / ("store" * stored) / "report.html"),
        nowcast.estimate(None, rows, as_of="2025-06-10"),
    )
    curve = result.curves.set_index(result.curves.time_value.dt.strftime("%F"))
    assert page.locator("main section:visible h2").first.inner_text() == "The epidemic curve"
    assert page.locator("#epicurve").bounding_box()["y"] < 400
    onsets, whole = (
        drawn(page, "epicurve", name) for name in ("Onsets listed so far", "Still to come, or without an onset")
    )
    assert (onsets, whole) == (curve.listed[list(onsets)].to_dict(), curve["count"][list(whole)].to_dict())
    assert (sum(onsets.values()), whole["2025-06-09"] > 0) == (len(rows), True)
    newest, delays = (
        result.delays[result.delays.time_value == "2025-06-09"],
        (rows.report_date - rows.onset_date).dt.days,
    )
    assert f"comes {newest.delay @ newest.probability:.1f} days later" in page.inner_text("#onsets-note")
    observed, fitted = (
        drawn(page, "delays", name) for name in ("Observed so far", "Fitted, allowing for cases still to come")
    )
    assert [observed[2], fitted[2]] == pytest.approx(
        [100 * (delays == 2).mean(), 100 * newest.probability.iloc[1]], rel=0.01
    )
