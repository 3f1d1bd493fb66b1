"""The warnings about a load that may be wrong, which say how to take it back, and about places without data."""

import shlex
from collections.abc import Iterator

import numpy as np

from nowcast.checks.findings import Finding
from nowcast.known import NO_PLACE
from nowcast.model import Nowcast
from nowcast.targets.guard import WITHHELD
from storage.loads import LoadOutcome

NO_DATA, NAMED_PLACES = "places_without_data", 60
SUSPECT = ("dumps", "negative_counts", "issued_early", "reissued", "rewritten", "deleted_rows", "unit_changed")


def withdraw_command(load_id: int | str, series: str | None) -> str:
    return f"nowcast withdraw {load_id}{f' --series {shlex.quote(series)}' if series else ''} --why TEXT"


def judge_load(source: str, stored: LoadOutcome, unit: str) -> list[Finding]:
    """Return a finding for each thing that the table did to what its source had given before."""
    findings = [
        Finding(source, name, "warning", False, rows, message) for name, rows, message in _warnings(stored, unit)
    ]
    if rows := stored.deletions.trimmed:
        findings.append(Finding(source, "trimmed", "warning", True, rows, f"It has dropped its {rows:,} oldest rows."))
    return findings


def with_remedy(finding: Finding, load_id: int | None, series: str | None) -> Finding:
    if load_id is None or finding.success or finding.name not in SUSPECT:
        return finding
    remedy = f"If load {load_id} is wrong, take it back with `{withdraw_command(load_id, series)}`."
    return finding._replace(message=f"{finding.message} {remedy}")


def withheld_places(nowcast: Nowcast) -> list[Finding]:
    """Return a warning if the last guard has withheld any place's result."""
    if not (places := sorted({nowcast.places.geo_value[f.place] for f in nowcast.flags if f.flag == WITHHELD})):
        return []
    message = (
        f"A result for {places[0]}{f' and {len(places) - 1:,} more' * (len(places) > 1)} is absurd beside the place's "
        "own history, and is withheld. If a load is wrong, find it with `nowcast lineage`, and take it back with "
        f"`{withdraw_command('LOAD_ID', None)}`."
    )
    return [Finding("cases", WITHHELD, "warning", False, len(places), message)]


def places_without_data(nowcast: Nowcast) -> list[Finding]:
    """Return a warning that names the places which have no usable report, or are long overdue."""
    places = nowcast.places
    lacking = sorted({flag.place for flag in nowcast.flags if flag.flag in ("no_answer", "overdue")} - {NO_PLACE})
    if not lacking or not nowcast.answers:
        return []
    names = sorted(places.names.get(places.geo_value[place], places.geo_value[place]) for place in lacking)
    people = np.where(nowcast.wanted & ~np.isin(np.arange(len(places)), places.parent), places.population, 0)
    share = f", with {people[lacking].sum() / people.sum():.0%} of the people" if people.sum() > 0 else ""
    more = f" and {len(names) - NAMED_PLACES:,} more" * (len(names) > NAMED_PLACES)
    found = f"{len(lacking):,} of the {nowcast.wanted.sum():,} places{share}: {', '.join(names[:NAMED_PLACES])}{more}"
    return [Finding("cases", NO_DATA, "warning", False, len(lacking), f"There is no current data for {found}.")]


def _warnings(stored: LoadOutcome, unit: str) -> Iterator[tuple[str, int, str]]:
    load, deletions = stored.load or {}, stored.deletions
    if stored.repeated:
        found = f"It still gives the rows of withdrawn load {', '.join(map(str, stored.repeated))}, which are left out."
        yield (
            "repeated_withdrawn_loads",
            0,
            f"{found} Correct the table or, if they are right, run with --set reload_withdrawn=true.",
        )
    if rows := load.get("rows_reissued"):
        yield (
            "reissued",
            rows,
            f"{rows:,} rows of past issues came back with other values. Earlier runs keep what they saw.",
        )
    if stored.old_unit:
        change = f"Its unit has changed from {stored.old_unit} to {unit}".replace("_", " ")
        yield "unit_changed", 0, f"{change}. From {load['unit_from']} on, the rows in the old unit are not read."
    if stored.rewritten:
        (place, before, after), others = stored.rewritten[0], len(stored.rewritten) - 1
        found = f"It rewrites values that had settled: those of {place} came to {before:,.6g}, and now to {after:,.6g}."
        yield "rewritten", 0, found + f" The same holds for {others:,} more." * bool(others)
    if deletions.places:
        yield "deleted_rows", deletions.rows, f"It has lost the recent rows of {deletions.named_places()}."
    elif deletions.recent and load.get("kind") != "linelist":  # A line list moves cases from row to row every day.
        yield "deleted_rows", deletions.rows, f"It lacks {deletions.recent:,} of the recent rows that it had before."
