"""What we would have submitted to each round of a hub, and what came of it."""

from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection

from flows.errors import ConfigError
from flows.inputs.reading.places import Gazetteer
from flows.outputs.hub.matching import match_places, unit_factor
from flows.outputs.hub.tasks import Rounds, Target, Task
from flows.outputs.hub.weeks import horizon_zero, horizons_of
from flows.outputs.observed import Observed
from flows.runs.history import read_reports
from nowcast.known import WEEK
from nowcast.settings import SEASON_DAYS
from storage.inputs import newest_as_of, newest_geography
from storage.rows import records
from storage.source_sets import newest_source_set

LONGEST_WINDOW = 14  # Days. A hub whose rounds stay open for longer takes hindsight, so its rounds' own dates count.

# The weeks after the newest that a run had seen. The hubs do not score the others.
_AHEAD = """
    SELECT geo_value, as_of - lag::INTEGER AS week, levels, counts
    FROM internal.all_predictions JOIN runs USING (run_id) CROSS JOIN internal.levels
    WHERE run_id = ? AND days = 7 AND lag <= stale_days"""


class Ours(NamedTuple):
    """rows : round, location, horizon, level, value, truth and is_total, in the hub's unit and codes.

    in_time : by round, whether its run was published by the deadline. truth_as_of : of the values that were observed.
    """

    rows: pd.DataFrame
    in_time: dict[date, bool]
    truth_as_of: date


def read_predictions(db: DuckDBPyConnection, rounds: dict[date, Rounds], name: str, outputs: Path) -> Ours:
    """Take each round's last nowcast up to its deadline, and of that the weeks which have been reported since."""
    source_set = newest_source_set(db)
    observed = Observed(read_reports(db, newest_as_of(db, source_set), source_set, SEASON_DAYS))
    known = Gazetteer.of(newest_geography(db, source_set), observed.places.geo_value)
    query = """
        SELECT run_id, as_of, published_on FROM internal.runs SEMI JOIN internal.current_runs USING (run_id)
        WHERE unit = ? ORDER BY as_of"""
    runs, rows, in_time, by_task = records(db, query, observed.known.unit), [], {}, {}
    for day, own in rounds.items():
        first, deadline = _window(own, day)
        if (found := own.find(name)) and (within := [run for run in runs if first <= run["as_of"] <= deadline]):
            (task, target), run = _weekly(*found), within[-1]
            if id(task) not in by_task:  # Many rounds share one.
                locations = task.task_ids["location"].values
                by_task[id(task)] = horizon_zero(own, task, outputs), match_places(locations, known, known.codes)
            zero, places = by_task[id(task)]
            weeks = {day + zero + timedelta(WEEK * step): step for step in horizons_of(task)}
            rows += [{"round": day, **row} for row in _rows(db, run, weeks, places, target, observed)]
            in_time[day] = run["published_on"] <= deadline
    columns = ["round", "location", "horizon", "level", "value", "truth", "is_total"]
    table = pd.DataFrame(rows, columns=columns).explode(["level", "value"], ignore_index=True)
    return Ours(table.astype({"round": "datetime64[s]", "level": float, "value": float}), in_time, observed.known.as_of)


def _window(rounds: Rounds, day: date) -> tuple[date, date]:
    first, deadline = rounds.window(day)
    if (deadline - first).days > LONGEST_WINDOW:
        first = deadline = min(day, deadline)
    return min(first, deadline - timedelta(WEEK - 1)), deadline


def _weekly(task: Task, target: Target) -> tuple[Task, Target]:
    is_weekly = target.is_step_ahead and target.time_unit == "week" and {"horizon", "location"} <= task.task_ids.keys()
    if not (is_weekly and "quantile" in task.output_type):
        raise ConfigError(f"Only quantiles by place and week ahead are ranked, and {target.target_id!r} has none.")
    return task, target


def _rows(
    db: DuckDBPyConnection,
    run: dict[str, Any],
    weeks: dict[date, int],
    places: dict[str, str],
    target: Target,
    observed: Observed,
) -> list[dict[str, Any]]:
    rows, totals = [], set(observed.places.parent.tolist())
    for code, week, levels, values in db.execute(_AHEAD, [run["run_id"]]).fetchall():
        if (
            code in places
            and week in weeks
            and week <= observed.newest
            and (truth := observed.week(code, week)) is not None
        ):
            place = observed.places.find(code)
            factor = unit_factor(observed.known.unit, target, observed.places.population[place])
            row = {"location": places[code], "horizon": weeks[week], "level": levels, "is_total": place in totals}
            rows.append(
                row | {"value": [factor * own for own in values], "truth": factor * truth / observed.scale[place]}
            )
    return rows
