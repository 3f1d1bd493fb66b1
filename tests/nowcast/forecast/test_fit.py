import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nowcast.results import MEDIAN
from tests.nowcast.forecast.simulated import NEWEST, coming, counts, fit, miss, waves, weekly
from tests.nowcast.observation.revisions.simulated import TODAY, family, flags, predicted


@pytest.mark.parametrize(("weeks", "limit"), [(204, 0.05), (24, 0.15)])
def test_the_turn_is_foreseen_from_other_years_or_from_the_waves_shape(weeks, limit):
    values = counts(waves())
    assert miss(fit(weekly(values[:, -weeks:])), values) < limit


def test_a_daily_series_gets_the_seasons_too():
    values = counts(waves())
    days = pd.concat(
        weekly(values).assign(time_value=lambda rows, back=back: rows.time_value - pd.Timedelta(days=back))
        for back in range(7)
    )
    assert miss(fit(days), 7 * values) < 0.07


def test_an_indicator_that_leads_helps_and_one_of_noise_does_no_harm():
    random, residuals = np.random.default_rng(1), []
    paths = 500 * np.exp(random.normal(0, 0.15, (20, 46)).cumsum(axis=1))
    values = paths[:, :-2].round()
    for signal in (None, paths[:, 2:], random.uniform(1, 2, values.shape)):
        indicators = None if signal is None else weekly(signal).assign(signal="visits")
        residuals.append(miss(fit(weekly(values), indicators=indicators), values))
    alone, led, noisy = residuals
    assert led < 0.7 * alone
    assert noisy < 1.05 * alone


@pytest.mark.parametrize("weeks", [3, 12, 30])
def test_one_place_with_a_short_history_goes_on_from_its_level(weeks):
    quantiles = coming(fit(weekly(counts(np.full(weeks + 4, 400), places=1))))
    assert quantiles[:, MEDIAN] == pytest.approx([400] * 4, rel=0.15)
    assert (quantiles[:, 1] < 400).all()
    assert (quantiles[:, -2] > 400).all()


@pytest.mark.parametrize("places", [slice(1), slice(None)])
def test_a_missing_week_is_no_zero(places):
    values = counts(waves(peak=8))
    whole, values[places, -6] = coming(fit(weekly(values))), np.nan
    assert coming(fit(weekly(values)))[:, MEDIAN] == pytest.approx(whole[:, MEDIAN], rel=0.07)


@pytest.mark.parametrize(
    "absent", [slice(None, -5), slice(-18, -5, 2), [-12, -9, -6]], ids=["new", "often", "at times"]
)
def test_a_place_with_few_rows_keeps_the_level_of_a_week(absent):
    values = counts(np.full(24, 700))
    values[0, absent] = np.nan
    nowcast = fit(weekly(values))
    assert nowcast.estimates["nowcast"][0, NEWEST] == pytest.approx(100, rel=0.15)
    assert coming(nowcast)[:, MEDIAN] == pytest.approx([700] * 4, rel=0.15)


def test_a_late_place_moves_with_the_others_and_is_less_certain():
    values = counts(waves(peak=8))
    whole, values[0, -6:-4] = coming(fit(weekly(values))), np.nan
    late = fit(weekly(values))
    assert coming(late)[:, MEDIAN] == pytest.approx(values[0, -4:], rel=0.15)
    assert np.ptp(coming(late)[0]) > np.ptp(whole[0])
    unreported = predicted(late, lag=NEWEST)
    assert unreported[2] < waves(peak=8)[-5] < unreported[-3]
    assert unreported[MEDIAN] == pytest.approx(waves(peak=8)[-5], rel=0.2)


def test_zeros_all_summer_stay_near_zero_and_so_does_a_place_without_any_case():
    values = counts(waves(peak=24, size=100, floor=0))
    values[3] = 0
    nowcast = fit(weekly(values))
    for place in ("p0", "p3"):
        assert coming(nowcast, place)[:, MEDIAN].max() < 1
        assert coming(nowcast, place).max() < 15


