import pytest

from flows.errors import InputError
from flows.inputs.sources.base import Request
from tests.flows.inputs.sources.examples import fetch, january

# The populations are made up.
PLACES = [
    (6, 0, "California", 900),
    (6, 1, "Alameda County", 100),
    (6, 37, "Los Angeles County", 800),
    (35, 0, "New Mexico", 300),
    (35, 13, "Doña Ana County", 300),
]


def load(server, request=None, **changes):
    return fetch(request, kind="geography", census={"base_url": server.url, **changes})


def test_states_get_postal_codes_and_counties_five_digits(census):
    census.publish_places(PLACES)

    reading = load(census).reading

    assert reading.frame.to_csv(index=False).splitlines() == [
        "geo_value,population,parent,name,geo_type",
        "ca,900.0,,California,state",
        "nm,300.0,,New Mexico,state",
        "06001,100.0,ca,Alameda County,county",
        "06037,800.0,ca,Los Angeles County,county",
        "35013,300.0,nm,Doña Ana County,county",
    ]
    assert "Census Bureau" in reading.understood["population"]


@pytest.mark.parametrize(("largest", "counties"), [(0, []), (2, ["06037", "35013"])])
def test_only_the_largest_counties_are_kept(census, largest, counties):
    census.publish_places(PLACES)

    assert list(load(census, largest_counties=largest).reading.frame.geo_value) == ["ca", "nm", *counties]


def test_the_file_is_downloaded_once(census):
    census.publish_places(PLACES)

    assert load(census, Request(january(2), version=load(census).version)) is None
    assert len(census.calls) == 1


def test_another_file_is_refused(census):
    census.publish("co-est2019-alldata.csv", "STATE,COUNTY\n6,0\n")

    with pytest.raises(InputError, match="lacks readable columns"):
        load(census)


def test_an_unknown_state_is_refused(census):
    census.publish_places([*PLACES, (99, 0, "Nowhere", 1)])

    with pytest.raises(InputError, match="state code 99"):
        load(census)
