"""Which series a command acts on. None stands for the only one, where the settings have no `[series]`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from flows.cli.console import heading
from flows.errors import ConfigError
from flows.runs.series import each_series, is_single_store

if TYPE_CHECKING:
    from flows.settings.installation import Settings
    from storage.store import Store


class Stores(NamedTuple):
    """names : the series that were asked for; empty if `folder` is itself the store.

    several : no single one was asked for, so that the output says which is which.
    """

    folder: Path
    names: list[str]
    several: bool = False

    def of(self, series: str | None) -> "Store":
        from storage.store import Store

        return Store(within(self.folder, series))

    def only(self, purpose: str) -> "Store":
        if len(self.names) > 1:
            raise ConfigError(f"{purpose} belongs to one series. Choose with --series: {', '.join(self.names)}.")
        return self.of(next(iter(self.names), None))


def find_stores(folder: Path | None, config: Path | None, data: Path | None, series: str | None) -> Stores:
    """Those that `run` would use with the same options. With --store alone, the folder shows what it holds."""
    if folder is None or (config and not is_single_store(folder)):
        from flows.settings.loading import load_settings, wanted_series

        folder = folder or load_settings(config, data, with_sources=False).store
        if wanted_series(config, data):
            wanted = wanted_series(config, data, series)
            if not (names := [name for own in wanted for name in own.held(folder)]):
                raise ConfigError(f"{folder} holds no store of any group yet. `nowcast run` makes them.")
            return Stores(folder, names, series is None or (wanted[0].grouped and wanted[0].group is None))
    if not series and (is_single_store(folder) or not any(folder.glob("*/nowcast.duckdb"))):
        return Stores(folder, [])
    from flows.settings.series import Wanted, held_series, series_named

    names = [] if is_single_store(folder) else held_series(folder)
    if series is None or (series not in names and (groups := Wanted(series, grouped=True).held(folder))):
        return Stores(folder, names if series is None else groups, bool(names))
    return Stores(folder, [series_named(series, names, f"--series, in {folder}")])


def configured(stores: Stores, name: str | None, config: Path | None, data: Path | None) -> "Settings":
    """With --store alone, nowcast.toml counts only if it can be read, and is about that store."""
    from flows.settings.installation import Settings
    from flows.settings.loading import load_settings, wanted_series

    try:
        own = name if any(name in own.held(stores.folder) for own in wanted_series(config, data)) else None
        settings = load_settings(config, data, with_sources=False, series=own)
    except ConfigError:
        if config:
            raise
        return Settings()
    return settings if config or settings.store.resolve() == stores.of(own).folder.resolve() else Settings()


def configured_series(stores: Stores, config: Path | None, data: Path | None) -> dict[str | None, "Settings"]:
    """Return each series' settings. One with a mistake in them is left out, so that it does not stop the others."""
    if not stores.names:
        return {None: configured(stores, None, config, data)}
    found: dict[str | None, Settings] = {}
    for name in stores.names:
        with suppress(ConfigError):
            found[name] = configured(stores, name, config, data)
    return found


def within(folder: Path, series: str | None) -> Path:
    """Return that series' own folder in another, or that other itself for the only series."""
    if series is None:
        return folder
    from flows.settings.series import folder_of

    return folder / folder_of(series)


def page_beside(page: Path, series: str) -> Path:
    """Return the path of one series' report, beside the overview of several."""
    return page.with_name(f"{page.stem}-{within(Path(), series)}{page.suffix}")


def for_each(names: Sequence[str], work: Callable[[str | None], object], *, headed: bool = True) -> None:
    def headed_work(name: str) -> None:
        heading(name if headed else None)
        work(name)

    if len(names) > 1:
        each_series(names, headed_work)
    else:
        work(next(iter(names), None))
