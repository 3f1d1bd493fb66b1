from dataclasses import replace

import pandas as pd
import pytest

from flows.errors import InputError, SourceError
from tests.flows.inputs.sources.examples import HISTORY, delphi_signal, fetch, issues, rows_of


@pytest.fixture
def server(v5):
    v5.publish("src", "sig", issues(HISTORY))
    return v5


def rewritten(old, new):
    return lambda call, reply: replace(reply, body=reply.body.replace(old, new))


def test_the_key_goes_in_the_token_header(server, key):
    fetch(delphi_v5=delphi_signal(server))

    assert [call.headers["token"] for call in server.calls] == [key]


@pytest.mark.parametrize("column", ["reference_time", "time_value"])
def test_either_name_of_the_day_is_read(server, column):
    server.day_column = column

    assert rows_of(fetch(delphi_v5=delphi_signal(server))) == HISTORY


def test_of_several_reports_in_a_day_the_last_counts(v5):
    times = ["2021-01-02 23:30", "2021-01-02 06:00", "2021-01-03 00:10"]
    v5.publish("src", "sig", issues([("ca", 1, 2, 11), ("ca", 1, 2, 10), ("ca", 1, 3, 12)]).assign(issue=times))

    assert rows_of(fetch(delphi_v5=delphi_signal(v5))) == [("ca", 1, 2, 11), ("ca", 1, 3, 12)]


def test_rows_of_a_signal_that_was_not_asked_for_are_left_out(server):
    other = b"other,2021-01-02,state,tx,source,2021-01-01,9\n"
    server.fail_next(lambda call, reply: replace(reply, body=reply.body + other))

    assert rows_of(fetch(delphi_v5=delphi_signal(server))) == HISTORY


def test_a_signal_in_several_variants_needs_a_choice(v5):
    variants = [issues(HISTORY).assign(fill_method="source"), issues(HISTORY).assign(fill_method="fill_zero", value=0)]
    v5.publish("src", "sig", pd.concat(variants))

    with pytest.raises(InputError, match=r"several variants \(fill_zero, source\)\. Choose one with fill_method"):
        fetch(delphi_v5=delphi_signal(v5))
    assert rows_of(fetch(delphi_v5=delphi_signal(v5, fill_method="source"))) == HISTORY
    assert [call.params.get("fill_method") for call in v5.calls] == [None, "source"]


def test_places_may_differ_in_their_variant(v5):
    rows = issues(HISTORY)
    both = pd.concat(
        [rows.assign(geo_value="ca", fill_method="source"), rows.assign(geo_value="ny", fill_method="fill_ave")]
    )
    v5.publish("src", "sig", both.drop_duplicates(["geo_value", "time_value", "issue"]))
    assert set(fetch(delphi_v5=delphi_signal(v5)).reading.frame.geo_value) == {"ca", "ny"}


def test_the_servers_reason_for_refusing_a_query_is_quoted(server):
    with pytest.raises(SourceError, match=r"HTTP 400 Bad Request: .*Unknown signal typo"):
        fetch(delphi_v5=delphi_signal(server, signal="typo"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"report_time", b"published", "sent no column report_time"),
        (b"30.0", b"thirty", 'sent the value "thirty"'),
        (b"2021-01-05", b"5 Jan", 'sent the report_time "5 Jan"'),
    ],
)
def test_an_unreadable_reply_is_refused(server, old, new, message):
    server.fail_next(rewritten(old, new))

    with pytest.raises(InputError, match=message):
        fetch(delphi_v5=delphi_signal(server))


@pytest.mark.parametrize("server_filters", [True, False])
def test_a_signal_split_by_age_needs_its_extra_key(v5, server_filters):
    groups = [issues(HISTORY).assign(age_group="0-1", value=0), issues(HISTORY).assign(age_group="all")]
    v5.publish("src", "sig", pd.concat(groups))
    v5.filters = server_filters

    with pytest.raises(InputError, match=r"""split by age_group .*extra_keys = { age_group = "all" }"""):
        fetch(delphi_v5=delphi_signal(v5))
    assert rows_of(fetch(delphi_v5=delphi_signal(v5, extra_keys={"age_group": "all"}))) == HISTORY
    assert v5.calls[-1].params["extra_keys"] == "age_group:all"
