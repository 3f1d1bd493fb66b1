"""The brief, and what it says has changed."""

import shutil
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from PIL import Image

from tests.flows.outputs.pages import FRIDAY
from tests.flows.outputs.test_report import ODD
from tests.helpers import AS_OF, QUICK, query


@pytest.fixture
def brief(cli):
    def brief(*arguments):
        outcome = cli("brief", *arguments)
        assert outcome.code == 0, outcome.err
        return Path("brief/brief.md").read_text("utf-8")

    return brief


def test_it_has_every_series_with_its_pictures_and_none_of_our_words(brief, states, tmp_path):
    text = brief("--store", states / "store", "--place", "new york")
    pictures = sorted(path.name for path in (tmp_path / "brief").glob("*.png"))
    assert pictures == ["flu-season.png", "flu-weeks.png", "other-weeks.png", "visits-season.png", "visits-weeks.png"]
    assert all(f"]({name})" in text and Image.open(f"brief/{name}").size == (1600, 900) for name in pictures)
    assert text.startswith("# New York, 3 January 2025")
    assert not [word for word in ("issue", "headline", "nowcast", "quantile", "&#") if word in text.lower()]
    own = f"geo_value = '36' AND as_of = '{FRIDAY}'"
    chances = query(
        states / "store/flu",
        f"SELECT probability FROM exceedances WHERE {own} AND name = 'capacity' ORDER BY time_value",
    )
    assert f"{chances[-2][0]:.0%} and {chances[-1][0]:.0%}." in text
    [(level,)] = query(states / "store/flu", f"SELECT level FROM summary WHERE {own}")
    assert f"The level is {level} against the peak weeks of 2 past seasons, going by the expected" in text
    assert all(detail in text for (detail,) in query(states / "store/flu", f"SELECT detail FROM alerts WHERE {own}"))


def test_the_change_is_split_into_revised_and_new_data(brief, states):
    versions = pd.read_csv(states / "flu.csv").query("geo_value == 36").set_index(["time_value", "issue"]).value
    old, revised, new = (
        versions[key]
        for key in (("2024-12-21", "2024-12-25"), ("2024-12-21", "2025-01-01"), ("2024-12-28", "2025-01-01"))
    )
    text = brief("--config", states / "nowcast.toml", "--series", "flu", "--place", "NY")
    assert f"On 27 December the newest figure was {old:,}, for the week to 21 December." in text
    assert (
        f"to {new:,} (+{new - old:,}), +{revised - old:,} is revised data and +{new - revised:,} is new data." in text
    )
    assert "is new data. The new week is itself incomplete, and is expected to reach about" in text
    assert f"| Week to 21 December | {old:,} reported | {revised:,} reported |" in text


def test_a_day_without_a_run_takes_the_last_before_it(brief, states):
    text = brief("--store", states / "store", "--place", "12", "--as-of", FRIDAY - timedelta(16))
    assert (text.splitlines()[0], "no run from the last four weeks" in text) == ("# Florida, 13 December 2024", True)


def test_a_daily_series_with_a_delay_is_briefed_by_week(brief, store):
    [(seen,)] = query(store, "SELECT reported FROM summary WHERE as_of = ? AND geo_value = 'south'", AS_OF)
    text = brief("--place", "south")
    assert f"{seen:,.0f} cases were reported for the week to 28 February" in text
    assert ("Simulated data" in text, "(chart-infections.png)" in text) == (True, True)


def test_a_series_that_has_not_run_is_named_and_a_new_label_needs_no_run(brief, states, tmp_path):
    shutil.copytree(states, tmp_path, symlinks=True, dirs_exist_ok=True)
    shutil.rmtree("store/visits")
    Path("nowcast.toml").write_text((states / "nowcast.toml").read_text().replace("flu admissions", "ICU stays"))
    text = brief("--place", "Texas")
    assert ("## Visits for flu\n\n*It has no results yet.*" in text, "ICU stays were reported" in text) == (True, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("brief", "--place", "New Yrok"), "such as 36 (New York)"),
        (("brief",), "Name a place with --place"),
        (("brief", "--place", "36", "--out", "brief.pdf"), "Name a folder"),
        (("brief", "--place", "36", "--as-of", "2020-01-01"), "No nowcast is published as of 2020-01-01"),
        (("report", "--out", "brief.PDF"), "Name it brief.html"),
    ],
)
def test_a_wrong_request_is_refused_and_writes_nothing(cli, states, tmp_path, arguments, message):
    outcome = cli(*arguments, "--store", states / "store")
    assert (outcome.code > 0, message in outcome.err, list(tmp_path.iterdir())) == (True, True, []), outcome.err


def test_odd_names_stay_text(brief, cli, tmp_path):
    (tmp_path / "data").mkdir()
    weeks = pd.date_range(end="2024-12-28", periods=20, freq="7D")
    pd.DataFrame({"geo_value": ODD, "time_value": weeks, "value": 50}).to_csv("data/cases.csv", index=False)
    label = "*b* $x^$ http://a.example <i>"
    settings = ("--set", f"label={label}", "--set", "model.thresholds={'[a](b)_' = 5}")
    assert cli("run", "--data", "data", "--as-of", "2025-01-01", *settings, *QUICK).code == 0
    tokens = MarkdownIt("commonmark").enable("table").parse(brief())
    inline = [child for token in tokens for child in token.children or ()]
    assert {child.type for child in inline} == {"text", "strong_open", "strong_close", "image"}
    assert all(own in "".join(child.content for child in inline) for own in (ODD, label, "[a](b)_"))
    assert not any(mark in Path("brief/brief.html").read_text("utf-8") for mark in ("<img src=x", "<i>"))
