"""Dates, numbers and place codes."""

import pytest

from flows.errors import InputError
from tests.flows.inputs.reading.tables import HEADER, notes, rows, warnings


def dated(*days):
    return "date,value\n" + "".join(f'"{day}",1\n' for day in days)


def valued(*values, separator=";"):
    lines = [f'2021-01-{day:02}{separator}"{value}"\n' for day, value in enumerate(values, 1)]
    return f"date{separator}value\n" + "".join(lines)


def placed(*places):
    return HEADER + "".join(f"{place},2021-01-13,{value}\n" for value, place in enumerate(places))


def days(reading):
    return [row[1] for row in rows(reading)]


@pytest.mark.parametrize(
    "text",
    [
        *("2021-1-14", "2021/01/14 00:00:00", "2021-01-14T23:30:00-05:00", "20210114", "20210114.0", "14012021"),
        *("14/01/2021", "1/14/2021 11:30 PM", "14.01.2021, 00:00 Uhr", "1/14/21", "44210", "44210.75"),
        *("14 Jan 2021", "Thursday, January 14th, 2021", "14jan2021", "14. Jänner 2021", "14 de enero de 2021"),
        *("2021年1月14日", "1610582400000", "14JAN2021:08:00:00"),
    ],
)
def test_a_date_is_read_however_it_is_written(read, text):
    assert days(read(dated(text))) == ["2021-01-14"]


@pytest.mark.parametrize(
    "texts", [("02/01/21", "13/01/21"), ("01/02/21", "01/13/21"), ("21-01-02", "21-01-13"), ("2-Jan-21", "13-Jan-21")]
)
def test_the_whole_column_decides_the_order(read, texts):
    assert days(read(dated(*texts))) == ["2021-01-02", "2021-01-13"]


def test_one_column_settles_the_order_of_another(read):
    reading = read("onset_date,report_date\n02/01/2021,13/01/2021\n", "linelist")
    assert rows(reading) == [(None, "2021-01-02", "2021-01-13", 1)]


def test_the_date_format_may_change_between_files_and_within_one(read):
    assert days(read(dated("2020-04-11 22:45:33"), date_order="mdy")) == ["2020-04-11"]
    assert days(read(dated("4/12/20 23:18"), date_order="mdy")) == ["2020-04-12"]
    both = dated("2020-04-11 22:45:33", "4/12/20 23:18")
    assert days(read(both, date_order="mdy")) == ["2020-04-11", "2020-04-12"]
    assert days(read(both + "4/13/20 23:07,1\n")) == ["2020-04-11", "2020-04-12", "2020-04-13"]
    with pytest.raises(InputError, match=r"line 3: '4/12/20' .* no date in the file settles it.*--date-order"):
        read(both)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (("13/01/2021", "01/14/2021"), "line 2: .* cannot have the month first, but .* line 3"),
        (("13/01/21", "01/14/21"), "line 2: .* cannot have the month first, but .* line 3"),
        (("2021-11-01", "2021-12-01", "13/01/2021"), "line 2: .* swapped by a spreadsheet"),
        (("2021-02-28", "2021-02-30"), "line 3: '2021-02-30' in column 'date' is not a date"),
        (("2021-01-14", "0201-01-15"), "line 3: .* outside the years 1900 to 2099"),
        (("2021-01-14", "2201-01-15"), "line 3: .* outside the years 1900 to 2099"),
        (("2021-01-14", "", "2021-01-16"), "line 3: column 'date' gives no time_value"),
        (("2021-Q2",), "are months"),
        (("2021-01-13 00:00 - 2021-01-19 23:59",), "is not a date"),
        (("202102",), "are months"),
        (("22294",), "is not a date"),
    ],
)
def test_doubtful_dates_are_refused(read, texts, message):
    with pytest.raises(InputError, match=message):
        read(dated(*texts))


def test_a_declared_order_that_does_not_fit_is_refused(read):
    with pytest.raises(InputError, match="not a date with the month first"):
        read(dated("13/01/2021"), date_order="mdy")


def test_a_date_far_from_the_others_gets_a_warning(read):
    (note,) = read(dated("2021-01-14", "2012-01-15", "2021-01-16")).notes
    assert note.warning
    assert "Check 2012-01-15 on line 3" in note.message


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (("1.234", "12,5"), [1234, 12.5]),
        (("1,234", "12.5"), [1234, 12.5]),
        (("1.234", "0.125"), [1.234, 0.125]),
        (("1.234", "1.234.567"), [1234, 1234567]),
        (("1\u202f234,5", "1'234"), [1234.5, 1234]),
        (("1,23,456", "1.5E+03"), [123456, 1500]),
        (("−3", "+１２"), [-3, 12]),
    ],
)
def test_the_whole_column_decides_the_decimal_mark(read, texts, numbers):
    assert read(valued(*texts)).frame.value.tolist() == numbers


