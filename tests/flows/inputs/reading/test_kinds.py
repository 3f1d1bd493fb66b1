"""Levels, reporting triangles, periods, and columns that are told by their contents."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nowcast
from flows.errors import InputError
from flows.inputs.reading.table import read_frame
from flows.settings.tables import TableOptions
from tests.flows.inputs.reading import simulated
from tests.flows.inputs.reading.simulated import DAYS, csv
from tests.flows.inputs.reading.tables import notes, rows, warnings
from tests.helpers import examples

MONTHS = pd.DataFrame(
    {"time_value": pd.date_range("2023-04-01", periods=20, freq="MS"), "value": 700 + np.arange(20) % 3}
)


def frame_of(table, **options):
    return read_frame(table, "cases", TableOptions(**options), origin="table")


def in_batches(seed):
    counts = simulated.daily_counts(seed)
    counts["value"] *= np.random.default_rng(seed).lognormal(0, 0.2, len(counts))
    totals = counts.assign(value=counts.value.cumsum().round())[DAYS.day_of_week.isin([0, 1, 4])]
    return totals.assign(value=totals.value.diff()).dropna()


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (simulated.samples, ["looks_like_level"]),
        (lambda seed: simulated.samples(seed, [2]), ["looks_like_level"]),
        (simulated.rolling_sums, ["looks_like_level"]),
        (simulated.beds, ["looks_like_level"]),
        (simulated.daily_counts, []),
        (in_batches, []),
    ],
)
def test_levels_are_told_from_counts_by_their_course(make, expected):
    assert [warnings(frame_of(make(seed))) for seed in range(5)] == [expected] * 5


@pytest.mark.parametrize(
    ("name", "step", "is_level"),
    [
        ("beds_occupied", 1, True),
        ("cases_7day_sum", 1, True),
        ("cases_7day_sum", 7, False),
        ("new_inpatients", 1, False),
    ],
)
def test_a_name_can_show_a_level(name, step, is_level):
    table = pd.DataFrame({"date": DAYS[-2::-step][:4], name: [5, 7, 6, 4]})
    assert ("looks_like_level" in warnings(frame_of(table, columns={"value": name}))) == is_level


def test_the_samples_of_one_day_count_as_their_mean_but_groups_are_never_added_or_averaged(read):
    content = "date,{}value\n2025-01-13,{}10\n2025-01-13,{}30\n2025-01-16,{}4\n2025-01-16,{}<8\n"
    reading = read(content.format(*[""] * 5), values="level")
    assert rows(reading) == [("all", "2025-01-13", 20, None, None), ("all", "2025-01-16", 4, 2, 6)]
    grouped = content.format("virus,", "a,", "b,", "a,", "b,")
    with pytest.raises(InputError, match="split by 'virus'"):
        read(grouped, values="level")
    with pytest.raises(InputError, match="levels cannot be added up"):
        read(grouped, values="level", sum_over="virus")


FORMS = {
    "by issue": lambda added: (added.drop(columns="delay"), {"values": "increments"}),
    "by delay": lambda added: (added.drop(columns="issue"), {"values": "increments", "columns": {"delay": "delay"}}),
    "without zeros": lambda added: (added[added.value > 0].drop(columns="delay"), {"values": "increments"}),
    "wide": lambda added: (simulated.wide(added), {}),
    "a bare matrix": lambda added: (simulated.wide(added, "{}"), {}),
    "padded with zeros": lambda added: (simulated.wide(added, "delay_{}").fillna(0), {}),
    "of totals": lambda added: (simulated.wide(added.assign(value=added.groupby("time_value").value.cumsum())), {}),
}


@settings(max_examples=examples(60))
@given(st.sampled_from(list(FORMS)), st.sampled_from([1, 7]), st.sampled_from([8, 300]), st.integers(0, 99))
def test_every_form_of_a_triangle_gives_what_was_known_on_each_issue(form, step, mean, seed):
    added = simulated.increments(seed, mean, step)
    added.loc[added.index[[0, -1]], "value"] += 1  # Or a table without zeros could begin later, or end sooner.
    table, options = FORMS[form](added)
    read = frame_of(table.sample(frac=1, random_state=seed), **options).frame
    for issue in added.issue.unique()[[3, -4, -1]]:
        known = read[read.issue <= issue].sort_values("issue").groupby("time_value").value.last()
        assert known.to_dict() == added[added.issue <= issue].groupby("time_value").value.sum().to_dict()
    assert read.issue.max() == DAYS[-1]


def test_the_last_column_of_a_triangle_holds_all_later_delays_and_an_empty_cell_adds_nothing(read):
    content = "date,value_0w,value_1w,value_>1w\n2025-01-05,10,,3\n2025-01-12,20,4,1\n2025-01-19,30,,\n"
    assert notes(read(content)) == {"no_value": 1}
    versions = [(day[-2:], value, issue[-2:]) for _, day, value, issue in rows(read(content))]
    assert versions == [("05", 10, "05"), ("05", 13, "19"), ("12", 20, "12"), ("12", 25, "19"), ("19", 30, "19")]


def test_a_triangle_with_a_spreadsheet_s_serial_dates_is_read(read):
    reading = read("reference_date,report_date,count\n45670,45670,5\n45670,45671,2\n", values="increments")
    assert rows(reading) == [("all", "2025-01-13", 5, "2025-01-13"), ("all", "2025-01-13", 7, "2025-01-14")]


def test_numbered_ages_are_no_triangle(read):
    with pytest.raises(InputError, match="no column for value"):
        read("date,age_0,age_1,age_2\n2025-01-13,9,5,1\n2025-01-14,7,4,2\n")


def test_the_groups_of_a_triangle_are_added_up_issue_by_issue():
    parts = [simulated.increments(seed).drop(columns="delay").assign(age=age) for seed, age in enumerate("ab")]
    read = frame_of(pd.concat(parts).iloc[1:], values="increments", sum_over="age").frame
    assert read.groupby("time_value").value.last().sum() == pd.concat(parts).value.iloc[1:].sum()


def test_increments_are_refused_as_totals_in_python_too_but_one_bad_issue_is_not_taken_for_them():
    added = simulated.increments().drop(columns="delay")
    with pytest.raises(ValueError, match='values="increments"'):
        nowcast.estimate(added)
    totals = added.assign(value=added.groupby("time_value").value.cumsum())
    zeros = totals.drop_duplicates("time_value").assign(issue=DAYS[-1] + pd.Timedelta(days=1), value=0)
    assert "looks_like_increments" not in notes(frame_of(pd.concat([totals, zeros])))


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("2024SunW1", "2024-01-06"),
        ("2024SunW40", "2024-10-05"),
        ("2025WedW1", "2025-01-07"),
        ("2003-12-29/2004-01-04", "2004-01-04"),
        ("20031229/20040104", "2004-01-04"),
        ("01/02/2025 - 01/08/2025", "2025-01-08"),
        ("29 Dec 2003 to 4 Jan 2004", "2004-01-04"),
    ],
)
def test_a_week_that_spells_out_its_days_needs_no_calendar(read, text, end):
    assert rows(read(f"time_period,cases\n{text},5\n")) == [("all", end, 5)]


@pytest.mark.parametrize("options", [{}, {"weeks": "iso"}, {"values": "level"}])
@pytest.mark.parametrize(
    "spelling", ["%F", "%d/%m/%Y", "%Y-%m-15", "%Y-%m", "%Y%m", "%m/%Y", "%b %Y", "%B-%y", "%YM%m"]
)
def test_months_are_refused_as_months_and_no_option_is_advised(read, spelling, options):
    with pytest.raises(InputError, match="Months cannot be nowcast") as refusal:
        read(csv(MONTHS, date_format=spelling), **options)
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize(
    "content",
    [
        "year,month,cases\n2025,1,5\n2025,2,7\n",
        "place,Jan 2025,Feb 2025,Mar 2025\na,5,7,6\n",
        "period,cases\n2025-01-01/2025-01-31,5\n",
        "date,cases\n2025-01-31,5\n2025-02-28,7\n2025-03-28,6\n2025-04-25,6\n2025-05-30,4\n",  # The last Fridays.
    ],
)
def test_months_in_other_layouts_are_refused_too(read, content):
    with pytest.raises(InputError, match="Months cannot be nowcast"):
        read(content)


@pytest.mark.parametrize(
    "dates",
    [MONTHS.time_value, MONTHS.time_value + pd.offsets.MonthEnd(), MONTHS.time_value.dt.to_period("M"), "Apr 2021"],
    ids=range(4),
)
def test_months_are_refused_in_python(dates):
    with pytest.raises(ValueError, match="Months cannot be nowcast"):
        nowcast.estimate(MONTHS.assign(time_value=dates))


def test_monthly_factors_and_cases_that_happen_to_be_a_month_apart_are_read(read):
    assert len(read(csv(MONTHS), "ascertainment").frame) == 20
    assert (
        len(read("onset,date\n2025-01-03,2025-01-05\n2025-02-09,2025-02-11\n2025-03-14,2025-03-15\n", "linelist").frame)
        == 3
    )


def test_a_series_of_fifty_years_is_read(read):
    long = pd.DataFrame({"date": pd.date_range("1975-01-04", "2025-03-01", freq="7D"), "cases": 5})
    reading = read(csv(long))
    assert (len(reading.frame), warnings(reading)) == (len(long), [])
    assert warnings(read("date,cases\n2021-01-14,1\n1921-01-15,1\n2021-01-16,1\n")) == ["date_gap"]


@pytest.mark.parametrize(
    ("content", "options", "end"),
    [
        ("ini,SE,cases\n2024-12-22,202452,5\n2024-12-29,202501,7\n", {}, "2025-01-04"),
        ("year,week,from,cases\n2024,52,2024-12-23,5\n2025,1,2024-12-30,7\n", {}, "2025-01-05"),
        ("date,epiweek,cases\n2024-12-15,202451,1\n2024-12-22,202452,5\n2024-12-29,202501,7\n", {}, "2025-01-04"),
        ("SDATE,EDATE,cases\n2024-12-23,2024-12-29,5\n2024-12-30,2025-01-05,7\n", {}, "2025-01-05"),
    ],
)
def test_the_column_beside_a_week_settles_its_days(read, content, options, end):
    assert rows(read(content, **options))[-1] == ("all", end, 7)


def test_only_columns_that_could_be_values_are_advised(read):
    header = "date,place,epiweek,running,size,national,north_wing,south_wing\n"
    lines = (
        f"2025-01-1{day},{place},202503,{2 * day + at},{50 + 30 * at},{day * day},"
        f"{day + 9 * at + 20},{3 * day * at + day}\n"
        for day in range(8)
        for at, place in enumerate("ab")
    )
    with pytest.raises(InputError, match=r"value=north_wing .* It could also be 'south_wing'\.$"):
        read(header + "".join(lines))


def test_one_message_has_the_options_that_only_a_warning_would_ask_for(read):
    table = pd.concat([simulated.samples(seed).assign(typ=typ, n=60) for seed, typ in enumerate("ab")])
    with pytest.raises(InputError, match=r"add: --column value=viruslast --where typ=a --values level$"):
        read(csv(table.rename(columns={"value": "viruslast"})))


def test_a_problem_that_no_option_settles_is_told_with_the_advice(read):
    with pytest.raises(InputError, match=r"(?s)--column value=Zahl.*That leaves this: .*line 2 and line 3"):
        read("date,Zahl\n2025-01-13,5\n2025-01-13,7\n")


@pytest.mark.parametrize("mean", [2, 300])
def test_counts_beside_a_date_of_report_are_never_taken_for_totals_in_silence(mean):
    added = simulated.increments(mean=mean, periods=90).query("value > 0").drop(columns="delay")
    added = added.set_axis(["reference_date", "report_date", "count"], axis=1)
    with pytest.raises(InputError, match="--values increments"):
        frame_of(added)
    totals = added.assign(count=added.groupby("reference_date")["count"].cumsum())
    assert warnings(frame_of(totals)) == ["triangle_of_totals"]
    assert warnings(frame_of(totals.rename(columns={"count": "confirm"}))) == []


def test_a_line_list_with_bare_numbers_of_onset_weeks_is_read_without_onsets(read):
    reading = read("report_date,onset_week\n2025-01-13,2\n2025-01-14,3\n", "linelist")
    assert (rows(reading), warnings(reading)) == (
        [(None, None, "2025-01-13", 1), (None, None, "2025-01-14", 1)],
        ["no_onsets"],
    )


def test_onset_weeks_that_a_spreadsheet_saved_as_serial_numbers_are_read(read):
    reading = read("report_date,onset_week\n2025-01-13,45663\n2025-01-14,45663\n", "linelist")
    assert {row[1] for row in rows(reading)} == {"2025-01-06"}
