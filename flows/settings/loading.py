"""Gathering the settings from `nowcast.toml`, the environment, the command line and a data folder."""

import logging
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from difflib import get_close_matches
from itertools import product
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, SecretStr, ValidationError

from flows.errors import ConfigError, InputError
from flows.settings.installation import Settings
from flows.settings.series import GROUP_MARK, Tree, Wanted, inherited, keys_for, series_named, series_tables
from flows.settings.sources import LOCATIONS
from flows.settings.tables import KINDS, SUFFIXES, Kind
from nowcast.settings import ModelSettings

DEFAULT_FILE = Path("nowcast.toml")
PREFIX = "NOWCAST_"

log = logging.getLogger(__name__)


def config_file(config: Path | None, data: Path | None = None) -> Path | None:
    """The file named, else $NOWCAST_CONFIG, else ./nowcast.toml unless a data folder was named instead."""
    if named := config or os.environ.get(f"{PREFIX}CONFIG"):
        return Path(named)
    return DEFAULT_FILE if data is None and DEFAULT_FILE.exists() else None


def load_settings(
    config: Path | None = None,
    data: Path | None = None,
    store: Path | None = None,
    overrides: Sequence[str] = (),
    *,
    with_sources: bool = True,
    files: Mapping[Kind, Path] | None = None,
    series: str | None = None,
) -> Settings:
    """`overrides` are KEY=VALUE, with dots between the levels of a key. Reading a store needs no sources.

    `files` take the place of the sources that are named after their kinds.
    Where there are several series, this gives those of `series`, or without it, what they share, less any sources.
    """
    path = config_file(config, data)
    tree = _read_file(path) if path else {}
    tables = series_tables(tree, path)
    own = None if series is None else _wanted(tree, tables, overrides, series)
    tree, origins = _overridden(tree, tables, overrides, own.series if own else None)
    _warn_of_misspelt_variables()
    tree |= {key: value for key, value in (("data", data), ("store", store)) if value is not None}
    if not with_sources or (tables and series is None):
        tree["sources"] = {}
    elif isinstance(sources := tree.get("sources", {}), dict):
        for kind, file in (files or {}).items():
            declared = sources[kind] if isinstance(sources.get(kind), dict) and _is_on(sources[kind]) else {}
            sources[kind] = {key: value for key, value in declared.items() if key not in LOCATIONS} | {"path": file}
        tree["sources"] = _switched_on(_complete_sources(sources, tree.get("data")))
    try:
        settings = Settings.model_validate(tree)
    except ValidationError as error:
        problems = (_explain(problem, path, origins, own.series if own else None) for problem in error.errors())
        raise ConfigError("\n".join(problems)) from None
    return settings.of_series(own) if own else settings


def webhook_of(config: Path | None, data: Path | None) -> SecretStr | None:
    """Return the webhook whatever is wrong with the other settings, since that too is a failure to tell of."""
    address = next((text for keys, text, _ in _variables() if keys == ("webhook",)), None)
    if address is None and (path := config_file(config, data)):
        with suppress(ConfigError):
            address = _read_file(path).get("webhook")
    return SecretStr(address) if address and isinstance(address, str) else None


def wanted_series(
    config: Path | None, data: Path | None = None, only: str | None = None, overrides: Sequence[str] = ()
) -> list[Wanted]:
    """Return those of the file, in its order, or just the one asked for. Empty for a single series without a name."""
    path = config_file(config, data)
    tree = _read_file(path) if path else {}
    tables = series_tables(tree, path)
    if only is not None:
        return [_wanted(tree, tables, overrides, only)]
    if not tables:
        return [Wanted(None, grouped=True)] * _has_groups(tree, tables, overrides, None)
    return [Wanted(name, _has_groups(tree, tables, overrides, name)) for name in tables]


def _wanted(tree: Tree, tables: dict[str, Tree], overrides: Sequence[str], name: str) -> Wanted:
    first, _, group = name.partition(GROUP_MARK)
    if not tables and _has_groups(tree, tables, overrides, None):
        return Wanted(None, True, name)
    series = series_named(first if tables else name, tables, "--series")
    if not (grouped := _has_groups(tree, tables, overrides, series)) and group:
        raise ConfigError(f"--series: {series} has no groups, since none of its sources sets by.")
    return Wanted(series, grouped, group or None)


def _has_groups(tree: Tree, tables: dict[str, Tree], overrides: Sequence[str], series: str | None) -> bool:
    sources = _tables_in(_overridden(tree, tables, overrides, series)[0], "sources")
    return any(source.get("by") and _is_on(source) for source in sources)


