"""Ingestion brings sources into the store: it snapshots each, validates it, and keeps what is new."""

import logging
from dataclasses import replace
from datetime import date
from functools import partial

import pandas as pd
from duckdb import DuckDBPyConnection

from flows.errors import InputError, NowcastError, SourceError
from flows.inputs.sources.base import Fetched, Request, Source
from flows.inputs.sources.choose import source_for
from flows.inputs.suspicions import judge_load, with_remedy
from flows.inputs.validation.inputs import check_input
from flows.inputs.validation.suite import run_suite
from flows.progress import progress_bar
from flows.settings.installation import Settings
from flows.settings.loading import kind_with_cases
from flows.settings.tables import KINDS
from nowcast.checks.findings import Finding, errors, failed, warn
from nowcast.checks.inputs import News
from nowcast.known import COUNTED
from storage.errors import MassDeletion
from storage.inputs import disagreements, newest_geography, source_units
from storage.load_checks import are_stored
from storage.loads import SNAPSHOT_MODES, empty_table, feed_state, feeds_with_rows, newest_unit, record_poll, store_load
from storage.runs import add_validations, next_run_id
from storage.source_sets import Feed, SourceSet, newest_source_set, register_sources
from storage.store import limit_memory

log = logging.getLogger(__name__)


class Rejected(NowcastError):
    """A load was refused, and with it the run. `findings` are to be stored with the run's record."""

    def __init__(self, findings: list[Finding]) -> None:
        super().__init__(f"{errors(findings)}\nNothing was loaded, and the published nowcasts are as they were.")
        self.findings = findings


class Intake:
    """An intake holds what one source gave. `fetched` is None if it had nothing new, or was not available."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.fetched: Fetched | None = None
        self.available = True
        self.findings: list[Finding] = []


def snapshot(db: DuckDBPyConnection, settings: Settings, load_date: date, experiment: str | None) -> list[Intake]:
    """Ask every source. Raises Rejected if one is unreadable, or if the cases are not available."""
    counted = kind_with_cases(settings)
    sources = sorted(settings.sources.items(), key=lambda item: KINDS.index(item[1].kind))
    feeds = [Feed(name, source.kind, source.fingerprint(), source.lag, source.complete) for name, source in sources]
    feeds = register_sources(db, feeds, experiment, hidden=["delay"] * _delay_table_is_replaced(settings))
    source_set = newest_source_set(db, experiment)
    intakes: list[Intake] = []
    for (name, source), intake in zip(sources, map(Intake, feeds), strict=True):
        state = feed_state(db, intake.feed)
        request = Request(
            load_date, state.newest_issue, state.version, _geography(db, intakes, source_set), today=settings.today()
        )
        try:
            with progress_bar(f"Reading {name}") as progress:
                intake.fetched = _fetch(source_for(source, progress), request, newest_unit(db, intake.feed))
        except InputError as error:
            raise _rejection(intakes, Finding(name, "readable", "error", False, 0, str(error))) from None
        except SourceError as error:
            if source.kind == counted:
                raise _rejection(intakes, Finding(name, "available", "error", False, 0, str(error))) from None
            message = f"{error} The run goes on without new data from it."
            intake.available, intake.findings = False, [Finding(name, "available", "warning", False, 0, message)]
        intakes.append(intake)
    return intakes


def validate(
    db: DuckDBPyConnection, intakes: list[Intake], settings: Settings, source_set: SourceSet, load_date: date
) -> None:
    """Add each new table's findings to its intake. Raises Rejected if any is an error."""
    geography = _geography(db, intakes, source_set)
    for intake in intakes:
        if intake.fetched:
            reading, news = intake.fetched.reading, News(load_date, partial(are_stored, db, intake.feed))
            intake.findings += check_input(intake.feed.source, reading, geography, settings.model, run_suite, news)
    findings = [finding for intake in intakes for finding in intake.findings]
    if failed(findings, "error"):
        raise Rejected(findings)


def store(db: DuckDBPyConnection, intakes: list[Intake], load_date: date, settings: Settings) -> None:
    """Add the loads, and their findings under the id of the next run. Raises Rejected on a mass deletion."""
    limit_memory(db)
    for intake in intakes:
        load_id = None
        if intake.fetched:
            load_id = _store_one(db, intake, intake.fetched, load_date, settings)
            intake.fetched = None  # Frees the table.
        elif intake.available:
            record_poll(db, intake.feed, load_date, feed_state(db, intake.feed).version, settings.today())
        add_validations(db, intake.findings, next_run_id(db), load_id)
        warn(intake.findings, log)


