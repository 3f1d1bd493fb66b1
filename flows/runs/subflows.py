"""Each series gets a flow run of its own, inside the one that was started."""

import logging
from collections.abc import Callable
from datetime import date
from pathlib import Path

from prefect import flow, tags
from prefect.context import TagsContext

from flows.errors import NowcastError
from flows.inputs.files import grouped_source, groups_of
from flows.inputs.sources.sharing import shared_downloads
from flows.runs.series import Result, SeriesFailed, each_series
from flows.runs.stages import in_flow, name_flow_run
from flows.settings.installation import Settings
from flows.settings.loading import load_settings, wanted_series
from flows.settings.series import Wanted, folder_of

log = logging.getLogger(__name__)


def run_series(
    title: str,
    until: date,
    work: Callable[[Settings], Result],
    config: Path | None,
    data: Path | None,
    store: Path | None,
    overrides: list[str] | None,
    only: str | None,
) -> dict[str, Result]:
    """Do `work` for each series in a subflow, and return the results by name.

    The outer run's name, which a failure alert quotes, says which series is running and then which have failed.
    """

    def run(name: str) -> Result:
        name_flow_run(f"{title}: at {_for_json(name)}")

        @flow(name="series-nowcast", flow_run_name=lambda: f"{name}: {title}", persist_result=False)
        def one_series() -> Result:  # It takes no parameters, since Prefect would store them with any API key.
            with TagsContext():  # A task with a tag asks the server for a slot, which can take seconds.
                return work(load_settings(config, data, store, overrides or (), series=name))

        with tags(name):
            return one_series() if in_flow() else one_series.fn()

    def names_of(own: Wanted) -> list[str]:
        if not own.grouped:
            return [own.name]
        settings = load_settings(config, data, store, overrides or (), series=own.series)
        return _present_groups(own, settings, settings.store.parent if own.series else settings.store, until)

    def run_or_refuse(name: str) -> Result:
        if name in refusals:
            raise refusals[name]
        return run(name)

    names: list[str] = []
    refusals: dict[str, NowcastError] = {}
    try:
        with shared_downloads():
            for own in wanted_series(config, data, only, overrides or ()):
                try:
                    names += names_of(own)
                except NowcastError as error:
                    if own.series is None:
                        raise
                    names.append(own.series)
                    refusals[own.series] = error
            done = each_series(names, run_or_refuse)
    except SeriesFailed as error:
        name_flow_run(f"{title}: {_for_json(', '.join(error.failed))} failed")
        raise
    name_flow_run(f"{title}: {len(done)} series")
    return done


def _present_groups(own: Wanted, settings: Settings, stores: Path, until: date) -> list[str]:
    """Return the series that the table has now. If it is unreadable, return those with a store, to record that."""
    held, table = own.held_groups(stores), grouped_source(settings.sources, until, settings.today())
    assert table is not None
    try:
        spelled = {group.casefold(): group for group in held}
        groups = [spelled.get(group.casefold(), group) for group in groups_of(table)]
    except NowcastError:
        if not (groups := held):
            raise
    for name in (own.name_of(group) for group in held if group not in groups and own.group is None):
        log.warning(
            "%s is no longer in the table, and is not run. To drop it, move %s away.", name, stores / folder_of(name)
        )
    return list(map(own.name_of, own.chosen(groups)))


def _for_json(names: str) -> str:
    """Replace the characters that would break JSON, into which an alert puts the run's name unescaped."""
    return names.replace('"', "'").replace("\\", "/")
