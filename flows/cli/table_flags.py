"""From the flags of `check` and `estimate` to files, each with how to read it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from flows.errors import ConfigError
from flows.inputs.files import Input, file_input
from flows.settings.installation import Settings
from flows.settings.loading import load_settings, series_names
from flows.settings.sources import SourceSettings
from flows.settings.tables import KINDS, Kind, TableOptions

# Each flag, and the tables that it applies to unless it names one: the first that is given, or with None, all.
TARGETS: dict[str, tuple[Kind, ...] | None] = {
    "column": ("cases", "linelist"),
    "values": ("cases",),
    "across": ("cases", "indicators"),
    "sheet": ("cases", "linelist"),
    "signal": ("indicators",),
    "onset_if": ("linelist",),
    "where": ("cases", "linelist", "indicators"),
    "sum_over": ("cases", "indicators"),
    "absent": ("cases", "indicators"),
    "zeros": ("cases", "indicators"),
    "unlisted": ("cases", "indicators"),
    "suppressed": ("cases", "indicators"),
    "strays": None,
    "max_unusable": None,
    "dated_by": ("cases", "indicators"),
    "weeks": None,
    "date_order": None,
    "decimal": None,
    "encoding": None,
}
# Where a --column goes if the cases or the line list cannot have it.
OWN_COLUMNS: dict[Kind, tuple[str, ...]] = {
    "linelist": ("onset_date", "report_date", "count", "case_id"),
    "delay": ("delay", "probability"),
    "geography": ("population", "parent", "name", "geo_type", "aliases"),
    "indicators": ("signal",),
}
PAIRS = {"column": "columns", "onset_if": "onset_if", "where": "where", "suppressed": "suppressed"}


def chosen_series(flags: Mapping[str, Any]) -> list[str]:
    """Files that are named by flags are of no series, unless --series says so."""
    if flags["series"] is None and any(flags[kind] for kind in KINDS):
        return []
    return series_names(*_locations(flags), flags["series"])


def named_files(
    flags: Mapping[str, Any], overrides: Sequence[str], series: str | None = None
) -> tuple[list[Input], dict[str, SourceSettings], Settings]:
    """The files named by flags and by --data, or if there are none, by the settings; and then their other sources.

    A file named by a flag is read with the options of `[sources.KIND]` only if --config is given.
    """
    paths = {kind: Path(flags[kind]) for kind in KINDS if flags[kind]}
    config, data = _locations(flags)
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
    return [file_input(kind, path, _validated(declared[kind])) for kind, path in paths.items()], others, settings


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
        if flag == "where":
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
