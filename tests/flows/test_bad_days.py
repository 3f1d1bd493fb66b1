"""A simulated steady feed that goes wrong under a running store, and what the operator does about it."""

import re
import shlex
from datetime import date, timedelta
from pathlib import Path
from tempfile import mkdtemp

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.bad_days import FAULTS, LEVEL, PLACES, steady_issues, with_issues
from tests.helpers import examples, query

DAY = date(2025, 3, 9)  # A Sunday, so weeks end on Saturdays.
STEADY = pytest.approx(dict.fromkeys(PLACES, LEVEL), rel=0.15)


@pytest.fixture
def run(cli):
    def run_on(day, rows, *options, values="counts", geography=None):
        rows.to_csv("cases.csv", index=False)
        sources = f'[sources.cases]\npath = "cases.csv"\nvalues = "{values}"\n'
        if geography is not None:
            geography.to_csv("geography.csv", index=False)
            sources += '[sources.geography]\npath = "geography.csv"\n'
        Path("nowcast.toml").write_text(f"report = false\n{sources}")
        return cli("run", "--as-of", pd.Timestamp(day).date(), *options)

    return run_on


def level(day=DAY, store="store"):
    return dict(query(store, "SELECT geo_value, value FROM nowcasts WHERE as_of = ? AND lag = 1", day))


def follow(cli, text, command):
    """Run the command of that name which a message gives."""
    outcome = cli(*shlex.split(re.search(f"nowcast ({command} [^`\n]*)", text)[1]))
    assert outcome.code == 0, outcome.err
    return outcome


def test_a_wrong_file_with_issues_is_withdrawn_as_its_warning_says_and_the_right_one_is_loaded(cli, run):
    issues = steady_issues(DAY, 7, 4)
    *earlier, last = issues
    assert run(earlier[-1], with_issues({day: issues[day] for day in earlier})).code == 0
    wrong = with_issues(issues | {last: FAULTS["thousandfold"](issues[last])})
    withdrawn = follow(cli, run(DAY, wrong).err, "withdraw").out
    assert f"The published nowcasts of {DAY} saw it." in withdrawn
    assert level()["east"] > 500 * LEVEL

    assert "It still gives the rows of withdrawn load 2" in follow(cli, withdrawn, "backfill").err
    assert level() == STEADY
    assert run(DAY, with_issues(issues)).code == 0
    assert level() == STEADY
    assert query("store", "SELECT max(time_value) FROM cases_as_of(?)", DAY) == [(DAY - timedelta(1),)]
    assert query("store", "SELECT load_id, reason FROM withdrawals") == [(2, "TEXT")]
    assert query("store", "SELECT run_id FROM run_loads WHERE load_id = 2") == [(2,)]
    assert "Withdrawn loads" in cli("lineage").out
    for run_id in (1, 2, 4):
        assert "is reproduced" in cli("verify", run_id).out


@settings(max_examples=examples(10), suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([1, 7]), st.sampled_from(list(FAULTS)), st.booleans())
def test_the_level_stays_once_a_bad_issue_is_withdrawn(cli, run, period, fault, dated):
    (first, good), (_, rows) = steady_issues(DAY, period, 2).items()
    wrong, where = FAULTS[fault](rows), ("--store", store := mkdtemp(dir="."))
    run(first, good.assign(issue=first) if dated else good, *where)
    run(DAY, wrong.assign(issue=DAY) if dated else wrong, *where, "--confirm-deletions")
    if query(store, "FROM loads WHERE load_id = 2"):
        assert cli("withdraw", 2, "--why", fault, *where).code == 0
        assert cli("run", "--as-of", DAY, *where).code == 0
    assert level(store=store) == STEADY


def test_a_withdrawn_table_is_loaded_again_only_when_that_is_asked_for(cli, run):
    (first, good), (_, rows) = steady_issues(DAY, 1, 2).items()
    run(first, good)
    run(DAY, doubled := rows.assign(value=2 * rows.value))
    cli("withdraw", 2, "--why", "It looks wrong.")
    assert run(DAY, doubled, "--set", "reload_withdrawn=true").code == 0
    assert level()["east"] == pytest.approx(2 * LEVEL, rel=0.15)
    for load_id, told in ((2, "already"), (9, "There is no load 9")):
        outcome = cli("withdraw", load_id, "--why", "Again.")
        assert (outcome.code, told in outcome.err) == (1, True)


def test_populations_can_be_added_to_weekly_rates(run):
    issues = steady_issues(DAY, 7, 5)
    *earlier, _ = issues
    run(earlier[-1], with_issues({day: issues[day] for day in earlier}), values="rates")
    geography = pd.DataFrame({"geo_value": PLACES, "population": 5e6})
    assert run(DAY, with_issues(issues), values="rates", geography=geography).code == 0
    assert dict(query("store", "SELECT geo_value, rate FROM nowcasts WHERE as_of = ? AND lag = 1", DAY)) == STEADY


