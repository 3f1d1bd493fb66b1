import logging
import traceback

import pytest

from flows.errors import NowcastError, SourceError
from tests.flows.inputs.sources.examples import CASES_CSV, HISTORY, KEY, KEY_SPELLINGS, delphi_signal, fetch, issues
from tests.stand_ins import faults
from tests.stand_ins.delphi import DelphiV5
from tests.stand_ins.server import Reply, json_reply


def in_an_error(call, reply):
    return json_reply({"result": -1, "message": f"Refused {faults.credentials(call)}"})


def in_a_long_error(call, reply):
    return Reply(f"{'x' * 190} {KEY}".encode(), 400)


def in_a_row(call, reply):
    return json_reply(
        {"result": 1, "epidata": [{"geo_value": KEY, "time_value": 20210101, "issue": 20210102, "value": 1}]}
    )


@pytest.mark.parametrize("echo", [faults.status(400), faults.status(500), in_an_error, in_a_long_error, in_a_row])
def test_a_key_that_the_server_echoes_reaches_no_message_or_log(v4, key, caplog, echo):
    caplog.set_level(logging.DEBUG)
    v4.fail_always(echo)

    with pytest.raises(SourceError) as raised:
        fetch(delphi=delphi_signal(v4))

    told = "".join(traceback.format_exception(raised.value)) + caplog.text
    assert not [spelling for spelling in KEY_SPELLINGS if spelling[:8] in told]


def test_secrets_in_an_address_are_sent_but_not_recorded(files, caplog):
    caplog.set_level(logging.DEBUG)
    public = files.publish("cases.csv", CASES_CSV)
    files.fail_next(faults.status(500))

    fetched = fetch(url=public.replace("//", "//reader:a-long-password@") + "?signature=a-long-signature")

    assert files.calls[-1].params == {"signature": "a-long-signature"}
    assert "reader:a-long-password" in faults.credentials(files.calls[-1])
    assert fetched.reading.origin == public
    assert "a-long" not in repr(fetched) + caplog.text


def test_a_secret_that_comes_back_in_an_unreadable_file_is_hidden(files):
    url = files.publish("cases.csv", CASES_CSV + "ca,2021-01-31,a-long-signature\n")

    with pytest.raises(NowcastError, match=r"\[hidden\]") as raised:
        fetch(url=url + "?signature=a-long-signature", max_unusable=0)
    [warning] = fetch(url=url + "?signature=a-long-signature").reading.notes
    assert "a-long" not in str(raised.value) + warning.message


def test_a_redirect_to_another_server_does_not_take_the_key_along(v5, key):
    with DelphiV5() as other:
        other.publish("src", "sig", issues(HISTORY))
        v5.fail_next(faults.redirect(f"{other.url}/archive/?source=src&signal=sig&geo_type=state"))

        fetch(delphi_v5=delphi_signal(v5))

    assert [faults.credentials(call) for call in (*v5.calls, *other.calls)] == [key, ""]


def test_a_key_with_a_line_break_is_refused_unsent_and_unquoted(v5, monkeypatch):
    monkeypatch.setenv("DELPHI_EPIDATA_KEY", "first-half\nsecond-half")

    with pytest.raises(SourceError, match="The key in DELPHI_EPIDATA_KEY holds characters") as raised:
        fetch(delphi_v5=delphi_signal(v5))
    assert "half" not in str(raised.value)
    assert not v5.calls
