import gzip
import io
import subprocess
import sys
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

from flows.errors import InputError
from flows.inputs.reading import delimited
from flows.inputs.reading.table import read_frame, read_table
from flows.inputs.reading.text import read_text
from flows.settings.tables import TableOptions
from tests.flows.inputs.reading.tables import CASE_ROWS, CASES, HEADER, archive, notes, rows, warnings, workbook

SHEET = [["geo_value", "time_value", "value"], ["a", date(2021, 1, 13), 5], ["a", datetime(2021, 1, 14, 23, 59), 7]]
RECORDS = '{"geo_value": "a", "date": "2021-01-13", "value": 5}', '{"value": "7", "geo_value": "a", "date": 20210114}'


@pytest.mark.parametrize(
    "content",
    [
        CASES.encode("utf-16-be"),
        CASES.encode("utf-32"),
        "sep=;\n" + CASES.replace(",", ";"),
        "```csv\n" + CASES + "```",
        CASES.replace(",", ', "').replace(', "', ", ").replace("a,", ' "a",'),
        HEADER + "a,2021-01-13,5,\na,2021-01-14,7,\n",
        'Cases, by day\nDate,2021-02-01\n"Draft" only\n\n' + CASES + ",,\nTotal,,12\nSource: simulated",
        HEADER + ",YYYY-MM-DD,(people)\na,2021-01-13,5\n" + HEADER + "a,2021-01-14,7\n,,12\n",
        "\n".join(RECORDS),
        '{"result": 1, "epidata": [' + ",".join(RECORDS) + "]}",
        gzip.compress(workbook(one=SHEET)),
        archive({"__MACOSX/._x.csv": "", "README.txt": "Notes", "data/x.csv": CASES}),
        archive({"geography.csv": "geo_value\na", "cases.csv": CASES}),
        workbook(Notes=[["Read me"]], Data=[["Title"], [], *SHEET]),
    ],
    ids=range(14),
)
def test_the_content_decides_the_format(read, content):
    assert rows(read(content)) == CASE_ROWS


def test_rows_left_out_are_counted_with_their_reason(read):
    reading = read("Weekly export\n" + CASES + "a,2021-01-15,NA\nTotal,,12\n* provisional,,\n")
    assert notes(reading) == {"title": 1, "no_value": 1, "totals": 1, "remarks": 1}
    assert "1 row without a value" in reading.understood["left out"]
    assert reading.understood["span"] == "2021-01-13 to 2021-01-14 (2 days)"


def test_one_of_several_tables_must_be_chosen(read):
    book = workbook(January=SHEET, February=SHEET[:2])
    with pytest.raises(
        InputError, match=r"several sheets\. Choose from 'January', 'February', as with --sheet January"
    ):
        read(book)
    assert rows(read(book, sheet="february")) == CASE_ROWS[:1]
    with pytest.raises(InputError, match=r"no file 'c\.csv'"):
        read(archive({"a.csv": CASES, "b.csv": CASES}), sheet="c.csv")


def test_western_text_is_read_with_a_warning(read):
    reading = read(CASES.replace("a,", "São João d’Aliança,").encode("cp1252"))
    assert set(reading.frame.geo_value) == {"São João d’Aliança"}
    assert warnings(reading) == ["encoding"]


@pytest.mark.parametrize(("place", "encoding"), [("Москва", "cp1251"), ("北京", "gbk"), ("Łódź", "cp1250")])
def test_other_code_pages_are_asked_for_only_where_they_matter(read, place, encoding):
    content = CASES.replace("a,", f"{place},").encode(encoding)
    with pytest.raises(InputError, match=r"line 2: .* cannot be decoded.*--encoding"):
        read(content)
    assert set(read(content, encoding=encoding).frame.geo_value) == {place}
    assert len(read(content, columns={"geo_value": ""}).frame) == 2


def test_a_declared_code_page_does_not_garble_utf8(read):
    assert set(read(CASES.replace("a,", "Köln,"), encoding="cp1252").frame.geo_value) == {"Köln"}


