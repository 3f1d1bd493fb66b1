"""A submission to a forecast hub: the round of a nowcast date, its checked file, and the model's metadata."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection

from flows.errors import ConfigError, InputError, NowcastError
from flows.inputs.reading.text import read_text
from flows.outputs import tables
from flows.outputs.hub.folder import describe_hub, metadata_path, output_path, split_model_id, tasks_path
from flows.outputs.hub.metadata import find_schema, metadata_form, metadata_problems, read_schema
from flows.outputs.hub.paths import recompute_paths
from flows.outputs.hub.rows import NoPeak, Row, target_rows
from flows.outputs.hub.rules import misfits, rows_of
from flows.outputs.hub.tasks import Hub, Rounds, read_hub, round_dates
from flows.outputs.text import replace_file
from flows.runs.series import working_on
from storage.errors import StoreError
from storage.runs import find_run, published_dates
from storage.store import Store

LONGEST_NAME = 14

log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """A series and its targets. named : the user asked for them now, so that none may be left out."""

    series: str | None
    store: Store
    targets: list[str]
    named: bool


class Dates(NamedTuple):
    """Which nowcasts to submit: all, that of a date, or the newest. hub_round : in place of the one that is open."""

    as_of: date | None = None
    every: bool = False
    hub_round: date | None = None


def submit(entries: list[Entry], dates: Dates, tasks: Path, folder: Path, model_id: str) -> list[Path]:
    """Write one file for each round, with the targets of all the series. Nothing is written unless all fit."""
    if max(map(len, split_model_id(model_id))) > LONGEST_NAME:
        log.warning("Some hubs take no team or model name of over %d characters.", LONGEST_NAME)
    hub, schema = read_hub(tasks), read_schema(find_schema(tasks, tasks_path(folder).parent))
    parts, origins = dict[date, list[_Part]](), list[str]()
    for entry in entries:
        with _naming(entry.series if len(entries) > 1 else None), entry.store.read() as db:
            for day, part in _parts(db, entry, dates, hub, tasks):
                parts.setdefault(day, []).append(part)
            sources = tables.sources(db, find_run(db, as_of=dates.as_of)["run_id"]).rows
            origins += [origin for _, kind, origin, *_ in sources if kind != "geography"]
    if len(parts) > 1 and not dates.every:
        found = "; ".join(f"{', '.join(str(part.series) for part in own)} in {day}" for day, own in parts.items())
        raise ConfigError(f"The series' newest nowcasts fall in different rounds: {found}. Run those that are behind.")
    texts = {output_path(folder, model_id, day): own for day, own in sorted(parts.items())}
    for path, text in [(path, _checked(own, path, tasks)) for path, own in texts.items()]:
        replace_file(path, text)
    form = metadata_form(schema, *split_model_id(model_id), "; ".join(dict.fromkeys(origins)))
    return [*texts, *_describe(folder, model_id, form, schema, tasks)]


class _Part(NamedTuple):
    """One series' rows for one round."""

    series: str | None
    rounds: Rounds
    targets: list[str]
    rows: list[Row]


@contextmanager
def _naming(series: str | None) -> Iterator[None]:
    try:
        with working_on(series):
            yield
    except (NowcastError, StoreError) as error:
        if series is None:
            raise
        raise NowcastError(f"{series}: {error} Nothing was written; --series submits the others one by one.") from None


def _parts(db: DuckDBPyConnection, entry: Entry, dates: Dates, hub: Hub, tasks: Path) -> Iterator[tuple[date, _Part]]:
    """Yield each round that is open on any of the dates, with the rows from the last of them."""
    newest = find_run(db, as_of=dates.as_of)["as_of"]
    groups = [entry.targets] if entry.named or not entry.targets else [[target] for target in entry.targets]
    rounds = {day: own for targets in groups for day, own in round_dates(hub, targets, tasks).items()}
    for day, as_of in _match_rounds(
        rounds, published_dates(db) if dates.every else [newest], dates.hub_round, tasks
    ).items():
        paths, targets = recompute_paths(db, find_run(db, as_of=as_of)), list(filter(rounds[day].find, entry.targets))
        rows: list[Row] = []
        for target in targets:
            try:
                rows += target_rows(paths, rounds[day], day, target, tasks.parent.parent / "model-output")
            except NoPeak as error:
                if entry.named:
                    raise
                log.warning("%s So %r is left out.", error, target)
        yield day, _Part(entry.series, rounds[day], targets, rows)


