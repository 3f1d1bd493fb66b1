"""One bad issue of a steady series, which is simulated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nowcast.results import MEDIAN
from tests.bad_days import FAULTS, LEVEL, steady_issues, with_issues
from tests.nowcast.forecast.simulated import NEWEST, counts, weekly
from tests.nowcast.observation.revisions.simulated import TODAY, fit, flags, predicted, shares_of, simulate, snapshot

NOW = pd.Timestamp(TODAY)


def with_fault(issues, fault, bad):
    """bad : the numbers of the issues that have the fault."""
    tables = [FAULTS[fault](rows) if number in bad else rows for number, rows in enumerate(issues.values())]
    return with_issues(dict(zip(issues, tables, strict=True)))


def assert_steady(nowcast):
    assert nowcast.estimates["nowcast"] == pytest.approx(LEVEL, rel=0.15)
    assert nowcast.answers.summary.expected[:, 1] == pytest.approx(7 * LEVEL, rel=0.15)
    assert nowcast.answers.summary.next_week[:, 1] == pytest.approx(7 * LEVEL, rel=0.15)


@settings(max_examples=50)
@given(st.sampled_from([1, 7]), st.integers(2, 12), st.sampled_from(list(FAULTS)), st.booleans(), st.data())
def test_the_level_stays_once_a_bad_issue_is_restored(period, issues, fault, revised, data):
    revised &= issues > 5  # With fewer good issues, nothing shows what is routine.
    tables = steady_issues(TODAY, period, issues, data.draw(st.integers(0, 9)), (0.8, 0.95) if revised else ())
    assert_steady(fit(with_fault(tables, fault, [data.draw(st.integers(0, issues - 2))])))


@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.parametrize("issues", [5, 10])
def test_an_issue_that_the_next_restores_is_flagged_and_changes_nothing(period, issues):
    tables = steady_issues(TODAY, period, issues)
    nowcast, clean = fit(with_fault(tables, "zeros", [issues - 2])), fit(with_fault(tables, "zeros", []))
    np.testing.assert_array_equal(nowcast.answers.quantiles, clean.answers.quantiles)
    assert {(flag.place, flag.lag) for flag in nowcast.flags if flag.flag == "history_rewritten"} == {
        (place, period) for place in range(3)
    }


@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.parametrize("issues", [4, 5, 10])
@pytest.mark.parametrize("fault", ["zeros", "thousandfold"])
def test_a_fault_that_lasts_two_issues_teaches_nothing_either(period, issues, fault):
    assert_steady(fit(with_fault(steady_issues(TODAY, period, issues), fault, [issues - 3, issues - 2])))


def test_a_lasting_rewrite_of_a_weekly_series_is_flagged():
    nowcast = fit(with_fault(steady_issues(TODAY, 7, 8), "halved", range(5)))
    assert {flag.lag for flag in nowcast.flags if flag.flag == "history_rewritten"} == {14}
    assert_steady(nowcast)


def test_one_issue_leaves_the_values_as_they_are_and_widens_their_intervals():
    days, weeks = simulate().versions, weekly(counts(np.full(30, 700)), (0.7, 1))
    daily = pd.concat([snapshot(days, day).assign(issue=day) for day in (NOW - pd.Timedelta(days=1), NOW)])
    by_week = pd.concat([snapshot(weeks, day).assign(issue=day) for day in (NOW - pd.Timedelta(days=7), NOW)])
    assert shares_of(fit(daily)) == pytest.approx(1)
    for rows, lag, newest in ((daily, 1, 7), (by_week, NEWEST, 1)):
        nowcast, seen = fit(rows), snapshot(rows).query("geo_value == 'p0'").sort_values("time_value").value
        quantiles, seen = predicted(nowcast, lag=lag), seen.tail(newest).sum()
        assert quantiles[-2] > 1.25 * seen
        assert quantiles[MEDIAN] == pytest.approx(seen, rel=0.03)
        assert "Only one issue" in next(flag.detail for flag in nowcast.flags if flag.flag == "completed")


def test_rare_large_revisions_of_a_weekly_series_are_not_learned():
    rows = weekly(counts(np.full(40, 700), places=8), (1, 1))
    for place, weeks in (("p0", 3), ("p1", 9), ("p2", 5)):
        first = (rows.geo_value == place) & (rows.time_value == NOW - pd.Timedelta(days=NEWEST + 7 * weeks))
        rows.loc[rows[first].issue.idxmin(), "value"] *= 0.5
    nowcast = fit(rows)
    assert not nowcast.completion.revised.any()
    assert "completed" not in flags(nowcast)


def test_a_nation_is_completed_although_its_regions_are_never_revised():
    regions, nation = weekly(counts(np.full(20, 700), places=8), (1, 1)), weekly(np.full((1, 20), 9e3), (0.9, 1))
    geography = pd.DataFrame({"geo_value": regions.geo_value.unique(), "population": 1e6, "parent": "all"})
    nowcast = fit(pd.concat([regions, nation.assign(geo_value="all")]), geography=geography)
    assert [nowcast.places.geo_value[place] for place in np.flatnonzero(nowcast.completion.revised)] == ["all"]
    assert predicted(nowcast, "all", NEWEST)[MEDIAN] == pytest.approx(9e3, rel=0.02)


def test_under_heavy_backfill_no_interval_reaches_below_what_is_reported():
    rows = weekly(counts(np.full(40, 700)), (0.2, 0.6, 0.9, 1))
    rows["value"] = (rows.value * np.random.default_rng(0).lognormal(0, 0.3, len(rows))).round()
    nowcast = fit(rows)
    for place, seen in snapshot(rows).sort_values("time_value").groupby("geo_value").value:
        assert predicted(nowcast, place, NEWEST)[0] >= seen.iloc[-1]


def test_a_weekly_series_learns_from_forty_issues():
    nowcast = fit(weekly(counts(np.full(70, 700)), (0.7, 1)))
    assert "from 40 issues" in next(flag.detail for flag in nowcast.flags if flag.flag == "completed")
