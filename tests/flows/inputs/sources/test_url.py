import gzip
import io

import pandas as pd
import pytest

from flows.errors import InputError, SourceError
from flows.inputs.sources.base import Request
from tests.flows.inputs.sources.examples import CASES_CSV, fetch, january
from tests.stand_ins import faults

TABLE = pd.read_csv(io.StringIO(CASES_CSV))
NAMED = {"Content-Disposition": 'attachment; filename="cases.jsonl"'}
FORMATS = {
    "by the address": ("cases.parquet", TABLE.to_parquet(), {}),
    "by the first bytes": ("download", TABLE.to_parquet(), {}),
    "by the name given": ("download.csv", TABLE.to_json(orient="records", lines=True), NAMED),
    "by the media type": ("download", TABLE.to_json(orient="records"), {"Content-Type": "application/json"}),
    "csv by default": ("download", CASES_CSV, {}),
    "compressed": ("cases.csv.gz", gzip.compress(CASES_CSV.encode()), {}),
    "unpacked on the way": ("cases.csv.gz", gzip.compress(CASES_CSV.encode()), {"Content-Encoding": "gzip"}),
}


@pytest.mark.parametrize(("name", "content", "headers"), FORMATS.values(), ids=FORMATS)
def test_the_format_is_recognised(files, name, content, headers):
    frame = fetch(url=files.publish(name, content, headers)).reading.frame

    assert list(frame.value) == list(TABLE.value)
    assert "issue" not in frame


def test_a_file_is_new_only_when_its_content_changes(files):
    url = files.publish("cases.csv", CASES_CSV)
    again = Request(january(31), version=fetch(url=url).version)

    assert fetch(again, url=url) is None
    files.publish("cases.csv", CASES_CSV + "ca,2021-01-31,7\n")
    assert len(fetch(again, url=url).reading.frame) == 31


def test_the_reading_options_apply(files):
    url = files.publish("cases.csv", CASES_CSV.replace(",value", ",neu"))

    assert list(fetch(url=url, columns={"value": "neu"}).reading.frame.value) == list(TABLE.value)


def test_a_redirect_is_followed(files):
    files.fail_next(faults.redirect(files.publish("moved.csv", CASES_CSV)))

    assert len(fetch(url=f"{files.url}/cases.csv").reading.frame) == 30


def test_a_header_without_rows_is_not_a_deletion_of_every_row(files):
    with pytest.raises(SourceError, match="no rows"):
        fetch(url=files.publish("cases.csv", "geo_value,time_value,value\n"))


def test_an_unreadable_table_is_named_by_its_address_and_not_asked_for_again(files):
    url = files.publish("cases.csv", CASES_CSV + "ca,2021-01-31,many\n" * 9)

    with pytest.raises(InputError, match=f"{url}.*many"):
        fetch(url=url)
    assert len(files.calls) == 1


def test_a_maintenance_page_is_not_a_table(files):
    files.fail_always(faults.web_page)

    with pytest.raises(SourceError, match="sent a web page instead of a table"):
        fetch(url=files.publish("cases.csv", CASES_CSV))
