from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nowcast.results import MEDIAN, QUANTILES
from nowcast.settings import Duration
from tests.helpers import examples
from tests.nowcast.observation.revisions.simulated import (
    SHARES,
    TODAY,
    family,
    fit,
    flags,
    predicted,
    settled_total,
    shares_of,
    simulate,
    snapshot,
    week_ratio,
)
from tests.real_data import needs_data, table

NOW = pd.Timestamp(TODAY)
SLOW = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
SCHEDULES = {
    "daily": lambda days: days.notna(),
    "working days": lambda days: days.day_of_week < 5,
    "weekly": lambda days: days.day_of_week == NOW.day_of_week,
    "twice a week": lambda days: days.day_of_week.isin([2, 5]),
    "yesterday's was missed": lambda days: days != NOW - pd.Timedelta(days=1),
    "irregular": lambda days: (days.day_of_year**2 % 11 < 4) | (days == NOW),
}


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_rise_is_completed_and_called_a_rise_on_any_schedule(schedule):
    series = simulate(issued=SCHEDULES[schedule])
    nowcast = fit(series.versions)
    assert shares_of(nowcast) == pytest.approx(SHARES, abs=0.05)
    assert week_ratio(nowcast, series) == pytest.approx(1, abs=0.03)
    assert nowcast.answers.probability_growing[0, :7].min() > 0.75
    assert "completed" in flags(nowcast)


def test_without_todays_issue_the_days_are_as_complete_as_the_last_one_left_them():
    series = simulate(issued=lambda days: days < NOW - pd.Timedelta(days=1))
    nowcast = fit(series.versions)
    assert shares_of(nowcast)[2:] == pytest.approx(SHARES[:5], abs=0.03)
    assert week_ratio(nowcast, series, lag=3) == pytest.approx(1, abs=0.03)


def test_a_correction_to_one_place_is_no_new_issue_for_the_others():
    rows = simulate([SHARES] * 3, issued=lambda days: days.day_of_week == 6).versions
    correction = rows[(rows.geo_value == "p1") & (rows.issue == rows.issue.max())].head(1).assign(issue=NOW, value=1)
    assert shares_of(fit(pd.concat([rows, correction])))[3:] == pytest.approx(SHARES[:4], abs=0.07)


def test_values_that_are_revised_downwards_are_lowered():
    shares = (1.5, 1.3, 1.15, 1.05, 1.0)
    series = simulate([shares], growth=-0.02)
    nowcast = fit(series.versions)
    assert shares_of(nowcast, lags=5) == pytest.approx(shares, abs=0.04)
    assert week_ratio(nowcast, series) == pytest.approx(1, abs=0.02)
    assert nowcast.answers.probability_growing[0, 0] < 0.25


@pytest.mark.parametrize("days_ago", [0, 1, 12])
@pytest.mark.parametrize("factor", [0.6, 1.5])
def test_an_issue_that_rewrites_the_history_teaches_nothing(days_ago, factor):
    rows = simulate().versions
    rewritten = rows.assign(value=rows.value.mask(rows.issue >= NOW - pd.Timedelta(days=days_ago), rows.value * factor))
    plain, nowcast = fit(rows), fit(rewritten)
    assert shares_of(nowcast) == pytest.approx(shares_of(plain), abs=0.02)
    assert predicted(nowcast)[2:-2] == pytest.approx(factor * predicted(plain)[2:-2], rel=0.04)
    assert [flag.lag for flag in nowcast.flags if flag.flag == "history_rewritten"] == [days_ago]


@pytest.mark.parametrize(("odd", "rest"), [(SLOW, SHARES), (SHARES, SLOW), (SLOW, (1.0,)), ((1.0,), SLOW)])
def test_a_place_that_revises_unlike_the_rest_gets_its_own_shares(odd, rest):
    series = simulate([odd, *[rest] * 7])
    nowcast = fit(series.versions, geography=family(series.versions))
    for place, shares in (("p0", odd), ("p1", rest)):
        assert shares_of(nowcast, place, len(shares)) == pytest.approx(shares, abs=0.06)
        assert nowcast.completion.revised[nowcast.places.geo_value.index(place)] == (len(shares) > 1)
    week = nowcast.completion.reports[:, -7:].sum(axis=1)
    assert week[1:] == pytest.approx([settled_total(series, place) for place in nowcast.places.geo_value[1:]], rel=0.08)
    assert week[0] == pytest.approx(week[1:].sum())


