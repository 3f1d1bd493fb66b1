import numpy as np
import pandas as pd
import pytest

from nowcast.results import MEDIAN
from tests.nowcast.observation.revisions.simulated import SHARES, TODAY, fit, predicted, simulate, snapshot


def periods(nowcast, days, place=0):
    rows = nowcast.answers.predictions
    return sorted(rows.lag[(rows.place == place) & (rows.days == days)].tolist())


def test_each_day_being_revised_has_its_day_and_its_week_and_four_weeks_follow():
    nowcast = fit(simulate().versions)
    assert periods(nowcast, 1) == [1, 2, 3, 4, 5, 6]
    assert periods(nowcast, 7) == [-27, -20, -13, -6, 1, 2, 3, 4, 5, 6]


def test_a_week_comes_from_joint_draws_of_its_days():
    nowcast = fit(simulate().versions)
    days, week = np.array([predicted(nowcast, lag=lag, days=1) for lag in range(1, 7)]), predicted(nowcast)
    assert week[MEDIAN] == pytest.approx(days[:, MEDIAN].sum() + nowcast.completion.reports[0, -7], rel=0.005)
    assert np.ptp(days[0]) < np.ptp(week) < 0.9 * np.ptp(days, axis=1).sum()


@pytest.mark.parametrize("shares", [SHARES, (1.0,)])
def test_the_weeks_ahead_go_on_from_the_settled_values_and_widen(shares):
    nowcast = fit(simulate([shares], growth=0).versions)
    weeks = np.array([predicted(nowcast, lag=lag) for lag in (-6, -13, -20, -27)])
    assert weeks[:, MEDIAN] == pytest.approx([3500] * 4, rel=0.12)
    assert (np.ptp(weeks[1:], axis=1) > 1.1 * np.ptp(weeks[0])).all()


def test_a_week_ahead_is_close_to_the_sum_of_its_daily_forecasts():
    nowcast = fit(simulate().versions)
    daily = nowcast.answers.forecasts[0, 6:13, MEDIAN].sum()
    assert predicted(nowcast, lag=-13)[MEDIAN] == pytest.approx(daily, rel=0.05)


def test_a_late_place_gets_the_periods_that_it_lacks_and_a_late_feed_counts_from_its_newest_day():
    rows = snapshot(simulate([(1.0,)] * 2, growth=0).versions)
    lag = (pd.Timestamp(TODAY) - rows.time_value).dt.days
    nowcast = fit(rows[lag > np.where(rows.geo_value == "p0", 5, 2)])
    assert periods(nowcast, 1) == [3, 4, 5]
    assert periods(nowcast, 7) == [-25, -18, -11, -4, 3, 4, 5]
    assert (periods(nowcast, 1, 1), periods(nowcast, 7, 1)) == ([], [-25, -18, -11, -4])
    assert predicted(nowcast, lag=3)[MEDIAN] == pytest.approx(3500, rel=0.05)


def test_weekly_totals_have_weeks_and_no_days():
    rows = simulate([(0.7,) * 7 + (1.0,)], growth=0, days=140, issued=lambda days: days.day_of_week == 2).versions
    nowcast = fit(rows[rows.time_value.dt.day_of_week == 5])
    assert periods(nowcast, 1) == []
    assert periods(nowcast, 7) == [-24, -17, -10, -3, 4]
    assert [predicted(nowcast, lag=lag)[MEDIAN] for lag in (4, -3)] == pytest.approx([500, 500], rel=0.12)


def test_a_places_predictions_do_not_depend_on_which_are_published():
    rows = simulate([SHARES] * 3).versions
    np.testing.assert_array_equal(predicted(fit(rows), "p2", -6), predicted(fit(rows, places=("p2",)), "p2", -6))


def test_the_interval_of_a_coming_day_holds_zero_where_cases_are_few():
    forecasts = fit(snapshot(simulate([(1.0,)], level=1, growth=0).versions)).answers.forecasts[0]
    assert (forecasts[:, 2] == 0).all()
    assert (forecasts[:, -3] >= 2).all()
