"""Field outbreaks: the estimate never contradicts the line list. All of these are simulated."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import nowcast
from benchmarks.field import RIVALS, cover, errors, simulated_days
from nowcast.delay.fit import duration_pmf
from nowcast.settings import Duration
from tests.nowcast.infections.onsets.field import field_outbreak
from tests.nowcast.infections.onsets.simulated import cases_of

FIRST = pd.Timestamp("2025-06-02")
ONSETS = [4, 18, 22, 9, 3, 1, 0]
AFTER = date(2025, 6, 9)


def listed(onsets, delay, seed=0):
    """A row for each case. delay : draws so many delays from a generator."""
    days = FIRST + pd.to_timedelta(np.repeat(np.arange(len(onsets)), onsets), "D")
    waits = delay(np.random.default_rng(seed), len(days))
    return pd.DataFrame({"onset_date": days, "report_date": days + pd.to_timedelta(waits, "D")})


def within_a_day(random, cases):
    return 1 * (random.random(cases) < 0.25)


def in_three_days(random, cases):
    return 1 + random.poisson(2, cases)


def mean_delay(result):
    last = result.delays[result.delays.time_value == result.delays.time_value.max()]
    return last.delay @ last.probability


def counts(result, days=7):
    return result.curves["count"].tail(days).tolist()


POINT_SOURCE = listed(ONSETS, within_a_day)
BY_REPORT = pd.DataFrame({"time_value": pd.date_range(FIRST, periods=7)})
BY_REPORT["value"] = BY_REPORT.time_value.map(POINT_SOURCE.report_date.value_counts()).fillna(0)


@pytest.mark.parametrize("cases", [None, BY_REPORT], ids=["alone", "beside its series"])
def test_a_point_source_keeps_its_counts_and_is_declining(cases):
    result = nowcast.estimate(cases, POINT_SOURCE, as_of=AFTER)
    assert_allclose(counts(result), ONSETS, atol=1)
    assert [result.summary.trend.item(), result.growth.trend.iloc[-1]] == ["declining"] * 2
    assert result.flags.query("flag == 'past_peak'").time_value.item() == FIRST + timedelta(2)
    assert result.summary.next_week.item() < 6
    assert mean_delay(result) == pytest.approx(0.25, abs=0.15)


def test_a_point_source_that_is_still_rising_is_growing():
    result = nowcast.estimate(None, listed([2, 9, 25, 40], within_a_day), as_of="2025-06-06")
    assert (result.summary.trend.item(), result.growth.trend.iloc[-1]) == ("growing", "growing")


def test_an_incubation_period_moves_a_point_source_back_without_flattening_it():
    days = nowcast.estimate(None, POINT_SOURCE, as_of=AFTER, incubation={"mean": 2, "sd": 1}).nowcasts
    assert_allclose(days["count"][1:], [*ONSETS, 0, 0], atol=5)


def test_a_large_point_source_is_not_flattened_either():
    onsets = [40 * count for count in ONSETS]
    result = nowcast.estimate(None, listed(onsets, within_a_day), as_of=AFTER)
    assert_allclose(counts(result), onsets, rtol=0.03, atol=8)


def test_the_papers_methods_keep_their_delay_from_one_day_on():
    rows = listed([20] * 40, lambda random, cases: random.poisson(2, cases))
    auto, never = (
        nowcast.estimate(None, rows, as_of="2025-07-12", methods=["ntf"], same_day=own) for own in (None, False)
    )
    pd.testing.assert_frame_equal(*(own.nowcasts.query("method == 'ntf'") for own in (auto, never)))
    assert auto.delays.groupby("geo_value", dropna=False).delay.min().tolist() == [0, 1]
    assert never.delays.delay.min() == 1


def test_same_day_reports_are_left_out_where_the_series_lacks_them():
    rows = listed([20] * 40, lambda random, cases: random.poisson(2, cases)).assign(geo_value="all", count=1)
    result = nowcast.estimate(cases_of(rows[rows.report_date > rows.onset_date]), rows, as_of="2025-07-12")
    assert result.delays.delay.min() == 1


def test_onsets_alone_give_their_curve_and_say_that_it_is_incomplete():
    result = nowcast.estimate(None, POINT_SOURCE[["onset_date"]], as_of=AFTER, methods=["ntf"])
    assert (counts(result), result.summary.trend.item()) == (ONSETS, "declining")
    assert result.growth.rt.iloc[-1] < 0.5
    assert "cannot be completed" in result.flags.query("flag == 'onsets_only'").detail.item()
    assert set(result.nowcasts.method) == {"nowcast"}


def test_onsets_alone_are_completed_by_a_delay_that_is_given():
    rows = listed([30] * 25, lambda random, cases: random.gamma(4, 0.5, cases).round())
    known = rows[rows.report_date < "2025-06-27"][["onset_date"]]
    result = nowcast.estimate(None, known, {"mean": 2, "sd": 1}, as_of="2025-06-27")
    assert result.curves.listed.iloc[-2] < 15
    assert_allclose(counts(result)[:4], 30, rtol=0.03)
    assert_allclose(counts(result)[4:], 30, atol=30**0.5 + 0.5)  # These days hold a few cases, and have their chance.


def test_a_delay_that_is_given_completes_a_short_list():
    rows = listed([30] * 5, lambda random, cases: random.gamma(4, 1.5, cases).round())
    told, untold = (
        sum(counts(nowcast.estimate(None, rows, own, as_of="2025-06-07"), 5)) for own in ({"mean": 6, "sd": 3}, None)
    )
    assert abs(told - 150) < min(abs(untold - 150), 60)


def test_cases_without_an_onset_are_spread_back_by_the_delay():
    rows = listed([0, 10, 40, 60, 30, 10], in_three_days)
    partly = rows.assign(onset_date=rows.onset_date.mask(np.arange(len(rows)) % 5 < 2))
    result = nowcast.estimate(None, partly, as_of="2025-06-20")
    assert (result.curves.listed.sum(), result.curves["count"].sum()) == (90, pytest.approx(150, abs=1))
    assert_allclose(
        result.curves.set_index("time_value")["count"]["2025-06-03":"2025-06-07"], [10, 40, 60, 30, 10], atol=5
    )


@pytest.mark.parametrize("days_later", [20, 100])
def test_an_outbreak_that_is_over_keeps_its_curve(days_later):
    rows = listed([*ONSETS, 0, 0, 1, 0, 0, 1], within_a_day)
    curve = nowcast.estimate(None, rows, as_of=AFTER + timedelta(days_later)).curves
    assert_array_equal(curve[["count", "lower"]], curve[["listed", "listed"]])
    assert curve.listed.sum() == len(rows)


def test_in_a_long_list_alone_the_complete_days_are_their_counts():
    rows = listed(np.random.default_rng(0).poisson(30, 170), in_three_days)
    curve = nowcast.estimate(None, rows, as_of=FIRST + timedelta(170)).curves
    assert_array_equal(curve["count"][:-15], curve.listed[:-15])
    assert (curve.lower >= curve.listed).all()
    assert_allclose(curve["count"][-3:], 30, rtol=0.06)


def test_a_list_too_sparse_to_be_fitted_keeps_its_counts():
    curve = nowcast.estimate(
        None, listed(1 * (np.arange(170) % 25 == 0), in_three_days), as_of=FIRST + timedelta(170)
    ).curves
    assert_allclose(curve["count"], curve.listed, atol=0.1)


def test_onsets_alone_beside_other_cases_are_refused_with_advice():
    with pytest.raises(ValueError, match="give it without the cases"):
        nowcast.estimate(BY_REPORT.assign(value=50), POINT_SOURCE[["onset_date"]])


def test_the_places_of_a_field_outbreak_add_up_and_keep_their_counts():
    rows = POINT_SOURCE.assign(geo_value=np.resize(["a", "a", "b", *"a" * 17, "c"], len(POINT_SOURCE)))
    geography = pd.DataFrame({"geo_value": ["a", "b", "c"], "parent": "town"})
    days = nowcast.estimate(None, rows, geography=geography, as_of=AFTER).nowcasts
    by_place = days.pivot(index="time_value", columns="geo_value", values="count")
    assert_allclose(by_place.town, by_place[["a", "b", "c"]].sum(axis=1))
    assert (days["count"] - days.listed).between(0, 1.5).all()


def with_imports(rt, seed):
    """Thirty imported cases a week, and those that all cases go on to infect."""
    random, weights, local, every = np.random.default_rng(seed), duration_pmf(Duration(mean=5, sd=2.5), 1), [], [0] * 30
    for arrivals in random.poisson(30 / 7 * np.linspace(1, 5, 40)):
        local.append(random.poisson(rt * weights @ every[: -len(weights) - 1 : -1]))
        every.append(local[-1] + arrivals)
    parts = {"local": local, "imported": np.subtract(every[30:], local)}
    return pd.concat(listed(own, in_three_days).assign(origin=name) for name, own in parts.items())


@pytest.mark.parametrize("rt", [0.2, 0.7])
def test_imported_cases_infect_others_but_were_not_infected_here(rt):
    marked, plain = (
        [nowcast.estimate(None, with_imports(rt, seed), as_of="2025-07-12", imported=own) for seed in range(5)]
        for own in ({"origin": "imported"}, None)
    )
    newest = pd.concat(own.growth.tail(1) for own in marked)
    assert newest.rt.mean() == pytest.approx(rt, rel=0.2)
    assert ((newest.rt_lower < rt) & (rt < newest.rt_upper)).sum() >= 4
    assert np.mean([own.growth.rt.iloc[-1] for own in plain]) > 1
    pd.testing.assert_frame_equal(marked[0].nowcasts, plain[0].nowcasts)
    assert "imported_cases" in set(marked[0].flags.flag)


@pytest.mark.parametrize(
    ("rows", "imported", "message"),
    [
        (POINT_SOURCE, {"origin": "x"}, "no column 'origin'"),
        (POINT_SOURCE, "origin", "names its column and value"),
        (POINT_SOURCE.rename(columns={"report_date": "dt_report"}), None, "but has 'dt_report'"),
        (pd.DataFrame({"onset_date": ["2025-06-02", None]}), None, "row 1: it is empty, and there is no report_date"),
    ],
)
def test_what_would_need_a_guess_is_refused(rows, imported, message):
    with pytest.raises(ValueError, match=message):
        nowcast.estimate(None, rows, imported=imported)


@pytest.mark.parametrize(("kind", "mean_delay"), [("point source", 4), ("propagated", 1)])
def test_the_error_is_below_that_of_the_counts_and_of_a_plain_correction(kind, mean_delay):
    error = errors(days := simulated_days(kind, mean_delay, range(12)))
    assert (error.ours < error[RIVALS].min(), cover(days) >= 0.85) == (True, True)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["point source", "propagated"]),
    st.sampled_from([0.2, 2, 12]),
    st.integers(0, 99),
    st.floats(0, 1),
    st.sampled_from([0, 0.3]),
    st.booleans(),
)
def test_no_estimate_and_no_bound_is_below_what_is_listed(kind, delay, seed, moment, without_onset, alone):
    rows = field_outbreak(kind, delay, seed)[0].assign(geo_value="all").sort_values("report_date")
    as_of = rows.report_date.iloc[4 + int(moment * (len(rows) - 5))] + timedelta(1)
    rows["onset_date"] = rows.onset_date.mask(alone * (np.arange(len(rows)) % 10 >= 10 * (1 - without_onset)) > 0)
    result = nowcast.estimate(None if alone else cases_of(rows), rows, as_of=as_of)
    assert (result.curves.lower >= result.curves.listed).all()
    assert (result.quantiles.groupby("time_value")["count"].min().to_numpy() >= result.nowcasts.listed).all()
