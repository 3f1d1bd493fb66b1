"""The main model with a line list of its own cases. All of these are simulated."""

from datetime import date, timedelta
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.accuracy import score
from benchmarks.outbreaks import CHANGING, simulated_rows
from nowcast.model import fit_nowcast
from nowcast.results import MEDIAN
from nowcast.settings import ModelSettings
from tests.nowcast.infections.onsets.simulated import cases_of, fit, known, onsets, outbreak, sample, weights

DAY = date(2024, 6, 1)


def steady(daily, start=DAY, hazard=0.25, opens=0, place="town"):
    """The expected list, of onsets from `start` on, of which none is reported before day `opens`."""
    rows = [
        (start + timedelta(day), start + timedelta(max(day + 1, opens) + wait), count * hazard * (1 - hazard) ** wait)
        for day, count in enumerate(daily)
        for wait in range(25)
    ]
    rows = pd.DataFrame(rows, columns=["onset_date", "report_date", "count"])
    rows["count"] = np.random.default_rng(0).poisson(rows["count"])
    return rows[rows["count"] > 0].astype(dict.fromkeys(rows.columns[:2], "datetime64[ns]")).assign(geo_value=place)


def from_reports_alone(*arguments, **tables):
    with patch("nowcast.infections.fit.fit_onsets", return_value=None):
        return fit(*arguments, **tables)


def names(result):
    return {flag.flag for flag in result.flags}


PEAKED = 60 * np.exp(-0.5 * ((np.arange(50) - 14) / 5) ** 2)
CATCH_UP, AFTER = steady(PEAKED, opens=17), DAY + timedelta(27)


def test_a_catch_up_after_the_peak_is_a_fall():
    result, truth = fit(AFTER, linelist=CATCH_UP), onsets(CATCH_UP, AFTER, 1)
    assert_allclose(result.quantiles[0, 1:, MEDIAN], truth[1:], atol=10)
    assert (result.probability_growing[0, :5] < 0.5).all()
    assert "changing_delay" in names(result)
    assert not names(result) & {"dump", "holiday"}


def test_forecasts_follow_the_nowcast():
    listed, as_of = steady(PEAKED, hazard=0.1, opens=17), DAY + timedelta(21)
    ours, alone = (own(as_of, cases=cases_of(listed), linelist=listed) for own in (fit, from_reports_alone))
    assert ours.quantiles[0, 1, MEDIAN] < 0.7 * alone.quantiles[0, 1, MEDIAN]
    assert ours.forecasts[0, 6, MEDIAN] < 0.7 * alone.forecasts[0, 6, MEDIAN]


def test_a_lull_is_not_taken_for_incomplete_days():
    slowed = steady(np.full(40, 400))
    held = (slowed.report_date == "2024-07-09") & (slowed.onset_date.dt.day % 2 == 0)
    slowed.loc[held, "report_date"] += pd.Timedelta(days=5)

    def flags(**tables):
        return names(fit_nowcast(known(date(2024, 7, 10), **tables), ModelSettings(methods=("nowcast",))))

    assert "incomplete_days" in flags(cases=cases_of(slowed)) - flags(linelist=slowed)


def test_on_outbreaks_whose_reporting_changes_the_error_is_low_and_the_intervals_honest():
    rows = pd.concat(simulated_rows(reporting, range(4)) for reporting in CHANGING)
    error, _, cover_90 = score(rows, "mean7")
    assert (error < 1, 0.85 <= cover_90 < 0.99) == (True, True)


def test_the_first_days_keep_their_level_and_none_come_before():
    listed, as_of = steady(np.full(9, 40)), DAY + timedelta(8)
    result = fit(as_of, linelist=listed)
    assert_allclose(result.quantiles[0, :8, MEDIAN], onsets(listed, as_of, 1)[:8].mean(), rtol=1 / 3)
    assert (result.quantiles[0, :, MEDIAN] >= onsets(listed[listed.report_date < str(as_of)], as_of, 1)).all()
    assert_array_equal(result.quantiles[0, 8:, MEDIAN], 0)
    assert ((result.rt[0, :8, 0] < 1) & (result.rt[0, :8, 2] > 1)).all()
    assert np.isnan(result.rt[0, 8:]).all()


def test_a_day_of_a_point_source_is_not_smoothed_below_its_listed_onsets():
    listed, as_of = steady([2, 5, 150, 30, 5, 2]), DAY + timedelta(11)
    seen = onsets(listed[listed.report_date < str(as_of)], as_of, 1)
    quantiles = fit(as_of, linelist=listed).quantiles[0, 8]
    assert quantiles[0] >= seen[8] > 120
    assert quantiles[MEDIAN] == pytest.approx(onsets(listed, as_of, 1)[8], rel=0.1)


@pytest.mark.parametrize("share", [1, 0.1])
def test_a_delay_that_is_barely_known_is_flagged_and_widens_the_intervals(share):
    listed, as_of = steady(20 * np.exp(0.2 * np.arange(13))), DAY + timedelta(13)
    tables = {"cases": cases_of(listed), "linelist": sample(listed, share)}
    result = fit(as_of, **tables)
    with patch("nowcast.infections.fit.unseen_delays", return_value=0):
        sure = fit(as_of, **tables)
    assert "uncertain_delay" in names(result)
    assert np.ptp(result.quantiles[0, 1]) >= (1 if share == 1 else 1.02) * np.ptp(sure.quantiles[0, 1])
    assert np.ptp(result.rt[0, 1]) > np.ptp(sure.rt[0, 1])


