"""`nowcast estimate` and `nowcast check`, as a user with one file meets them."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.helpers import AS_OF, query, table

DELAY = ("--delay-mean", 5, "--delay-sd", 3)
DAYS = pd.date_range(end="2021-03-01", periods=126)  # Ends on a Monday.
STEADY = pd.Series(100.0, DAYS)


@pytest.fixture
def estimate(cli):
    def estimate(reports, *more):
        reports.dropna().round().rename_axis("date").rename("cases").to_csv("mine.csv")
        return cli("estimate", "--cases", "mine.csv", *DELAY, *more)

    return estimate


def batched(reports, weekdays, between=0.0):
    """Reported only on those weekdays, with what has gathered since."""
    totals = reports.cumsum()[reports.index.day_of_week.isin(weekdays)]
    return totals.diff().fillna(totals).reindex(reports.index, fill_value=between)


def changed(reports, days_ago, factor):
    return reports.mask(reports.index == reports.index[-days_ago], factor * reports)


HABITS = {
    "weekdays": lambda reports: reports * np.array([1.3, 1.3, 1.2, 1.1, 1.1, 0.6, 0.4])[reports.index.day_of_week],
    "zeros at weekends": lambda reports: batched(reports, range(5)),
    "no rows at weekends": lambda reports: batched(reports, range(5), np.nan),
    "twice a week": lambda reports: batched(reports, [0, 3]),
    "weekly totals": lambda reports: batched(reports, [0], np.nan),
    "weekly among zeros": lambda reports: batched(reports, [4]),
    "holiday": lambda reports: changed(changed(reports, 4, 0), 3, 2),
    "long gap": lambda reports: reports.drop(reports.index[-31:-10]),
    "dump": lambda reports: changed(reports, 3, 14),
    "dump on the last day": lambda reports: changed(reports, 1, 14),
    "correction": lambda reports: changed(reports, 2, -5),
}


@pytest.mark.parametrize("growth", [0, 0.04])
@pytest.mark.parametrize("habit", HABITS)
def test_each_reporting_habit_leaves_the_level_within_a_fifth_and_is_told(estimate, habit, growth):
    from nowcast.delay.fit import gamma_pmf

    infections = 400 * np.exp(growth * np.arange(1 - len(DAYS), 1))
    reports = pd.Series(infections * (gamma_pmf(5.0, 9.0, 1, 45) @ np.exp(-growth * np.arange(1, 46))), DAYS)
    outcome = estimate(HABITS[habit](reports))
    np.testing.assert_allclose(table(outcome)["count"], infections[-10:], rtol=0.2)
    assert "warning: " in outcome.err


def test_a_flat_series_has_no_trend_and_no_rate_without_a_population(estimate):
    outcome = estimate(STEADY)
    rows = table(outcome)
    assert list(rows)[:5] == ["geo_value", "time_value", "lag", "rate", "count"]
    assert (rows.time_value.iloc[-1], rows.lag.tolist()) == ("2021-03-01", list(range(10, 0, -1)))
    np.testing.assert_allclose(rows[["count", "rt"]], [[100, 1]] * 10, rtol=0.03)
    assert rows.rate.isna().all()
    assert "warning" not in outcome.err


def test_a_flat_cumulative_count_does_not_drift_upwards(estimate):
    rows = table(estimate(STEADY, "--values", "cumulative"))
    assert (rows["count"] < 0.1).all()
    assert not (rows.rt > 1.05).any()


def test_the_threshold_for_few_cases_is_a_setting(estimate):
    assert "low_count" in estimate(STEADY * 0.01, "--set", "model.min_cases=15").err
    assert "low_count" not in estimate(STEADY * 0.01, "--set", "model.min_cases=10").err


def test_a_last_row_two_days_old_is_nowcast_with_a_warning(estimate):
    outcome = estimate(STEADY, "--as-of", "2021-03-03")
    assert table(outcome).time_value.iloc[-1] == "2021-03-02"
    assert "1 day late" in outcome.err


def test_it_gives_what_a_run_publishes(cli, data, published):
    stored = "SELECT rate, count FROM nowcasts WHERE as_of = ? AND method = 'nowcast' ORDER BY geo_value, time_value"
    np.testing.assert_allclose(
        table(cli("estimate", "--data", data))[["rate", "count"]], query(published, stored, AS_OF), rtol=1e-5
    )


def test_a_line_list_alone_is_enough(cli, data):
    outcome = cli("estimate", "--linelist", data / "linelist.csv")
    assert table(outcome).geo_value.nunique() == 5
    assert "usable with a mean delay of 4." in outcome.err


def write_revised(issue):
    rows = pd.DataFrame({"time_value": DAYS, "value": 100, "issue": DAYS + pd.Timedelta(days=1)})
    pd.concat([rows, rows.assign(value=900, issue=pd.Timestamp(issue))]).to_csv("issued.csv", index=False)
    return ("estimate", "--cases", "issued.csv", *DELAY)


def advice(outcome):
    return re.search(r"To use them, give (.*)\.", outcome.err)[1].split()


def test_issues_after_the_date_asked_are_not_seen(cli):
    outcome = cli(*write_revised("2021-03-05"), "--as-of", "2021-03-02")
    np.testing.assert_allclose(table(outcome)["count"], 100, rtol=0.03)
    assert "warning" not in outcome.err


def test_by_default_the_newest_issue_is_used(cli):
    rows = table(cli(*write_revised("2021-03-05")))
    np.testing.assert_allclose(rows["count"], 900, rtol=0.03)
    assert rows.time_value.iloc[-1] == "2021-03-04"


def test_an_issue_too_late_to_nowcast_from_is_named_with_advice_that_works(cli):
    outcome = cli(*(command := write_revised("2021-04-01")))
    np.testing.assert_allclose(table(outcome)["count"], 100, rtol=0.03)
    assert "126 rows that were issued later are not used" in outcome.err
    np.testing.assert_allclose(table(cli(*command, *advice(outcome)))["count"], 900, rtol=0.05)


def test_later_issues_of_another_table_are_named(cli, estimate):
    Path("factors.csv").write_text("time_value,value,issue\n2021-01-01,2,2021-01-02\n2021-01-01,3,2021-03-04\n")
    outcome = estimate(STEADY, "--ascertainment", "factors.csv")
    revised = estimate(STEADY, "--ascertainment", "factors.csv", *advice(outcome))
    assert [table(rows)["count"].iloc[-1] for rows in (outcome, revised)] == pytest.approx([200, 300], rel=0.03)


def write_linelist(onsets):
    """Its last report is on the last of DAYS, or earlier."""
    random = np.random.default_rng(0)
    onset = DAYS[-len(onsets) :].repeat(random.poisson(onsets))
    rows = pd.DataFrame(
        {"onset_date": onset, "report_date": onset + pd.to_timedelta(random.integers(1, 7, len(onset)), "D")}
    )
    rows[rows.report_date <= DAYS[-1]].to_csv("linelist.csv", index=False)


OUTBREAK = 40 * np.exp(-0.5 * ((np.arange(60) - 25) / 8) ** 2)


@pytest.mark.parametrize("as_of", ["2021-03-02", "2021-05-01", "2023-01-01"])
def test_with_a_line_list_alone_an_outbreak_ends(cli, as_of):
    write_linelist(OUTBREAK)
    outcome = cli("estimate", "--linelist", "linelist.csv", "--as-of", as_of)
    assert table(outcome)["count"].iloc[-1] < 0.3
    assert ("no_new_cases" in outcome.err, re.search("late|stale|days before", outcome.err)) == (True, None)


def test_a_run_goes_on_after_an_outbreak_has_ended(cli):
    write_linelist(OUTBREAK)
    for as_of in ("2021-04-01", "2022-01-01"):
        assert cli("run", "--data", ".", "--as-of", as_of).code == 0
    assert query("store", "SELECT DISTINCT stale_days FROM runs") == [(0,)]
    assert query("store", "SELECT max(count) < 0.3 FROM nowcasts") == [(True,)]


def test_a_busy_line_list_that_falls_silent_is_late(cli):
    write_linelist(np.full(60, 40))
    late = cli("estimate", "--linelist", "linelist.csv", "--as-of", "2021-03-06")
    newest = table(late).iloc[-1]
    assert (newest.lower_90 < 40 < newest.upper_90, "4 days late" in late.err) == (True, True)
    last_week = pd.read_csv("linelist.csv").groupby("report_date").size().tail(7)
    assert newest["count"] == pytest.approx(last_week.mean(), rel=0.15)
    assert "max_stale_days" in cli("estimate", "--linelist", "linelist.csv", "--as-of", "2021-04-01").err


def test_it_loads_neither_prefect_nor_great_expectations(data):
    script = f"""
