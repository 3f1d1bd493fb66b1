"""The backfill flow publishes a range of past dates."""

from datetime import date
from pathlib import Path

from prefect import flow

from flows.runs import stages
from flows.runs.batches import replay_missing
from flows.runs.run import Run
from flows.runs.subflows import run_series
from flows.settings.dates import check_load_date, date_range
from flows.settings.installation import Settings
from flows.settings.loading import load_settings, wanted_series

__all__ = ["backfill"]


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
    series: str | None = None,
) -> int | dict[str, int]:
    """Publish many dates, each from what was known on it, and return how many: by name, for several series.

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
        series: Run only this one.
    """
    settings = load_settings(config, data, store, overrides or (), series=series)
    dates = date_range(start, end, every)
    check_load_date(dates[-1], settings)
    title = f"backfill {start} to {end}"

    def publish(own: Settings) -> int:
        with stages.open_job(own, experiment, title) as job:
            stages.load_inputs(job, dates[-1], Run(dates[-1], "backfill"), confirm_deletions)
            return len(replay_missing(job, dates))

    if not wanted_series(config, data, None, overrides or ()):
        return publish(settings)
    return run_series(title, dates[-1], publish, config, data, store, overrides, series)
