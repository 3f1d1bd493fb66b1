"""A signal's issues from Delphi's Epidata API, V4.

A weekly signal's issues are MMWR weeks, and the day of the release is lost. So each counts from its Saturday, or from
the day on which it was seen live, if that is earlier.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import pandas as pd
from epiweeks import Week

from flows.errors import InputError, SourceError
from flows.inputs.sources.base import Fetched, Request
from flows.inputs.sources.connection import Connection
from flows.inputs.sources.delphi_client import covidcast
from flows.inputs.sources.delphi_scope import Download, Scope, scope_of
from flows.settings.sources import Delphi, SourceSettings

EVERY_PLACE = ("*",)
FIELDS = ["geo_value", "time_value", "issue", "value", "missing_value"]
DELETED = 4  # A code of missing_value.
ANONYMOUS_REQUESTS = 60  # An hour.
COUNTY_ISSUES_AT_ONCE = 10  # An issue can revise months of every county, and a reply is held in memory.
AXES = ("issues", "days", "places")  # In the order in which a truncated query is split.


@dataclass(frozen=True)
class _Query:
    geo_type: str
    issues: tuple[date, ...]
    days: tuple[date, ...]
    places: tuple[str, ...]

    def length(self, axis: str) -> int:
        return len(getattr(self, axis))

    def pieces(self, axis: str, size: int) -> list["_Query"]:
        values = getattr(self, axis)
        return [replace(self, **{axis: values[at : at + size]}) for at in range(0, len(values), size)]

    def halves(self) -> list["_Query"]:
        """Empty if there is nothing left to split."""
        axis = next((axis for axis in AXES if self.length(axis) > 1), None)
        return self.pieces(axis, (self.length(axis) + 1) // 2) if axis else []

    def anonymous_pieces(self) -> list["_Query"]:
        """The fewest queries in which at most two parameters have several values. A wildcard counts as several."""
        axes = AXES[:2] if self.places == EVERY_PLACE else AXES
        return self.pieces(min(axes, key=self.length), 1)

    def keyed_pieces(self) -> list["_Query"]:
        return self.pieces("issues", COUNTY_ISSUES_AT_ONCE) if self.geo_type == "county" else [self]


@dataclass(frozen=True)
class DelphiSource:
    settings: SourceSettings
    signal: Delphi
    progress: Callable[[float], None]

    def fetch(self, request: Request) -> Fetched | None:
        if (scope := scope_of(self.signal, self.settings, request)) is None:
            return None
        today = request.today if request.today and request.today <= request.until else None
        issues = self._periods(scope.issues[0], _saturday(today) if today and self._weekly else scope.issues[1])
        if not issues and not scope.first_load:
            return None
        name = f"Delphi {self.signal.source} {self.signal.signal}"
        connection = Connection(name, self.settings, self.signal.key_variable)
        queries = self._plan(scope, issues, connection)
        parts: dict[str, list[pd.DataFrame]] = {geo_type: [] for geo_type in scope.places}
        for done, query in enumerate(queries, 1):
            parts[query.geo_type].extend(self._answers(query, connection))
            self.progress(done / len(queries))
        rows = {}
        for geo_type, frames in parts.items():
            whole = pd.concat(frames) if frames else _frame([], name, self._weekly)
            if today and self._weekly:
                whole["issue"] = whole.issue.clip(upper=pd.Timestamp(today))
            rows[geo_type] = scope.select(whole, geo_type)
        return Download(name, self.signal, scope, rows, connection.notes()).fetched(self.settings, request.geography)

    @property
    def _weekly(self) -> bool:
        return self.signal.time_type == "week"

    def _periods(self, first: date, last: date) -> tuple[date, ...]:
        """The last day of each day or week that ends within those dates."""
        first, step = (_saturday(first), 7) if self._weekly else (first, 1)
        return tuple(first + timedelta(days) for days in range(0, (last - first).days + 1, step))

    def _range(self, periods: tuple[date, ...]) -> str:
        """One period stands alone, because any range counts against the anonymous limit."""
        ends = sorted({periods[0], periods[-1]})
        return "-".join(Week.fromdate(end).cdcformat() if self._weekly else f"{end:%Y%m%d}" for end in ends)

    def _plan(self, scope: Scope, issues: tuple[date, ...], connection: Connection) -> list[_Query]:
        queries: list[_Query] = []
        if not issues or not (days := self._periods(*scope.days)):
            return queries
        for geo_type, places in scope.places.items():
            whole = _Query(geo_type, issues, days, places or EVERY_PLACE)
            queries += whole.keyed_pieces() if connection.key else whole.anonymous_pieces()
        if not connection.key and len(queries) > ANONYMOUS_REQUESTS:
            raise SourceError(
                f"{connection.name} would take {len(queries):,} anonymous requests, and Delphi allows "
                f"{ANONYMOUS_REQUESTS} an hour, so a key is needed. "
                f"Register for one with Delphi (it is free) and set {self.signal.key_variable}."
            )
        return queries

    def _answers(self, query: _Query, connection: Connection) -> Iterator[pd.DataFrame]:
        """The query's rows. A truncated answer is dropped whole, and asked for in halves."""
        rows = covidcast(
            connection,
            self.signal.base_url,
            data_source=self.signal.source,
            signals=self.signal.signal,
            time_type=self.signal.time_type,
            geo_type=query.geo_type,
            time_values=self._range(query.days),
            geo_value=query.places if len(query.places) > 1 else query.places[0],
            issues=self._range(query.issues),
            fields=",".join(FIELDS),
        )
        if rows is not None:
            yield _frame(rows, connection.name, self._weekly)
            return
        if not (halves := query.halves()):
            raise SourceError(
                f"{connection.name} truncates even one day of one issue ({query.days[0]}, issued {query.issues[0]}), "
                "and the request cannot be split further. List the places in geo_values, or run again later."
            )
        for half in halves:
            yield from self._answers(half, connection)


def _saturday(day: date) -> date:
    return Week.fromdate(day).enddate()


def _last_days(codes: list[Any], weekly: bool) -> pd.Series:
    texts = pd.Series(codes, dtype="str")
    if weekly:
        weeks = {code: Week(*divmod(int(code), 100)) for code in texts.unique()}
        texts = texts.map({code: f"{week.enddate():%Y%m%d}" for code, week in weeks.items()})
    return pd.to_datetime(texts, format="%Y%m%d")


def _frame(rows: list[dict[str, Any]], name: str, weekly: bool) -> pd.DataFrame:
    try:
        geo_value, time_value, issue, value = ([row[field] for row in rows] for field in FIELDS[:4])
        deleted = [row.get("missing_value") == DELETED for row in rows]
        columns = {
            "geo_value": pd.Series(geo_value, dtype="str"),
            "time_value": _last_days(time_value, weekly),
            "issue": _last_days(issue, weekly),
            "value": pd.Series(value, dtype=float).mask(pd.Series(deleted, dtype=bool)),
        }
        frame = pd.DataFrame(columns)
        if frame.drop(columns="value").isna().any(axis=None):
            raise ValueError
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{name} sent rows without a readable {', '.join(FIELDS[:3])} or value. Check that base_url is a V4 API."
        ) from None
    return frame
