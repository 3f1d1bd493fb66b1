from datetime import date, timedelta

import pytest

from flows.errors import SourceError
from flows.inputs.sources.base import Request
from flows.inputs.sources.choose import source_for
from flows.settings.sources import SourceSettings
from nowcast.tables.as_of import rows_as_of
from tests.stand_ins import faults

TODAY = date(2026, 1, 20)
COPIES = {"2026-01-08": "2026-01-03,5\n2025-12-27,3\n", "2026-01-15": "2026-01-03,7\n2026-01-10,4\n"}
DATED = {"url": "../{date}/cases.csv", "weekday": "Thursday", "days": 30}


@pytest.fixture
def fetch(files):
    url = files.publish("main/cases.csv", "date,value\n2026-01-03,8\n2026-01-10,6\n")
    for day, rows in COPIES.items():
        files.publish(f"{day}/cases.csv", f"date,value\n{rows}")

    def fetch(archive=DATED, until=TODAY, **held):
        source = source_for(SourceSettings(kind="cases", url=url, archive=archive))
        return source.fetch(Request(until, today=TODAY, **held))

    return fetch


def known(fetched, day):
    rows = rows_as_of("cases", fetched.reading.frame, day)
    return dict(zip(rows.time_value.dt.day, rows.value, strict=True))


def test_a_first_load_has_each_copy_on_its_date_and_later_ones_ask_only_for_the_file(fetch, files):
    first = fetch()
    assert [known(first, TODAY - timedelta(back)) for back in (6, 1, 0)] == [
        {3: 5, 27: 3},
        {3: 7, 10: 4},
        {3: 8, 10: 6},
    ]
    assert len(files.calls) == 5
    assert fetch(version=first.version) is None
    assert [call.path for call in files.calls[5:]] == ["/main/cases.csv"]


def test_a_replay_never_sees_the_file_and_goes_on_from_its_newest_copy(fetch, files):
    first = fetch(until=date(2026, 1, 9))
    assert known(first, TODAY) == {3: 5, 27: 3}
    files.calls.clear()
    held = {"version": first.version, "newest_issue": date(2026, 1, 8)}
    assert known(fetch(until=date(2026, 1, 16), **held), TODAY) == {3: 7, 10: 4}
    assert [call.path for call in files.calls] == [f"/{day}/cases.csv" for day in COPIES]
    assert known(fetch(**held), TODAY) == {3: 8, 10: 6}


def test_one_table_of_versions_is_filtered_and_its_early_ones_are_left_out(fetch, files):
    rows = ["a,2026-01-03,1,2026-01-03", "a,2026-01-03,2,2026-01-14", "b,2026-01-03,9,2026-01-14"]
    files.publish("main/all.csv", "\n".join(["target,date,value,as_of", *rows]))
    fetched = fetch({"url": "all.csv", "where": {"target": "a"}, "since": date(2026, 1, 4)})
    assert [known(fetched, date(2026, 1, day)) for day in (13, 14, 20)] == [{}, {3: 2}, {3: 8, 10: 6}]


@pytest.mark.parametrize("url", ["absent.csv", "cases.csv"])
def test_an_archive_that_is_absent_or_unusable_is_a_warning(fetch, url):
    fetched = fetch({"url": url}, date(2026, 1, 16))
    assert "issue" not in fetched.reading.frame
    assert any(note.warning and "gave no past version" in note.message for note in fetched.reading.notes)


def test_an_outage_of_the_archive_fails_the_source_so_that_the_history_is_not_lost(fetch, files):
    files.fail_next(None, *[faults.status(503)] * 4)
    with pytest.raises(SourceError, match="503"):
        fetch()
