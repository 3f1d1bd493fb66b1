"""The alert on an unusual rise."""

import numpy as np
import pandas as pd
import pytest

from nowcast import estimate
from tests.real_data import DATA, needs_data, table


def series(values, end="2025-03-08", step=7):
    days = pd.date_range(end=end, periods=np.shape(values)[-1], freq=f"{step}D", name="time_value")
    wide = pd.DataFrame(np.atleast_2d(values).T, days).rename(columns=lambda place: f"p{place}")
    return wide.reset_index().melt("time_value", var_name="geo_value").dropna()


def surge(last_days):
    """Two places at 100 a day, of which `a` ends with those values, the first of them on 12 March."""
    values = np.random.default_rng(0).poisson(100, (2, 150)).astype(float)
    values[0, -len(last_days) :] = last_days
    return series(values, pd.Timestamp("2025-03-11") + pd.Timedelta(days=len(last_days)), 1).replace({"p0": "a"})


def rises(cases, **settings):
    return estimate(cases, **settings).alerts.query("kind == 'unusual_rise'").set_index("geo_value").detail


@pytest.mark.parametrize(
    ("last_days", "set_aside"), [([320], True), ([320, 510], True), ([140, 170, 200, 230, 260, 300], False)]
)
def test_a_surge_alerts_even_if_it_is_set_aside(last_days, set_aside):
    found = rises(surge(last_days))
    assert (list(found.index), "may be a backlog" in found["a"]) == (["a"], set_aside)


@pytest.mark.parametrize("last_days", [[0, 0, 0, 400], [np.nan] * 8 + [900], [20, 10], [100] * 3])
def test_a_catch_up_or_a_fall_does_not(last_days):
    assert rises(surge(last_days)).empty


def test_an_endemic_series_is_judged_by_its_season_and_by_two_weeks_together():
    means = 60 * np.exp(0.7 * np.cos(2 * np.pi * np.arange(-259, 1) / 52.18 - 1))
    values = np.random.default_rng(1).poisson(means, (240, 260)).astype(float)
    values[:20, -1] = means[-1] + 5 * means[-1] ** 0.5
    values[20:40, -2:] = means[-2:] + 2.6 * means[-2:] ** 0.5
    values[40:60, -2:] = means[-2:] + [0, 2.6] * means[-2:] ** 0.5
    found = rises(series(values.round()))
    alerted = np.isin(np.arange(240), [int(code[1:]) for code in found.index])
    assert (alerted[:20].all(), alerted[20:40].mean() > 0.9, alerted[40:60].any()) == (True, True, False)
    assert alerted[60:].sum() <= 2
    assert float(found["p0"].split()[-1].rstrip(".")) == pytest.approx(means[-1], rel=0.07)


@pytest.mark.parametrize(("unit", "size"), [("counts", 1), ("percent", 1e-3), ("level", 1e3)])
def test_steady_growth_is_no_surprise_but_a_leap_from_it_is(unit, size):
    values = np.random.default_rng(2).poisson(50 * 1.2 ** np.arange(18), (4, 18)) * size
    values[0, -1] *= 3
    assert list(rises(series(values), values=unit).index) == ["p0"]


@pytest.mark.parametrize(
    ("weeks", "usual", "newest"), [(4, 20, 200), (4, 700, 3000), (14, 0.3, 15), (120, 0.3, 15), (30, 0, 12)]
)
def test_a_leap_alerts_in_a_single_short_or_sparse_series(weeks, usual, newest):
    histories = np.random.default_rng(1).poisson(usual, (5, weeks))
    assert [len(rises(series(np.append(own, newest)))) for own in histories] == [1] * 5


def test_a_place_that_is_a_week_late_is_judged_on_its_own_week_and_one_that_is_overdue_is_not():
    values = np.random.default_rng(3).poisson(100, (3, 60)).astype(float)
    values[0, -2:], values[1, -9:] = [300, np.nan], [300] + [np.nan] * 8
    alerts = estimate(series(values)).alerts
    assert (alerts.geo_value.tolist(), alerts.time_value.dt.strftime("%F").tolist()) == (["p0"], ["2025-03-01"])


@needs_data
def test_the_surge_file_alerts_in_one_place():
    assert list(rises(pd.read_csv(DATA / "messy/surge.csv")).index) == ["a"]


@needs_data
@pytest.mark.sweep
def test_it_finds_more_simulated_outbreaks_than_farrington_with_fewer_false_alarms():
    answers, cases = (
        pd.read_parquet(DATA / "answers/simulated-outbreaks.parquet"),
        table("simulated-outbreaks", "cases"),
    )
    found = {(day, code) for day in answers.as_of.unique() for code in rises(cases, as_of=day).index}
    alarms = answers.assign(ours=[key in found for key in zip(answers.as_of, answers.geo_value, strict=True)])
    during, both = alarms.outbreak > 0, ["ours", "farrington"]
    detected, false = alarms[during].groupby("geo_value")[both].any().mean(), alarms[~during][both].mean()
    assert (detected.ours >= detected.farrington, false.ours <= false.farrington) == (True, True)