import sys, flows.cli
try: flows.cli.main(["estimate", "--linelist", {str(data / "linelist.csv")!r}])
finally: print(sorted({{"prefect", "great_expectations"}} & set(sys.modules)))"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[-1] == "[]"


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["estimate"], "--cases or --linelist"),
        (["estimate", "--cases", "absent.csv", *DELAY], "absent.csv"),
        (["estimate", "--cases", "data/cases.csv", *DELAY, "--as-of", "2020-01-01"], "No cases"),
        (["estimate", "--cases", "data/cases.csv", *DELAY, "--as-of", "2022-01-01"], "max_stale_days"),
        (["check", "--cases", "data/cases.csv", "--date-order", "odd"], "--date-order odd"),
        (["check", "--cases", "data/cases.csv", "--decimal", "linelist:,"], "none of the files"),
        (["check", "--cases", "data/cases.csv", "--column", "value"], "equals sign"),
        (["check"], "--cases"),
        (["run"], "nowcast init"),
    ],
)
def test_a_mistake_is_explained_in_one_line(cli, data, arguments, told):
    outcome = cli(*arguments)
    assert (outcome.code, outcome.out, len(outcome.err.splitlines())) == (1, "", 1)
    assert told in outcome.err


def test_check_shows_the_reading_and_stores_nothing(cli, tmp_path):
    (tmp_path / "mine.csv").write_text("Tag;Fälle\n01.02.2021;1.200\n02.02.2021;-3\n", "cp1252")
    flags = ("--column", "time_value=Tag", "--column", "value=Fälle", "--date-order", "dmy", "--decimal", "cases:,")
    outcome = cli("check", "--cases", "mine.csv", *flags, "--encoding", "cp1252")
    assert outcome.code == 0, outcome.err
    assert all(text in outcome.out for text in ("2021-02-02", "1200", "warning: Counts should not be negative"))
    assert [path.name for path in tmp_path.iterdir()] == ["mine.csv"]


