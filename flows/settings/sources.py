"""Where a table comes from: one `[sources.NAME]` table of `nowcast.toml`."""

import hashlib
from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, ConfigDict, Field, PlainSerializer, model_validator

from flows.settings.tables import KINDS, Kind, TableOptions
from nowcast.settings import Section

# Each kind of location, and the kinds of table that it can supply.
LOCATIONS: dict[str, tuple[Kind, ...]] = {
    "path": KINDS,
    "url": KINDS,
    "delphi": ("cases", "indicators"),
    "delphi_v5": ("cases", "indicators"),
    "socrata": ("linelist",),
    "census": ("geography",),
}


def public_url(url: str) -> str:
    """The address without its credentials, query string and fragment."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def _checked_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:  # Its message could quote a password.
        usable = False
    if not usable:
        raise ValueError("must be an address that starts with http:// or https://")
    return url


def _checked_base(url: str) -> str:
    if any(sign in _checked_url(url) for sign in "@?#"):
        raise ValueError("must hold no credentials or query string; put the key in the variable named by key_variable")
    return url.rstrip("/")


# Settings are recorded with each run as JSON, so that form holds only the public part.
Url = Annotated[str, AfterValidator(_checked_url), PlainSerializer(public_url, when_used="json")]
BaseUrl = Annotated[str, AfterValidator(_checked_base)]
Variable = Annotated[str, Field(pattern=r"^[A-Z_][A-Z0-9_]*$")]
Column = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]


class Network(Section):
    """How long to keep trying. None of this changes what is loaded."""

    timeout: float = Field(120, gt=0, le=86_400, description="Seconds of silence after which a request has failed")
    attempts: int = Field(4, ge=1, le=100, description="Tries of one request")
    backoff: float = Field(5, ge=0, description="Seconds before the second try; doubles each time")
    deadline: float = Field(3600, gt=0, le=86_400, description="Seconds for the whole source, waits included")
    max_megabytes: float = Field(2000, gt=0, description="Of one reply, decompressed")


class Period(Section):
    """The first and last day to load: the days described, or a line list's report dates."""

    start: date
    end: date | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        return self


class DelphiSignal(Period):
    """One signal at Delphi, under Delphi's names."""

    source: str
    signal: str
    geo_types: tuple[str, ...] = Field(min_length=1)
    geo_values: Literal["*", "geography"] | tuple[str, ...] = Field("*", description="Or those in the geography")
    recheck_days: int = Field(0, ge=0, le=3650, description="Ask again for so many days of issues already stored")
    key_variable: Variable = "DELPHI_EPIDATA_KEY"

    @model_validator(mode="after")
    def _places_of_one_type(self) -> Self:
        if isinstance(self.geo_values, tuple) and (not self.geo_values or len(self.geo_types) > 1):
            raise ValueError("a list of geo_values needs at least one place, and exactly one of geo_types")
        return self


class Delphi(DelphiSignal):
    base_url: BaseUrl = "https://api.delphi.cmu.edu/epidata"
    time_type: Literal["day", "week"] = "day"


class DelphiV5(DelphiSignal):
    base_url: BaseUrl = "https://delphi.cmu.edu/epidata/v5"
    fill_method: str | None = Field(None, description="Needed if the signal is published in several variants")
    extra_keys: dict[Column, str] = Field(
        {}, description="The group to read, if the signal is split by age or the like"
    )


class Socrata(Period):
    """A data set with one row per case, and the names of its columns in the API."""

    base_url: BaseUrl
    dataset: str = Field(pattern=r"^[a-z0-9]{4}-[a-z0-9]{4}$")
    onset_column: Column
    report_column: Column
    place_column: Column | None = None
    page_rows: int = Field(50_000, ge=1)
    key_variable: Variable = "SOCRATA_APP_TOKEN"


class Census(Section):
    """The US Census Bureau's 2019 population estimates for states and counties."""

    base_url: BaseUrl = "https://www2.census.gov/programs-surveys/popest/datasets/2010-2019/counties/totals"
    largest_counties: int | None = Field(None, ge=0, description="Keep only so many counties; by default all")


class SourceSettings(TableOptions):
    """A table's location, how to read it, and how to version it."""

    model_config = ConfigDict(hide_input_in_errors=True)

    kind: Kind
    path: Path | None = None
    url: Url | None = Field(None, repr=False)
    delphi: Delphi | None = None
    delphi_v5: DelphiV5 | None = None
    socrata: Socrata | None = None
    census: Census | None = None
    network: Network = Network()
    lag: int = Field(1, ge=0, description="Days after which a row without an issue is assumed to have appeared")
    complete: bool = Field(True, description="A table without issues is a full snapshot, so absence deletes")

    @model_validator(mode="after")
    def _one_location(self) -> Self:
        given = [name for name in LOCATIONS if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError(f"give exactly one of {', '.join(LOCATIONS)}; found {' and '.join(given) or 'none'}")
        if self.kind not in LOCATIONS[given[0]]:
            raise ValueError(f"{given[0]} supplies {' or '.join(LOCATIONS[given[0]])}, not {self.kind}")
        if self.values == "cumulative" and (self.delphi or self.delphi_v5):
            raise ValueError("Delphi sends only changed days, so totals cannot be differenced; use a daily signal")
        chosen = [name for name in ("weeks", "where", "sum_over", "absent") if getattr(self, name)]
        if chosen and given[0] not in ("path", "url"):
            raise ValueError(f"{chosen[0]} is for a path or a url, and would have no effect on {given[0]}")
        if self.dated_by and given[0] not in ("path", "url", "delphi_v5"):
            raise ValueError(f"dated_by has no use for {given[0]}, whose dates are known")
        return self

    def fingerprint(self) -> str:
        """A hash of the settings that decide what is loaded. If it changes, the source is loaded afresh."""
        connection = {
            name: {"key_variable", "page_rows", "recheck_days"} for name in ("delphi", "delphi_v5", "socrata")
        }
        deciding = self.model_dump_json(exclude={"network": True, **connection}, exclude_defaults=True)
        return hashlib.sha256(deciding.encode()).hexdigest()[:16]
