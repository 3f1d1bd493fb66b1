"""One run gives one answer, from real files and messy ones."""

import numpy as np
import pandas as pd
import pytest

import nowcast
from flows import read_table
from tests import real_data
from tests.helpers import table
from tests.real_data import DATA, needs_data

pytestmark = needs_data


@pytest.fixture
def summary(cli):
    def summary(name, *options):
        outcome = cli("estimate", "--cases", DATA / name, "--summary", *options)
        return table(outcome).set_index("geo_value"), outcome.err

    return summary


def test_canadas_flu_is_growing_everywhere(summary):
    rows, _ = summary("formats/canada-rvdss.csv", "--column", "value=flu_positive_tests", "--as-of", "2025-12-19")
    assert (rows.reported["ca"], set(rows.trend)) == (11646, {"growing"})


def test_europes_countries_get_the_rise_after_new_year(summary):
    rows, _ = summary("europe-ari-2024/cases.parquet", "--values", "rates", "--as-of", "2025-01-22")
    assert rows.trend.str.endswith("growing").mean() > 0.7
    assert not rows.trend.str.endswith("declining").any()


def test_an_interval_of_rt_above_one_comes_with_a_high_chance_of_growth():
    cases = read_table(DATA / "formats/flusight-hospital-admissions.csv", "cases")
    result = nowcast.estimate(cases, as_of="2025-12-19")
    rows = result.growth
    [us] = rows[(rows.geo_value.str.lower() == "us") & (rows.lag == 5)].itertuples()
    assert (us.rt_lower > 1, us.probability_growing > 0.95, us.trend) == (True, True, "growing")
    assert (rows.probability_growing[rows.rt_lower > 1] >= 0.95).all()


@pytest.mark.parametrize(("place", "as_of", "truth"), [("ia", "2021-02-23", 3810), ("mo", "2021-04-20", 4475)])
def test_a_states_backlog_or_correction_does_not_drive_its_next_week(place, as_of, truth):
    tables = {kind: real_data.table("us-states", kind) for kind in ("cases", "delay", "geography")}
    lead = nowcast.estimate(**tables, as_of=as_of).summary.set_index("geo_value").loc[place]
    assert lead.next_week_lower < truth < lead.next_week_upper
    assert lead.next_week == pytest.approx(truth, rel=0.15)


def test_the_paths_of_flu_admissions_go_together_as_past_errors_do():
    tables = {kind: real_data.table("us-flu-2024", kind) for kind in ("cases", "geography")}
    result = nowcast.estimate(**tables, as_of="2025-01-15")
    newest, draws = result.summary.time_value.max(), result.paths.set_index(["geo_value", "time_value", "draw"]).value
    ahead, places = newest + pd.Timedelta(days=7), result.summary.geo_value
    assert np.median([draws[place, newest].corr(draws[place, ahead], "spearman") for place in places]) > 0.1
    assert 0.1 < draws["ca", ahead].corr(draws["ny", ahead], "spearman") < 0.7


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("backlog", "dump in a"),
        ("correction", "negative_correction in a"),
        ("missing-days", "No report for 3 days"),
        ("zero-placeholder", "gap in a"),
        ("date-as-count", "dump in a"),
    ],
)
def test_a_flat_series_with_an_odd_report_stays_flat(summary, name, told):
    rows, said = summary(f"messy/{name}.csv")
    assert (rows.next_week["a"], told in said) == (pytest.approx(700, rel=0.07), True)
    assert rows.next_week_upper.drop("a").lt(1500).all()


def test_a_shared_rise_is_growth():
    result = nowcast.estimate(read_table(DATA / "messy/shared-rise.csv", "cases"))
    newest = result.growth.query("lag == 1")
    assert {*result.summary.trend, *newest.trend} == {"growing"}
    assert newest.growth_rate.between(0.05, 0.09).all()


def test_a_misdated_week_is_named(summary):
    _, said = summary("messy/one-week-misdated.csv")
    assert "On line " in said
    assert "The table is read as weekly" in said


def test_a_silent_place_is_not_estimated(summary):
    rows, _ = summary("messy/silent-place.csv")
    assert rows.index[rows.trend == "not estimated"].tolist() == ["a"]


def test_a_provisional_indicator_does_not_pull_the_forecast_down(summary):
    indicator = "--indicators", DATA / "messy/provisional-indicator.csv"
    rows, _ = summary("messy/led-cases.csv", *indicator, "--as-of", "2025-03-12")
    assert rows.next_week.sum() == pytest.approx(13979, rel=0.05)


def test_a_jump_in_coverage_is_no_growth(summary):
    rows, _ = summary("messy/coverage.csv", "--ascertainment", DATA / "messy/coverage-factors.csv")
    assert rows.trend.tolist() == ["not changing"]
