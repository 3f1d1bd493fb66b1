"""Which series a command acts on. None stands for the only one, where the settings have no `[series]`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from flows.cli.console import heading
from flows.errors import ConfigError
from flows.runs.series import each_series, is_single_store

if TYPE_CHECKING:
    from storage.store import Store


class Stores(NamedTuple):
    """names : the series that were asked for; empty if `folder` is itself the store."""

    folder: Path
    names: list[str]

    def of(self, series: str | None) -> "Store":
        from storage.store import Store

        return Store(self.folder / series if series else self.folder)

    def only(self, purpose: str) -> "Store":
        if len(self.names) > 1:
            raise ConfigError(f"{purpose} belongs to one series. Choose with --series: {', '.join(self.names)}.")
        return self.of(next(iter(self.names), None))


def find_stores(folder: Path | None, config: Path | None, data: Path | None, series: str | None) -> Stores:
    """Those that `run` would use with the same options. With --store alone, the folder shows what it holds."""
    if folder is None or (config and not is_single_store(folder)):
        from flows.settings.loading import load_settings, series_names

        folder = folder or load_settings(config, data, with_sources=False).store
        if names := series_names(config, data):
            return Stores(folder, series_names(config, data, series) if series else names)
    names = [] if is_single_store(folder) else sorted(link.parent.name for link in folder.glob("*/nowcast.duckdb"))
    if not (names or series):
        return Stores(folder, [])
    from flows.settings.series import is_series_name, series_named

    names = list(filter(is_series_name, names))
    return Stores(folder, [series_named(series, names, f"--series, in {folder}")] if series else names)


def for_each(names: Sequence[str], work: Callable[[str | None], object], *, headed: bool = True) -> None:
    def headed_work(name: str) -> None:
        heading(name if headed else None)
        work(name)

    if len(names) > 1:
        each_series(names, headed_work)
    else:
        work(next(iter(names), None))
