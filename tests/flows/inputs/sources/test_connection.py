"""What is tried again, after how long, and what never passes for a whole reply."""

import shutil
import socket
import ssl
import subprocess
from functools import partial
from types import SimpleNamespace

import pandas as pd
import pytest

from flows.errors import SourceError
from tests.flows.inputs.sources.examples import CASES_CSV, HISTORY, delphi_signal, fetch, issues, socrata_dataset
from tests.stand_ins import faults

PASSING = {
    "202": (faults.status(202), "HTTP 202 Accepted, which means that the data is not ready"),
    "429": (faults.status(429), "HTTP 429 Too Many Requests"),
    "500": (faults.status(500), "HTTP 500 Internal Server Error"),
    "empty": (faults.empty, "sent an empty reply"),
    "dropped": (faults.dropped, "cut off"),
    "dropped without a length": (faults.dropped_unmarked, "cut off"),
    "gzip cut off": (faults.gzipped_cut_off, "cut off"),
    "web page": (faults.web_page, "web page|not the JSON|not CSV"),
}


@pytest.fixture(params=["v4", "v5", "socrata", "files", "census"])
def service(request, key):
    """Each stand-in with a little data, and a function that fetches it."""
    server = request.getfixturevalue(request.param)
    match request.param:
        case "v4" | "v5":
            server.publish("src", "sig", issues(HISTORY))
            settings = {"delphi" if request.param == "v4" else "delphi_v5": delphi_signal(server)}
        case "socrata":
            days = pd.date_range("2021-01-02", periods=5)
            server.publish(pd.DataFrame({"cdc_report_dt": days[1:], "onset_dt": days[:-1]}))
            settings = {"kind": "linelist", "socrata": socrata_dataset(server)}
        case "files":
            settings = {"url": server.publish("cases.csv", CASES_CSV)}
        case "census":
            server.publish_places([(6, county, "Somewhere", 100) for county in range(9)])
            settings = {"kind": "geography", "census": {"base_url": server.url}}
    return SimpleNamespace(server=server, fetch=partial(fetch, **settings))


@pytest.fixture
def url(files):
    return files.publish("cases.csv", CASES_CSV)


def test_after_passing_faults_the_same_table_comes_with_a_note(service):
    expected = service.fetch().reading.frame
    service.server.fail_next(*(fault for fault, _ in PASSING.values()))

    reading = service.fetch(network={"attempts": len(PASSING) + 1}).reading

    pd.testing.assert_frame_equal(reading.frame, expected)
    assert "had to be asked again, because it answered HTTP 202" in reading.notes[0].message


@pytest.mark.parametrize(("fault", "message"), PASSING.values(), ids=PASSING)
def test_a_lasting_fault_is_given_up_after_growing_pauses(service, pauses, fault, message):
    service.server.fail_always(fault)

    with pytest.raises(SourceError, match=rf"({message}).*\(tried 4 times\)"):
        service.fetch()
    assert len(service.server.calls) == 4
    assert pauses == [5, 10, 20]


@pytest.mark.parametrize("status", [400, 401, 403, 404])
def test_a_final_error_is_not_tried_again(service, status):
    service.server.fail_next(faults.status(status))

    with pytest.raises(SourceError, match=f"answered HTTP {status}"):
        service.fetch()
    assert len(service.server.calls) == 1


def test_retry_after_is_honoured(service, pauses):
    service.server.fail_next(faults.status(429, {"Retry-After": "42"}))

    service.fetch()

    assert pauses == [42]


def test_a_hang_times_out(service):
    service.server.fail_always(faults.hang)

    with pytest.raises(SourceError, match=r"was silent for 0\.1 s \(tried 2 times\).*raise network\.timeout"):
        service.fetch(network={"timeout": 0.1, "attempts": 2})


def test_a_reply_that_drips_ends_at_the_deadline(service):
    service.server.fail_always(faults.drip)

    with pytest.raises(SourceError, match=r"did not finish within 0\.2 s"):
        service.fetch(network={"deadline": 0.2})


def test_a_compressed_reply_is_unpacked(service):
    expected = service.fetch().reading.frame
    service.server.fail_always(faults.gzipped)

    pd.testing.assert_frame_equal(service.fetch().reading.frame, expected)


@pytest.mark.parametrize(
    ("headers", "pause"),
    [
        ({"Retry-After": "Mon, 04 Jan 2021 10:01:30 GMT", "Date": "Mon, 04 Jan 2021 10:00:00 GMT"}, 90),
        ({"Retry-After": "Mon, 04 Jan 2021 10:01:30 GMT"}, 5),
        ({"Retry-After": "soon"}, 5),
        ({"Retry-After": "1"}, 5),
    ],
)
def test_retry_after_may_be_a_date_and_never_shortens_the_pause(files, url, pauses, headers, pause):
    files.fail_next(faults.status(503, headers))

    fetch(url=url)

    assert pauses == [pause]


def test_a_pause_beyond_the_deadline_is_not_waited_for(files, url, pauses):
    files.fail_next(faults.status(503, {"Retry-After": "86400"}))

    with pytest.raises(SourceError, match="asked for a pause of 86400 s"):
        fetch(url=url)
    assert not pauses


def test_a_server_that_is_down_is_tried_again():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        with pytest.raises(SourceError, match=r"could not be reached \(Connection refused\) \(tried 4 times\)"):
            fetch(url=f"http://127.0.0.1:{not_listening.getsockname()[1]}/cases.csv")


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_an_unknown_certificate_is_final_until_its_authority_is_named(files, pauses, tmp_path, monkeypatch):
    command = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out own.pem -subj /CN=stand-in -addext"
    subprocess.run([*command.split(), "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "own.pem", tmp_path / "key.pem")
    files.use_tls(context)
    url = files.publish("cases.csv", CASES_CSV)

    with pytest.raises(SourceError, match=r"certificate that cannot be verified.*REQUESTS_CA_BUNDLE"):
        fetch(url=url)
    assert not pauses
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "own.pem"))
    assert len(fetch(url=url).reading.frame) == 30


def test_the_limit_on_size_counts_unpacked_bytes(files):
    files.fail_always(faults.gzipped)

    with pytest.raises(SourceError, match=r"sent more than 0\.1 MB.*network\.max_megabytes"):
        fetch(url=files.publish("cases.csv", CASES_CSV * 1000), network={"max_megabytes": 0.1})


def test_endless_redirects_are_final(files, url):
    files.fail_always(faults.redirect(url))

    with pytest.raises(SourceError, match=r"could not be read \(TooManyRedirects\)\. Check the address"):
        fetch(url=url)
