import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from nowcast.known import Places
from nowcast.tables.sums import sum_children
from tests.helpers import table

NAN = np.nan
DAYS = 84
FLAT = np.full(DAYS, 100.0)


def summed(*children):
    reports = np.vstack([*children, np.full(DAYS, NAN)])
    parent = np.array([len(children)] * len(children) + [-1])
    sum_children(reports, Places(tuple(map(str, range(len(parent)))), np.ones(len(parent)), parent), 1)
    return reports[-1]


def without(series, days):
    series = series.copy()
    series[days] = NAN
    return series


@pytest.mark.parametrize("other", [100, 400, 20])
@pytest.mark.parametrize("gap", [slice(-16, -6), slice(-9, -3), slice(-30, -12), slice(0, -12)])
def test_a_gap_in_a_child_leaves_a_flat_parent_flat(cli, gap, other):
    days = pd.date_range(end="2021-03-01", periods=DAYS, name="date")
    pd.DataFrame({"a": without(FLAT, gap), "b": other}, days).to_csv("cases.csv")
    pd.DataFrame({"geo_value": ["a", "b"], "parent": "top"}).to_csv("geography.csv", index=False)
    outcome = cli("estimate", "--data", ".", "--across", "places", "--delay-mean", 5, "--delay-sd", 3)
    top = table(outcome).query("geo_value == 'top'")
    assert_allclose(top[["count", "rt"]], [[100 + other, 1]] * 10, rtol=0.04)
    assert ("filled_sum in top" in outcome.err) == (other >= 100)


@given(st.integers(1, DAYS - 25), st.integers(1, 20), st.floats(-0.02, 0.06))
def test_a_gap_is_filled_along_the_siblings_growth_and_weekdays(start, length, growth):
    level = np.exp(growth * np.arange(DAYS)) * np.resize([1.1, 1.1, 1.1, 1.1, 1, 0.8, 0.8], DAYS)
    total = summed(without(300 * level, slice(start + 1, start + 2 + length)), 700 * level)
    assert_allclose(total, 1000 * level, rtol=0.01)


def test_a_day_that_lacks_most_of_the_cases_has_no_sum():
    assert_array_equal(summed(without(FLAT, slice(40, 45)), FLAT / 10), without(FLAT + 10, slice(40, 45)))


def test_a_report_that_catches_up_is_spread_over_its_gap():
    late = without(FLAT, slice(40, 45))
    late[45] = 600
    assert_allclose(summed(late, FLAT), 200)


def test_absent_rows_that_are_zeros_or_a_routine_batch_add_nothing():
    rare = without(np.ones(DAYS), np.arange(DAYS) % 5 > 0)
    weekly = without(np.full(DAYS, 35.0), np.arange(DAYS) % 7 != 3)
    assert_allclose(summed(rare, weekly, FLAT)[4:], np.nansum([rare, weekly, FLAT], axis=0)[4:])


def test_a_small_late_child_is_filled_in_until_it_has_ended():
    assert_allclose(summed(without(FLAT / 20, slice(-5, None)), FLAT), 105, rtol=0.001)
    assert summed(without(FLAT / 20, slice(-40, None)), FLAT)[-1] == 100


def test_an_outbreaks_first_cases_and_a_new_code_have_none_before_them():
    outbreak = without(np.arange(DAYS) - 59.0, slice(60))
    assert_allclose(summed(outbreak, FLAT)[:60], 100)
    assert_allclose(summed(without(FLAT, slice(40)), without(FLAT, slice(40, None)), 5 * FLAT), 600)
