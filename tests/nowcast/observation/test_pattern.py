"""Each reporting habit leaves the level within a fifth of the truth, and is flagged."""

import numpy as np
import pytest

from nowcast.observation.batches import covered_days, silent_days
from nowcast.results import MEDIAN
from tests.nowcast.infections.simulated import (
    WEEKDAYS,
    batched,
    exponential,
    fit,
    flags,
    names,
    reported,
    worst_error,
)

TOLERANCE = 0.2
NAN = np.nan
AGE = np.arange(90)[::-1]

each_fill = pytest.mark.parametrize("fill", [0, NAN], ids=["zeros", "no rows"])


@pytest.fixture(
    params=[(0, False), (0, True), (0.04, False), (0.04, True)],
    ids=["steady", "steady with noise", "growing", "growing with noise"],
)
def epidemic(request):
    growth, noisy = request.param
    infections = exponential(growth, last=1000)
    expected = reported(infections)
    return infections, np.random.default_rng(1).poisson(expected).astype(float) if noisy else expected.round()


def test_plain_reports_raise_no_flag(epidemic):
    infections, reports = epidemic
    result = fit(reports)
    assert worst_error(result, infections) < 0.1
    assert [flag.flag for flag in result.flags] == ["no_season"]


def test_weekday_pattern(epidemic):
    infections, reports = epidemic
    for phase in range(7):
        result = fit((reports * WEEKDAYS[(phase - AGE) % 7]).round())
        assert worst_error(result, infections) < TOLERANCE
        assert names(result) == {"weekday_pattern"}


@each_fill
@pytest.mark.parametrize(
    ("weekdays", "flag"),
    [
        (range(5), "batched_reports"),
        ((0, 2, 4), "batched_reports"),
        ((1, 4), "batched_reports"),
        ((0,), "weekly_totals"),
    ],
)
def test_reports_on_some_days_only(epidemic, weekdays, flag, fill):
    infections, reports = epidemic
    for phase in range(7):
        result = fit(batched(reports, np.isin((phase - AGE) % 7, weekdays), fill))
        assert worst_error(result, infections) < TOLERANCE
        assert names(result) == {flag}


@each_fill
def test_a_switch_from_daily_to_weekly_reports(epidemic, fill):
    infections, reports = epidemic
    assert worst_error(fit(batched(reports, (AGE > 20) | (AGE % 7 == 0), fill)), infections) < TOLERANCE


def test_rows_that_are_simply_absent_are_not_zeros(epidemic):
    infections, reports = epidemic
    result = fit(np.where(AGE % 7 < 5, reports, NAN))
    assert worst_error(result, infections) < TOLERANCE
    assert names(result) == {"missing_days"}


@pytest.mark.parametrize("lag", [1, 2, 3, 6])
@pytest.mark.parametrize(("factor", "flag"), [(2, "dump"), (14, "dump"), (-5, "negative_correction"), (0.3, "holiday")])
def test_one_odd_report(epidemic, lag, factor, flag):
    infections, reports = epidemic
    result = fit(np.where(lag - 1 == AGE, factor * reports, reports))
    assert worst_error(result, infections) < TOLERANCE
    assert (flag, lag) in flags(result)


@each_fill
@pytest.mark.parametrize("days_since", [0, 1, 4])
@pytest.mark.parametrize(("length", "flag"), [(1, "holiday"), (3, "holiday"), (8, "gap")])
def test_a_silence_whether_or_not_it_is_made_up(epidemic, length, flag, days_since, fill):
    infections, reports = epidemic
    closed = np.isin(AGE, days_since + np.arange(length))
    for series in (batched(reports, ~closed, fill), np.where(closed, fill, reports)):
        result = fit([series, reports])
        assert worst_error(result, infections) < TOLERANCE
        assert flags(result) == {(flag, days_since + 1)}


def test_a_quiet_holiday_that_is_made_up_over_two_days(epidemic):
    infections, reports = epidemic
    reports = reports.copy()
    reports[-4:] *= [0.3, 0.3, 1.7, 1.7]
    result = fit(reports)
    assert worst_error(result, infections) < TOLERANCE
    assert flags(result) == {("holiday", lag) for lag in (1, 2, 3, 4)}


def test_three_weeks_missing_from_sixty_days():
    reports = np.full(60, 100.0)
    reports[30:51] = NAN
    result = fit(reports)
    assert result.quantiles[0, :, MEDIAN] == pytest.approx(100, rel=0.02)
    assert flags(result) == {("gap", 10)}


def test_a_small_total_that_falls_by_one():
    result = fit([*np.tile([2, 1, 3, 2], 15), -1])
    assert result.quantiles[0, :, MEDIAN] == pytest.approx(2, rel=0.1)
    assert ("negative_correction", 1) in flags(result)


def test_a_file_that_leaves_out_its_zeros():
    reports = np.random.default_rng(2).poisson(0.8, 150).astype(float)
    reports[-1] = 1
    left_out = fit(np.where(reports > 0, reports, NAN))
    assert left_out.quantiles == pytest.approx(fit(reports).quantiles, rel=0.05)
    assert "omitted_zeros" in names(left_out)


def test_a_sudden_outbreak_is_not_a_dump():
    infections = np.full(150, 20.0)
    infections[-14:] *= np.exp(0.2 * np.arange(1, 15))
    result = fit(reported(infections).round())
    assert "dump" not in names(result)
    assert result.quantiles[0, 3, MEDIAN] == pytest.approx(infections[-4], rel=0.05)


def test_each_place_keeps_its_own_habit_and_trend():
    steady, growing = exponential(0), exponential(0.04)
    flat, rising = reported(steady).round(), reported(growing).round()
    reports = [batched(flat, AGE % 7 == 3, NAN), np.where(AGE == 0, 14 * flat, flat), rising * 10, flat, rising]
    result = fit(reports, population=1e6)
    for place, infections in enumerate([steady, steady, growing * 10, steady, growing]):
        assert worst_error(result, infections, place) < 0.1


@pytest.mark.parametrize(
    ("reports", "spans"),
    [
        ([100, 100, 100, 0, 0, 300, 100], [1, 1, 1, 0, 0, 3, 1]),
        ([100, 100, 100, 0, 0, 100, 100], [1, 1, 1, 0, 0, 1, 1]),
        ([100, 100, 100, NAN, NAN, 300, 100], [1, 1, 1, 0, 0, 3, 1]),
        ([1, 2, 1, 0, 0, 3, 1], [1, 1, 1, 1, 1, 1, 1]),
        ([100, 100, 100, -7, 100, 100, 0], [1, 1, 1, 0, 1, 1, 0]),
    ],
)
def test_spans_worked_by_hand(reports, spans):
    series = np.array(reports, float)
    assert covered_days(series, silent_days(series))[0].tolist() == spans


@pytest.mark.parametrize("first", [[40], [20, 26], [20, 26, 77], [1, 0, 45, 30, 90]])
def test_an_outbreaks_first_reports_are_not_a_dump(first):
    result = fit([0] * 12 + [1, 0, 0, 0, 1, *first])
    assert "dump" not in names(result)
    assert first[-1] / 2 < result.quantiles[0, 0, MEDIAN] < 2 * first[-1]


def test_one_leap_from_nothing_is_soon_forgotten():
    assert fit([0] * 30 + [1, 0, 0, 0, 1, 40, 0, 1, 0, 0, 0]).quantiles[0, 0, MEDIAN] < 2
