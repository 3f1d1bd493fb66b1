"""The report and the overview as people use them: by pointer, keyboard and finger, and on paper."""

import re
from datetime import timedelta

import pytest

from flows.outputs.sentences import signed
from nowcast.wording import amount, as_reported, chance
from tests.flows.outputs.pages import FRIDAY, drawn, needs_browser, rounded
from tests.flows.outputs.test_summary import write_odd_weeks
from tests.helpers import copy_store, query

pytestmark = [needs_browser, pytest.mark.slow]

NEW_YORK = f"geo_value = '36' AND as_of = '{FRIDAY}'"
OUTSIDE = """[...document.querySelectorAll('.js-plotly-plot')].filter(chart => {
    const [low, high] = chart._fullLayout.yaxis.range;
    const ends = chart.data.flatMap(trace => [...(trace.fill ? trace.y : []), ...(trace.customdata ?? []).flat()]);
    return ends.some(value => value < low || value > high);
}).map(chart => chart.id)"""


@pytest.fixture
def flu(states):
    return states / "store/flu"


def test_the_address_keeps_the_place_through_a_reload_and_back(browse, flu):
    page = browse(flu / "report.html")
    first = page.inner_text("#place-name")
    page.click("#table a >> text=New Jersey")
    page.click("#table a >> text=Florida")
    page.click("nav >> text=Data")
    page.reload()
    assert page.inner_text("#place-name") == "Florida"
    for name in ("New Jersey", first):
        page.go_back()
        page.wait_for_selector(f"#place-name >> text={name}")
    assert first not in ("Florida", "New Jersey")


@pytest.mark.parametrize("series", ["flu", "visits", "other"])
def test_no_band_is_cut_off(browse, states, series):
    page = browse(states / "store" / series / "report.html")
    for name in ("New York", "New Jersey"):
        page.click(f"#table a >> text={name}")
        assert page.evaluate(OUTSIDE) == []
    assert page.evaluate("document.getElementById('reports').data.some(trace => trace.fill)")


@pytest.mark.parametrize("series", ["flu", "visits", "other"])
def test_the_brief_the_overview_the_report_and_sql_give_the_same_numbers(browse, cli, states, tmp_path, series):
    columns = "reported, expected, next_week, next_week_lower, next_week_upper"
    [(seen, *estimates)] = query(states / "store" / series, f"SELECT {columns} FROM summary WHERE {NEW_YORK}")
    end, coming, lower, upper = (
        rounded(own) if series == "flu" else f"{own:.3g}" + "%" * (series == "visits") for own in estimates
    )
    sentence = {
        "flu": f"{seen:,.0f} flu admissions were reported for the week to 28 December, and about {end} are expected",
        "visits": f"The reported share of visits for flu was {seen:.3g}% for the week to 28 December.",
        "other": f"The reported rate of cases was {seen:.3g} per 100,000 for the week to 28 December.",
    }[series]
    assert cli("brief", "--config", states / "nowcast.toml", "--place", "NY").code == 0
    report = browse(states / "store" / series / "report.html", address="#place=36")
    for text in (
        (tmp_path / "brief/brief.md").read_text(),
        browse(tmp_path / "brief/brief.html").inner_text("body"),
        browse(states / "store/report.html").locator("tr", has_text="New York").inner_text(),
        report.inner_text("#place-summary"),
    ):
        assert sentence in text
        assert f"For the week to 4 January, expect about {coming} (range {lower} to {upper})." in text
    assert drawn(report, "reports", "Reported so far")["2024-12-28"] == pytest.approx(seen)
    assert drawn(report, "reports", "Forecast")["2025-01-04"] == pytest.approx(estimates[1], rel=0.005)


def test_not_changing_is_only_said_where_it_is_known(browse, states):
    store = states / "store/other"
    trends = dict(query(store, "SELECT name, trend FROM summary WHERE as_of = ?", FRIDAY))
    assert trends["Texas"] == trends["New Jersey"] == "not changing"
    for page in (browse(store / "report.html"), browse(states / "store/report.html")):
        steady, few = (page.locator("tr", has_text=name).first.inner_text() for name in ("Texas", "New Jersey"))
        assert ("not changing" in steady, "not changing" in few, "too uncertain to tell" in few) == (True, False, True)


