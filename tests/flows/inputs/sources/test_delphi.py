"""Delphi V4, through the real `delphi-epidata` client."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import pytest

from flows.errors import InputError, SourceError
from flows.inputs.sources.base import Request
from tests.flows.inputs.sources.examples import HISTORY, delphi_signal, fetch, issues, january, rows_of
from tests.stand_ins import faults
from tests.stand_ins.delphi import DelphiV4
from tests.stand_ins.server import json_reply

# Notes each host that Python is about to look up or connect to, and lets only loopback through.
WATCHED_FETCH = """
import json, sys
from tests.flows.inputs.sources.examples import fetch

hosts = set()

def watch(event, arguments):
    if event in ("socket.getaddrinfo", "socket.connect"):
        hosts.add(host := arguments[0] if event == "socket.getaddrinfo" else arguments[1][0])
        if host != "127.0.0.1":
            raise OSError("not loopback")

assert "delphi_epidata" not in sys.modules
sys.addaudithook(watch)
print(len(fetch(delphi=json.loads(sys.argv[1])).reading.frame), *hosts)
"""


@pytest.fixture(autouse=True)
def _history(v4):
    v4.publish("src", "sig", issues(HISTORY))


def test_with_a_key_the_history_takes_one_request_of_the_real_client(v4, key):
    fetch(delphi=delphi_signal(v4))

    (call,) = v4.calls
    assert call.headers["User-Agent"].startswith("delphi_epidata/")
    assert call.params["issues"] == "20210101-20210131"
    assert key not in str(call.params)


@pytest.mark.parametrize("row_cap", [2, 3, 7])
def test_a_truncated_reply_is_split_until_every_row_has_come_once(v4, key, row_cap):
    v4.row_cap = row_cap

    assert rows_of(fetch(delphi=delphi_signal(v4))) == HISTORY
    assert len(v4.calls) > 1


def test_listed_places_are_split_when_one_day_of_one_issue_is_too_large(v4, key):
    v4.row_cap = 1

    assert rows_of(fetch(delphi=delphi_signal(v4, geo_values=["ca", "ny"]))) == HISTORY


def test_a_truncated_reply_that_cannot_be_split_is_refused(v4, key):
    v4.row_cap = 1

    with pytest.raises(SourceError, match=r"truncates even one day of one issue \(2021-01-01, issued 2021-01-02\)"):
        fetch(delphi=delphi_signal(v4))


def test_counties_are_asked_for_a_few_issues_at_a_time(v4, key):
    rows = [("06037", day, day + 1, day) for day in range(1, 31)]
    v4.publish("src", "sig", issues(rows), "county")

    assert rows_of(fetch(delphi=delphi_signal(v4, geo_types=["county"]))) == rows
    assert [call.params["issues"] for call in v4.calls[:2]] == ["20210101-20210110", "20210111-20210120"]


def test_a_list_of_places_too_long_for_an_address_is_posted(v4, key):
    places = ["ca", "ny", *(f"x{number}" for number in range(500))]

    assert rows_of(fetch(delphi=delphi_signal(v4, geo_values=places))) == HISTORY
    assert [call.method for call in v4.calls] == ["POST"]


@pytest.mark.parametrize(("places", "requests"), [("*", 31), (["ca", "ny"], 2)])
def test_without_a_key_requests_keep_within_the_anonymous_limits(v4, places, requests):
    assert rows_of(fetch(delphi=delphi_signal(v4, geo_values=places))) == HISTORY
    assert len(v4.calls) == requests


def test_a_load_beyond_the_anonymous_allowance_is_refused_before_it_starts(v4):
    with pytest.raises(SourceError, match=r"take 61 anonymous requests.*set DELPHI_EPIDATA_KEY"):
        fetch(Request(date(2021, 3, 2)), delphi=delphi_signal(v4))
    assert not v4.calls


def test_a_spent_allowance_gives_no_partial_history_and_asks_for_a_key(v4):
    v4.allowance = 3

    with pytest.raises(SourceError, match=r"429.*pause of 3600 s.*a key is needed: set DELPHI_EPIDATA_KEY"):
        fetch(delphi=delphi_signal(v4))
    assert len(v4.calls) == 4


def test_a_wrong_key_is_tried_once_although_the_client_would_repeat_it(v4, monkeypatch):
    monkeypatch.setenv("OTHER_KEY", "not-the-right-key")

    with pytest.raises(SourceError, match=r"401 Unauthorized\. Check the key in OTHER_KEY"):
        fetch(delphi=delphi_signal(v4, key_variable="OTHER_KEY"))
    assert len(v4.calls) == 1


def test_an_error_sent_with_status_200_is_final_and_quoted(v4, key):
    with pytest.raises(SourceError, match='refused the query: "invalid geo_type stat"'):
        fetch(delphi=delphi_signal(v4, geo_types=["stat"]))
    assert len(v4.calls) == 1


def test_no_rows_for_an_issue_that_was_loaded_before_is_an_outage(v4, key):
    v4.fail_next(faults.no_rows)

    with pytest.raises(SourceError, match="no rows issued from 2021-01-05 on, not even those that it sent before"):
        fetch(Request(january(6), newest_issue=january(5)), delphi=delphi_signal(v4))


def test_a_signal_without_rows_points_to_its_name_and_the_key(v4, key):
    with pytest.raises(SourceError, match=r"Delphi src typo has no rows.*Check source, signal.*may see it"):
        fetch(delphi=delphi_signal(v4, signal="typo"))


def test_a_row_marked_as_deleted_is_a_deletion_whatever_its_value(v4, key):
    row = {"geo_value": "ca", "time_value": 20210101, "issue": 20210102, "value": 3, "missing_value": 4}
    v4.fail_next(lambda call, reply: json_reply({"result": 1, "epidata": [row]}))

    assert rows_of(fetch(delphi=delphi_signal(v4))) == [("ca", 1, 2, None)]


@pytest.mark.parametrize("wrong", [{"issue": None}, {"time_value": 20211301}, {"value": "many"}])
def test_unreadable_rows_are_refused(v4, key, wrong):
    row = {"geo_value": "ca", "time_value": 20210101, "issue": 20210102, "value": 3} | wrong
    v4.fail_next(lambda call, reply: json_reply({"result": 1, "epidata": [row]}))

    with pytest.raises(InputError, match="Delphi src sig sent rows without a readable"):
        fetch(delphi=delphi_signal(v4))


def test_sources_in_two_threads_keep_their_own_address_and_key(v4, key, monkeypatch):
    monkeypatch.setenv("OTHER_KEY", "the-other-key")
    v4.row_cap = 2
    with DelphiV4("the-other-key", row_cap=2) as other, ThreadPoolExecutor() as pool:
        other.publish("src", "sig", issues(HISTORY[:4]))
        signals = [delphi_signal(v4), delphi_signal(other, key_variable="OTHER_KEY")]

        assert list(pool.map(lambda signal: rows_of(fetch(delphi=signal)), signals)) == [HISTORY, HISTORY[:4]]


def test_importing_the_client_calls_no_package_index_and_prints_nothing(v4, key):
    command = [sys.executable, "-c", WATCHED_FETCH, json.dumps(delphi_signal(v4), default=str)]

    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[4])

    assert (done.stdout, done.stderr) == (f"{len(HISTORY)} 127.0.0.1\n", "")
