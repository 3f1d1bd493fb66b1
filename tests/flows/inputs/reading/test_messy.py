"""Bad cells, stray dates, repeated ids and suppressed counts, in simulated tables. Each message's advice is tried."""

import io
import re
import shlex
from datetime import date, timedelta

import openpyxl
import pandas as pd
import pytest
import xlwt

from flows.errors import InputError
from tests.flows.inputs.reading.tables import notes, rows, warnings

DAYS = [date(2025, 1, 1) + timedelta(day) for day in range(60)]


def series(*changes, places=("a",), header="place,date,cases", value=lambda day: 50 + day.day % 7):
    """changes : a line's number, and what it then holds."""
    lines = [header, *(f"{place},{day},{value(day)}" for place in places for day in DAYS)]
    for number, text in changes:
        lines[number - 1 : number] = [text]
    return "\n".join(lines) + "\n"


def linelist(*more, each=6, form="%Y-%m-%d", ids=None):
    lines = [f"{day - timedelta(3):{form}},{day:{form}}" for day in DAYS for _ in range(each)]
    lines = [f"C{number},{line}" for number, line in enumerate(lines)] if ids else lines
    return "\n".join([f"{ids + ',' if ids else ''}onset,reported", *lines, *more]) + "\n"


def told(reading):
    return " ".join(note.message for note in reading.notes if note.warning)


@pytest.mark.parametrize(
    ("form", "onset", "report"),
    [
        ("%Y-%m-%d", "2025-13-01", "2025-02-01"),
        ("%Y-%m-%d", "Jan 2025", "2025-02-01"),
        ("%Y-%m-%d", "0225-01-20", "2025-02-01"),
        ("%d/%m/%y", "30/02/25", "01/02/25"),
        ("%d.%m.%Y", "01.25.2025", "01.02.2025"),
        ("%m/%d/%Y", "no symptoms", "02/01/2025"),
    ],
)
def test_an_unusable_onset_is_a_case_without_one(read, form, onset, report):
    reading = read(linelist(f"{onset},{report}", form=form), "linelist")
    assert (None, None, "2025-02-01", 1) in rows(reading)
    assert (reading.frame["count"].sum(), warnings(reading)) == (361, ["unusable_onset_date"])
    assert "line 362" in told(reading)


def test_many_unusable_onsets_are_refused_with_an_option_that_works(read):
    content = linelist(*["asymptomatic,2025-02-01"] * 90)
    with pytest.raises(InputError, match=r"line 362: .* 90 of 450 cells .* up to 5%") as refusal:
        read(content, "linelist")
    share = re.search(r"max_unusable = ([\d.]+)", str(refusal.value))[1]
    assert notes(read(content, "linelist", max_unusable=share)) == {"unusable_onset_date": 90}


@pytest.mark.parametrize(
    "line",
    ["a,2025-01-09,5o", "a,2025-01-09,#REF!", "a,2025-01-09,1e999", "a,2025-01-99,50", "a,,50", "a,2205-01-09,50"],
)
def test_one_bad_cell_of_a_series_costs_only_its_row(read, line):
    reading = read(series((10, line)))
    assert rows(reading) == [row for row in rows(read(series())) if row[1] != "2025-01-09"]
    assert "line 10" in told(reading)


def test_a_bad_value_is_never_a_zero_nor_a_withdrawal(read):
    assert len(read(series((10, "a,2025-01-09,x1")), absent="zero").frame) == 59
    issued = series(header="place,date,cases,issue", value=lambda day: f"50,{day + timedelta(1)}")
    assert read(issued + "a,2025-01-09,x1,2025-01-20\n").frame.value.tolist() == [50] * 60
    shares = series((10, "a,2025-01-09,250"), value=lambda day: 2.5)
    assert read(shares, values="percent").frame.value.tolist() == [2.5] * 59
    assert read(series((10, 'a,2025-01-09,"2,5"'), value=lambda day: 2.5)).frame.value.tolist() == [2.5] * 59


def saved(form, error):
    table = [["date", "cases"], *([day, 50] for day in DAYS)]
    data = io.BytesIO()
    if form == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("cases")
        for line, (day, cases) in enumerate(table):
            sheet.write(line, 0, day, xlwt.easyxf(num_format_str="YYYY-MM-DD"))
            sheet.row(line).set_cell_error(1, "#DIV/0!") if line == error else sheet.write(line, 1, cases)
        book.save(data)
    elif form == "xlsx":
        book = openpyxl.Workbook()
        for line, (day, cases) in enumerate(table):
            book.active.append([day, "#DIV/0!" if line == error else cases])
        book.save(data)
    else:
        frame = pd.DataFrame(table[1:], columns=table[0]).astype(object)
        frame.loc[frame.index + 1 == error, "cases"] = "#DIV/0!"
        frame.to_excel(data, index=False, engine="odf")
    return data.getvalue()