def test_check_fails_on_what_a_run_would_reject(cli, tmp_path):
    (tmp_path / "places.csv").write_text("geo_value,population,parent\na,1,b\nb,1,a\n")
    outcome = cli("check", "--geography", "places.csv")
    assert (outcome.code, "loop" in outcome.out + outcome.err) == (1, True)


def test_init_writes_a_file_that_works_and_never_overwrites(cli, data):
    assert cli("init").code == 0
    assert "linelist.csv, as linelist" in cli("check").out
    assert "was left as it is" in cli("init", "--preset", "paper").err


def test_the_onsets_listed_stand_last_beside_every_estimate(cli, data, published):
    rows = table(cli("estimate", "--data", data))
    expected = f"""
        SELECT onset_date::VARCHAR, sum(count) FROM linelist_as_of('{AS_OF}')
        WHERE onset_date >= DATE '{AS_OF}' - 10 GROUP BY 1 ORDER BY 1"""
    stored = f"""
        SELECT DISTINCT time_value::VARCHAR, listed FROM nowcasts
        WHERE geo_value = 'sim' AND as_of = '{AS_OF}' ORDER BY 1"""
    printed = list(rows[rows.geo_value == "sim"][["time_value", "listed"]].itertuples(index=False, name=None))
    assert query(published, stored) == printed == [*query(published, expected), ("2021-02-28", 0)]
    assert rows.columns[-1] == query(published, "DESCRIBE nowcasts")[-1][0] == "listed"
    assert table(cli("estimate", "--cases", data / "cases.csv")).listed.isna().all()
