"""A submission to a forecast hub: the round of a nowcast date, its checked file, and the model's metadata."""

import json
import logging
from datetime import date
from importlib.resources import files
from pathlib import Path

import pandas as pd
from duckdb import DuckDBPyConnection

from flows.errors import ConfigError, InputError, NowcastError
from flows.inputs.reading.text import read_text
from flows.outputs import tables
from flows.outputs.hub.folder import describe_hub, metadata_path, output_path, split_model_id, tasks_path
from flows.outputs.hub.paths import recompute_paths
from flows.outputs.hub.rows import target_rows
from flows.outputs.hub.rules import misfits, rows_of
from flows.outputs.hub.tasks import Rounds, read_hub, round_dates
from flows.outputs.text import replace_file
from storage.runs import find_run

LONGEST_NAME = 14

log = logging.getLogger(__name__)


def submit(
    db: DuckDBPyConnection,
    dates: list[date],
    tasks: Path,
    targets: list[str],
    folder: Path,
    model_id: str,
    chosen_round: date | None = None,
) -> list[Path]:
    """A file for each round that is open on any of the dates, from the last of them. None unless all fit."""
    team, model = split_model_id(model_id)
    if max(len(team), len(model)) > LONGEST_NAME:
        log.warning("Some hubs take no team or model name of over %d characters.", LONGEST_NAME)
    targets = list(dict.fromkeys(targets))
    rounds = round_dates(read_hub(tasks), targets, tasks)
    texts = {}
    for day, as_of in _match_rounds(rounds, dates, chosen_round, tasks).items():
        run, path = find_run(db, as_of=as_of), output_path(folder, model_id, day)
        paths = recompute_paths(db, run)
        made = [row for target in targets for row in target_rows(paths, rounds[day], day, target)]
        rows = _with_other_targets(pd.DataFrame(made, columns=rounds[day].columns), path, rounds[day], targets)
        if problems := misfits(rows, rounds[day]) or ["there is no row"] * (not made):
            raise NowcastError(
                "\n  ".join([f"The round {day} does not fit {tasks}, so nothing was written:", *problems])
            )
        texts[path] = rows.to_csv(index=False, lineterminator="\n")
    for path, text in texts.items():
        replace_file(path, text)
    origins = "; ".join(
        dict.fromkeys(row[2] for row in tables.sources(db, run["run_id"]).rows if row[1] != "geography")
    )
    template = files(__package__).joinpath("metadata.yml").read_text("utf-8")
    metadata = template.format(team=team, model=model, inputs=json.dumps(origins, ensure_ascii=False))
    tasks_text = read_text(tasks)
    described = describe_hub(folder, model_id, metadata, tasks_text)
    if metadata_path(folder, model_id) in described:
        log.info("Fill in your details in %s before you submit.", metadata_path(folder, model_id))
    if read_text(tasks_path(folder)).split() != tasks_text.split():
        log.warning("%s is another hub's, or an older copy, and was left as it is.", tasks_path(folder))
    return [*texts, *described]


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
