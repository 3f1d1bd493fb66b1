"""The `[series.NAME]` tables of `nowcast.toml`, what each inherits from the rest, and the names of groups' series."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from flows.errors import ConfigError
from flows.settings.sources import LOCATIONS

Tree = dict[str, Any]

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}")
# By the folders of a store, and by DuckDB.
TAKEN = ("prefect", "generations", "draft", "main", "internal", "memory", "system", "temp", "pg-catalog")
SHARED = ("store", "timezone", "cron", "webhook", "series")
MOST_SERIES = 100
GROUP_MARK = "/"  # Between the name of a `[series]` and one of its groups.
LONGEST_FOLDER = 200


class Wanted(NamedTuple):
    """One of the settings' series, which a command is to act on.

    series : None where the settings have no `[series]`.
    grouped : a source has `by`, so that it stands for a series of each group. group : the only one that is wanted.
    """

    series: str | None
    grouped: bool = False
    group: str | None = None

    @property
    def name(self) -> str:
        """The name of the one series that it stands for, with its group if one is wanted."""
        return (self.series or "") if self.group is None else self.name_of(self.group)

    def name_of(self, group: str) -> str:
        return f"{self.series}{GROUP_MARK}{group}" if self.series else group

    def chosen(self, groups: Collection[str]) -> list[str]:
        return list(groups) if self.group is None else [series_named(self.group, groups, "--series")]

    def held_groups(self, stores: Path) -> list[str]:
        """Return the groups that have a store in that folder."""
        prefix = self.name_of("")
        return [name.removeprefix(prefix) for name in held_series(stores) if name.startswith(prefix)]

    def held(self, stores: Path) -> list[str]:
        """Return the names of its series, as far as that folder shows them."""
        if self.series and not self.grouped:
            return [self.series]
        return list(map(self.name_of, self.chosen(groups))) if (groups := self.held_groups(stores)) else []


def folder_of(name: str) -> str:
    """Return the name of a series' folder. A group's label can be any text, so it is percent-encoded."""
    encoded = quote(name, safe="").replace(".", "%2E")
    reserved = plain_name(name) in TAKEN or encoded[:1] in ("-", "_", "~")
    return f"%{ord(name[0]):02X}{encoded[1:]}" if reserved else encoded


def held_series(stores: Path) -> list[str]:
    """Return the names of the series that have a store in that folder."""
    folders = [link.parent.name for link in stores.glob("*/nowcast.duckdb")]
    return sorted((unquote(own) for own in folders if folder_of(unquote(own)) == own), key=natural_order)


def natural_order(label: str) -> list[str]:
    """Ages such as 5-14 come before 15-59."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", label.casefold())]


def plain_name(name: str) -> str:
    """The same for names that a variable, a disk or Prefect would not tell apart."""
    return name.lower().replace("_", "-")


def is_series_name(name: str) -> bool:
    return bool(NAME.fullmatch(name)) and plain_name(name) not in TAKEN


def series_tables(tree: Tree, path: Path | None) -> dict[str, Tree]:
    """Takes them out of the tree."""
    tables = tree.pop("series", {})
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise ConfigError(f"{path}: each series is a table with a name, as in [series.flu.sources.cases].")
    if len(tables) > MOST_SERIES:
        raise ConfigError(f"{path} has {len(tables):,} series, and the limit is {MOST_SERIES}.")
    seen: dict[str, str] = {}
    for name, table in tables.items():
        if plain_name(name) in TAKEN:
            raise ConfigError(f"{path}: the name {name} is reserved. Give that series another.")
        if not is_series_name(name):
            raise ConfigError(f"{path}: a series' name is up to 40 letters, digits, - and _, not {name[:80]!r}.")
        if name in ("sources", "model"):
            raise ConfigError(f"{path}: [series.{name}] lacks a name. Write it as in [series.flu.{name}].")
        if (twin := seen.setdefault(plain_name(name), name)) != name:
            raise ConfigError(f"{path}: the series {twin} and {name} are named too much alike. Rename one.")
        for key in table:
            _refuse_shared(key, name, path)
    return tables


def series_named(name: str, names: Collection[str], origin: str) -> str:
    """As the file spells it."""
    for own in sorted(names, key=lambda own: own != name):
        if plain_name(own) == plain_name(name):
            return own
    held = f"The series are {', '.join(names)}." if names else "There is only one, without a name."
    raise ConfigError(f"{origin}: there is no series {name!r}. {held}")


def inherited(shared: Tree, own: Tree) -> Tree:
    """Tables are merged key by key. But a source at another kind of location, or a list of places, starts afresh."""
    if isinstance(before := shared.get("sources"), dict) and isinstance(after := own.get("sources"), dict):
        kept = {name: source for name, source in before.items() if not _starts_afresh(source, after.get(name))}
        shared = shared | {"sources": kept}
    return _merged(shared, own)


def keys_for(series: str | None, keys: tuple[str, ...], names: Collection[str], origin: str) -> tuple[str, ...]:
    """The key that an override sets in this series' settings. Empty if it is meant for another."""
    if keys[0] != "series":
        return keys
    if len(keys) < 3:
        raise ConfigError(f"{origin}: name a series and its setting, as in series.flu.model.max_delay.")
    meant = series_named(keys[1], names, origin)
    _refuse_shared(keys[2], meant, origin)
    return keys[2:] if meant == series else ()


def _merged(shared: Any, own: Any) -> Any:
    if not (isinstance(shared, dict) and isinstance(own, dict)):
        return own
    return shared | {key: _merged(shared.get(key), value) for key, value in own.items()}


def _starts_afresh(shared: object, own: object) -> bool:
    before, after = (LOCATIONS.keys() & source if isinstance(source, dict) else set() for source in (shared, own))
    return bool(before and after) and (before != after or "places" in after)


def _refuse_shared(key: str, series: str, origin: object) -> None:
    if key in SHARED:
        raise ConfigError(
            f"{origin}: {key} is the same for every series, so {series} cannot set it. Set it at the top."
        )