@pytest.mark.parametrize("form", ["xlsx", "xls", "ods"])
def test_each_kind_of_workbook_is_read_and_its_error_cells_are_named(read, form):
    clean = read(saved(form, None), name=f"cases.{form}")
    assert (rows(clean), warnings(clean)) == ([("all", str(day), 50) for day in DAYS], [])
    assert "On row 10, '#DIV/0!' in column 'cases'" in told(read(saved(form, 9), name=f"cases.{form}"))


@pytest.mark.parametrize("stray", ["2025-03-20", "2026-01-09", "2024-01-09", "2024-12-09", "1970-01-01", "2099-01-01"])
@pytest.mark.parametrize("kind", ["cases", "indicators", "linelist"])
def test_a_stray_date_is_named_and_set_aside_unless_it_is_to_be_kept(read, kind, stray):
    clean = linelist() if kind == "linelist" else series(places="abcd", header="place,date,value")
    content = clean + (f",{stray}\n" if kind == "linelist" else f"a,{stray},50\n")
    reading = read(content, kind, signal="s")
    assert rows(reading) == rows(read(clean, kind, signal="s"))
    assert re.search(f"line {content.count(chr(10))}, the .* {stray} ", told(reading))
    if stray.startswith("202"):
        assert len(read(content, kind, signal="s", strays="keep").frame) == len(reading.frame) + 1


def test_strays_at_both_ends_in_weeks_and_in_issues(read):
    weeks = "week,cases\n" + "".join(f"2025-W{week:02},9\n" for week in range(1, 21))
    assert len(read(weeks + "2024-W05,9\n2025-W40,9\n2025-W54,9\n", absent="zero").frame) == 20
    issued = series(header="place,date,cases,issue", value=lambda day: f"50,{day + timedelta(1)}")
    assert notes(read(issued + "a,2025-03-01,70,2026-03-02\n")) == {"stray_dates": 1}


def test_tomorrows_rows_wait_for_their_day(read):
    days = [date.today() + timedelta(ahead) for ahead in range(-30, 5)]
    reading = read("date,cases\n" + "".join(f"{day},{9 * (day < date.today())}\n" for day in days))
    assert notes(reading) == {"after_today": 3}


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("linelist", linelist("2025-03-28,2025-03-30", each=1)),  # A new case, where they had become rare.
        ("linelist", linelist(*["2025-03-10,2025-03-12"] * 20)),  # The reports after a holiday.
        ("linelist", linelist(*["2026-03-10,2026-03-12"] * 4)),  # The next year's outbreak.
        ("cases", series(places="abcd") + "".join(f"{place},2025-04-01,50\n" for place in "abcd")),  # A feed resumes.
    ],
)
def test_news_after_a_silence_is_no_stray(read, kind, content):
    assert "stray_dates" not in notes(read(content, kind))


@pytest.mark.parametrize("name", ["Case ID", "id", "patient_id"])
def test_an_export_that_was_appended_twice_counts_once(read, name):
    clean = linelist(",2025-02-01,2025-02-02", "NA,2025-02-01,2025-02-02", ",2025-02-01,2025-02-02", ids=name)
    twice = read(clean + "\n".join(clean.splitlines()[:101]) + "\n", "linelist")
    assert rows(twice) == rows(read(clean, "linelist"))
    assert (twice.frame["count"].sum(), "100 ids" in told(twice)) == (363, True)
    assert not re.search(r"C\d", repr(twice))
    assert read(clean + "C0,,2025-01-01\n", "linelist", columns={"case_id": ""}).frame["count"].sum() == 364


def test_a_corrected_case_takes_its_last_row_but_a_person_can_fall_ill_again(read):
    again = "C0,2025-02-20,2025-02-25"
    corrected = read(linelist(again, ids="case_id"), "linelist")
    assert (corrected.frame["count"].sum(), rows(corrected)[0][-1]) == (360, 5)
    assert read(linelist(again, ids="patient_id"), "linelist").frame["count"].sum() == 361


def test_ids_of_clusters_or_within_places_merge_no_cases(read):
    clusters = read(re.sub(r"C\d*(\d),", r"\1,", linelist(ids="id")), "linelist")
    assert (clusters.frame["count"].sum(), warnings(clusters)) == (360, ["doubtful_ids"])
    assert read("id,place,reported\n1,a,2025-01-01\n1,b,2025-01-01\n", "linelist").frame["count"].sum() == 2


