"""From a hub's folder and a store to the leaderboard."""

from datetime import date
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection

from flows.errors import NowcastError
from flows.outputs.hub.folder import tasks_path
from flows.outputs.hub.matching import unit_of
from flows.outputs.hub.tasks import Rounds, read_hub, round_dates
from flows.outputs.leaderboard.ours import read_predictions
from flows.outputs.leaderboard.ranking import OURS, TASK, rank, task_scores
from flows.outputs.leaderboard.theirs import read_submissions

OFFSETS = {"percent": 0.01, "proportion": 0.0001}  # Before taking logarithms. For counts and rates it is 1.
USUAL_SHARE = 0.5  # The levels that at least so many of the hub's forecasts have are scored.


class Leaderboard(NamedTuple):
    """overall, by_horizon : as from `rank`. in_time : for each round, whether our run was published by its deadline."""

    target: str
    overall: pd.DataFrame
    by_horizon: dict[int, pd.DataFrame]
    baseline: str | None
    levels: int
    offset: float
    places: int
    has_totals: bool
    in_time: dict[date, bool]
    truth_as_of: date


def leaderboard(db: DuckDBPyConnection, hub: Path, name: str) -> Leaderboard:
    """All models are judged on our rounds, places and horizons alone, so that none has other weeks than we had."""
    rounds = round_dates(read_hub(tasks_path(hub)), [name], tasks_path(hub))
    ours = read_predictions(db, rounds, name, hub / "model-output")
    if ours.rows.empty:
        raise NowcastError(_why_nothing(rounds, ours.in_time))
    newest = rounds[max(ours.in_time)]
    _, target = newest.find(name) or (None, None)
    assert target is not None
    theirs = read_submissions(hub, newest.round_id, ours.in_time.keys(), target)
    tasks = ours.rows.drop_duplicates(TASK).merge(theirs[TASK].drop_duplicates()).set_index(TASK)
    if tasks.empty:
        raise NowcastError(f"No model in {hub} has quantiles of {name!r} for our rounds, places and weeks.")
    # A total's errors would outweigh those of all its parts, so the hubs leave it out too.
    scored = tasks if tasks.is_total.all() else tasks[~tasks.is_total]
    quantiles, offset = _quantiles(ours.rows, theirs, scored.index), OFFSETS.get(unit_of(target), 1)
    scores = task_scores(quantiles, scored.truth.reindex(quantiles.index.droplevel("model")), offset)
    baselines = [model for model in scores.index.unique("model") if model.casefold().endswith("baseline")]
    baseline = max(baselines, key=lambda model: len(scores.loc[model]), default=None)
    by_horizon = {horizon: rank(own, baseline) for horizon, own in scores.groupby("horizon")}
    in_time = {day.date(): ours.in_time[day.date()] for day in scored.index.unique("round").sort_values()}
    about = quantiles.shape[1], offset, len(scored.index.unique("location")), len(scored) < len(tasks), in_time
    return Leaderboard(name, rank(scores, baseline), by_horizon, baseline, *about, ours.truth_as_of)


def _quantiles(ours: pd.DataFrame, theirs: pd.DataFrame, tasks: pd.MultiIndex) -> pd.DataFrame:
    """Return a row for each model and task that has every level in use, of those that we predict too."""
    rows = pd.concat([ours.assign(model=OURS), theirs]).merge(tasks.to_frame(index=False))
    wide = rows.pivot_table("value", ["model", *TASK], "level", "last")
    used = wide.loc[OURS].notna().all() & (wide.drop(index=OURS).notna().mean() >= USUAL_SHARE)
    if not used.any():
        raise NowcastError("The hub's models have none of our quantiles' levels.")
    return wide.loc[:, used].dropna()


def _why_nothing(rounds: dict[date, Rounds], matched: dict[date, bool]) -> str:
    if not matched:
        span = f"The hub's rounds run from {min(rounds)} to {max(rounds)}"
        return f"{span}, and no nowcast is from the week up to one's deadline. `nowcast backfill` replays such dates."
    return (
        f"We have nowcasts for {len(matched)} of the hub's rounds, but nothing to score. That needs places that the "
        "hub has too, by code, name or alias; weeks that end on its weekday; and reports for those weeks since."
    )
