"""Week codes, weeks dated by a day, and absent weeks."""

from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flows.errors import InputError
from flows.inputs.reading.spellings import week_code
from tests.flows.inputs.reading.tables import rows, warnings, workbook

ISO = ["{y}-W{w:02}", "{y}W{w:02}", "{y}-w{w}", "{y}-KW{w:02}", "KW {w}/{y}", "W{w:02} {y}", "Week {w}, {y}"]
BARE = ["{y}{w:02}", "{y}{w:02}.0", "{y}-{w:02}", "{y}/{w}", "{w:02}/{y}", "{y}_{w:02}", "{y}-EW{w:02}"]
ACROSS_53 = [("a", "2020-12-27", 5), ("a", "2021-01-03", 7), ("a", "2021-01-10", 9)]


def table(*labels, column="week"):
    return f"place,{column},cases\n" + "".join(f"a,{label},{5 + 2 * at}\n" for at, label in enumerate(labels))


@settings(max_examples=300)
@given(st.dates(date(1901, 1, 1), date(2098, 12, 31)), st.sampled_from(["iso", "mmwr"]), st.sampled_from(ISO + BARE))
def test_a_days_week_ends_within_six_days_however_it_is_spelled(day, calendar, form):
    """A week belongs to the year of its fourth day, and is numbered by that day's place in the year."""
    last = day + timedelta(({"iso": 6, "mmwr": 5}[calendar] - day.weekday()) % 7)
    fourth = last - timedelta(3)
    code = week_code(form.format(y=fourth.year, w=(fourth.timetuple().tm_yday + 6) // 7))
    assert (code.last_day(calendar), code.iso) == (last, form in ISO)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (table("2020-W52", "2020-W53", "2021-W01"), {}),
        (table(202052, 202053, 202101), {"weeks": "iso"}),
        (table("2020,52", "2020,53", "2021,1", column="Jahr,KW"), {"weeks": "iso"}),
        (table("2020,W52", "2020,W53", "2021,W1", column="y,w"), {"columns": {"year": "y", "week": "w"}}),
        ("Cases\nplace,2020-W52,2020-W53,2021-W01\na,5,7,9\n", {}),
        ("place,202052,202053,202101\na,5,7,9\n", {"weeks": "iso"}),
        ("year,week,a\n2020,52,5\n2020,53,7\n2021,1,9\n", {"weeks": "iso", "across": "places"}),
        (table("2020-12-27", "2021-01-03", "2021-01-10"), {}),
        (table("2020-12-21", "2020-12-28", "2021-01-04", column="week_start"), {"dated_by": "first"}),
        (table("2020-W52", "2020-W53", "2021-W01"), {"dated_by": "first"}),
    ],
)
def test_every_layout_gives_each_weeks_last_day_and_whole_value(read, content, options):
    reading = read(content, **options)
    assert (rows(reading), warnings(reading)) == (ACROSS_53, [])
    assert "2021-01-04 to 2021-01-10" in reading.understood["weeks"]


def test_a_workbooks_numbers_are_weeks_too(read):
    content = workbook(cases=[["year", "week", "cases"], [2025, 53.0, 5], ["Total", None, 5]])
    assert rows(read(content, weeks="mmwr")) == [("all", "2026-01-03", 5)]


def test_an_issue_given_as_a_week_counts_from_its_last_day(read):
    reading = read("time_value,issue,value\n202601,202602,5\n", weeks="mmwr")
    assert rows(reading) == [("all", "2026-01-10", 5, "2026-01-17")]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (table(202611), {}, "line 2: '202611' .* does not say its calendar. Set --weeks iso .*--weeks mmwr"),
        (table("2026-01", "2026-02"), {}, "does not say its calendar"),
        (table("2025-W52", "2025-W53"), {}, "line 3: '2025-W53' .*ISO calendar, 2025 has weeks 1 to 52.*--weeks mmwr"),
        (table(202653), {"weeks": "mmwr"}, "MMWR calendar, 2026 has weeks 1 to 52.*--weeks iso"),
        ("place,2021-W52,2021-W53\na,1,2\n", {}, r"line 1: the heading '2021-W53' .* 1 to 52\. Correct it\.$"),
        (table("2026-W00"), {}, "2026 has weeks 1 to 53"),
        (table("2026-W01", "2026-W02", "2026-01-18"), {}, "line 4: '2026-01-18' .* is not a week"),
        (table(1, 2), {}, "--column year="),
        (table("2025/26,1", column="year,week"), {}, "line 2: '2025/26' .* is not a year"),
        (table("2021-01-03", column="week_start"), {}, "seem to start their weeks.*--dated-by first"),
        (table("2021-01-04", "2021-01-11", "2021-01-19"), {"dated_by": "first"}, "line 4: 2021-01-19 is a Tuesday"),
    ],
)
def test_doubtful_weeks_are_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


