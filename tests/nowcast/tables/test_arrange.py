from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from nowcast.known import NotEnoughData
from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of

NAN = np.nan
AS_OF = date(2021, 1, 5)


def series(**places):
    """Values from 1 January on; NaN is a missing row."""
    wide = pd.DataFrame(places, pd.date_range("2021-01-01", periods=len(next(iter(places.values())))))
    return wide.rename_axis(index="time_value", columns="geo_value").stack().dropna().rename("value").reset_index()


def known(settings=None, **tables):
    return known_as_of(AS_OF, Tables(**tables), ModelSettings(**settings or {}))


FAMILY = pd.DataFrame({"geo_value": ["a", "b"], "population": [10.0, 30.0], "parent": ["top", "top"]})


def test_only_earlier_days_count_and_a_missing_row_is_not_a_zero():
    assert_array_equal(known(cases=series(a=[1, NAN, 0, 4, 5, 6])).reports, [[1, NAN, 0, 4]])


def test_a_parent_sums_its_children_and_their_populations():
    result = known(cases=series(a=[1, 2, 3, 4], b=[10, 10, 10, 10]), geography=FAMILY)
    assert result.places.geo_value == ("a", "b", "top")
    assert_array_equal(result.reports[2], [11, 12, 13, 14])
    assert result.places.population[2] == 40


def test_a_parent_waits_for_a_large_child_that_is_late():
    assert_array_equal(
        known(cases=series(a=[1, 1, 1, 1], b=[9, 9, 9, NAN]), geography=FAMILY).reports[2], [10, 10, 10, NAN]
    )


def test_a_parent_with_its_own_cases_keeps_them():
    assert_array_equal(known(cases=series(a=[1] * 4, top=[7] * 4), geography=FAMILY).reports[2], [7] * 4)


def test_a_line_list_alone_gives_cases_by_report_date():
    days = pd.to_datetime(["2021-01-02", "2021-01-02", "2021-01-04", "2021-01-05"])
    onsets = pd.to_datetime(["2021-01-01", None, "2021-01-01", "2021-01-01"])
    linelist = pd.DataFrame({"geo_value": None, "onset_date": onsets, "report_date": days, "count": [2.0, 1, 5, 9]})
    result = known(linelist=linelist)
    assert_array_equal(result.reports, [[3, 0, 5]])
    assert_array_equal(result.linelist.delay, [1, 3])


def test_a_signals_least_lag_and_zero_filling():
    indicators = series(a=[1, NAN, 3, 4], b=[5, 6, 7, 8]).assign(signal="s")
    settings = {"signals": {"s": {"least_lag": 2, "fill_zero": True}}}
    result = known(settings, cases=series(a=[1] * 4, b=[1] * 4), indicators=indicators)
    assert_array_equal(result.indicators["s"], [[1, 0, 3, NAN], [5, 6, 7, NAN]])


def test_ascertainment_is_carried_forward_and_inherited():
    factors = series(top=[2, NAN, 3, NAN], b=[5, NAN, NAN, NAN])
    result = known(cases=series(a=[1] * 4, b=[1] * 4), geography=FAMILY, ascertainment=factors)
    assert_array_equal(result.ascertainment, [[2, 2, 3, 3], [5, 5, 5, 5], [2, 2, 3, 3]])


def test_a_date_before_any_report_is_refused():
    with pytest.raises(NotEnoughData, match="before 2021-01-05"):
        known(cases=series(a=[NAN] * 4 + [1]))