def _checked(parts: list[_Part], path: Path, tasks: Path) -> str:
    """Return the text of a round's file. Raises NowcastError unless it meets the hub's rules."""
    rounds, made = parts[0].rounds, [row for part in parts for row in part.rows]
    targets = [target for part in parts for target in part.targets]
    rows = _with_other_targets(pd.DataFrame(made, columns=rounds.columns), path, rounds, targets)
    if problems := misfits(rows, rounds) or ["there is no row"] * (not made):
        raise NowcastError("\n  ".join([f"{path.name} would not fit {tasks}, so nothing was written:", *problems]))
    return rows.to_csv(index=False, lineterminator="\n")


def _describe(folder: Path, model_id: str, form: str, schema: dict[str, Any], tasks: Path) -> list[Path]:
    """Write the files that describe the hub and the model, where there are none, and check those that there are."""
    tasks_text, metadata = read_text(tasks), metadata_path(folder, model_id)
    described = describe_hub(folder, model_id, form, tasks_text)
    if metadata in described:
        log.info("Fill in your details in %s before you submit. The next export checks them.", metadata)
    elif problems := metadata_problems(metadata, schema if "properties" in schema else {}):
        log.warning("%s", "\n  ".join([f"The hub would refuse {metadata}:", *problems]))
    if read_text(tasks_path(folder)).split() != tasks_text.split():
        log.warning("%s is another hub's, or an older copy, and was left as it is.", tasks_path(folder))
    return described


def _match_rounds(rounds: dict[date, Rounds], dates: list[date], chosen: date | None, tasks: Path) -> dict[date, date]:
    """Each round's date, and the nowcast date that it takes."""
    windows = {day: own.window(day) for day, own in rounds.items()}
    if chosen in windows:
        if dates[-1] > windows[chosen][1]:
            log.warning("The round %s closed on %s, before this nowcast of %s.", chosen, windows[chosen][1], dates[-1])
        return {chosen: dates[-1]}
    matched = {}
    for as_of in () if chosen else dates:
        if opened := [day for day, (first, last) in windows.items() if first <= as_of <= last]:
            matched[min(opened, key=lambda day: abs(day - as_of))] = as_of
    if matched:
        return matched
    asked = chosen or dates[-1]
    nearest = sorted(sorted(windows, key=lambda day: abs(day - asked))[:2])
    told = " and ".join(f"{day} (open from {windows[day][0]} to {windows[day][1]})" for day in nearest)
    problem = f"{chosen} is no round of {tasks}" if chosen else f"No round of {tasks} is open on {asked}"
    advice = "Get the hub's newest tasks.json." if asked > max(windows) else "Choose with --as-of or --round."
    raise ConfigError(f"{problem}. The nearest are {told}. {advice}")


def _with_other_targets(rows: pd.DataFrame, path: Path, rounds: Rounds, targets: list[str]) -> pd.DataFrame:
    """A hub takes one file a round, so the targets of several series meet in it."""
    if not path.exists():
        return rows
    try:
        held = pd.read_csv(path, dtype="str", keep_default_na=False)
    except ValueError:
        held = pd.DataFrame()
    if set(held) != set(rows):
        raise InputError(f"{path} is not a file for this hub, and was left as it is. Move it, or choose another --out.")
    for _, target in filter(None, map(rounds.find, targets)):
        held = held[~rows_of(held, target.target_keys)]
    if len(held):
        log.info("%s keeps its %s rows of other targets.", path.name, f"{len(held):,}")
    return pd.concat([held[rows.columns], rows], ignore_index=True)
