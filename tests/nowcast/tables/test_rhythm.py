from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from tests.nowcast.forecast.simulated import weekly
from tests.nowcast.observation.revisions.simulated import TODAY, simulate

WEEKS = weekly(np.full((1, 24), 100.0), (1,))


def overdue(cases, days):
    return known_as_of(TODAY + timedelta(days), Tables(cases=cases), ModelSettings()).cases.days_overdue


def test_a_weekly_feed_is_late_from_the_day_after_its_issue_was_due():
    assert [overdue(WEEKS, days) for days in (0, 6, 7, 8, 14)] == [0, 0, 0, 1, 7]


def test_without_issues_a_week_may_take_a_week_to_come():
    assert [overdue(WEEKS.drop(columns="issue"), days) for days in (10, 11)] == [0, 1]


def test_one_outage_does_not_become_the_habit():
    resumed = pd.Timestamp(TODAY) - pd.Timedelta(days=14)
    issues = WEEKS.issue.mask(WEEKS.issue.between(resumed - pd.Timedelta(days=21), resumed), resumed)
    assert overdue(WEEKS.assign(issue=issues), 8) == 1


@pytest.mark.parametrize(("issued", "late"), [(range(7), [0, 1, 7]), ([2], [0, 0, 1])])
def test_a_daily_series_is_judged_by_how_often_it_is_issued(issued, late):
    rows = simulate(issued=lambda days: days.day_of_week.isin(issued)).versions
    assert [overdue(rows, days) for days in (0, 1, 7)] == late
