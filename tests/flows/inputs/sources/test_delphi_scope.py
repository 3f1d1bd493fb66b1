"""Which rows a load brings, which is the same for both of Delphi's APIs."""

from types import SimpleNamespace

import pytest

from flows.errors import SourceError
from flows.inputs.sources.base import Request
from tests.flows.inputs.sources.examples import HISTORY, delphi_signal, fetch, geography, issues, january, rows_of

COUNTIES = [("06000", 1, 2, 9), ("06037", 1, 2, 4)]


@pytest.fixture(params=[("delphi", "v4"), ("delphi_v5", "v5")], ids=["v4", "v5"])
def api(request, key):
    location, fixture = request.param
    server = request.getfixturevalue(fixture)
    server.publish("src", "sig", issues(HISTORY))
    server.publish("src", "sig", issues(COUNTIES), "county")

    def load(wanted=None, table=None, **changes):
        return fetch(wanted, **{location: delphi_signal(server, **changes)}, **(table or {}))

    return SimpleNamespace(server=server, load=load)


def test_the_first_load_brings_every_issue(api):
    assert rows_of(api.load()) == HISTORY


def test_no_issue_after_the_load_date_is_loaded(api):
    assert rows_of(api.load(Request(january(2)))) == [("ca", 1, 2, 10), ("ny", 1, 2, 5)]


def test_a_later_load_starts_at_the_newest_stored_issue(api):
    fetched = api.load(Request(january(9), newest_issue=january(4)))

    assert rows_of(fetched) == [("ca", 3, 4, 30), ("ny", 2, 5, 7), ("ny", 3, 4, -1)]
    assert fetched.reading.origin.endswith("src sig, issues 2021-01-04 to 2021-01-09")
    (call,) = api.server.calls
    assert {"20210104-20210109", ">2021-01-03"} & set(call.params.values())


def test_a_date_within_the_stored_history_needs_no_request(api):
    assert api.load(Request(january(3), newest_issue=january(5)), recheck_days=4) is None
    assert not api.server.calls


def test_recheck_days_finds_a_past_issue_that_was_rewritten(api):
    api.server.publish("src", "sig", issues([("ca", 3, 4, 33)]))

    fetched = api.load(Request(january(6), newest_issue=january(5)), recheck_days=1)

    assert rows_of(fetched) == [("ca", 3, 4, 33), ("ny", 2, 5, 7), ("ny", 3, 4, -1)]


def test_a_deletion_and_a_return_are_both_versions(api):
    later = [("ca", 1, 7, None), ("ca", 1, 8, 12)]
    api.server.publish("src", "sig", issues(later))

    assert rows_of(api.load(Request(january(9), newest_issue=january(7)))) == later


def test_days_outside_the_period_are_left_out_but_later_revisions_are_not(api):
    assert rows_of(api.load(start=january(2), end=january(2))) == [("ca", 2, 3, 20), ("ny", 2, 3, 6), ("ny", 2, 5, 7)]


def test_listed_places_are_matched_in_any_case(api):
    assert rows_of(api.load(geo_values=["NY"])) == HISTORY[4:]


def test_places_come_from_the_geography_and_a_new_place_gets_its_history(api):
    options = {"geo_values": "geography", "geo_types": ["state", "county"]}
    few, more = geography(state=["ny"]), geography(state=["ny"], county=["06037"])

    first = api.load(Request(january(9), geography=few), **options)
    same = api.load(Request(january(9), january(5), first.version, few), **options)
    grown = api.load(Request(january(9), january(5), first.version, more), **options)

    assert rows_of(first) == HISTORY[4:]
    assert rows_of(same) == [("ny", 2, 5, 7)]
    assert rows_of(grown) == [("06037", 1, 2, 4), *HISTORY[4:]]


def test_places_from_a_geography_that_is_not_there(api):
    with pytest.raises(SourceError, match="no geography is loaded whose geo_type is state"):
        api.load(geo_values="geography")


def test_codes_ending_in_000_stay_in_cases_and_leave_indicators(api):
    indicator = api.load(table={"kind": "indicators"}, geo_types=["county"])

    assert rows_of(api.load(geo_types=["county"])) == COUNTIES
    assert rows_of(indicator) == [("06037", 1, 2, 4)]
    assert ("pooled_counties", 1) in [(note.check, note.rows) for note in indicator.reading.notes]


@pytest.mark.parametrize(("given", "name"), [(None, "sig"), ("visits", "visits")])
def test_an_indicator_has_delphis_name_unless_it_is_given_one(api, given, name):
    assert set(api.load(table={"kind": "indicators", "signal": given}).reading.frame.signal) == {name}


def test_a_geo_type_without_rows_is_a_warning(api):
    api.server.publish("src", "sig", issues([]), "msa")

    notes = api.load(geo_types=["state", "msa"]).reading.notes

    assert any(note.warning and "no rows for the geo_type msa" in note.message for note in notes)


def test_rates_become_counts(api):
    fetched = api.load(Request(january(2), geography=geography(state=["ca", "ny"])), {"values": "rates"})

    assert rows_of(fetched) == [("ca", 1, 2, 20), ("ny", 1, 2, 10)]


def test_rates_are_loaded_again_when_populations_appear_or_change(api):
    def load(version, places):
        return api.load(Request(january(9), january(5), version, places), {"values": "rates"})

    api.server.publish("src", "sig", issues([("ny", 3, 4, 1)]))
    history = [*HISTORY[:-1], ("ny", 3, 4, 1)]
    places = geography(state=["ca", "ny"])
    first = api.load(Request(january(9)), {"values": "rates"})
    counted = load(first.version, places)

    assert (first.reading.unit, rows_of(first)) == ("rates", history)
    assert (counted.reading.unit, len(rows_of(counted))) == ("counted_rates", len(history))
    assert rows_of(load(counted.version, places)) == rows_of(load(None, places)) == [("ny", 2, 5, 14)]
    assert rows_of(load(counted.version, places.assign(population=1e5))) == history