def test_a_change_in_the_speed_of_reporting_is_followed():
    slow, fast = simulate([SLOW]), simulate()
    changed = NOW - pd.Timedelta(days=21)
    rows = pd.concat([slow.versions[slow.versions.time_value < changed], fast.versions.query("time_value >= @changed")])
    assert week_ratio(fit(rows), fast) == pytest.approx(1, abs=0.1)


def test_a_place_whose_feed_has_stalled_is_completed_from_where_it_stopped():
    series = simulate([SHARES] * 4)
    rows = series.versions[(series.versions.geo_value != "p0") | (series.versions.issue < NOW - pd.Timedelta(days=2))]
    nowcast = fit(rows)
    assert week_ratio(nowcast, series, lag=4) == pytest.approx(1, abs=0.04)
    assert week_ratio(nowcast, series, lag=1) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(("level", "zeros"), [(3, True), (1, False), (300, True)])
def test_intervals_cover_at_any_size_and_never_fall_below_what_is_in(level, zeros):
    inside, ratios = [], []
    for seed in range(4):
        series = simulate([SLOW] * 10, level, growth=0, seed=seed)
        rows = series.versions[zeros | (series.versions.value > 0) | (series.versions.geo_value == "p0")]
        nowcast = fit(rows)
        for place, seen in snapshot(series.versions).sort_values("time_value").groupby("geo_value").value:
            quantiles, truth = predicted(nowcast, place), settled_total(series, place)
            inside.append([quantiles[at] - 0.5 <= truth <= quantiles[-1 - at] + 0.5 for at in (1, 6)])
            ratios.append([quantiles[MEDIAN], truth])
            assert quantiles[0] >= seen.tail(7).sum()
    wide, half = np.mean(inside, axis=0)
    assert wide >= 0.9
    assert 0.4 <= half <= 0.75
    assert np.divide(*np.sum(ratios, axis=0)) == pytest.approx(1, abs=0.1)


def test_the_main_model_carries_the_doubt_of_the_completion():
    series = simulate([SLOW])
    delay = {"delay": Duration(mean=3, sd=2)}
    completed, whole = fit(series.versions, **delay), fit(series.settled.reset_index(), **delay)
    assert completed.estimates["nowcast"] == pytest.approx(whole.estimates["nowcast"], rel=0.08)
    assert np.ptp(completed.answers.quantiles[0, 0]) > 1.1 * np.ptp(whole.answers.quantiles[0, 0])
    assert np.ptp(completed.answers.rt[0, 0]) > 1.05 * np.ptp(whole.answers.rt[0, 0])


def test_a_series_that_is_not_revised_is_left_as_it_is():
    rows = simulate([(1.0,)] * 3).versions
    rows.loc[(rows.time_value == NOW - pd.Timedelta(days=9)) & (rows.issue > NOW - pd.Timedelta(days=5)), "value"] += (
        400
    )
    nowcast, plain = fit(rows, completeness=(0.4,)), fit(snapshot(rows))
    assert not nowcast.completion.revised.any()
    np.testing.assert_array_equal(nowcast.answers.quantiles, plain.answers.quantiles)
    assert sorted(set(nowcast.answers.predictions.lag)) == [-27, -20, -13, -6]


def test_the_papers_methods_see_the_reports_as_they_are():
    rows, chosen = simulate().versions, {"methods": ("nowcast", "ntf"), "delay": Duration(mean=4, sd=2)}
    with_versions, without = fit(rows, **chosen).estimates, fit(snapshot(rows), **chosen).estimates
    np.testing.assert_array_equal(with_versions["ntf"], without["ntf"])
    assert with_versions["nowcast"][0, 0] > 1.2 * without["nowcast"][0, 0]


def test_assumed_issues_teach_nothing():
    rows = simulate().versions
    assert not fit(rows.assign(assumed=True)).completion.revised.any()
    first_seen = snapshot(rows).assign(issue=lambda rows: rows.time_value + pd.Timedelta(days=1), assumed=True)
    assert shares_of(fit(first_seen, completeness=SHARES)) == pytest.approx(SHARES)


