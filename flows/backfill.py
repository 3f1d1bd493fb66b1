"""The backfill flow."""

import logging
from datetime import date
from pathlib import Path

from prefect import flow

from flows.config import load_settings
from flows.dates import check_load_date, date_range
from flows.orchestration import stages
from flows.orchestration.batches import replay
from flows.runs import Run
from flows.versions import code_version, settings_hash
from storage.runs import dates_done

__all__ = ["backfill"]

log = logging.getLogger(__name__)


@flow(name="backfill-nowcasts", persist_result=False)
def backfill(
    start: date,
    end: date,
    every: int = 1,
    config: Path | None = None,
    data: Path | None = None,
    store: Path | None = None,
    experiment: str | None = None,
    confirm_deletions: bool = False,
    overrides: list[str] | None = None,
) -> int:
    """Publish many dates, each from what was known on it, and return how many.

    Dates already done with the same settings, inputs and code are skipped, so an interrupted backfill resumes.

    Args:
        start: The first nowcast date.
        end: The last.
        every: Days between dates.
        config: A nowcast.toml.
        data: A data folder.
        store: The store's folder.
        experiment: Keeps the runs out of `nowcasts`, under this name.
        confirm_deletions: Accept a snapshot that deletes much of its history.
        overrides: Settings as KEY=VALUE.
    """
    settings = load_settings(config, data, store, overrides or ())
    dates = date_range(start, end, every)
    check_load_date(dates[-1], settings)
    with stages.open_job(settings, experiment, f"backfill {start} to {end}") as job:
        stages.load_inputs(job, dates[-1], Run(dates[-1], "backfill"), confirm_deletions)
        return len(replay_missing(job, dates))


def replay_missing(job: stages.Job, dates: list[date]) -> list[Run]:
    done = dates_done(job.draft.db, settings_hash(job.settings.model.model_dump_json()), code_version(), job.experiment)
    missing = [as_of for as_of in dates if as_of not in done]
    if len(missing) < len(dates):
        log.info("%d of %d dates are already done.", len(dates) - len(missing), len(dates))
    if not missing:
        job.draft.publish()
        return []
    runs = replay(job, missing)
    if stale := [run for run in runs if run.stale_days and not run.error]:
        log.warning("The cases were late on %d dates, first on %s; see runs.stale_days.", len(stale), stale[0].as_of)
    stages.raise_failures(runs)
    return runs