def settle_removed_sources(db: DuckDBPyConnection, settings: Settings, load_date: date, source_set: SourceSet) -> None:
    """What a source has loaded outlives it. Only a delay table is emptied, where it would override its successor."""
    kinds = {source.kind for source in settings.sources.values()}
    for feed in feeds_with_rows(db, source_set):
        if feed.kind == "delay" and _delay_table_is_replaced(settings):
            empty_table(db, feed, load_date)
            log.info("%s: this delay table is no longer a source, and no longer applies.", feed.source)
        elif feed.kind not in kinds:
            log.warning("%s: it is no longer a source, but what it loaded still applies.", feed.source)


def compare_sources(db: DuckDBPyConnection, source_set: SourceSet) -> None:
    """Add a warning to the next run for each two sources that give one key different values.

    Raises Rejected if the sources of the cases differ in their unit.
    """
    units = source_units(db, source_set)
    if len({"counts" if unit in COUNTED else unit for unit in units.values()}) > 1:
        found = ", ".join(f"{source} has {unit.replace('_', ' ')}" for source, unit in units.items())
        message = f"The sources of the cases are not one series: {found}. Correct their values settings, or remove one."
        raise Rejected([Finding("cases", "one_unit", "error", False, 0, message)])
    findings = []
    for kind in ("cases", "indicators", "ascertainment"):
        for pair in disagreements(db, source_set, kind):
            message = (
                "{source} and {other_source} give different {kind} for {keys:,} of the same keys, such as {value:g} "
                "and {other_value:g} for {key}. The later issue counts, and they are not added up. "
                "Remove one of the sources, or those rows from it."
            ).format(kind=kind, **pair)
            findings.append(Finding(pair["source"], "sources_disagree", "warning", False, pair["keys"], message))
    add_validations(db, findings, next_run_id(db))
    warn(findings, log)


def _fetch(source: Source, request: Request, held_unit: str | None) -> Fetched | None:
    """A source that gives only its new issues is asked for all of them if its unit has changed."""
    fetched = source.fetch(request)
    if fetched and held_unit not in (None, fetched.reading.unit) and request.newest_issue:
        return source.fetch(replace(request, newest_issue=None))
    return fetched


def _delay_table_is_replaced(settings: Settings) -> bool:
    kinds = {source.kind for source in settings.sources.values()}
    return "delay" not in kinds and ("linelist" in kinds or settings.model.delay is not None)


def _rejection(earlier: list[Intake], error: Finding) -> Rejected:
    """Return the rejection, with the findings of the sources that were down before it, which may be its cause."""
    findings = [finding for intake in earlier for finding in intake.findings]
    warn(findings, log)
    return Rejected([*findings, error])


def _store_one(
    db: DuckDBPyConnection, intake: Intake, fetched: Fetched, load_date: date, settings: Settings
) -> int | None:
    name, reading, previous = intake.feed.source, fetched.reading, feed_state(db, intake.feed).load_date
    try:
        stored = store_load(
            db,
            intake.feed,
            reading.frame,
            load_date,
            today=settings.today(),
            origin=reading.origin,
            rows_read=reading.rows_read,
            version=fetched.version,
            unit=reading.unit,
            max_deleted_share=settings.max_deleted_share,
            reload_withdrawn=settings.reload_withdrawn,
        )
    except MassDeletion as error:
        raise Rejected([Finding(name, "mass_deletion", "error", False, 0, str(error))]) from None
    findings, load_id = intake.findings + judge_load(name, stored, reading.unit), (stored.load or {}).get("load_id")
    intake.findings = [with_remedy(finding, load_id, settings.series) for finding in findings]
    if load := stored.load:
        log.info(
            "%s: stored %s new rows from %s, as load %d.", name, f"{load['rows_stored']:,}", reading.origin, load_id
        )
        if load["mode"] in SNAPSHOT_MODES and previous == load["load_date"] < settings.today():
            log.warning(
                "%s: it has only been replayed, never loaded live, so these changes are dated %s.", name, previous
            )
    return load_id


def _geography(db: DuckDBPyConnection, intakes: list[Intake], source_set: SourceSet) -> pd.DataFrame | None:
    """Return the geography that was just fetched, or else the stored one."""
    for intake in intakes:
        if intake.fetched and intake.feed.kind == "geography":
            return intake.fetched.reading.frame
    return newest_geography(db, source_set)
