"""One run gives one answer, on simulated series of the kinds that can make its parts disagree."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nowcast
from tests.nowcast.forecast.simulated import counts, weekly
from tests.nowcast.observation.revisions.simulated import TODAY

DELAY = {"mean": 5, "sd": 3}
WEEK = pd.Timedelta(days=7)


def series(means, period=7, seed=0, places="abc"):
    """Return Poisson counts as a table with a column for each place."""
    days = pd.date_range(end="2025-03-08", periods=len(means), freq=f"{period}D", name="time_value")
    values = np.random.default_rng(seed).poisson(np.repeat(np.array(means)[:, None], len(places), axis=1))
    return pd.DataFrame(values * 1.0, days, list(places))


def estimate(wide, **more):
    return nowcast.estimate(wide.reset_index().melt("time_value", var_name="geo_value").dropna(), **more)


def leads(result):
    return result.summary.set_index("geo_value")


def flagged(result, place="a"):
    return set(result.flags.flag[result.flags.geo_value == place])


def test_a_rise_that_all_places_share_shrinks_no_ones_growth():
    wide = series(20 * np.exp(0.07 * 7 * np.arange(-4, 12).clip(0)), places="abcd")
    together, alone = (estimate(part).growth.query("lag == 1") for part in (wide, wide[["a"]]))
    assert set(together.trend) == {"growing"}
    assert together.growth_rate.between(0.05, 0.09).all()
    assert together.growth_rate.iloc[0] == pytest.approx(alone.growth_rate.item(), abs=0.005)


@pytest.mark.parametrize("delay", [None, DELAY])
@pytest.mark.parametrize(
    ("days", "value", "flag"),
    [([-4], 3100, "dump"), ([-4], -800, "negative_correction"), ([-5, -4, -3], np.nan, "holiday")],
)
def test_a_report_that_is_left_out_does_not_drive_the_next_week(days, value, flag, delay):
    wide = series([100] * 120, period=1)
    wide.iloc[days, 0] = value
    result = estimate(wide, delay=delay)
    assert flag in flagged(result)
    assert leads(result).next_week["a"] == pytest.approx(700, rel=0.15)
    assert leads(result).reported["a"] == wide.a[-7:].sum()
    assert abs(leads(result).change["a"]) < 0.1


@pytest.mark.parametrize(("week", "value", "flag"), [(-1, 0, "gap"), (-1, 20250301, "dump"), (-2, 20250301, "dump")])
def test_a_week_that_cannot_be_real_is_flagged_and_moves_no_place(week, value, flag):
    wide = series([700] * 60)
    clean, wide.iloc[week, 0] = leads(estimate(wide)), value
    result = estimate(wide)
    assert flag in flagged(result)
    assert leads(result).next_week["a"] == pytest.approx(700, rel=0.15)
    columns = ["next_week", "next_week_lower", "next_week_upper"]
    np.testing.assert_allclose(leads(result).loc[["b", "c"], columns], clean.loc[["b", "c"], columns], rtol=0.02)


def test_one_misdated_row_leaves_a_table_weekly():
    rows = series([700] * 30).reset_index().melt("time_value", var_name="geo_value")
    clean = nowcast.estimate(rows)
    rows.loc[25, "time_value"] -= pd.Timedelta(days=1)
    result = nowcast.estimate(rows)
    assert result.flags.query("flag == 'misdated'").time_value.tolist() == [rows.time_value[25]]
    pd.testing.assert_frame_equal(result.summary, clean.summary)


@pytest.mark.parametrize(("limit", "estimated"), [(14, False), (100, True)])
def test_a_long_silent_place_is_not_estimated(limit, estimated):
    wide = series([700] * 40)
    wide.iloc[-14:, 0] = np.nan
    result = estimate(wide, max_stale_days=limit)
    trends = {leads(result).trend["a"], *result.growth.query("geo_value == 'a'").trend}
    assert "not estimated" not in trends if estimated else trends == {"not estimated"}
    assert ("overdue" in flagged(result), np.isnan(leads(result).next_week["a"])) == (not estimated, not estimated)
    assert (leads(result).time_value["a"], leads(result).reported["a"]) == (wide.index[-15], wide.a.iloc[-15])


def test_an_indicator_that_is_first_issued_short_is_completed():
    levels = 500 * np.exp(np.random.default_rng(1).normal(0, 0.1, (12, 65)).cumsum(axis=1))
    cases, visits = weekly(levels[:, :-1].round()), levels[:, 1:].round()
    whole, short = (
        nowcast.estimate(cases, indicators=weekly(visits, shares).assign(signal="visits"), as_of=TODAY)
        for shares in (None, (0.7, 1))
    )
    np.testing.assert_allclose(short.summary.next_week, whole.summary.next_week, rtol=0.03)
    assert "indicator_cleaned" in set(short.flags.flag) - set(whole.flags.flag)


def test_a_jump_in_coverage_that_ascertainment_explains_is_no_growth():
    share = np.r_[[0.95] * 30, [0.35] * 20, 0.95, 0.95]
    wide = series(1000 * share, places="a").assign(a=1000 * share)
    factors = pd.DataFrame({"time_value": wide.index, "value": 1 / share})
    [lead] = estimate(wide, ascertainment=factors).summary.itertuples()
    assert (lead.trend, lead.next_week) == ("not changing", pytest.approx(950, rel=0.03))


def test_a_path_continues_its_own_draw_of_the_newest_week():
    rows = weekly(counts(np.full(54, 400), places=3), (0.5, 1))
    first = rows.issue < rows.time_value + WEEK
    rows.loc[first, "value"] = (rows.value[first] * np.random.default_rng(0).lognormal(0, 0.2, first.sum())).round()
    result = nowcast.estimate(rows)
    draws = result.paths.query("geo_value == 'p0'").pivot(index="draw", columns="time_value", values="value")
    newest = result.summary.time_value[0]
    assert draws[newest].corr(draws[newest + WEEK], "spearman") > 0.3
    assert draws[newest + 3 * WEEK].corr(draws[newest + 4 * WEEK], "spearman") > 0.3


@pytest.mark.parametrize(("shared", "low", "high"), [(0, -0.1, 0.25), (0.5, 0.3, 0.65), (0.95, 0.7, 0.97)])
def test_places_go_together_as_far_as_their_past_errors_did(shared, low, high):
    random = np.random.default_rng(0)
    steps = np.sqrt(shared) * random.normal(size=(150, 1)) + np.sqrt(1 - shared) * random.normal(size=(150, 8))
    wide = series([1e5] * 150, places="abcdefgh") * np.exp(0.05 * steps.cumsum(axis=0))
    paths = estimate(wide.round()).paths
    draws = paths[paths.time_value == wide.index[-1] + WEEK].pivot(index="draw", columns="geo_value", values="value")
    assert low < draws.corr().to_numpy()[np.triu_indices(8, 1)].mean() < high


def assert_one_distribution(rows, name, flat):
    """An interval leaves out no change just if the probability of growth is beyond 5% or 95%, to within a draw."""
    rows = rows.dropna(subset=name)
    lower, median, upper, chance = rows[f"{name}_lower"], rows[name], rows[f"{name}_upper"], rows.probability_growing
    for quantile, level in ((lower, 0.95), (median, 0.5), (upper, 0.05)):
        assert (chance[quantile > flat + 1e-9] >= level - 0.002).all()
        assert (chance[quantile < flat - 1e-9] <= level + 0.002).all()
    assert ((chance > 0.75) == rows.trend.str.endswith("growing")).all()
    assert ((chance < 0.25) == rows.trend.str.endswith("declining")).all()


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 7]),
    st.integers(4, 40),
    st.sampled_from([0.5, 30, 1e4]),
    st.floats(-0.06, 0.06),
    st.sampled_from([None, None, DELAY]),
)
def test_on_any_series_the_summary_growth_predictions_and_paths_agree(seed, period, weeks, size, growth, delay):
    days = np.arange(-7 * weeks, 0, period)
    noise = np.random.default_rng(seed).normal(0, 0.03 * np.sqrt(period), len(days)).cumsum()
    result = estimate(series(period * size * np.exp(growth * days.clip(-60) + noise), period, seed), delay=delay)
    assert_one_distribution(result.summary, "change", 0)
    assert_one_distribution(result.growth, "growth_rate", 0)
    assert_one_distribution(result.growth, "rt", 1)
    predicted = result.predictions.query("days == 7").set_index(["geo_value", "time_value", "quantile"]).value
    paths = dict(list(result.paths.groupby("geo_value")))
    for lead in result.summary.itertuples():
        draws = paths[lead.geo_value].pivot(index="draw", columns="time_value", values="value")
        before, newest, after = (draws[lead.time_value + weeks * WEEK] for weeks in (-1, 0, 1))
        interval = [lead.next_week_lower, lead.next_week, lead.next_week_upper]
        assert interval == pytest.approx(predicted[lead.geo_value, lead.time_value + WEEK][[0.05, 0.5, 0.95]].tolist())
        assert interval == pytest.approx(after.quantile([0.05, 0.5, 0.95], "nearest").tolist())
        assert lead.expected == pytest.approx(newest.quantile(0.5, "nearest"))
        left_out = flagged(result, lead.geo_value) & {"dump", "holiday", "placeholder", "gap", "no_cases"}
        if delay is None and not left_out:
            rose = (np.sign(after.round() - before.round()).mean() + 1) / 2
            assert lead.probability_growing == pytest.approx(rose, abs=0.002)
