import pytest
from pydantic import ValidationError

from flows.settings.sources import SourceSettings

ADDRESS = "http://127.0.0.1/api"  # Never called.
SIGNAL = {"base_url": ADDRESS, "source": "src", "signal": "sig", "geo_types": ["state"], "start": "2021-01-01"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "give exactly one of .*; found none"),
        ({"path": "cases.csv", "url": ADDRESS}, "found path and url"),
        ({"census": {"base_url": ADDRESS}}, "census supplies geography, not cases"),
        ({"url": "cases.csv"}, "starts with http"),
        ({"delphi": SIGNAL | {"base_url": f"{ADDRESS}?api_key=secret"}}, "must hold no credentials"),
        ({"delphi": SIGNAL | {"end": "2020-01-01"}}, r"end \(2020-01-01\) is before start"),
        ({"delphi": SIGNAL | {"geo_types": ["state", "county"], "geo_values": ["ca"]}}, "exactly one of geo_types"),
        ({"delphi": SIGNAL, "values": "cumulative"}, "use a daily signal"),
        ({"delphi": SIGNAL, "where": {"age": "all"}}, "where is for a path or a url"),
        ({"delphi": SIGNAL, "dated_by": "first"}, "dated_by has no use for delphi"),
    ],
)
def test_a_contradiction_is_refused(settings, message):
    with pytest.raises(ValidationError, match=message) as raised:
        SourceSettings(kind="cases", **settings)
    assert "secret" not in str(raised.value)


def test_the_fingerprint_changes_only_with_what_is_loaded():
    def fingerprint(network=None, **changes):
        return SourceSettings(kind="cases", delphi=SIGNAL | changes, network=network or {}).fingerprint()

    assert fingerprint() == fingerprint({"timeout": 1}, key_variable="OTHER_KEY", recheck_days=7)
    assert len({fingerprint(), fingerprint(signal="other"), fingerprint(start="2020-01-01")}) == 3


def test_released_settings_keep_their_fingerprints():
    sources = [{"path": "cases.csv", "values": "rates"}, {"delphi": SIGNAL}, {"delphi_v5": SIGNAL}]

    assert [SourceSettings(kind="cases", **source).fingerprint() for source in sources] == [
        "060d482d0f4cd648",
        "c16ae74efb2a6a08",
        "3c3f094e44aeedf7",
    ]


def test_recorded_settings_hold_only_the_public_part_of_an_address():
    settings = SourceSettings(kind="cases", url="http://reader:secret@127.0.0.1/cases.csv?signature=secret")

    assert settings.model_dump(mode="json")["url"] == "http://127.0.0.1/cases.csv"
    assert "secret" not in repr(settings)
