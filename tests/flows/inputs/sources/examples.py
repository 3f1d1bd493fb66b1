"""Made-up tables small enough to check by eye, and the settings that point a source at a stand-in."""

from base64 import b64encode
from datetime import date
from urllib.parse import quote

import pandas as pd

from flows.inputs.sources.base import Request
from flows.inputs.sources.choose import source_for
from flows.settings.sources import SourceSettings

KEY = "k3y+for/the=tests"
KEY_SPELLINGS = [KEY, quote(KEY, safe=""), b64encode(f"epidata:{KEY}".encode()).decode().rstrip("=")]
KEY_VARIABLES = ("DELPHI_EPIDATA_KEY", "SOCRATA_APP_TOKEN")

# Place, day of January described, day of January issued, value.
HISTORY = [
    ("ca", 1, 2, 10),
    ("ca", 1, 3, 12),
    ("ca", 2, 3, 20),
    ("ca", 3, 4, 30),
    ("ny", 1, 2, 5),
    ("ny", 2, 3, 6),
    ("ny", 2, 5, 7),
    ("ny", 3, 4, -1),
]
CASES_CSV = "geo_value,time_value,value\n" + "".join(f"ca,2021-01-{day:02},{100 + day % 7}\n" for day in range(1, 31))


def january(day):
    return date(2021, 1, day)


def issues(rows):
    dated = [(place, january(day), january(issue), value) for place, day, issue, value in rows]
    return pd.DataFrame(dated, columns=["geo_value", "time_value", "issue", "value"]).astype({"value": float})


def rows_of(fetched):
    """In the form of HISTORY, with None for a deletion."""
    return sorted(
        (row.geo_value, row.time_value.day, row.issue.day, None if pd.isna(row.value) else row.value)
        for row in fetched.reading.frame.itertuples()
    )


def geography(**geo_types):
    places = [(place, geo_type) for geo_type, listed in geo_types.items() for place in listed]
    frame = pd.DataFrame(places, columns=["geo_value", "geo_type"]).assign(population=2e5, parent=None, name=None)
    return frame.astype({"parent": "str", "name": "str"})


def delphi_signal(server, **changes):
    signal = {"source": "src", "signal": "sig", "geo_types": ["state"], "start": january(1)}
    return {"base_url": server.url} | signal | changes


def socrata_dataset(server, **changes):
    columns = {"onset_column": "onset_dt", "report_column": "cdc_report_dt"}
    return {"base_url": server.url, "dataset": server.dataset, "start": january(1)} | columns | changes


def fetch(request=None, /, *, kind="cases", **settings):
    return source_for(SourceSettings(kind=kind, **settings)).fetch(request or Request(january(31)))
