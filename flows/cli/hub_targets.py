"""Which series answers which of a hub's targets."""

import re
from pathlib import Path

from flows.cli.series import Stores, configured_series, find_stores
from flows.errors import ConfigError
from flows.inputs.reading.account import listed
from storage.errors import StoreError
from storage.rows import scalar


def assign_targets(
    store: Path | None, config: Path | None, data: Path | None, series: str | None, asked: list[str], offered: list[str]
) -> tuple[Stores, dict[str | None, list[str]]]:
    """Return each series' targets: those that were asked for, or without any, those of the hub that it names."""
    chosen, every = find_stores(store, config, data, series), find_stores(store, config, data, None)
    settings = configured_series(every, config, data)
    declared = {name: own.hub_targets for name, own in settings.items()}
    names: list[str | None] = [*chosen.names] or [None]
    assigned: dict[str | None, list[str]] = {}
    for target in dict.fromkeys(asked) or offered:
        owners = [name for name in names if target in declared.get(name, ())]
        if len(owners) > 1:
            raise ConfigError(f"{listed(list(map(str, owners)))} all name the target {target!r}. Choose with --series.")
        if asked and not owners and target in offered:
            chosen.only("A target that no series names in hub_targets")
            label = own.label if (own := settings.get(names[0])) else None
            _refuse_anothers(target, names[0], label, declared, every)
        for name in owners or names[: bool(asked)]:
            assigned.setdefault(name, []).append(target)
    return chosen, assigned or {names[0]: []}


def _refuse_anothers(
    target: str, series: str | None, label: str | None, declared: dict[str | None, tuple[str, ...]], every: Stores
) -> None:
    """It is another's if that series names it, or if it holds the name of another of the same unit, and not ours."""
    words, own = _words(target), _words(series or "") | _words(label or "")
    others = [name for name, targets in declared.items() if target in targets]
    if not others and series and not _words(series) <= words:
        alike = [name for name in every.names if _words(name) <= words and not _words(name) <= own]
        others = [name for name in alike if _unit(every, name) == _unit(every, series)]
    if others:
        raise ConfigError(
            f"The target {target!r} seems to belong to the series {others[0]}, not to {series}. Use --series "
            f"{others[0]} or, if {series} is meant, add the target to its hub_targets."
        )


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.casefold()))


def _unit(stores: Stores, name: str | None) -> str | None:
    try:
        with stores.of(name).read() as db:
            return scalar(db, "SELECT arg_max(unit, run_id) FROM internal.current_places")
    except StoreError:
        return None