@pytest.mark.parametrize("exported_from", ["2024-06-01", "2024-07-25"])
def test_steady_reporting_raises_no_doubt(exported_from):
    listed = steady(np.full(90, 500))
    result = fit(DAY + timedelta(90), linelist=listed[listed.report_date >= exported_from])
    assert_allclose(result.quantiles[0, :, MEDIAN], 500, rtol=0.1)
    assert not names(result) & {"uncertain_delay", "changing_delay"}


def test_the_list_gains_weight_where_the_reports_own_estimate_kept_missing():
    good = steady(200 * np.exp(np.sin(np.arange(110) / 12)))
    wrong, as_of = {"delay": {"mean": 14, "sd": 5}}, DAY + timedelta(110)
    with_wrong_delay, with_own = (weights(fit(as_of, given, linelist=good))[0] for given in (wrong, None))
    assert with_wrong_delay > with_own + 0.15


def test_a_list_that_is_not_read_changes_nothing():
    listed = steady(np.full(60, 200))
    tables, as_of = {"cases": cases_of(listed), "linelist": sample(listed, 0.1)}, DAY + timedelta(60)
    assert_array_equal(fit(as_of, **tables).quantiles, from_reports_alone(as_of, **tables).quantiles)


@pytest.mark.parametrize("parent", ["land", None])
def test_places_too_small_for_a_fit_borrow_one_and_all_add_up(parent):
    parts = {"a": 1, "b": 0.6, "c": 0.3}
    listed = pd.concat(steady(size * PEAKED, opens=17, place=place) for place, size in parts.items())
    geography = pd.DataFrame({"geo_value": list(parts), "population": 1e5, "parent": parent})
    with patch("nowcast.infections.onsets.fit.FITTED_PLACES", 2):
        medians = fit(AFTER, linelist=listed, geography=geography).quantiles[:, 1:, MEDIAN]
    assert_allclose(medians[2], onsets(listed[listed.geo_value == "c"], AFTER)[1:], atol=4)
    assert_allclose(medians[3:], np.tile(medians[:3].sum(axis=0), (len(medians) - 3, 1)))


def test_a_list_without_places_sets_their_total():
    listed = pd.concat(steady(PEAKED, hazard=0.1, opens=17, place=place) for place in "ab")
    geography, as_of = pd.DataFrame({"geo_value": ["a", "b"], "population": 1e5, "parent": "land"}), DAY + timedelta(21)
    whole = fit(
        as_of, cases=cases_of(listed.assign(geo_value="all")), linelist=listed.assign(geo_value=None)
    ).quantiles[0, :, MEDIAN]
    parts = fit(as_of, cases=cases_of(listed), linelist=listed.assign(geo_value=None), geography=geography).quantiles
    assert_allclose(parts[:2, :, MEDIAN].sum(axis=0), whole, rtol=0.05)


def test_an_incubation_period_moves_the_curve_back():
    as_of = DAY + timedelta(34)
    by_onset = fit(as_of, {"max_lag": 30}, linelist=CATCH_UP).quantiles[0, :, MEDIAN]
    earlier = fit(as_of, {"max_lag": 30, "incubation": {"mean": 5, "sd": 2}}, linelist=CATCH_UP).quantiles[0, :, MEDIAN]
    assert abs(earlier.argmax() - by_onset.argmax() - 5) <= 1


def test_later_reports_change_nothing():
    listed, peak = outbreak("backlog", 1)
    later = listed.report_date >= str(peak)
    changed = listed.assign(count=np.where(later, 9 * listed["count"], listed["count"]))
    first, *others = (fit(peak, cases=cases_of(rows), linelist=rows) for rows in (listed, changed, listed[~later]))
    assert weights(first)
    for other in others:
        assert_array_equal(first.quantiles, other.quantiles)
        assert_array_equal(first.forecasts, other.forecasts)
        assert_array_equal(first.rt, other.rt)


COUNTS = st.sampled_from([-3, 1, 1, 2, 9, 400, 10**7])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from("ab"), st.integers(1, 70), st.integers(-2, 50), COUNTS), max_size=25),
    st.sampled_from([{}, {"same_day": True}, {"max_delay": 4}, {"incubation": {"mean": 30, "sd": 9}}, {"max_lag": 45}]),
)
def test_any_list_gives_finite_ordered_quantiles(cells, chosen):
    rows = pd.DataFrame([("a", 1, 2, 20), *cells], columns=["geo_value", "lag", "delay", "count"])
    rows["report_date"] = pd.Timestamp(DAY) - pd.to_timedelta(rows.lag, "D")
    rows["onset_date"] = rows.report_date - pd.to_timedelta(rows.delay, "D")
    result = fit(DAY, chosen, linelist=rows)
    quantiles = result.quantiles[~np.isnan(result.forecasts[:, 0, 0])]
    assert len(quantiles)
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles, prepend=0) >= 0).all()
