import pytest

from flows.errors import SourceError
from flows.inputs.sources import file
from flows.inputs.sources.base import Request
from tests.flows.inputs.sources.examples import CASES_CSV, fetch, geography, january


@pytest.fixture
def path(tmp_path):
    (tmp_path / "cases.csv").write_text(CASES_CSV)
    return tmp_path / "cases.csv"


def test_a_file_is_read_again_only_if_it_or_the_geography_changed(path):
    version = fetch(path=path).version

    assert fetch(Request(january(31), version=version), path=path) is None
    again = fetch(Request(january(31), version=version, geography=geography(state=["ca"])), path=path)
    assert (len(again.reading.frame), again.version == version) == (30, False)
    path.write_text(CASES_CSV + "ca,2021-01-31,7\n")
    assert len(fetch(Request(january(31), version=version), path=path).reading.frame) == 31


def test_a_missing_file_is_unavailable(tmp_path):
    with pytest.raises(SourceError, match=r"absent\.csv cannot be opened: No such file"):
        fetch(path=tmp_path / "absent.csv")


def test_a_file_that_is_still_being_written_is_refused(path, monkeypatch):
    read_table = file.read_table

    def read_while_growing(*arguments, **options):
        reading = read_table(*arguments, **options)
        path.write_text(CASES_CSV + "ca,2021-01-31,7\n")
        return reading

    monkeypatch.setattr(file, "read_table", read_while_growing)

    with pytest.raises(SourceError, match="changed while it was being read"):
        fetch(path=path)
