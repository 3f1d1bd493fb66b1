"""Reading one place's part of each series' store."""

from collections.abc import Sequence
from datetime import date
from difflib import get_close_matches
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from flows.errors import NowcastError
from flows.outputs.observed import DRAWN_SEASONS, Observed, read_observed
from flows.outputs.outlook import Band
from flows.outputs.situation import Situation, read_situations
from flows.outputs.terms import capitalised, read_terms
from nowcast.known import NO_PLACE
from nowcast.wording import day_name
from storage.errors import StoreError
from storage.rows import scalar
from storage.runs import find_run, later_failure
from storage.store import Store


class Findings(NamedTuple):
    """Findings are what a brief shows of one series. `infections` is empty without a delay, or on an older date."""

    situation: Situation
    observed: Observed
    infections: dict[date, Band]


class Section(NamedTuple):
    """One series. caveats : what its reader must know, such as why it has no findings."""

    series: str | None
    title: str
    caveats: list[str]
    findings: Findings | None = None


class UnknownPlace(NowcastError):
    """A series does not have the place."""


def read_sections(
    stores: Sequence[tuple[str | None, Store, str | None]], place: str | None, as_of: date | None
) -> list[Section]:
    """Each store comes with its series' name and label. Raises NowcastError if none has anything on the place."""
    sections, errors = [], []
    for series, store, label in stores:
        try:
            with store.read() as db:
                sections.append(_section(db, series, label, place, as_of))
        except (StoreError, UnknownPlace) as error:
            errors.append(error)
            why = "It has no figures for this place." if isinstance(error, UnknownPlace) else "It has no results yet."
            sections.append(Section(series, capitalised(label or series or ""), [why]))
    if len(errors) == len(sections):
        raise max(errors, key=lambda error: isinstance(error, UnknownPlace))
    if len({own.findings.situation.row["name"] for own in sections if own.findings}) > 1 and place is None:
        raise NowcastError("The series are of different places. Name one with --place.")
    titles = [own.title for own in sections]
    return [
        own._replace(title=f"{own.title} ({own.series})") if titles.count(own.title) > 1 else own for own in sections
    ]


def _section(
    db: DuckDBPyConnection, series: str | None, label: str | None, place: str | None, as_of: date | None
) -> Section:
    """Series run on different days, so each is read as of its last date up to that one."""
    newest = scalar(db, "SELECT max(as_of) FROM internal.current_runs WHERE as_of <= coalesce(?, as_of)", as_of)
    run = find_run(db, as_of=newest or as_of)
    terms, observed = read_terms(db, run["run_id"], label), read_observed(db, run, DRAWN_SEASONS)
    code, title = _code(db, run, observed, place), terms.name if terms.label or not series else series
    if not scalar(db, "SELECT EXISTS (FROM internal.summaries WHERE run_id = ?)", run["run_id"]):
        why = "an older release made it, or model.methods lacks nowcast"
        return Section(series, title, [f"The run of {day_name(run['as_of'])} has no weekly figures, since {why}."])
    situation = read_situations(db, run, terms, observed, code).get(code)
    if situation is None or situation.row["expected"] is None:
        return Section(series, title, [f"There was too little data for this place on {day_name(run['as_of'])}."])
    query = """
        SELECT time_value, coalesce(lower * value / nullif(count, 0), lower), value,
            coalesce(upper * value / nullif(count, 0), upper)
        FROM curves WHERE run_id = ? AND geo_value = ? AND ? ORDER BY time_value"""
    curve = db.execute(query, [run["run_id"], code, terms.delayed]).fetchall()
    infections = {day: (lower, median, upper) for day, lower, median, upper in curve}
    findings = Findings(situation, observed, infections)
    return Section(series, title, _caveats(db, run, as_of), findings)


def _code(db: DuckDBPyConnection, run: dict[str, Any], observed: Observed, place: str | None) -> str:
    codes = scalar(db, "SELECT list(geo_value ORDER BY geo_value) FROM internal.places WHERE run_id = ?", run["run_id"])
    places = observed.places
    if place is None and len(codes) == 1:
        return codes[0]
    if place is not None and (found := places.find(place)) != NO_PLACE and places.geo_value[found] in codes:
        return places.geo_value[found]
    named = [f"{code} ({places.names[code]})" if code in places.names else code for code in codes]
    like = get_close_matches(place or "", named, 5, 0.3) or named[:5]
    problem = "Name a place with --place" if place is None else f"No one place is known as {place!r}"
    raise UnknownPlace(f"{problem}. There are {len(codes):,}, such as {', '.join(like)}.")


def _caveats(db: DuckDBPyConnection, run: dict[str, Any], as_of: date | None) -> list[str]:
    flags = scalar(db, "SELECT list(flag) FROM internal.flags WHERE run_id = ? AND geo_value IS NULL", run["run_id"])
    caveats = ["The source is late with its next report."] * ("stale_cases" in (flags or ()))
    caveats += ["The last days may be incomplete, so a fall may not be real."] * ("incomplete_days" in (flags or ()))
    if failure := None if as_of else later_failure(db, run):
        caveats.append(f"The update of {day_name(failure['as_of'])} failed, so newer data may be missing here.")
    return caveats
