"""Which week a hub means by a round and a horizon. `tasks.json` lists all three, but does not state their relation."""

from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from flows.errors import ConfigError
from flows.inputs.reading.account import listed
from flows.outputs.hub.tasks import Rounds, Task

END_DATES = ("target_end_date", "target_date")
FARTHEST_WEEKS = 1000
SAMPLED_ROWS = 5000
WEEK = timedelta(weeks=1)


def horizons_of(task: Task) -> list[int]:
    asked = task.task_ids["horizon"].values
    if not asked or not all(isinstance(step, int) and abs(step) <= FARTHEST_WEEKS for step in asked):
        raise ConfigError(
            f"The hub's horizons must be whole numbers of weeks, but are {listed(list(map(repr, asked)))}."
        )
    return sorted(asked)


def listed_weeks(task: Task) -> set[date]:
    """Return the last days of the weeks that the task takes. It is empty if the task does not name its weeks."""
    return _dates(task, next((name for name in END_DATES if name in task.task_ids), ""))


def horizon_zero(rounds: Rounds, task: Task, outputs: Path) -> timedelta:
    """Return how long after a round's date the week of horizon 0 ends. outputs : the hub's own model-output folder.

    The hub's other submissions show it. Without any, it is what makes the listed weeks exactly those that the rounds
    and horizons need. Failing that, it is none if weeks and rounds share a weekday, and otherwise the first week that
    is listed is the first round's horizon 0.
    """
    starts, ends, horizons = _dates(task, rounds.round_id), listed_weeks(task), horizons_of(task)
    if not starts or not ends:
        return timedelta(0)
    shown = _as_submitted(rounds.round_id, outputs)
    if shown is not None and (min(starts) + shown).weekday() == min(ends).weekday():
        return shown
    exact = min(ends) - min(starts) - horizons[0] * WEEK
    if {start + exact + step * WEEK for start in starts for step in horizons} == ends:
        return exact
    if min(starts).weekday() == min(ends).weekday():
        return timedelta(0)
    return min(ends) - min(starts) - max(horizons[0], 0) * WEEK


def _dates(task: Task, name: str) -> set[date]:
    texts = task.task_ids[name].values if name in task.task_ids else []
    try:
        return {date.fromisoformat(str(text)) for text in texts}
    except ValueError:
        raise ConfigError(f"The hub's {name} must be dates such as 2026-01-17, but not all are.") from None


def _as_submitted(round_id: str, outputs: Path) -> timedelta | None:
    """Return what most of the rows of the newest CSV files have, or None if there are none that can be read."""
    offsets = []
    for path in sorted(outputs.glob("*/*.csv"), key=lambda own: own.name)[-5:]:
        try:
            rows = pd.read_csv(path, nrows=SAMPLED_ROWS)
            end = pd.to_datetime(rows[rows.columns.intersection(END_DATES)[0]], format="ISO8601")
            offsets += (
                ((end - pd.to_datetime(rows[round_id], format="ISO8601")).dt.days - 7 * rows.horizon).mode().tolist()
            )
        except (OSError, ValueError, LookupError, AttributeError, TypeError):
            continue
    return timedelta(pd.Series(offsets).mode()[0].item()) if offsets else None
