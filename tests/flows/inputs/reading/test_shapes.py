"""Column names, wide and cumulative tables, line lists and repeats."""

import numpy as np
import pandas as pd
import pytest

from flows.errors import InputError
from flows.inputs.reading import delimited, gathering
from flows.inputs.reading.table import read_frame, read_table
from flows.inputs.validation.inputs import check_input
from flows.settings.tables import TableOptions
from nowcast.checks.findings import run_plainly
from nowcast.settings import ModelSettings
from tests.flows.inputs.reading.tables import CASE_ROWS, CASES, HEADER, notes, rows, warnings

BODY = CASES.removeprefix(HEADER)


def series(values):
    return "date,cases\n" + "".join(f"2021-01-{day:02},{value}\n" for day, value in enumerate(values, 1))


@pytest.mark.parametrize("header", ["location,date,cases", "FIPS , Report Date,New cases", "GeoValue,Time-Value,N"])
def test_usual_names_need_no_mapping(read, header):
    assert rows(read(f"{header}\n{BODY}")) == CASE_ROWS


def test_other_names_are_mapped(read):
    mapping = {"geo_value": "Ort", "time_value": "tag", "value": "Fälle"}
    assert rows(read(f"Ort,Tag,Fälle\n{BODY}", columns=mapping)) == CASE_ROWS


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (f"place,date,Zahl\n{BODY}", {}, "no column for value. The columns are 'place', 'date', 'Zahl'.*--column"),
        (f"place,date,Fälle\n{BODY}", {"value": "Falle"}, "Did you mean 'Fälle'"),
        (CASES, {"cases": "value"}, "'cases' is not a column of a cases table"),
        ("state,county,date,cases\n", {}, "geo_value could be any of the columns 'state', 'county'"),
        ("date,value,value\n", {}, "value could be any of"),
        ("place,Tag,cases\n36061,x,40000\n36061,y,41000\n36061,z,42000\n", {}, "no column for time_value"),
        (BODY, {}, "there is no header"),
    ],
)
def test_unclear_columns_are_refused(read, content, columns, message):
    with pytest.raises(InputError, match=message):
        read(content, columns=columns)


def test_a_single_series_needs_no_place(read):
    assert rows(read(series([5]))) == [("all", "2021-01-01", 5)]


@pytest.mark.parametrize("first", ["place", ""])
def test_a_column_for_each_day(read, first):
    reading = read(f"Cases\n{first},1/12/21,1/13/21,1/14/21\na,,5,7\nTotal,0,5,7\n")
    assert rows(reading) == CASE_ROWS
    assert reading.rows_read == 2


def test_large_counts_are_not_taken_for_the_header(read):
    reading = read("fips,2021-01-13,2021-01-14\n36001,1,2\n36047,40000,40100\n36061,41000,41100\n36081,3,4\n")
    assert reading.frame.value.tolist() == [1, 2, 40000, 40100, 41000, 41100, 3, 4]


def test_a_wide_table_names_the_cell_or_heading_at_fault(read):
    with pytest.raises(InputError, match="line 3: 'x' in column '1/14/21' is not a number"):
        read("place,1/13/21,1/14/21\na,5,7\nb,1,x\n")
    with pytest.raises(InputError, match="line 1: the heading '1/l4/21' is not a date"):
        read("place,1/13/21,1/l4/21,1/15/21\na,5,7,9\n")


@pytest.mark.parametrize("first", ["date", ""])
def test_a_column_for_each_place(read, first):
    content = f"{first},weekday,a,Total\n2021-01-13,Wed,5,5\n2021-01-14,Thu,7,7\n"
    assert rows(read(content, across="places")) == CASE_ROWS


def test_a_long_table_declared_as_wide_is_refused(read):
    with pytest.raises(InputError, match="has a geo_value column, so it is not wide"):
        read(CASES, across="places")


def test_indicators_are_named_by_their_columns_or_by_a_setting(read):
    content = "date,visits,searches\n2021-01-13,1.5,\n2021-01-14,2,3\n"
    wide = read(content, "indicators", across="signals")
    assert [(row[0], row[3]) for row in rows(wide)] == [("searches", 3), ("visits", 1.5), ("visits", 2)]
    assert rows(read(content, "indicators", signal="searches")) == [("searches", "all", "2021-01-14", 3)]
    with pytest.raises(InputError, match=r"no column names the signal.*--signal"):
        read(CASES, "indicators")


def test_totals_become_counts_across_gaps_and_falls(read):
    reading = read(series([30, 32, 31, "", 40]), values="cumulative")
    assert [row[1:] for row in rows(reading)] == [("2021-01-02", 2), ("2021-01-03", -1), ("2021-01-05", 9)]
    assert notes(reading)["first_totals"] == 1


def test_a_column_named_as_totals_is_cumulative(read):
    assert read(series([0, 2, 5]).replace("cases", "total_cases")).frame.value.tolist() == [0, 2, 3]