@pytest.mark.parametrize(("typed", "name"), [("NY", "New York"), ("tx", "Texas"), ("flor", "Florida")])
@pytest.mark.parametrize("start", ["report.html", "flu/report.html"])
def test_a_search_finds_an_abbreviation_and_enter_opens_it(browse, states, start, typed, name):
    page = browse(states / "store" / start)
    page.fill("#search", typed)
    page.press("#search", "Enter")
    page.wait_for_selector(f"#place-name:focus >> text={name}")


def test_the_overviews_headings_stay_and_a_report_leads_back_to_it(browse, states):
    page = browse(states / "store/flu/report.html", width=390)
    page.click("text=Overview of all series")
    page.wait_for_selector("text=Places by series")
    page.set_viewport_size({"width": 390, "height": 300})
    page.locator("tbody tr").last.locator("th").scroll_into_view_if_needed()
    page.evaluate("scrollTo(0, 1e6); document.querySelector('.scroll').scrollTo(0, 1e6)")
    assert page.evaluate("document.querySelector('.scroll').scrollTop") > 0
    assert 0 <= page.locator("thead th").first.bounding_box()["y"] < 100


def test_a_tap_on_the_last_bar_gives_that_week(browse, flu):
    page = browse(flu / "report.html", 360, "#place=36", has_touch=True, is_mobile=True)
    bar = page.locator("#reports .barlayer .trace").last.locator(".point").last
    bar.scroll_into_view_if_needed()
    box = bar.bounding_box()
    page.touchscreen.tap(box["x"] + 0.9 * box["width"], box["y"] + box["height"] / 2)
    [(seen,)] = query(flu, f"SELECT reported FROM summary WHERE {NEW_YORK}")
    told = page.text_content("#reports .hovertext")
    assert (f"Reported so far: {seen:,.0f}" in told, "28 Dec 2024" in told, "Forecast" in told) == (True, True, False)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_keyboard_follows_the_place_and_reads_a_chart(browse, flu):
    page = browse(flu / "report.html")
    page.press("#table a >> text=New York", "Enter")
    assert page.evaluate("document.activeElement.textContent") == "New York"
    for key in ("Tab", "End", *["ArrowLeft"] * 3):
        page.keyboard.press(key)
    [(coming,)] = query(flu, f"SELECT next_week FROM summary WHERE {NEW_YORK}")
    assert page.inner_text("#reports + .controls span").startswith(f"4 Jan 2025. Forecast: {rounded(coming)} (")


def test_the_table_marks_forecasts_beside_what_was_reported(browse, flu):
    page = browse(flu / "report.html", address="#place=36")
    page.click("text=The numbers")
    rows = {row[0]: row[1:4] for row in (text.split("\t") for text in page.locator("#numbers tr").all_inner_texts())}
    [(seen, end, coming)] = query(flu, f"SELECT reported, expected, next_week FROM summary WHERE {NEW_YORK}")
    assert rows["28 Dec"] == ["still being revised", f"{seen:,.0f}", rounded(end)]
    assert rows["4 Jan"] == ["forecast", "", rounded(coming)]


def test_earlier_forecasts_are_of_weeks_to_come_and_are_judged_by_reports(browse, flu):
    page = browse(flu / "report.html", address="#place=36")
    reports = f"SELECT time_value, value FROM cases_as_of('{FRIDAY}') WHERE geo_value = '36'"
    outcomes, shown = {str(day): value for day, value in query(flu, reports)}, drawn(page, "fared", "Reported")
    assert shown == {day: outcomes[day] for day in shown}
    assert list(drawn(page, "fared", "Said 20 Dec")) == ["2024-12-21", "2024-12-28"]
    # The newest week still lacks a tenth, so the three forecasts of it do not count.
    judged = f"""
        SELECT min(p.value) <= any_value(c.value) AND any_value(c.value) <= max(p.value)
        FROM predictions AS p JOIN ({reports}) AS c USING (time_value)
        WHERE geo_value = '36' AND time_value BETWEEN as_of AND '2024-12-21' AND "quantile" IN (0.05, 0.95)
        GROUP BY as_of, time_value"""
    held = [own for (own,) in query(flu, judged)]
    assert f"reported: {sum(held)} of {len(held)}. Not counted yet" in page.inner_text("#fared-note")


def test_a_late_feed_is_warned_of_once(browse, cli, tmp_path):
    write_odd_weeks("weekly.csv")
    assert cli("estimate", "--cases", "weekly.csv", "--as-of", "2025-01-16", "--report", "page.html").code == 0
    assert len(re.findall(r"are \d+ days late", browse(tmp_path / "page.html").inner_text("body"))) == 1