@pytest.mark.parametrize(
    ("cell", "options", "bounds"),
    [
        ("< 5", {}, (2, 0, 4)),
        ("≤10", {}, (5, 0, 10)),
        ("1–4", {}, (2.5, 1, 4)),
        ("Less than 3", {}, (1, 0, 2)),
        ("<0.1", {"values": "percent"}, (0.05, 0, 0.1)),
        ("*", {"suppressed": {"*": "1-4"}}, (2.5, 1, 4)),
        ("", {"suppressed": {"": "<5"}}, (2, 0, 4)),
        ("-999.0", {"suppressed": {"-999": "0-2"}}, (1, 0, 2)),
    ],
)
def test_a_suppressed_value_keeps_its_range(read, cell, options, bounds):
    found = rows(read(series((2, f"a,2025-01-01,{cell}")), **options))
    assert (found[0][2:], found[1][3:]) == (bounds, (None, None))


@pytest.mark.parametrize("mark", ["*", "supp.", "-999", "-1"])
def test_a_mark_or_code_is_refused_with_an_option_that_works(cli, tmp_path, mark):
    (tmp_path / "cases.csv").write_text(series(value=lambda day: mark if day.day % 3 else 5 + day.day % 2))
    refusal = cli("check", "--rows", "--cases", "cases.csv").err
    advice = shlex.split(re.search(r"as with (--suppressed .*?) \(in", refusal)[1])
    assert "a,2025-01-01,2.0,0.0,4.0" in cli("check", "--rows", "--cases", "cases.csv", *advice).out


def test_a_line_list_of_counts_that_holds_its_own_total_is_questioned(read):
    content = "reported,age,count\n2025-01-01,0-17,3\n2025-01-01,18+,4\n2025-01-01,all,7\n"
    assert "--where linelist:age=all" in told(read(content, "linelist"))
    assert read(content, "linelist", where={"age": "all"}).frame["count"].tolist() == [7]


def test_ranges_add_up_and_real_corrections_are_no_codes(read):
    summed = read("date,age,cases\n2025-01-01,young,<5\n2025-01-01,old,20\n2025-01-02,old,9\n", sum_over="age")
    assert [row[2:] for row in rows(summed)] == [(22, 20, 24), (9, None, None)]
    assert "--suppressed -99=1-4" in told(read(series((5, "a,2025-01-04,-99"))))
    corrected = series(
        *((line, f"a,{DAYS[line - 2]},{value}") for line, value in ((5, -99), (9, -3), (12, -1), (20, -1)))
    )
    assert (read(corrected).frame.value < 0).sum() == 4


@pytest.mark.parametrize(("total", "unlisted"), [("Both sexes", 0), ("Persons", 9), ("P", 0), ("P", 9)])
def test_the_advice_on_a_table_by_sex_picks_its_total_and_never_sums_over_it(read, total, unlisted):
    groups = (("F", 20), ("M", 25), (total, 45 + unlisted))
    content = "date,sex,cases\n" + "".join(f"{day},{sex},{cases}\n" for day in DAYS for sex, cases in groups)
    with pytest.raises(InputError, match=f"--where '?sex={total}") as refusal:
        read(content)
    assert "sum" not in str(refusal.value)
    assert set(read(content, where={"sex": total}).frame.value) == {45 + unlisted}


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("place,date,cases", ",{day},{cases}", "the column of places, 'place', is empty"),
        ("date,cases", "{day},{cases}", "no column of places was found"),
        ("Gemeinde,date,cases", "g{cases},{day},{cases}", "no column of places was found.*--column geo_value=Gemeinde"),
    ],
)
def test_a_lack_of_places_is_named_as_the_cause(read, header, row, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read("\n".join([header, *(row.format(day=day, cases=cases) for day in DAYS for cases in (5, 9))]))
    assert "'all'" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "typed", "codes"),
    [
        ("fips", "5 41 201", "005 041 201"),
        ("county_fips", "1 37", "001 037"),
        ("fips", "6 48", "06 48"),
        ("fips", "6 6037 48201", "06 06037 48201"),
        ("fips", "1234 6037101110", "1234 6037101110"),
        ("place", "1 037", "1 037"),
    ],
)
def test_codes_regain_their_zeros_or_stay_as_typed(read, name, typed, codes):
    reading = read(f"{name},date,cases\n" + "".join(f"{code},2025-01-01,1\n" for code in typed.split()))
    assert set(reading.frame.geo_value) == set(codes.split())