def _overridden(
    tree: Tree, tables: dict[str, Tree], overrides: Sequence[str], series: str | None
) -> tuple[Tree, dict[tuple[str, ...], str]]:
    """Return one series' settings after the variables and the overrides, and where each of those came from."""
    tree, origins = deepcopy(inherited(tree, tables[series]) if series else tree), {}
    for keys, text, origin in [*_variables(), *map(_override, overrides)]:
        if own := keys_for(series, keys, tables, origin):
            _assign(tree, own, _parse_value(text))
            origins[own] = origin
    return tree, origins


def kind_with_cases(settings: Settings) -> str:
    """Raises ConfigError unless the sources can make a nowcast."""
    kinds = [source.kind for source in settings.sources.values()]
    for whole in ("geography", "delay"):
        if kinds.count(whole) > 1:
            raise ConfigError(f"There are {kinds.count(whole)} sources of kind {whole}. Join them into one table.")
    if counted := next((kind for kind in ("cases", "linelist") if kind in kinds), None):
        return counted
    raise ConfigError(
        f"{settings.data} holds neither cases nor a line list, such as cases.csv or linelist.csv."
        if settings.data
        else "No source gives cases. Name a folder with --data, or run `nowcast init` and edit nowcast.toml."
    )


def refuse_secrets(overrides: Sequence[str]) -> None:
    """A flow's parameters are stored by Prefect and shown in its UI."""
    for keys, text, _ in map(_override, overrides):
        if keys[-1] == "webhook" or re.search(r"://\S*[?@]", text):
            variable = PREFIX + "__".join(keys).upper().replace("-", "_")
            raise ConfigError(
                f"--set {'.'.join(keys)} may hold a key, which Prefect would show. Set {variable} instead."
            )


def _read_file(path: Path) -> Tree:
    from flows.inputs.reading.text import read_text

    if not path.is_file():
        raise ConfigError(f"There is no file {path}. `nowcast init` writes one.")
    try:
        tree = tomllib.loads(_plain_spacing(read_text(path)))
    except InputError as error:
        raise ConfigError(str(error)) from None
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        hint = " Write a path with / or in 'single quotes'." if "\\" in str(error) or "hex" in str(error) else ""
        raise ConfigError(f"{path} is not valid TOML: {error}.{hint}") from None
    tops = [tree, *_tables_in(tree, "series")]
    sources = [source for top in tops for source in _tables_in(top, "sources")]
    for table, key in [(tree, "store"), *product(tops, ("data", "map")), *product(sources, ("path",))]:
        if isinstance(table.get(key), str):
            if not table[key].strip():
                raise ConfigError(f"{path}: {key} is empty. Give a path, or remove the line.")
            table[key] = path.parent / os.path.expanduser(table[key])  # noqa: PTH111 (Path's raises on a bad user)
    return tree


def _tables_in(tree: Tree, key: str) -> list[Tree]:
    parts = tree[key].values() if isinstance(tree.get(key), dict) else ()
    return [part for part in parts if isinstance(part, dict)]


def _plain_spacing(text: str) -> str:
    """Any system's line ends, and no-break spaces outside strings, which come with text pasted from a web page."""
    quoted_or_space = r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|\xa0"""
    return re.sub(quoted_or_space, lambda match: match[1] or " ", re.sub(r"\r\n?", "\n", text))


def _variables(known: bool = True) -> Iterable[tuple[tuple[str, ...], str, str]]:
    """Yield the keys, the text and the name of each variable that is a setting, or else of each that is none."""
    for name, text in sorted(os.environ.items()):
        keys = tuple(name.removeprefix(PREFIX).lower().split("__"))
        ours = name.startswith(PREFIX) and text and keys not in [("config",), ("debug",), ("series",)]
        if ours and (keys[0] in Settings.model_fields) == known:
            yield keys, text, name


def _warn_of_misspelt_variables() -> None:
    """It is no error, since platforms add variables of their own, such as NOWCAST_SERVICE_HOST."""
    for keys, _, name in _variables(known=False):
        if nearest := get_close_matches(keys[0], Settings.model_fields, 1, 0.75):
            log.warning("%s is not a setting and is ignored. Did you mean %s%s?", name, PREFIX, nearest[0].upper())


def _override(text: str) -> tuple[tuple[str, ...], str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise ConfigError(f"--set takes KEY=VALUE, such as model.max_delay=30, not {text!r}.")
    return tuple(key.strip().split(".")), value.strip(), "--set"


def _parse_value(text: str) -> object:
    """A TOML list, table or string. Anything else stays text, for the setting's own type to interpret."""
    try:
        return tomllib.loads(f"value = {text}")["value"] if text.startswith(("[", "{", '"')) else text
    except tomllib.TOMLDecodeError:
        return text


