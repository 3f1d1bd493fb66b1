"""Files as their publishers wrote them."""

import numpy as np
import pytest

from flows.inputs.reading.table import read_table
from flows.settings.tables import TableOptions
from tests.flows.inputs.reading.tables import warnings
from tests.real_data import DATA, needs_data, table

pytestmark = needs_data
FORMATS = DATA / "formats"


def test_the_cdc_line_list_saved_again_with_the_day_first():
    reading = read_table(FORMATS / "cdc-linelist-resaved.csv", "linelist")
    delay, count = (reading.frame.report_date - reading.frame.onset_date).dt.days, reading.frame["count"]
    usable = delay.between(1, 45)
    parts = [delay.isna(), delay < 0, delay == 0, delay > 45, usable]
    assert reading.rows_read == 11_549
    assert [count[part].sum() for part in parts] == [5_627, 80, 901, 412, 4_529]
    assert np.average(delay[usable], weights=count[usable]) == pytest.approx(8.959, abs=5e-4)


def test_jhu_wide_totals():
    frame = read_table(FORMATS / "jhu-wide-cumulative.csv", "cases").frame
    assert frame.geo_value.nunique() == 22
    assert frame.geo_value.min() == "09001"
    assert frame.query("geo_value == '44007' and time_value >= '2020-11-25'").value.tolist() == [4_468, 0, 0, 0, 0, 0]


def test_the_rki_line_list_with_onsets_only_where_flagged():
    columns = {"count": "AnzahlFall", "report_date": "Meldedatum", "onset_date": "Refdatum"}
    options = TableOptions(columns=columns, onset_if={"IstErkrankungsbeginn": "1"})
    frame = read_table(FORMATS / "rki-linelist.csv", "linelist", options).frame
    assert (frame["count"].sum(), frame.dropna(subset="onset_date")["count"].sum()) == (281, 163)


def test_the_sao_paulo_line_list_with_accented_names():
    options = TableOptions(columns={"onset_date": "DT_SIN_PRI", "report_date": "DT_DIGITA", "geo_value": "aggreg"})
    frame = read_table(FORMATS / "sao-paulo-linelist.tsv", "linelist", options).frame
    assert frame["count"].sum() == 200
    assert "GRANDE SÃO PAULO" in set(frame.geo_value)


@pytest.mark.parametrize("name", ["us-states", "germany"])
def test_replay_cases_are_read_as_pandas_reads_them(name):
    reading = read_table(next((DATA / name).glob("cases.*")), "cases")
    assert len(reading.frame.merge(table(name, "cases"))) == len(reading.frame) == reading.rows_read
    assert warnings(reading) == []
