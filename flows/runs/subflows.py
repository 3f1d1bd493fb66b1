"""A flow run for each series, inside the one that was started."""

from collections.abc import Callable
from pathlib import Path

from prefect import flow, tags

from flows.inputs.sources.sharing import shared_downloads
from flows.runs.series import Result, SeriesFailed, each_series
from flows.runs.stages import in_flow, name_flow_run
from flows.settings.installation import Settings
from flows.settings.loading import load_settings, series_names


def run_series(
    title: str,
    work: Callable[[Settings], Result],
    config: Path | None,
    data: Path | None,
    store: Path | None,
    overrides: list[str] | None,
    only: str | None,
) -> dict[str, Result]:
    """The outer run's name says which series is at work, and then which have failed. The alert quotes it."""

    def run(name: str) -> Result:
        name_flow_run(f"{title}: at {name}")

        @flow(name="series-nowcast", flow_run_name=f"{name}: {title}", persist_result=False)
        def one_series() -> Result:  # Without parameters, since Prefect would store the settings and any key in them.
            return work(load_settings(config, data, store, overrides or (), series=name))

        with tags(name):
            return one_series() if in_flow() else one_series.fn()

    try:
        with shared_downloads():
            done = each_series(series_names(config, data, only), run)
    except SeriesFailed as error:
        name_flow_run(f"{title}: {', '.join(error.failed)} failed")
        raise
    name_flow_run(f"{title}: {len(done)} series")
    return done
