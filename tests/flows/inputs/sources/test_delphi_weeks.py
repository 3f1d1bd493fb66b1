"""Delphi V4's weekly signals, whose issues are weeks too. MMWR 2020 has a week 53, which ends on 2 January."""

from datetime import date

import pytest

from flows.errors import InputError, SourceError
from flows.inputs.sources.base import Request
from tests.flows.inputs.sources.examples import delphi_signal, fetch, issues, january, rows_of

RELEASED = [("ca", 2, 6, 10), ("ca", 2, 13, 12), ("ca", 9, 13, 20), ("ca", 16, 20, 30)]  # On Wednesdays.
BY_SATURDAY = [("ca", 2, 9, 10), ("ca", 2, 16, 12), ("ca", 9, 16, 20), ("ca", 16, 23, 30)]


@pytest.fixture
def load(v4):
    v4.time_type = "week"
    v4.publish("src", "sig", issues(RELEASED))
    return lambda request=None, **changes: fetch(request, delphi=delphi_signal(v4, time_type="week", **changes))


def test_weeks_and_their_issues_are_named_by_their_saturdays(load, v4):
    assert rows_of(load()) == BY_SATURDAY
    assert [(call.params["time_values"], call.params["issues"]) for call in v4.calls[:1]] == [
        ("202053-202104", "202053")
    ]


def test_a_replay_sees_an_issue_only_once_its_week_is_over(load):
    assert rows_of(load(Request(january(15), today=date(2026, 1, 1)))) == BY_SATURDAY[:1]
    assert rows_of(load(Request(january(16), newest_issue=january(9)))) == BY_SATURDAY[:3]
    assert load(Request(january(15), newest_issue=january(13))) is None


def test_a_live_run_sees_this_weeks_issue_from_today(load):
    fetched = load(Request(january(20), newest_issue=january(16), today=january(20)))

    assert rows_of(fetched) == [*BY_SATURDAY[1:3], ("ca", 16, 20, 30)]


def test_a_truncated_reply_is_split_by_weeks(load, v4, key):
    v4.row_cap = 1

    assert rows_of(load()) == BY_SATURDAY


def test_a_weekly_signal_asked_for_by_day_names_the_setting(load, v4):
    with pytest.raises(SourceError, match=r"has no rows .* time_type"):
        fetch(delphi=delphi_signal(v4))


def test_a_signal_of_percentages_is_not_taken_for_counts(load, v4):
    v4.publish("src", "pct_ed_visits", issues(RELEASED))

    with pytest.raises(InputError, match='values = "percent"'):
        load(signal="pct_ed_visits")
