"""From the flags of `check` and `estimate` to files, each with how to read it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from flows.cli.series import for_each
from flows.errors import ConfigError
from flows.inputs.files import Input, file_input, grouped_source, groups_of
from flows.settings.installation import Settings
from flows.settings.loading import load_settings, wanted_series
from flows.settings.series import Wanted
from flows.settings.sources import SourceSettings
from flows.settings.tables import KINDS, OWN_COLUMNS, Kind, TableOptions

# Each flag, and the tables that it applies to unless it names one: the first that is given, or with None, all.
TARGETS: dict[str, tuple[Kind, ...] | None] = {
    "column": ("cases", "linelist"),
    "values": ("cases",),
    "across": ("cases", "indicators"),
    "sheet": ("cases", "linelist"),
    "signal": ("indicators",),
    "onset_if": ("linelist",),
    "imported": ("linelist",),
    "where": ("cases", "linelist", "indicators"),
    "by": ("cases", "linelist"),
    "sum_over": ("cases", "indicators"),
    "absent": ("cases", "indicators"),
    "zeros": ("cases", "indicators"),
    "unlisted": ("cases", "indicators"),
    "suppressed": ("cases", "indicators"),
    "strays": None,
    "max_unusable": None,
    "dated_by": ("cases", "indicators", "linelist"),
    "weeks": None,
    "date_order": None,
    "decimal": None,
    "encoding": None,
}
PAIRS = {"column": "columns"} | {flag: flag for flag in ("onset_if", "imported", "where", "suppressed")}
ONLY_SERIES = Wanted(None)


class Files(NamedTuple):
    """What one series reads. others : the sources that are not among the inputs, such as those on the network."""

    inputs: list[Input]
    others: dict[str, SourceSettings]
    settings: Settings


def for_each_series(
    flags: Mapping[str, Any], overrides: Sequence[str], work: Callable[[Files, bool], None], *, headed: bool
) -> None:
    """Do the work for each series of the settings and each group of a table. It is told if there can be several."""
    wanted = chosen_series(flags, overrides)

    def each_group(own: Wanted) -> None:
        whole = named_files(flags, overrides, own._replace(group=None))
        today = whole.settings.today()
        table = next((table for table in whole.inputs if table.grouped), grouped_source(whole.others, today, today))
        several = own.group is None and (table is not None or (flags["series"] is None and own.series is not None))
        if table is None:
            work(whole, several)
            return
        groups = {own.name_of(group): own._replace(group=group) for group in own.chosen(groups_of(table))}
        for_each(
            list(groups), lambda name: work(named_files(flags, overrides, groups[str(name)]), several), headed=headed
        )

    with _sharing(wanted):
        by_name = {own.series: own for own in wanted or [Wanted(None, group=flags["series"])]}
        for_each([name for name in by_name if name], lambda name: each_group(by_name[name]), headed=headed)


def chosen_series(flags: Mapping[str, Any], overrides: Sequence[str]) -> list[Wanted]:
    """Files that are named by flags are of no series of the settings, unless --series says so."""
    if (flags["series"] is None or flags["by"]) and any(flags[kind] for kind in KINDS):
        return []
    return wanted_series(*_locations(flags), flags["series"], overrides)


def _sharing(wanted: list[Wanted]) -> AbstractContextManager[None]:
    if not wanted:
        return nullcontext()
    from flows.inputs.sources.sharing import shared_downloads

    return shared_downloads()


def named_files(flags: Mapping[str, Any], overrides: Sequence[str], own: Wanted = ONLY_SERIES) -> Files:
    """The files named by flags and by --data, or if there are none, by the settings; and then their other sources.

    A file named by a flag is read with the options of `[sources.KIND]` only if --config is given.
    """
    paths = {kind: Path(flags[kind]) for kind in KINDS if flags[kind]}
    config, data = _locations(flags)
    series = own.series
    wanted = bool(config or data or series or not paths)
    settings = load_settings(config, data, None, overrides, with_sources=wanted, files=paths, series=series)
    others = {}
    for name, source in settings.sources.items() if data or series or not paths else ():
        if source.path is None or paths.setdefault(source.kind, source.path) != source.path:
            others[name] = source
    declared: dict[Kind, dict[str, Any]] = {kind: {} for kind in paths}
    for source in settings.sources.values():
        if source.path and source.path == paths.get(source.kind):
            declared[source.kind] = source.table_options().model_dump()
    given: dict[Kind, dict[str, Any]] = {kind: {} for kind in paths}
    for flag in TARGETS:
        for text in flags[flag] or ():
            _declare(given, flag, text)
    for kind, options in given.items():
        for key, value in options.items():
            declared[kind][key] = declared[kind].get(key, {}) | value if isinstance(value, dict) else value
    tables = {kind: _validated(declared[kind]) for kind in paths}
    if group := own.group:
        tables = {kind: options.of_group(group) for kind, options in tables.items()}
        others, settings = {name: source.of_group(group) for name, source in others.items()}, settings.of_series(own)
    return Files([file_input(kind, path, tables[kind]) for kind, path in paths.items()], others, settings)


def _locations(flags: Mapping[str, Any]) -> tuple[Path | None, Path | None]:
    config, data = (Path(flags[name]) if flags[name] else None for name in ("config", "data"))
    return config, data


def _declare(declared: dict[Kind, dict[str, Any]], flag: str, text: str) -> None:
    shown = f"--{flag.replace('_', '-')} {text}"
    prefix, colon, rest = text.partition(":")
    prefix = prefix.lower()
    named = bool(colon) and prefix in KINDS
    value = rest if named else text
    ours, equals, theirs = value.rpartition("=") if flag == "suppressed" else value.partition("=")
    if flag in PAIRS and not equals:
        raise ConfigError(f"{shown} needs an equals sign, as in NAME=VALUE.")
    kinds = [kind for kind in declared if kind == prefix] if named else _targets(list(declared), flag, ours.lower())
    if not kinds:
        raise ConfigError(f"{shown} applies to none of the files given.")
    for kind in kinds:
        if flag in ("where", "imported"):
            declared[kind].setdefault(flag, {}).setdefault(ours, []).append(theirs)
        elif flag == "sum_over":
            declared[kind].setdefault(flag, []).append(value)
        elif flag in PAIRS:
            declared[kind].setdefault(PAIRS[flag], {})[ours] = theirs
        else:
            declared[kind][flag] = value


def _targets(given: list[Kind], flag: str, column: str) -> list[Kind]:
    preferred = TARGETS[flag]
    if preferred is None or len(given) == 1:
        return given
    if flag == "column":
        given = [kind for kind in given if column in OWN_COLUMNS.get(kind, ())] or given
    ranked = [kind for kind in preferred if kind in given]
    return (ranked or [kind for kind in given if kind != "geography"] or given)[:1]


def _validated(declared: dict[str, Any]) -> TableOptions:
    try:
        return TableOptions.model_validate(declared)
    except ValidationError as error:
        problem = error.errors()[0]
        flag, cause = str(problem["loc"][0]).replace("_", "-"), problem["msg"].removeprefix("Value error, ")
        raise ConfigError(f"--{flag} {problem['input']}: {cause}.") from None
