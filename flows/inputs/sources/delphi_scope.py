"""What both of Delphi's APIs share: which rows a load needs, and how they become a reading."""

import hashlib
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from flows.errors import SourceError
from flows.inputs.reading.result import Note
from flows.inputs.reading.table import read_frame
from flows.inputs.sources.base import Fetched, Request
from flows.settings.sources import Delphi, DelphiSignal, SourceSettings
from flows.settings.tables import TableOptions

Places = tuple[str, ...] | None  # None is every place.


@dataclass(frozen=True)
class Scope:
    """The rows to ask for. Both ends of `days` and `issues` are included.

    places : by geo_type.
    version : stands for the places and populations taken from the geography, so that a change loads the history again.
    """

    places: dict[str, Places]
    days: tuple[date, date]
    issues: tuple[date, date]
    first_load: bool
    version: str | None

    def select(self, rows: pd.DataFrame, geo_type: str) -> pd.DataFrame:
        wanted = rows.time_value.between(*map(pd.Timestamp, self.days))
        wanted &= rows.issue.between(*map(pd.Timestamp, self.issues))
        if (places := self.places[geo_type]) is not None:
            wanted &= rows.geo_value.str.lower().isin(places)
        return rows[wanted]


def scope_of(signal: DelphiSignal, settings: SourceSettings, request: Request) -> Scope | None:
    """None if no issue can be new. The newest stored issue is asked for again, since it may have grown."""
    places = _places(signal, request.geography)
    version = hashlib.sha256(repr(places).encode()).hexdigest() if signal.geo_values == "geography" else None
    unchanged = version in (None, request.version)
    if settings.kind == "cases" and settings.values == "rates":
        # A stored version without populations is from a release that did not record them, and is taken as current.
        before, version = version, _with_populations(version, request.geography)
        unchanged = request.version in (before, version)
    newest = request.newest_issue if unchanged else None
    until = request.until if unchanged else max(request.until, request.newest_issue or request.until)
    if (newest or signal.start) > until:
        return None
    since = max(signal.start, newest - timedelta(signal.recheck_days)) if newest else signal.start
    days = signal.start, min(signal.end or until, until)
    return Scope(places, days, (since, until), newest is None, version)


def _with_populations(version: str | None, geography: pd.DataFrame | None) -> str:
    known = [] if geography is None else geography[["geo_value", "population"]].dropna().to_numpy().tolist()
    return hashlib.sha256(repr((version, sorted(known))).encode()).hexdigest()


def _places(signal: DelphiSignal, geography: pd.DataFrame | None) -> dict[str, Places]:
    if signal.geo_values == "*":
        return dict.fromkeys(signal.geo_types)
    if signal.geo_values != "geography":
        return {signal.geo_types[0]: tuple(sorted({place.lower() for place in signal.geo_values}))}
    listed = {} if geography is None else dict(list(geography.geo_value.groupby(geography.geo_type)))
    places: dict[str, Places] = {
        geo_type: tuple(sorted(listed[geo_type].str.lower())) for geo_type in signal.geo_types if geo_type in listed
    }
    if not places:
        raise SourceError(
            f'{signal.source} {signal.signal} has geo_values = "geography", but no geography is loaded whose geo_type '
            f'is {" or ".join(signal.geo_types)}. Load one, or set geo_values = "*".'
        )
    return places


@dataclass(frozen=True)
class Download:
    """rows : by geo_type, each with geo_value, time_value, issue and value."""

    name: str
    signal: DelphiSignal
    scope: Scope
    rows: dict[str, pd.DataFrame]
    notes: list[Note]

    def fetched(self, settings: SourceSettings, geography: pd.DataFrame | None) -> Fetched:
        origin = f"{self.name}, issues {self.scope.issues[0]} to {self.scope.issues[1]}"
        rows, notes = self._combined(drop_pools=settings.kind == "indicators")
        if rows.empty:
            raise SourceError(self._why_empty())
        if settings.kind == "indicators":
            rows = rows.assign(signal=settings.signal or self.signal.signal)
        column = f"value of {self.signal.signal}"  # So that the reader can tell a share by its name.
        declared = settings.model_dump(include={"values", "dated_by", "zeros", "unlisted"})
        options = TableOptions(columns={"value": column}, absent="missing", strays="keep", **declared)
        reading = read_frame(rows.rename(columns={"value": column}), settings.kind, options, geography, origin=origin)
        return Fetched(reading, self.scope.version).noting([*self.notes, *notes])

    def _combined(self, drop_pools: bool) -> tuple[pd.DataFrame, list[Note]]:
        parts, notes = [], []
        for geo_type, rows in self.rows.items():
            if rows.empty and self.scope.first_load:
                notes.append(Note("no_rows", f"{self.name} has no rows for the geo_type {geo_type}."))
            if drop_pools and geo_type == "county" and (pools := rows.geo_value.str.endswith("000")).any():
                message = "County codes ending in 000 were left out: they pool a changing set of counties."
                notes.append(Note("pooled_counties", message, int(pools.sum()), warning=False))
                rows = rows[~pools]
            parts.append(rows)
        return pd.concat(parts, ignore_index=True), notes

    def _why_empty(self) -> str:
        first, last = self.scope.issues
        if self.scope.first_load:
            problem = f"has no rows issued from {first} to {last}"
            step = "time_type, " * isinstance(self.signal, Delphi)
            advice = f"Check source, signal, {step}geo_types and the dates against Delphi's metadata"
        else:
            problem = f"sent no rows issued from {first} on, not even those that it sent before"
            advice = "Run again later. If this lasts, check that the signal still exists"
        return f"{self.name} {problem}. {advice}, and that the key in {self.signal.key_variable} may see it."
