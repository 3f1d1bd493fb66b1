import pandas as pd
import pytest

from flows.errors import InputError
from flows.inputs.reading.table import read_frame
from flows.settings.tables import TableOptions

WEEKS = [f"{day:%F}" for day in pd.date_range("2026-01-03", periods=6, freq="7D")]
PLACES = pd.DataFrame({"location": ["US", "06"], "aliases": ["USA | all", "CA"]})


def read(rows, geography=None, **options):
    known = None if geography is None else read_frame(geography, "geography", TableOptions(), origin="places").frame
    return read_frame(pd.DataFrame(rows), "cases", TableOptions(**options), known, origin="table")


def test_aliases_respell_places_and_unlisted_ones_can_be_dropped():
    rows = {"place": ["usa", "ca", "Region 9"], "date": WEEKS[0], "value": [9, 2, 5]}
    assert set(read(rows, PLACES).frame.geo_value) == {"US", "06", "Region 9"}
    dropped = read(rows, PLACES, unlisted="drop")
    assert dict(zip(dropped.frame.geo_value, dropped.frame.value, strict=True)) == {"US": 9, "06": 2}
    assert "'Region 9'" in dropped.understood["left out"]
    assert not any(note.warning for note in dropped.notes)
    misspelt = read(rows | {"place": ["U.S.A.", "ca", "Region 9"]}, PLACES, unlisted="drop")
    assert any(note.warning and "'U.S.A.' may be misspelt" in note.message for note in misspelt.notes)
    with pytest.raises(InputError, match="there is no geography"):
        read(rows, unlisted="drop")


def test_a_table_without_places_is_of_the_place_whose_alias_is_all():
    assert set(read({"date": WEEKS, "value": 1}, PLACES).frame.geo_value) == {"US"}


@pytest.mark.parametrize(
    ("values", "warned"),
    [([0.1, 0.9, 0.8, 0, 0, 0], True), ([0.9, 0.4, 0.1, 0, 0, 0], False), ([0, 0.1, 0.8, 0, 0, 0], False)],
)
def test_a_share_that_drops_to_zero_at_once_is_questioned(values, warned):
    rows = {"date": WEEKS, "value": values}
    assert any("--zeros missing" in note.message for note in read(rows, values="percent").notes) == warned
    assert read(rows, values="percent", zeros="missing").frame.value.tolist() == [value for value in values if value]
    assert not read(rows, values="percent", zeros="zero").notes


def test_a_missing_zero_withdraws_an_earlier_issue():
    rows = {"date": WEEKS[0], "value": [0.5, 0], "issue": WEEKS[1:3]}
    assert read(rows, values="percent", zeros="missing").frame.value.isna().tolist() == [False, True]
