"""The daily flow loads every source and publishes one date."""

import logging
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from flows.errors import InputError, describe
from flows.outputs.artifacts import publish_artifacts
from flows.outputs.report.overview import write_overview
from flows.outputs.report.page import ReportOptions, write_report
from flows.outputs.webhook import send_alerts
from flows.runs import stages
from flows.runs.batches import replay
from flows.runs.run import Run
from flows.runs.series import is_single_store
from flows.runs.subflows import run_series
from flows.settings.dates import check_load_date
from flows.settings.installation import Settings
from flows.settings.loading import load_settings, wanted_series
from flows.settings.series import Wanted, folder_of
from nowcast.checks.findings import warn
from storage.runs import is_published, missed_dates
from storage.store import Store

__all__ = ["daily"]

CATCH_UP_DAYS = 60

log = logging.getLogger(__name__)


@flow(name="daily-nowcast", persist_result=False)
def daily(
    as_of: date | None = None,
    config: Path | None = None,
    data: Path | None = None,
    store: Path | None = None,
    experiment: str | None = None,
    confirm_deletions: bool = False,
    overrides: list[str] | None = None,
    series: str | None = None,
) -> int | dict[str, int | None] | None:
    """Load every source and publish one date's nowcast. Returns the run's id, or None if a late run had no work.

    With `[series]` or `by` in the settings, each is a flow run of its own, and their ids are returned by name.

    Args:
        as_of: By default the day of the scheduled time, in the configured zone; missed days are then caught up.
        config: A nowcast.toml.
        data: A data folder.
        store: The store's folder.
        experiment: Keeps the run out of `nowcasts`, under this name.
        confirm_deletions: Accept a snapshot that deletes much of its history.
        overrides: Settings as KEY=VALUE.
        series: Run only this one.
    """
    settings = load_settings(config, data, store, overrides or (), series=series)
    day = as_of or settings.day_of(flow_run.scheduled_start_time)
    check_load_date(day, settings)
    publish = partial(_publish, day=day, as_of=as_of, experiment=experiment, confirm_deletions=confirm_deletions)
    if not (wanted := wanted_series(config, data, None, overrides or ())):
        return publish(settings)
    try:
        return run_series(f"nowcast {day}", day, publish, config, data, store, overrides, series)
    finally:
        if settings.report and experiment is None:
            _refresh_overview(settings.store.parent if series else settings.store, wanted, settings.map)


def _publish(
    settings: Settings, day: date, as_of: date | None, experiment: str | None, confirm_deletions: bool
) -> int | None:
    load_date = as_of or max(day, settings.today())
    run = Run(day, "live" if day == load_date else "backfill")
    try:
        with stages.open_job(settings, experiment, f"nowcast {day}") as job:
            if day < load_date and is_published(job.draft.db, day):
                log.info("This run is late, and %s has been caught up already.", day)
                return None
            stages.load_inputs(job, load_date, run, confirm_deletions)
            if as_of is None and experiment is None:
                _catch_up(job, day)
            [run] = stages.fit(stages.read(job, [day], run.kind), settings.model)
            stages.check([run])
            stages.publish(job, [run])
    finally:
        if run.run_id is not None and experiment is None:
            _write_outputs(settings, run.run_id)
    warn(run.findings, log)
    stages.raise_failures([run])
    return run.run_id


def _catch_up(job: stages.Job, day: date) -> None:
    missed = missed_dates(job.draft.db, day)
    recent = [as_of for as_of in missed if as_of >= day - timedelta(CATCH_UP_DAYS)]
    if len(recent) < len(missed):
        log.info("Days more than %d days ago are not caught up; `nowcast backfill` makes them.", CATCH_UP_DAYS)
    if recent:
        log.info("Catching up on %d missed day%s, from %s.", len(recent), "s" * (len(recent) > 1), recent[0])
        for run in replay(job, recent):
            if run.error:
                log.warning("%s could not be caught up. %s", run.as_of, run.error)


def _write_outputs(settings: Settings, run_id: int) -> None:
    """Write a run's artifacts and report, and send its alerts. A failure here is only logged."""
    steps: list[Callable[[Store, str | None], None]] = [partial(_artifacts, run_id=run_id)] * stages.in_flow()
    for step in steps + [partial(_report, map_file=settings.map)] * settings.report:
        try:
            step(Store(settings.store), settings.series)
        except Exception as error:
            log.warning("The run is recorded, but its report or artifacts are not (%r).", error)
    try:
        send_alerts(settings, run_id)
    except Exception as error:
        log.warning("The run is recorded, but its alerts are not sent. %s The next run tries again.", describe(error))


def _refresh_overview(folder: Path, wanted: list[Wanted], map_file: Path | None) -> None:
    try:
        reports = {name: folder / folder_of(name) / "report.html" for own in wanted for name in own.held(folder)}
        if reports and not is_single_store(folder):  # A single store's own report must not be overwritten.
            write_overview(folder, reports, folder / "report.html", map_file=map_file)
    except Exception as error:
        log.warning("The runs are recorded, but their overview is not (%r).", error)


@stages.stage("draw artifacts")
def _artifacts(store: Store, series: str | None, run_id: int) -> None:
    with store.read() as db:
        publish_artifacts(db, run_id, series)


@stages.stage("refresh report")
def _report(store: Store, series: str | None, map_file: Path | None) -> None:
    """Rewrite the report, which shows the newest published date and mentions any later run that failed."""
    with store.read() as db:
        if not is_published(db):
            return
        options = ReportOptions(series, map_file, overview=store.folder.parent / "report.html" if series else None)
        try:
            write_report(db, store.folder / "report.html", options)
        except InputError as error:
            log.warning("The report is drawn without its map. %s", error)
            write_report(db, store.folder / "report.html", options._replace(map_file=None))