@pytest.mark.parametrize("seed", range(5))
def test_revised_totals_give_the_counts_known_at_each_issue(seed):
    random, days = np.random.default_rng(seed), pd.date_range("2021-01-01", periods=12)
    keys = ["geo_value", "time_value"]
    raw = pd.MultiIndex.from_product([["a", "b"], days[:6], days[6:]], names=[*keys, "issue"]).to_frame(index=False)
    raw = raw.assign(value=random.choice([np.nan, 1, 2, 5, 9], len(raw))).sample(frac=0.5, random_state=random)
    daily = read_frame(raw, "cases", TableOptions(values="cumulative"), origin="totals").frame

    def as_of(table, day):
        newest = table[table.issue <= day].sort_values("issue").drop_duplicates(keys, keep="last")
        return newest.set_index(keys).value.dropna().sort_index()

    for day in days[6:]:
        assert as_of(daily, day).to_dict() == as_of(raw, day).groupby("geo_value").diff().dropna().to_dict()


def test_values_unlike_their_declaration_get_a_warning(read):
    counts = [5, 9, 3, 8, 2, 7, 1, 6] * 3
    assert warnings(read(series(np.cumsum(counts)), values="counts")) == ["looks_cumulative"]
    assert warnings(read(series(counts), values="cumulative")) == ["looks_daily"]
    assert warnings(read(series(counts))) == []


def test_rates_become_counts_through_populations(read):
    geography = read("geo_value,population\na,200000\n", "geography").frame
    reading = read(CASES + "b,2021-01-13,1\n", geography=geography, values="rates")
    assert reading.frame.value.tolist() == [10, 14]
    assert warnings(reading) == ["no_population"]
    assert reading.unit == "counted_rates"


def test_exact_repeats_are_merged_with_a_note(read):
    reading = read(CASES + "a,13/01/2021,5.0\n")
    assert rows(reading) == CASE_ROWS
    assert "line 4 repeats line 2" in reading.notes[0].message


@pytest.mark.parametrize(("first", "second"), [(5, 7), (7, 5)])
def test_conflicting_repeats_are_refused_in_either_order_naming_both_lines(read, first, second):
    content = "geo_value,time_value,issue,value\na,2021-01-13,2021-01-14,{}\na,2021-01-13,2021-01-15,6\n"
    with pytest.raises(InputError, match=f"line 2 and line 4 disagree about .*2021-01-13.* {first} and {second}"):
        read((content + "a,2021-01-13,2021-01-14,{}\n").format(first, second))


def test_a_conflict_points_to_the_column_that_may_explain_it(read):
    with pytest.raises(InputError, match=r"split by 'Kreis'.*--column geo_value="):
        read("Kreis,date,cases\na,2021-01-13,5\nb,2021-01-13,7\n")


def test_a_place_with_two_populations_is_refused(read):
    with pytest.raises(InputError, match="line 2 and line 3 disagree about geo_value 'a': population is 5 and 7"):
        read("geo_value,population\na,5\na,7\n", "geography")


def test_equal_rows_of_a_line_list_are_different_people(read):
    reading = read(
        "onset,reported,age\n" + "2021-01-10,2021-01-13,40\n" * 3 + ",2021-01-13,\n2021-01-10,,\n", "linelist"
    )
    assert rows(reading) == [(None, None, "2021-01-13", 1), (None, "2021-01-10", "2021-01-13", 3)]
    assert (reading.rows_read, notes(reading)) == (5, {"no_report_date": 1})


def test_a_line_list_is_reduced_as_it_streams(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 2000)
    monkeypatch.setattr(gathering, "ROWS_BEFORE_RECOUNT", 10)
    monkeypatch.setattr(gathering, "MOST_ROWS", 2)
    moments = pd.date_range("2021-01-13", periods=2 * 1440, freq="min")
    pd.DataFrame({"id": range(len(moments)), "report_date": moments}).to_csv(tmp_path / "cases.csv", index=False)
    shares = []
    assert read_table(tmp_path / "cases.csv", "linelist", progress=shares.append).frame["count"].tolist() == [1440] * 2
    assert shares == sorted(shares)
    assert (len(shares) > 10, shares[-1]) == (True, 1)


def test_row_numbers_are_not_taken_for_counts(read):
    content = "N,report_date\n" + "".join(f"{number},2021-01-13\n" for number in range(1, 21))
    with pytest.raises(InputError, match="seems to number the rows"):
        read(content, "linelist")
    assert read(content, "linelist", columns={"count": ""}).frame["count"].tolist() == [20]


@pytest.mark.parametrize("content", ["onset,reported\nPatient Zero,2021-01-13\n", "Patient Zero,2021-01-13\n"])
def test_messages_do_not_quote_a_persons_details(read, content):
    with pytest.raises(InputError) as refusal:
        read(content, "linelist")
    assert "Zero" not in str(refusal.value)


def test_negative_and_zero_delays_are_kept_and_tallied_apart(read):
    onsets = ["2021-01-16 10:00", "2021-01-13 12:00", "2021-01-13 10:00", "2021-01-11 10:00"]
    reading = read("onset_date,report_date\n" + "".join(f"{onset},2021-01-13 10:00\n" for onset in onsets), "linelist")
    frame = reading.frame
    assert dict(zip((frame.report_date - frame.onset_date).dt.days, frame["count"], strict=True)) == {-3: 1, 0: 2, 2: 1}
    tally = check_input("cases", reading, None, ModelSettings(), run_plainly)[-1].message
    assert "1 with a negative delay, 2 with a zero delay" in tally