def test_a_chart_is_saved_as_a_picture(browse, flu):
    page = browse(flu / "report.html", address="#place=36")
    with page.expect_download() as saving:
        page.click("#season + .controls button")
    assert saving.value.suggested_filename == f"New-York-How-high-is-it-{FRIDAY}.png"
    assert saving.value.path().read_bytes().startswith(b"\x89PNG")


def test_the_season_is_drawn_with_earlier_ones_its_thresholds_and_its_peak(browse, flu):
    page = browse(flu / "report.html", address="#place=36")
    limits = query(flu, f"SELECT name, value FROM thresholds WHERE {NEW_YORK}")
    assert len(limits) == 4
    for name, value in limits:
        assert set(drawn(page, "season", f"{name}: {rounded(value)}").values()) == {value}
    reports = dict(query(flu, f"SELECT time_value, value FROM cases_as_of('{FRIDAY}') WHERE geo_value = '36'"))
    day = FRIDAY + timedelta(1)
    assert drawn(page, "season", "2023–24")[str(day)] == reports[day - timedelta(weeks=52)]
    [(end,)] = query(flu, f"SELECT expected FROM summary WHERE {NEW_YORK}")
    assert drawn(page, "season", "2024–25")["2024-12-28"] == pytest.approx(end, rel=0.001)
    [(height,)] = query(flu, f"""SELECT value FROM peaks WHERE {NEW_YORK} AND "quantile" = 0.5""")
    [(week, drawn_height)] = drawn(page, "season", "Likely peak").items()
    before = f"SELECT sum(probability) FROM peak_weeks WHERE {NEW_YORK} AND time_value"
    assert query(flu, f"{before} < ?", week)[0][0] <= 0.5 <= query(flu, f"{before} <= ?", week)[0][0]
    assert drawn_height == pytest.approx(height, rel=0.005)


def test_the_map_switches_to_the_level_and_the_label_replaces_cases(browse, flu):
    page = browse(flu / "report.html")
    [(level,)] = query(flu, f"SELECT level FROM summary WHERE {NEW_YORK}")
    fill = "getComputedStyle(document.querySelector('#map [data-place=\"36\"] path')).fill"
    by_trend = page.evaluate(fill)
    page.check("#by-level")
    key = page.locator(f".legend .level-{level.replace(' ', '-')}")
    assert by_trend != page.evaluate(fill) == key.evaluate("own => getComputedStyle(own).backgroundColor")
    sections = page.locator("header, section:visible:not(#data, #lineage)").all_inner_texts()
    assert not re.search(r"\bcases\b", " ".join(sections), re.IGNORECASE)


def test_the_brief_prints_on_two_pages_and_the_reports_charts_fit_the_paper(browse, cli, states, tmp_path):
    assert cli("brief", "--config", states / "nowcast.toml", "--place", "36").code == 0
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", browse(tmp_path / "brief/brief.html").pdf(format=paper))) == 2
    for name in ("a", "b", "c", "d", "e", "f"):
        copy_store(states / "store/flu", tmp_path / "six" / name)
    assert cli("brief", "--store", "six", "--place", "36").code == 0
    assert len(re.findall(rb"/Type /Page\b", browse(tmp_path / "brief/brief.html").pdf(format="Letter"))) == 2
    page = browse(states / "store/flu/report.html")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("#reports .main-svg").first.bounding_box()["width"] <= 700


@pytest.mark.parametrize(("series", "unit"), [("flu", "counts"), ("visits", "percent"), ("other", "rates")])
def test_the_script_rounds_table_cells_as_python_rounds_sentences(browse, states, series, unit):
    page = browse(states / "store" / series / "report.html")
    values = [0, 1.2e-7, 0.04567, 0.5, 1.125, 1.245, 2.5, 2.675, 3.5, 9.996, 99.5, 100.5, 999.6, 1245, 12_345_678.5]
    shares = [0, 0.0099, 0.01, 0.125, 0.375, 0.5, 0.625, 0.99, 0.9901, 1]
    changes = [-1, -0.375, -0.125, -0.004, 0, 0.005, 0.125, 0.375, 12.345]
    for script, python, numbers in [
        ("total(x)", lambda value: amount(value, unit), values),
        ("reported({ reported: x })", lambda value: as_reported(value, unit), values),
        ("chance(x)", chance, shares),
        ("signed(x)", signed, changes),
    ]:
        assert page.evaluate(f"(all) => all.map((x) => {script})", numbers) == list(map(python, numbers)), script