def test_a_stray_byte_does_not_garble_the_rest(read):
    with pytest.raises(InputError, match=r"line 3: .* mixes UTF-8"):
        read(f"{HEADER}Köln,2021-01-13,5\n".encode() + "Köln,2021-01-14,7".encode("cp1252"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_are_read_in_any_usual_encoding(tmp_path, encoding):
    (path := tmp_path / "nowcast.toml").write_bytes('value = "Fälle"\r\n'.encode(encoding))
    assert read_text(path) == 'value = "Fälle"\n'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("<!DOCTYPE html><p>Log in", "web page"),
        (bytes(range(256)), "not a table in a known format"),
        (gzip.compress(CASES.encode())[:-12], "damaged or cut off"),
        (workbook(one=SHEET)[:-100], "damaged or cut off"),
        (b"PAR1 and no more", "damaged or cut off"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook cannot be read"),
        (RECORDS[0] + '\n{"geo_value": "a", "da', "line 2: this is not valid JSON"),
        ("// Exported today\n" + RECORDS[0], "1: this is not valid JSON"),
        (CASES + "a,2021-01-15,1,234\n", "line 4: the row has 4 cells, but the header has 3"),
        ("date,value,note\n2021-01-13,5,\n2021-01-14,1,234,\n", "line 3: the row has 4 cells"),
        (CASES + "a,2021-01-1", "line 4: .* cut off"),
        ('date,value,note\n2021-01-13,5,"x\n2021-01-14,7,\n2021-01-15,9,"y"\n', "line 2: a quotation mark"),
        ('date,value,note\n2021-01-13,5,\n2021-01-14,7,"x\n', "line 3: a quotation mark"),
        (CASES + "x" * 1001 + ",2021-01-15,1\n", "line 4: .* over 1,000 characters"),
        (CASES + "x" * 1_000_001, "over 1,000,000 characters"),
    ],
    ids=range(16),
)
def test_a_broken_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"^table.csv.*{message}"):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: it cannot be opened"):
        read_table(tmp_path / "absent.csv", "cases")


def test_a_stray_cell_in_a_far_corner_does_not_fill_the_memory(read):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "date", "x"
    book.save(data)
    with pytest.raises(InputError, match="reaches to XFD1048576"):
        read(data.getvalue())


@pytest.mark.parametrize("block", [1, 17, 40, 1000])
def test_lines_are_numbered_rightly_wherever_blocks_end(read, monkeypatch, block):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    content = 'date,value,note\n2021-01-13,5,"one\n2021-01-20,9,two"\n\n2021-01-14,7,5" tall\n'
    assert read(content).frame.value.tolist() == [5, 7]
    with pytest.raises(InputError, match="line 6: 'x' in column 'value'"):
        read(content + "2021-01-15,x,\n")


def test_rows_may_omit_their_last_empty_cells(read):
    reading = read("geo_value,population,parent\nus,30\nca,10,us\n", "geography")
    assert [row[:3] for row in rows(reading)] == [("ca", 10, "us"), ("us", 30, None)]
    assert warnings(reading) == ["short_rows"]


def test_a_typed_frame_keeps_its_local_days_and_its_fractions():
    days = pd.to_datetime(["2021-01-13 23:30", "2021-01-14 00:30"]).tz_localize("America/New_York")
    raw = pd.DataFrame({"fips": [1001.0, 1001.0], "date": days, "cases": pd.Series([1.234, "7"], dtype=object)})
    reading = read_frame(raw, "cases", TableOptions(), origin="frame")
    assert rows(reading) == [("01001", "2021-01-13", 1.234), ("01001", "2021-01-14", 7)]


def test_a_header_alone_is_an_empty_table(read):
    frame = read(HEADER).frame
    assert frame.empty
    assert frame.dtypes.astype(str).tolist() == ["str", "datetime64[s]", "float64"]


def test_reading_imports_no_heavy_library():
    code = "import sys, flows.inputs.reading.table; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"prefect", "great_expectations", "python_calamine", "charset_normalizer"} & set(loaded)