def _assign(tree: Tree, keys: tuple[str, ...], value: object) -> None:
    for key in keys[:-1]:
        if not isinstance(tree.get(key), dict):
            tree[key] = {}
        tree = tree[key]
    tree[keys[-1]] = value


def _complete_sources(sources: Tree, data: object) -> Tree:
    """Add the data folder's files. A source named after a kind has that kind, and by default that file."""
    files = _folder_files(Path(data)) if isinstance(data, str | Path) else {}
    complete: Tree = {name: {} for name in files} | sources
    for name, source in complete.items():
        if name.lower() in KINDS and isinstance(source, dict):
            source.setdefault("kind", name)
            if name in files and not LOCATIONS.keys() & source.keys():
                source["path"] = files[name]
    return complete


def _switch(source: object) -> str:
    """Return the text of a source's `enabled`, or of what stands in the place of its table."""
    return str(source.get("enabled", True) if isinstance(source, dict) else source)


def _is_on(source: object) -> bool:
    """Return whether a source is not switched off. A bad value is refused later, so that it stops only its series."""
    return _switch(source).lower() != "false"


def _switched_on(sources: Tree) -> Tree:
    """Return the sources that are on, without their `enabled`. Raises ConfigError if that is not true or false."""
    for name, own in sources.items():
        if isinstance(own, dict) and _switch(own).lower() not in ("true", "false"):
            raise ConfigError(f"sources.{name}.enabled must be true or false, not {_switch(own)[:80]!r}.")
    return {
        name: {key: value for key, value in own.items() if key != "enabled"} if isinstance(own, dict) else own
        for name, own in sources.items()
        if _is_on(own)
    }


def _folder_files(folder: Path) -> dict[str, Path]:
    if not folder.is_dir():
        raise ConfigError(f"The data folder {folder} {'is a file' if folder.exists() else 'does not exist'}.")
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        kind, dot, suffix = path.name.lower().partition(".")
        if dot + suffix not in SUFFIXES:
            continue
        if kind in files:
            raise ConfigError(f"{folder} holds both {files[kind].name} and {path.name}. Remove one.")
        if kind in KINDS:
            files[kind] = path
        elif nearest := get_close_matches(kind, KINDS, 1, 0.75):
            log.warning("%s is not read. Did you mean %s%s?", path, nearest[0], dot + suffix)
    return files


def _explain(
    problem: Mapping[str, Any], path: Path | None, origins: Mapping[tuple[str, ...], str], series: str | None
) -> str:
    location = tuple(str(part) for part in problem["loc"])
    given = [origin for keys, origin in origins.items() if keys[: len(location)] == location[: len(keys)]]
    where, key = given[-1] if given else path or "settings", ".".join(location)
    where = f"{where}, for the series {series}" if series else where
    if series and len(location) == 2 and problem["msg"].endswith("found none"):
        switch = f"series.{series}.{key}.enabled = false"
        return f"{where}: {key} has no location. Give it a path or a url, or switch it off with {switch}."
    if problem["type"] == "extra_forbidden":
        return f"{where}: {key} is not a setting. {_suggest(location)}"
    if problem["type"] == "missing":
        return f"{where}: {key} is required."
    value = problem["input"]
    secret = isinstance(value, dict) or location[-1].endswith(("url", "webhook", "key", "token", "variable"))
    shown = "" if secret else f" = {str(value)[:80]!r}"
    return f"{where}: {key}{shown}: {problem['msg'].removeprefix('Value error, ').rstrip('.')}."


def _suggest(location: tuple[str, ...]) -> str:
    """The nearest valid key, or the table where this one belongs."""
    section: type[BaseModel] = Settings
    for part in location[:-1]:
        if part in section.model_fields:
            section = _section_in(section.model_fields[part].annotation) or section
    key = location[-1].lower().replace("-", "_")
    if key not in section.model_fields:
        if key in Settings.model_fields:
            return "It belongs at the top, before any [table]."
        if key in ModelSettings.model_fields:
            return "It belongs under [model]."
    return f"The nearest is {get_close_matches(key, section.model_fields, 1, 0)[0]}."


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
