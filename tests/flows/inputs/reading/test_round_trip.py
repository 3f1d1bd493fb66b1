"""A table written in any supported form reads back the same, and damage to it never causes a crash."""

import csv
import gzip
import io
import json
import unicodedata
from contextlib import suppress
from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

from flows.errors import InputError
from flows.settings.tables import KINDS
from tests.flows.inputs.reading.tables import archive, rows, warnings, workbook
from tests.helpers import examples

seeded = settings(
    max_examples=examples(60),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)

FIRST = date(2020, 12, 20)
DAYS = st.integers(0, 40).map(lambda offset: FIRST + timedelta(offset))
NAMES = st.sampled_from(["01001", "ca", "São Paulo", 'O\'Brien; "x", y', "=1+1", "<b>|</b>", "Thüringen"])
NUMBERS = st.one_of(st.integers(-50, 3_000_000), st.integers(0, 10**7).map(lambda number: number / 1000))
SERIES = {"geo_value": NAMES | st.just("NA"), "time_value": DAYS}
TABLES = {  # The key, and the other columns.
    "cases": (SERIES | {"issue": DAYS}, {"value": NUMBERS}),
    "ascertainment": (SERIES, {"value": NUMBERS}),
    "indicators": ({"signal": NAMES} | SERIES, {"value": NUMBERS}),
    "linelist": ({"geo_value": NAMES, "onset_date": DAYS | st.none(), "report_date": DAYS}, {"count": NUMBERS}),
    "delay": (
        {"geo_value": NAMES | st.none(), "time_value": DAYS, "delay": st.integers(0, 45)},
        {"probability": NUMBERS},
    ),
    "geography": (
        {"geo_value": NAMES},
        {"population": NUMBERS | st.none(), "name": NAMES, "geo_type": NAMES.map(str.lower)},
    ),
}
DATE_FORMS = [
    *[(form, None) for form in ("%Y-%m-%d", "%Y/%m/%d 13:45:00", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "serial")],
    *[(form, "dmy") for form in ("%d/%m/%Y", "%d.%m.%y", "%d-%b-%y")],
    ("%m/%d/%y %I:%M %p", "mdy"),
    ("%y-%m-%d", "ymd"),
]


@st.composite
def tables(draw, kind):
    key, others = TABLES[kind]
    keys = draw(st.lists(st.tuples(*key.values()), min_size=1, max_size=8, unique=True))
    return [*key, *others], [[*row, *map(draw, others.values())] for row in keys]