MONDAYS = [date(2021, 1, 4) + timedelta(weeks=week) for week in range(12)]
SUNDAYS = [day - timedelta(1) for day in MONDAYS]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (table(*MONDAYS), {}, ["week_starts"]),
        (table(*MONDAYS), {"dated_by": "last"}, []),
        (table(*MONDAYS, column="week_ending"), {}, []),
        (table(*SUNDAYS), {}, []),
        (table(*SUNDAYS), {"weeks": "mmwr"}, ["week_starts"]),
        (table(*SUNDAYS[:5], MONDAYS[5]), {}, ["off_rhythm"]),
        (table("2026-W01", column="mmwr_week"), {}, ["week_calendar"]),
        ("place,2026-Wl,2026-W2,2026-W3\na,1,2,3\n", {}, ["odd_headings"]),
    ],
)
def test_only_doubtful_dates_get_a_warning(read, content, options, expected):
    assert warnings(read(content, **options)) == expected


def test_only_the_weekly_indicators_move_to_their_last_day(read):
    content = "signal,date,value\nd,2021-01-04,1\nd,2021-01-05,1\nw,2021-01-04,2\nw,2021-01-11,2\n"
    days = [row[2] for row in rows(read(content, "indicators", dated_by="first"))]
    assert days == ["2021-01-04", "2021-01-05", "2021-01-10", "2021-01-17"]


def test_absent_weeks_are_zeros_only_if_set_and_an_empty_cell_never_is(read):
    content = "place,week,age,cases\na,2026-W01,all,1\na,2026-W03,all,2\nb,2026-W02,all,\nb,2026-W04,60+,1\n"
    assert "absent_weeks" in warnings(read(content, where={"age": "all"}))
    frame = read(content, where={"age": "all"}, absent="zero").frame
    assert frame.groupby("geo_value").value.agg(list).to_dict() == {"a": [1, 0, 2, 0], "b": [0, 0, 0]}


def test_an_absent_week_is_zero_from_the_first_issue_that_reaches_it(read):
    versions = ["a,2026-W01,2026-01-08,1", "b,2026-W01,2026-01-15,3", "a,2026-W02,2026-01-15,2"]
    reading = read("\n".join(["place,week,issue,cases", *versions, ""]), absent="zero")
    assert rows(reading)[2:] == [
        ("b", "2026-01-04", 0, "2026-01-08"),
        ("b", "2026-01-04", 3, "2026-01-15"),
        ("b", "2026-01-11", 0, "2026-01-15"),
    ]


def test_zeros_are_not_put_between_the_weeks_of_a_table_that_also_has_days(read):
    content = "signal,date,value\nd,2021-01-05,1\n" + "".join(f"w,{day},2\n" for day in SUNDAYS)
    with pytest.raises(InputError, match="mixes days and weeks"):
        read(content, "indicators", absent="zero")


def test_check_shows_the_days_that_each_row_covers(cli, tmp_path):
    (tmp_path / "cases.csv").write_text("week,age,sex,cases\n202611,a,f,1\n202611,b,f,2\n202611,c,f,4\n202611,a,m,8\n")
    chosen = ["--where", "age=a", "--where", "age=b", "--where", "cases:sex=f", "--sum-over", "age"]
    outcome = cli("check", "--cases", "cases.csv", "--weeks", "mmwr", *chosen)
    assert "2026-03-21      3  Sun 2026-03-15 to Sat 2026-03-21" in outcome.out
