from datetime import date

import pandas as pd
import pytest
from pydantic import ValidationError

from flows.errors import SourceError
from flows.inputs.sources.base import Request
from flows.inputs.sources.choose import source_for
from flows.inputs.sources.sharing import shared_downloads
from flows.settings.sources import SourceSettings
from tests.stand_ins import faults

WEEKS = pd.date_range("2025-10-04", periods=10, freq="7D")
TABLE = pd.DataFrame(
    [
        (week, place, kind, 10 * number, None if number < 5 else number)
        for number, week in enumerate(WEEKS)
        for place in "ab"
        for kind in "xy"
    ],
    columns=["week_end", "place", "kind", "flu", "rsv"],
)


@pytest.fixture
def fetch(socrata, key):
    socrata.publish(TABLE)

    def fetch(value="flu", version=None):
        portal = {"base_url": socrata.url, "dataset": socrata.dataset, "page_rows": 7, "filter": "kind = 'x'"}
        portal["select"] = ["week_end", "place", "flu", "rsv"]
        settings = SourceSettings(kind="cases", columns={"value": value}, socrata=portal)
        return source_for(settings).fetch(Request(date(2026, 1, 1), version=version))

    return fetch


def test_every_row_comes_once_though_the_portal_shuffles_and_caps_its_pages(fetch, socrata, key):
    socrata.page_cap = 6
    fetched = fetch()
    assert (fetched.reading.rows_read, fetched.reading.frame.value.sum()) == (20, 900)
    assert {call.headers["X-App-Token"] for call in socrata.calls} == {key}
    assert fetch(version=fetched.version) is None


def test_sources_that_share_a_table_share_its_pages_and_still_notice_a_change(fetch, socrata):
    with shared_downloads():
        fetch()
        asked = len(socrata.calls)
        assert fetch("rsv").reading.frame.value.sum() == 70
    assert len(socrata.calls) == asked
    socrata.fail_next(None, lambda call, reply: socrata.publish(TABLE) or reply)
    with shared_downloads(), pytest.raises(SourceError, match="changed while it was being read"):
        fetch()


def test_a_shared_outage_is_waited_out_once(fetch, socrata, pauses):
    socrata.fail_always(faults.status(503))
    with shared_downloads():
        for value in ("flu", "rsv"):
            with pytest.raises(SourceError, match="503"):
                fetch(value)
    assert (len(socrata.calls), len(pauses)) == (4, 3)


@pytest.mark.parametrize(
    ("kind", "more", "told"),
    [("linelist", {}, "onset_column is required"), ("cases", {"start": date(2026, 1, 1)}, "start has no use")],
)
def test_a_line_list_is_never_downloaded_and_a_table_is_never_counted(kind, more, told):
    with pytest.raises(ValidationError, match=told):
        SourceSettings(kind=kind, socrata={"base_url": "http://127.0.0.1:9", "dataset": "abcd-1234", **more})
