import numpy as np
import pytest

from nowcast.observation.outliers import DIP
from nowcast.observation.pattern import read_patterns

RISING = [526, 507, 503, 591, 639, 772, 845, 778, 834, 1077, 1027, 1159, 1261]


def read(weeks):
    """The span and the oddity of each week."""
    reports = np.full((1, 7 * len(weeks)), np.nan)
    reports[0, 6::7] = weeks
    [pattern] = read_patterns(reports, 7)
    return pattern.span[6::7].tolist(), pattern.outlier[6::7].tolist()


@pytest.mark.parametrize(("newest", "odd"), [(312, DIP), (420, DIP), (700, 0)])
def test_a_newest_week_far_under_its_trend_is_incomplete(newest, odd):
    assert read([*RISING, newest])[1] == [0] * len(RISING) + [odd]


def test_a_fall_that_has_been_as_steep_before_is_believed():
    assert not any(read([9000, 9100, 9000, 8900, 9000, 4500, 1500])[1])


def test_the_zeros_of_a_place_that_keeps_falling_to_none_are_no_reports():
    weeks = np.array([12, 59, 0, 0, 23, 31, 0, 0, 11, 47, 0, 0, 6, 40, 4, *[0] * 9])
    assert read(weeks)[0] == (7 * (weeks > 0)).tolist()


def test_the_zeros_between_outbreaks_are_believed():
    assert read([0, 0, 25, 22, *[0] * 12, 30, 24, *[0] * 9])[0][-9:] == [7] * 9


@pytest.mark.parametrize("reports", [2, 4, 8])
@pytest.mark.parametrize(("size", "span"), [(2800, 14), (1400, 7)])
def test_a_feed_that_turns_fortnightly_covers_two_weeks_if_its_reports_double(reports, size, span):
    assert read([1400] * 20 + [np.nan, size] * reports)[0][-2 * reports :] == [0, span] * reports
