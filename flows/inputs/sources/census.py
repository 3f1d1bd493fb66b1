"""States, counties and their populations on 1 July 2019, from the US Census Bureau, under Delphi's place codes."""

from dataclasses import dataclass

import pandas as pd
import requests

from flows.errors import InputError
from flows.inputs.reading.result import Reading
from flows.inputs.sources.base import Fetched, Request
from flows.inputs.sources.connection import Connection, require_table
from flows.inputs.sources.exchange import Passing, Reply
from flows.settings.sources import Census, SourceSettings

FILE = "co-est2019-alldata.csv"
COLUMNS = {"STATE": "int64", "COUNTY": "int64", "CTYNAME": "str", "POPESTIMATE2019": "float64"}
WHOLE_STATE = 0  # In the COUNTY column.

# fmt: off
POSTAL_CODES = {
    1: "al", 2: "ak", 4: "az", 5: "ar", 6: "ca", 8: "co", 9: "ct", 10: "de", 11: "dc", 12: "fl", 13: "ga", 15: "hi",
    16: "id", 17: "il", 18: "in", 19: "ia", 20: "ks", 21: "ky", 22: "la", 23: "me", 24: "md", 25: "ma", 26: "mi",
    27: "mn", 28: "ms", 29: "mo", 30: "mt", 31: "ne", 32: "nv", 33: "nh", 34: "nj", 35: "nm", 36: "ny", 37: "nc",
    38: "nd", 39: "oh", 40: "ok", 41: "or", 42: "pa", 44: "ri", 45: "sc", 46: "sd", 47: "tn", 48: "tx", 49: "ut",
    50: "vt", 51: "va", 53: "wa", 54: "wv", 55: "wi", 56: "wy",
}
# fmt: on


@dataclass(frozen=True)
class CensusSource:
    settings: SourceSettings
    census: Census

    def fetch(self, request: Request) -> Fetched | None:
        """The estimates of a past year are final, so they are downloaded once."""
        if request.version == FILE:
            return None
        url = f"{self.census.base_url}/{FILE}"
        connection = Connection(url, self.settings)
        raw = connection.ask(requests.Request("GET", url), self._read)
        places = _places(raw)
        counties = places[places.geo_type == "county"]
        if self.census.largest_counties is not None:
            counties = counties.nlargest(self.census.largest_counties, "population").sort_index()
        frame = pd.concat([places[places.geo_type == "state"], counties], ignore_index=True)
        understood = {"population": "US Census Bureau estimates for 1 July 2019 (POPESTIMATE2019)"}
        return Fetched(Reading("geography", url, frame, len(raw), understood, connection.notes()), FILE)

    def _read(self, reply: Reply) -> pd.DataFrame:
        require_table(reply)
        try:
            raw = pd.read_csv(reply.body, encoding="latin-1", usecols=list(COLUMNS), dtype=COLUMNS)
        except ValueError:
            raise InputError(
                f"{self.census.base_url}/{FILE} lacks readable columns {', '.join(COLUMNS)}. Check base_url."
            ) from None
        if raw.empty or raw.isna().any(axis=None):
            raise Passing("sent an incomplete table")
        if unknown := set(raw.STATE) - set(POSTAL_CODES):
            raise InputError(f"{FILE} has the state code {min(unknown)}, which is unknown. Check base_url.")
        return raw


def _places(raw: pd.DataFrame) -> pd.DataFrame:
    is_state, state = raw.COUNTY == WHOLE_STATE, raw.STATE.map(POSTAL_CODES)
    fips = (1000 * raw.STATE + raw.COUNTY).astype("str").str.zfill(5)
    columns = {
        "geo_value": state.where(is_state, fips),
        "population": raw.POPESTIMATE2019,
        "parent": state.mask(is_state),
        "name": raw.CTYNAME,
        "geo_type": is_state.map({True: "state", False: "county"}),
    }
    return pd.DataFrame(columns)