def test_a_leap_from_one_case_to_eight_does_not_move_a_large_place():
    values = counts(waves(50, peak=22, floor=0.01), places=3) * [[30], [1], [1]]
    values[1:, -8:] = 1
    calm, values[1:, -5] = coming(fit(weekly(values))), 8
    assert coming(fit(weekly(values)))[0, MEDIAN] == pytest.approx(calm[0, MEDIAN], rel=0.15)


def test_a_season_beyond_all_earlier_ones_is_not_pulled_back_to_them():
    means = waves(peak=6)
    means[-30:] *= np.geomspace(1, 8, 30)
    values = counts(means)
    assert values[0, -5] > 1.5 * values[0, :-30].max()
    nowcast = fit(weekly(values))
    assert (np.diff(coming(nowcast)[:3, MEDIAN], prepend=values[0, -5]) > 0).all()
    assert miss(nowcast, values) < 0.55


def test_each_coming_day_has_a_seventh_of_its_week():
    nowcast = fit(weekly(counts(waves(peak=8))))
    weeks = coming(nowcast)
    np.testing.assert_allclose(7 * nowcast.answers.forecasts[0], weeks[[0] * 3 + [1] * 7 + [2] * 4])


def test_a_total_is_forecast_too():
    values = counts(waves(peak=8))
    nowcast = fit(weekly(values), geography=family(weekly(values)))
    assert coming(nowcast, "all")[:, MEDIAN] == pytest.approx(values[:, -4:].sum(axis=0), rel=0.2)


@pytest.mark.parametrize(("unit", "whole"), [("percent", 100), ("proportion", 1)])
def test_a_share_is_a_level_in_its_range_and_is_not_summed(unit, whole):
    rows = weekly(whole * counts(np.linspace(5000, 11000, 44), places=1).clip(max=9950)[[0, 0]] / 10000)
    nowcast = fit(rows, unit=unit, geography=family(rows))
    assert nowcast.estimates["nowcast"][nowcast.places.geo_value.index("p0")] == pytest.approx(whole, rel=0.07)
    assert max(nowcast.answers.predictions.quantiles.max(), np.nanmax(nowcast.answers.quantiles)) == whole
    assert {nowcast.places.geo_value[place] for place in nowcast.answers.predictions.place} == {"p0", "p1"}
    assert "low_count" not in flags(nowcast)


def test_a_shares_noise_does_not_come_from_its_size():
    values = counts(waves(peak=8)) / 1e4
    small, large = fit(weekly(values), unit="proportion"), fit(weekly(100 * values), unit="percent")
    np.testing.assert_allclose(100 * coming(small), coming(large), rtol=0.02)
    np.testing.assert_allclose(small.answers.probability_growing, large.answers.probability_growing, atol=0.01)


def test_later_issues_of_the_series_and_its_indicator_change_nothing():
    rows = weekly(counts(waves(70)), (0.7, 0.9, 1))
    then = pd.Timestamp(TODAY) - pd.Timedelta(days=14)
    changed = pd.concat([rows, rows.assign(issue=then + pd.Timedelta(days=1), value=3 * rows.value)])
    changed = changed[changed.issue > changed.time_value]
    one, other = (
        fit(table, then.date(), indicators=table.assign(signal="visits"))
        for table in (rows[rows.issue <= then], changed)
    )
    np.testing.assert_array_equal(one.answers.predictions.quantiles, other.answers.predictions.quantiles)
    np.testing.assert_array_equal(one.answers.quantiles, other.answers.quantiles)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 120), st.sampled_from([0.3, 30, 1e7]), st.floats(0, 0.5), st.booleans())
def test_any_weekly_series_gets_finite_ordered_predictions(seed, weeks, size, missing, revised):
    random = np.random.default_rng(seed)
    values = counts(size * random.lognormal(0, 1, weeks + 4), places=3, seed=seed)
    values[1:][random.random(values[1:].shape) < missing] = np.nan
    nowcast = fit(weekly(values, (0.5, 1.1, 1) if revised else None))
    quantiles = nowcast.answers.predictions.quantiles
    assert coming(nowcast).shape == (4, 23)
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles, prepend=0) >= 0).all()