@pytest.mark.parametrize("dated", [False, True], ids=["a snapshot", "with issues"])
@pytest.mark.parametrize("change", ["daily to weekly", "Saturdays to Sundays"])
def test_versions_in_other_periods_are_no_revisions(run, change, dated):
    issues = steady_issues(DAY - timedelta(7), 1 if change == "daily to weekly" else 7, 3)
    for day, rows in [list(issues.items())[-1]]:
        run(day, with_issues(issues) if dated else rows)
    [weeks] = steady_issues(day := DAY + timedelta(change != "daily to weekly"), 7, 1, seed=1).values()
    outcome = run(day, with_issues(issues | {pd.Timestamp(day): weeks}) if dated else weeks, "--confirm-deletions")
    assert outcome.code == 0, outcome.err
    assert level(day) == STEADY
    assert query("store", "SELECT as_of FROM flags WHERE flag = 'period_changed'") == [(day,)]


def test_a_date_is_read_in_the_unit_that_it_had(cli, run):
    (first, counts), (_, rows) = steady_issues(DAY, 1, 2).items()
    run(first, counts)
    assert "nowcast withdraw 2" in run(DAY, rows.assign(value=rows.value / 100), values="percent").err
    assert level() == pytest.approx(dict.fromkeys(PLACES, LEVEL / 100), rel=0.15)
    assert cli("backfill", "--from", DAY - timedelta(3), "--to", DAY - timedelta(3)).code == 0
    assert level(DAY - timedelta(3)) == STEADY
    assert query("store", "SELECT unit FROM runs ORDER BY run_id") == [("counts",), ("percent",), ("counts",)]


def test_a_download_that_lost_its_last_place_is_held_back_however_few_its_rows(run):
    (first, good), (_, rows) = [
        (day, pd.concat(own.assign(geo_value=own.geo_value + copy) for copy in "123"))
        for day, own in steady_issues(DAY, 1, 2).items()
    ]
    run(first, good)
    outcome = run(DAY, rows := rows[rows.geo_value != "west3"])
    assert (outcome.code, "has lost the recent rows of west3" in outcome.err) == (1, True)
    outcome = run(DAY, rows, "--confirm-deletions")
    assert (outcome.code, "nowcast withdraw 2" in outcome.err) == (0, True)


def test_a_feed_may_trim_its_oldest_year(run):
    [rows] = steady_issues(DAY, 7, 1).values()
    years = pd.concat(rows.assign(time_value=rows.time_value - pd.Timedelta(weeks=30 * back)) for back in range(4))
    run(DAY, years)
    outcome = run(DAY + timedelta(1), years[years.time_value > years.time_value.min() + pd.Timedelta(weeks=52)])
    assert (outcome.code, "warning" in outcome.err) == (0, False)


def test_a_backlog_is_warned_of_once_and_not_before_its_date(run):
    [rows] = steady_issues(DAY, 1, 1).values()
    rows.loc[(rows.geo_value == "east") & (rows.time_value == pd.Timestamp(DAY - timedelta(5))), "value"] = 40 * LEVEL
    until = {back: rows[rows.time_value < pd.Timestamp(DAY - timedelta(back))] for back in (1, 0)}
    outcomes = [
        run(DAY - timedelta(9), rows, "--store", "replay"),
        *(run(DAY - timedelta(b), own) for b, own in until.items()),
    ]
    assert ["nowcast withdraw" in outcome.err for outcome in outcomes] == [False, True, False]


@pytest.mark.parametrize("typo", [1e9, 1e18])
@pytest.mark.parametrize("period", [1, 7])
def test_one_typo_fails_no_run(run, period, typo):
    [rows] = steady_issues(DAY, period, 1).values()
    rows.loc[rows.index[rows.geo_value == "east"][-1], "value"] = typo
    geography = pd.DataFrame({"geo_value": PLACES, "population": 5e6, "parent": "all"})
    outcome = run(DAY, rows, "--set", "model.delay={mean=4,sd=2}", geography=geography)
    assert (outcome.code, ("nowcast withdraw" if typo < 1e12 else "is not within ±1e+12") in outcome.err) == (
        0,
        True,
    ), outcome.err
    assert query("store", "SELECT max(value) FROM nowcasts")[0][0] < 1e4 * LEVEL
    assert query("store", "SELECT value FROM nowcasts WHERE (geo_value, method, lag) = ('west', 'nowcast', 1)") == [
        (pytest.approx(LEVEL, rel=0.15),)
    ]


def test_cases_older_than_the_history_that_is_read_are_explained(run):
    [rows] = steady_issues(DAY, 1, 1).values()
    outcome = run(DAY + timedelta(300), rows, "--set", "max_stale_days=365")
    assert (outcome.code, "The newest cases are from 301 days before" in outcome.err) == (1, True)