@pytest.mark.parametrize(("decimal", "number"), [(",", 1234), (".", 1.234)])
def test_a_mark_that_could_be_either_is_asked_for(read, decimal, number):
    with pytest.raises(InputError, match=r"line 3: '1\.234' .*--decimal"):
        read(valued("987", "1.234"))
    assert read(valued("987", "1.234"), decimal=decimal).frame.value.tolist() == [987, number]


def test_between_commas_counts_have_thousands_and_measurements_have_fractions(read):
    counts = read(valued("1,234", separator=","))
    assert (counts.frame.value.tolist(), warnings(counts)) == ([1234], ["thousands"])
    assert read(valued("1.234", separator=","), "indicators", signal="s").frame.value.tolist() == [1.234]


@pytest.mark.parametrize("text", [">5", "about 12", "inf", "1e999", "#DIV/0!", "12²", "1,2,3", "5%", "12 5", "1,5"])
def test_a_cell_that_is_not_a_number_is_refused(read, text):
    with pytest.raises(InputError, match=r"line 3: .* in column 'value'"):
        read(valued("1.5", text))


@pytest.mark.parametrize("text", ["#DIV/0!", "(withheld)"])
def test_a_first_row_with_a_bad_number_is_not_taken_for_units(read, text):
    with pytest.raises(InputError, match=r"line 2: .* is not a number"):
        read(f"geo_value,population\nus,{text}\nca,5\n", "geography")


def test_percentages_become_probabilities(read):
    assert read("delay;probability\n1;25 %\n2;75,0%\n", "delay").frame.probability.tolist() == [0.25, 0.75]


@pytest.mark.parametrize("delay", ["1.5", "100000000"])
def test_a_delay_is_a_moderate_number_of_whole_days(read, delay):
    with pytest.raises(InputError, match=r"line 3: .* whole number of days"):
        read(f"delay,probability\n1,0.5\n{delay},0.5\n", "delay")


@pytest.mark.parametrize("text", ["", "NA", "n/a", "NaN", "null", "#N/A", "-"])
def test_a_missing_value_is_not_zero(read, text):
    reading = read(valued("5", text))
    assert reading.frame.value.tolist() == [5]
    assert notes(reading) == {"no_value": 1}


def test_a_missing_value_with_an_issue_is_a_deletion(read):
    reading = read("date,value,issue\n2021-01-13,5,2021-01-14\n2021-01-13,,2021-01-15\n")
    assert [row[2] for row in rows(reading)] == [5, None]


def test_codes_that_lost_their_zeros_meet_the_geography(read):
    geography = read("geo_value,name,parent\n01,Alabama,\n01001,Autauga,1.0\nca,São Paulo,\n", "geography").frame
    assert geography.parent.dropna().tolist() == ["01"]
    reading = read(placed("1001.0", "1", "SA\u0303O\xa0PAULO", "001"), geography=geography)
    assert {row[0]: row[2] for row in rows(reading)} == {"01001": 0, "01": 1, "ca": 2, "001": 3}


def test_a_code_that_fits_two_places_is_refused(read):
    geography = read("geo_value\n01\n001\n", "geography").frame
    with pytest.raises(InputError, match=r"line 2: '1' .* could be any of '001', '01'"):
        read(placed("1"), geography=geography)


def test_two_spellings_of_a_code_get_a_warning_without_a_geography(read):
    assert warnings(read(placed("01001", "1001"))) == ["similar_places"]


def test_na_is_a_place_where_it_can_be_one(read):
    assert read(placed("NA", "Nan")).frame.geo_value.tolist() == ["NA", "Nan"]
    assert rows(read("geo_value,parent\nNA,\nUS,NA\n", "geography"))[1][2] == "NA"
    assert rows(read("geo_value,parent\nCA,US\nUS,NA\n", "geography"))[1][2] is None
    cases = "geo_value,report_date\nNA,2021-01-13\n{},2021-01-13\n"
    assert [row[0] for row in rows(read(cases.format("ZA"), "linelist"))] == ["NA", "ZA"]
    assert [row[0] for row in rows(read(cases.format("01001"), "linelist"))] == [None, "01001"]


def test_rows_of_totals_are_left_out_unless_total_is_a_known_place(read):
    assert read(placed("a", "Total")).frame.geo_value.tolist() == ["a"]
    assert read(placed("Total")).frame.geo_value.tolist() == ["Total"]
    geography = read("geo_value,parent\nTotal,\na,Total\n", "geography").frame
    assert read(placed("a", "Total"), geography=geography).frame.geo_value.tolist() == ["Total", "a"]


def test_places_named_only_on_their_first_row_are_refused(read):
    with pytest.raises(InputError, match="line 3: column 'geo_value' gives no geo_value"):
        read(placed("a", "", "b", ""))


def test_too_many_places_or_place_days_are_refused(read):
    with pytest.raises(InputError, match="100,001 places, and the limit is 100,000"):
        read(placed(*range(100_001)))
    with pytest.raises(InputError, match="limit of 100,000,000 place-days"):
        read(placed(*range(15_000)) + "0,2001-01-13,1\n")