def test_a_given_completeness_stands_in_until_issues_take_over():
    rows, wrong = simulate().versions, (0.6, 0.8)
    given = [
        shares_of(fit(rows[rows.issue > NOW - pd.Timedelta(days=issues)], completeness=wrong))[0]
        for issues in (1, 2, 4, 30)
    ]
    assert given == sorted(given, reverse=True)
    assert (given[0], given[-1]) == pytest.approx((0.6, 0.3), abs=0.02)


@pytest.mark.parametrize("shares", [SHARES, (0.5, 1.0), SLOW])
@pytest.mark.parametrize("level", [100, 5000])
def test_last_days_that_fall_away_are_warned_of_until_they_are_completed(shares, level):
    rows = snapshot(simulate([shares], level).versions)
    [detail] = [flag.detail for flag in fit(rows).flags if flag.flag == "incomplete_days"]
    assert "model.completeness" in detail
    assert "incomplete_days" not in flags(fit(rows, completeness=shares))


def test_whole_last_days_raise_no_warning_at_a_weekend_or_in_a_steep_fall():
    rows = snapshot(simulate([(1.0,)], 50, growth=-0.06).versions)
    rows["value"] = (rows.value * np.where(rows.time_value.dt.day_of_week < 5, 1, 0.3)).round()
    assert not any("incomplete_days" in flags(fit(rows, TODAY - timedelta(back))) for back in range(14))


@settings(max_examples=10)
@given(st.integers(1, 20), st.integers(0, 99))
def test_later_issues_change_nothing(back, seed):
    rows, as_of = simulate([SHARES, SLOW], days=50).versions, TODAY - timedelta(back)
    later = rows.issue > pd.Timestamp(as_of)
    changed = rows.assign(value=rows.value.mask(later, np.random.default_rng(seed).integers(0, 9999, len(rows))))
    first, second = fit(rows[~later], as_of), fit(changed, as_of)
    np.testing.assert_array_equal(first.answers.predictions.quantiles, second.answers.predictions.quantiles)
    np.testing.assert_array_equal(first.answers.quantiles, second.answers.quantiles)


VERSION = st.tuples(
    st.sampled_from(["a", "b"]),
    st.integers(1, 30),
    st.integers(0, 9),
    st.sampled_from([np.nan, -3, 0, 0.01, 2, 70, 1e7]),
)


@settings(max_examples=examples(150))
@given(st.lists(VERSION, max_size=120), st.sampled_from([None, (0.2, 1.3)]))
def test_any_versions_give_finite_ordered_predictions(versions, completeness):
    rows = pd.DataFrame([("a", 3, 3, 5.0), *versions], columns=["geo_value", "age", "lag", "value"])
    rows["time_value"] = NOW - pd.to_timedelta(rows.age, "D")
    rows["issue"] = rows.time_value + pd.to_timedelta(rows.lag, "D")
    rows = rows.drop_duplicates(["geo_value", "time_value", "issue"])
    nowcast = fit(rows, geography=family(rows), completeness=completeness)
    quantiles = nowcast.answers.predictions.quantiles
    assert quantiles.shape[1] == len(QUANTILES)
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles, prepend=0) >= 0).all()
    assert np.isfinite(nowcast.answers.quantiles[nowcast.places.geo_value.index("a")]).all()
    assert (nowcast.completion.share >= 0).all()


@needs_data
def test_germanys_rise_in_hospitalisations_of_february_2022_is_called_one():
    rows, as_of = table("germany-hosp", "cases"), pd.Timestamp("2022-02-04")
    nowcast = fit(rows, as_of.date(), table("germany-hosp", "geography"))
    settled = snapshot(rows, rows.issue.max()).groupby("time_value").value.sum()[: as_of - pd.Timedelta(days=1)]
    assert predicted(nowcast, "de")[MEDIAN] == pytest.approx(settled.tail(7).sum(), rel=0.12)
    assert nowcast.answers.probability_growing[nowcast.places.geo_value.index("de"), 6] > 0.75