@st.composite
def as_text(draw, header, body):
    """The bytes, and the options that a careful user would declare."""
    form, order = draw(st.sampled_from(DATE_FORMS))
    decimal, thousands = draw(st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")]))
    missing = draw(st.sampled_from(["", "NULL", "#N/A"]))

    def spelled(cell):
        if isinstance(cell, date):
            return (cell - date(1899, 12, 30)).days if form == "serial" else cell.strftime(form)
        if isinstance(cell, int | float):
            return f"{cell:,}".translate({ord(","): thousands, ord("."): decimal})
        return missing if cell is None else cell

    stream = io.StringIO()
    quoting, ending = (
        draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        draw(st.sampled_from(["\n", "\r\n", "\r"])),
    )
    writer = csv.writer(stream, delimiter=draw(st.sampled_from(",;\t|")), quoting=quoting, lineterminator=ending)
    writer.writerows(draw(st.sampled_from([[], [["Simulated, for a test"], []]])))
    writer.writerow(map(draw(st.sampled_from([str, str.upper, lambda name: f" {name.replace('_', ' ')} "])), header))
    writer.writerows([*(map(spelled, row) for row in body), *draw(st.sampled_from([[], [[""] * len(header)]]))])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    text = unicodedata.normalize(draw(st.sampled_from(["NFC", "NFD"][: 1 + ("utf" in encoding)])), stream.getvalue())
    return text.encode(encoding), {"date_order": order, "decimal": decimal}


@st.composite
def as_file(draw, header, body):
    records = [{name: cell for name, cell in zip(header, row, strict=True) if cell is not None} for row in body]
    typed = [
        lambda: workbook(Data=[header, *body]),
        lambda: pd.DataFrame(body, columns=header).to_parquet(),
        lambda: "\n".join(json.dumps(record, default=str) for record in records).encode(),
        lambda: json.dumps(records, default=str, indent=1).encode(),
    ]
    content, options = draw(as_text(header, body)) if draw(st.booleans()) else (draw(st.sampled_from(typed))(), {})
    wrap = draw(st.sampled_from([bytes, lambda data: gzip.compress(data, mtime=0), lambda data: archive({"t": data})]))
    return wrap(content), options


def assert_same(reading, header, body):
    positions = [list(reading.frame).index(name) for name in header]
    found = [tuple(row[position] for position in positions) for row in rows(reading)]
    assert len(found) == len(body)
    assert set(found) == {tuple(str(cell) if isinstance(cell, date) else cell for cell in row) for row in body}


@pytest.mark.parametrize("kind", KINDS)
@seeded
@given(data=st.data())
def test_a_table_in_any_form_reads_back_the_same(read, kind, data):
    header, body = data.draw(tables(kind))
    content, options = data.draw(as_file(header, body))
    assert_same(read(content, kind, **options), header, body)


@pytest.mark.parametrize("kind", ["cases", "linelist"])
@seeded
@given(data=st.data())
def test_without_options_a_table_is_read_rightly_or_the_option_is_asked_for(read, kind, data):
    header, body = data.draw(tables(kind))
    content, _ = data.draw(as_text(header, body))
    try:
        reading = read(content, kind)
    except InputError as error:
        assert "settles it" in str(error)  # noqa: PT017
    else:
        assume("thousands" not in warnings(reading))
        assert_same(reading, header, body)


@seeded
@given(data=st.data(), across=st.sampled_from([None, "places"]), values=st.sampled_from(["counts", "cumulative"]))
def test_a_wide_table_in_any_form_reads_as_the_long_one(read, data, across, values):
    places = data.draw(st.lists(NAMES.map(str.upper), min_size=1, max_size=3, unique=True))
    days = [FIRST + timedelta(offset) for offset in range(data.draw(st.integers(2, 5)))]
    counts = [[0, *(data.draw(st.integers(-5, 60_000)) for _ in days[1:])] for _ in places]
    wide = pd.DataFrame(counts, places, list(map(str, days)))
    wide = wide.cumsum(axis=1) if values == "cumulative" else wide
    wide = wide.T.set_axis(days).reset_index(names="date") if across else wide.reset_index(names="place")
    content, options = data.draw(as_file(list(wide), wide.to_numpy().tolist()))
    long = [[place, *cell] for place, row in zip(places, counts, strict=True) for cell in zip(days, row, strict=True)]
    assert_same(read(content, across=across, values=values, **options), ["geo_value", "time_value", "value"], long)


@pytest.mark.parametrize("kind", ["cases", "linelist", "geography", "delay"])
@seeded
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, kind, data):
    header, body = data.draw(tables(kind))
    content, options = data.draw(as_file(header, body))
    start, lost = int(data.draw(st.floats(0, 1)) * len(content)), data.draw(st.sampled_from([0, 1, 5, 10**6]))
    noise = data.draw(st.binary(max_size=3) | st.text('",;\n0-', max_size=3).map(str.encode))
    with suppress(InputError):
        assert len(read(content[:start] + noise + content[start + lost :], kind, **options).frame) <= len(body) + 3


def test_commas_in_the_title_the_names_and_the_dates_do_not_hide_the_tabs(read):
    text = 'Simulated, for a test\ndate\t"North, upper"\tSouth\nMay 20, 2020\t1\t2\nMay 21, 2020\t3\t4\n'
    assert sorted(read(text.encode(), across="places").frame.value) == [1, 2, 3, 4]
