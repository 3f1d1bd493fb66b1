"""The report in a real browser, and users' text in every output."""

import shutil

import pandas as pd
import pytest

from tests.helpers import AS_OF, copy_store, query

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
ODD = "=a'\"</script><img src=x onerror=alert(1)>|[b](c)"

needs_browser = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


@pytest.fixture
def browse():
    """Opens a report, and fails the test on any console error, dialog or request from outside its folder."""
    from playwright.sync_api import sync_playwright

    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--host-resolver-rules=MAP * ~NOTFOUND"])

        def browse(path, width=1200):
            page = browser.new_page(viewport={"width": width, "height": 900})
            page.set_default_timeout(120_000)
            page.on("console", lambda message: message.type == "error" and problems.append(message.text))
            page.on(
                "request",
                lambda request: not request.url.startswith(path.parent.as_uri()) and problems.append(request.url),
            )
            page.on("pageerror", lambda error: problems.append(error))
            page.on("dialog", lambda dialog: problems.append(dialog.message) or dialog.dismiss())
            page.goto(path.as_uri())
            return page

        yield browse
    assert problems == []


@needs_browser
@pytest.mark.slow
def test_the_overview_shows_each_series_trend_and_leads_to_that_place(browse, published, cli, tmp_path):
    for name in ("flu", "rsv"):
        copy_store(published, tmp_path / "both" / name)
    assert cli("report", "--store", "both").code == 0
    page = browse(tmp_path / "both/report.html", width=390)
    [(trend,)] = query(published, "SELECT trend FROM growth WHERE (as_of, geo_value, lag) = (?, 'south', 1)", AS_OF)
    links = page.locator("tr", has_text="South").locator("a")
    assert [text[2:] for text in links.all_inner_texts()] == [trend] * 2
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    links.last.click()
    page.wait_for_selector("#place-name >> text=South")
    assert page.inner_text("h1").startswith("rsv: ")


@needs_browser
@pytest.mark.slow
def test_a_reader_finds_a_place_and_sees_the_stores_numbers(browse, published):
    page = browse(published / "report.html")
    assert "North" in page.inner_text("#rising")
    assert "South" not in page.inner_text("#rising")
    page.click("#table th >> text=Place")
    assert page.inner_text("#table tbody tr:first-child a") == "East (simulated)"
    page.fill("#search", "SOUT")
    page.click("#table tbody a")
    assert page.inner_text("#place-name").startswith("South")

    def drawn(chart, name):
        return page.evaluate(f"document.getElementById('{chart}').data.find(trace => trace.name?.startsWith('{name}'))")

    own = f"geo_value = 'south' AND as_of = '{AS_OF}'"
    for chart, name, source, tolerance in [
        ("curve", "Nowcast", f"count FROM nowcasts WHERE method = 'nowcast' AND {own}", 0.051),
        ("curve", "Forecast", f'count FROM forecasts WHERE "quantile" = 0.5 AND {own}', 0.051),
        ("curve", "Reported", f"value FROM cases_as_of('{AS_OF}') WHERE geo_value = 'south'", 0),
        ("rt", "Rt", f"rt FROM growth WHERE {own}", 0.001),
        (
            "revisions",
            "28 Feb",
            "count FROM nowcasts WHERE method = 'nowcast' AND geo_value = 'south' AND run_id = 2",
            0.051,
        ),
    ]:
        trace, stored = drawn(chart, name), dict(query(published, f"SELECT time_value::VARCHAR, {source}"))
        assert len(trace["x"]) >= 10
        assert trace["y"] == pytest.approx([stored[day] for day in trace["x"]], abs=tolerance)
    [(rate,)] = query(published, f"SELECT rate FROM nowcasts WHERE method = 'nowcast' AND lag = 1 AND {own}")
    assert float(page.inner_text("#table tbody td:nth-child(5)")) == pytest.approx(rate, abs=0.06)
    assert browse(published / "report.html", 360).evaluate("document.documentElement.scrollWidth") <= 360


@pytest.fixture
def odd_store(cli, data, tmp_path):
    for path in data.iterdir():
        pd.read_csv(path).replace({"north": ODD, "North (simulated)": ODD, "clinic_visits": ODD}).to_csv(
            path, index=False
        )
    outcome = cli("run", "--data", data, "--as-of", AS_OF)
    assert (outcome.code, "report or artifacts" in outcome.err) == (0, False)
    return tmp_path / "store"


@needs_browser
@pytest.mark.slow
def test_odd_names_stay_text_in_the_report(browse, odd_store):
    page = browse(odd_store / "report.html")
    assert page.inner_text("#rising a") == ODD
    assert ODD in page.inner_text("#data")
    assert page.locator("img").count() == 0


@pytest.mark.plots
def test_odd_names_stay_text_in_sql_exports_and_artifacts(cli, odd_store):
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
