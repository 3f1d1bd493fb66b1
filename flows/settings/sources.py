"""Where a table comes from: one `[sources.NAME]` table of `nowcast.toml`."""

import hashlib
from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, ConfigDict, Field, PlainSerializer, model_validator

from flows.settings.tables import KINDS, Kind, Small, TableOptions, Texts, Where
from nowcast.settings import Section

# Each kind of location, and the kinds of table that it can supply.
LOCATIONS: dict[str, tuple[Kind, ...]] = {
    "path": KINDS,
    "url": KINDS,
    "delphi": ("cases", "indicators"),
    "delphi_v5": ("cases", "indicators"),
    "socrata": KINDS,
    "census": ("geography",),
    "places": ("geography",),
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


def _checked_link(url: str) -> str:
    if "@" in url.partition("?")[0]:
        raise ValueError("must hold no credentials; a relative address takes those of the source's url")
    return url


def _public_link(url: str) -> str:
    return url.partition("?")[0]


# Settings are recorded with each run as JSON, so that form holds only the public part.
Url = Annotated[str, AfterValidator(_checked_url), PlainSerializer(public_url, when_used="json")]
Link = Annotated[str, AfterValidator(_checked_link), PlainSerializer(_public_link, when_used="json")]
BaseUrl = Annotated[str, AfterValidator(_checked_base)]
Variable = Annotated[str, Field(pattern=r"^[A-Z_][A-Z0-9_]*$")]
Weekday = Literal["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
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

    start: date | None = None
    end: date | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        return self


class DelphiSignal(Period):
    """One signal at Delphi, under Delphi's names."""

    start: date
    source: str
    signal: str
    geo_types: tuple[Small, ...] = Field(min_length=1)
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
    fill_method: str | None = Field(None, description="Needed if a place is published in several variants")
    extra_keys: dict[Column, str] = Field(
        {}, description="The group to read, if the signal is split by age or the like"
    )


class Socrata(Period):
    """A data set, and the names of its columns in the API. A line list is counted by its dates, not downloaded."""

    base_url: BaseUrl
    dataset: str = Field(pattern=r"^[a-z0-9]{4}-[a-z0-9]{4}$")
    onset_column: Column | None = None
    report_column: Column | None = None
    place_column: Column | None = None
    page_rows: int = Field(50_000, ge=1)
    key_variable: Variable = "SOCRATA_APP_TOKEN"
    select: tuple[Column, ...] = Field((), description="The columns to download; by default all")
    filter: str | None = Field(None, description="The rows to download, as a SoQL condition")

    def require_fit(self, kind: Kind) -> None:
        needed, counting = ["onset_column", "report_column", "start"], ["place_column", "end"]
        if kind == "linelist" and (absent := [name for name in needed if not getattr(self, name)]):
            raise ValueError(f"socrata.{absent[0]} is required for a line list")
        foreign = ["select", "filter"] if kind == "linelist" else needed + counting
        if given := [name for name in foreign if getattr(self, name)]:
            instead = "" if kind == "linelist" else "; use columns and socrata.filter"
            raise ValueError(f"socrata.{given[0]} has no use for a source of kind {kind}{instead}")


class Census(Section):
    """The US Census Bureau's 2019 population estimates for states and counties."""

    base_url: BaseUrl = "https://www2.census.gov/programs-surveys/popest/datasets/2010-2019/counties/totals"
    largest_counties: int | None = Field(None, ge=0, description="Keep only so many counties; by default all")


class Place(Section):
    """One row of a geography that is written in the settings."""

    name: str | None = None
    population: float | None = Field(None, ge=0)
    parent: str | None = None
    geo_type: str | None = None
    aliases: Texts = ()


class Archive(Section):
    """The past versions of a file that its publisher overwrites: a copy for each {date}, or one table with issues."""

    url: Link = Field(repr=False, description="May be relative to the source's url")
    where: Where | None = Field(None, description="In place of the source's")
    since: date | None = Field(None, description="Earlier versions are not loaded")
    weekday: Weekday | None = Field(None, description="Of the dated copies; by default every day is tried")
    days: int = Field(210, ge=1, le=3660, description="How far back dated copies are tried")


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
    places: dict[str, Place] | None = Field(None, min_length=1)
    archive: Archive | None = None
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
        if self.values == "increments" and (self.delphi or self.delphi_v5):
            raise ValueError("each of Delphi's issues is the total so far, not an increment")
        if self.socrata:
            self.socrata.require_fit(self.kind)
        if self.archive and not (self.url and self.kind in ("cases", "indicators")):
            raise ValueError("archive is for cases or indicators at a url")
        is_table = given[0] in ("path", "url") or (self.socrata and self.kind != "linelist")
        of_tables = ("weeks", "where", "by", "sum_over", "absent", "suppressed", "imported")
        chosen = [name for name in of_tables if getattr(self, name)]
        if chosen and not is_table:
            raise ValueError(f"{chosen[0]} is for a path or a url, and would have no effect on {given[0]}")
        if self.dated_by and not (is_table or self.delphi_v5):
            raise ValueError(f"dated_by has no use for {given[0]}, whose dates are known")
        return self

    @property
    def remote(self) -> bool:
        return not (self.path or self.places)

    def of_group(self, group: str) -> Self:
        """Return the source of one group, which an archive with a `where` of its own must choose too."""
        chosen = super().of_group(group)
        if not (self.archive and self.archive.where is not None):
            return chosen
        where = TableOptions(where=self.archive.where, by=self.by).of_group(group).where
        return chosen.model_copy(update={"archive": self.archive.model_copy(update={"where": where})})

    def table_options(self) -> TableOptions:
        """A table of differences may well revise one distant day, which is then no stray."""
        declared = self.model_dump(include=set(TableOptions.model_fields))
        return TableOptions(**declared | {"strays": self.strays or (None if self.complete else "keep")})

    def fingerprint(self) -> str:
        """A hash of the settings that decide what is loaded. If it changes, the source is loaded afresh."""
        connection = {
            name: {"key_variable", "page_rows", "recheck_days"} for name in ("delphi", "delphi_v5", "socrata")
        }
        deciding = self.model_dump_json(exclude={"network": True, **connection}, exclude_defaults=True)
        return hashlib.sha256(deciding.encode()).hexdigest()[:16]
