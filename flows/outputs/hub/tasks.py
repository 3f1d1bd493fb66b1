"""A hub's `tasks.json`: its rounds, and what each asks for."""

import json
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from flows.errors import ConfigError, InputError
from flows.inputs.reading.account import listed
from flows.inputs.reading.text import read_text

MOST_BYTES = 20 * 10**6
NONE = "NA"
OUTPUT_COLUMNS = ["output_type", "output_type_id", "value"]


class Allowed(BaseModel):
    required: list[Any] | None = None
    optional: list[Any] | None = None

    @property
    def values(self) -> list[Any]:
        return [*(self.required or ()), *(self.optional or ())]


class Bounds(BaseModel):
    type: str = "double"
    minimum: float = -float("inf")
    maximum: float = float("inf")


class SampleRules(BaseModel):
    """compound_taskid_set : the task ids that are the same throughout one path."""

    type: Literal["character", "integer"] = "character"
    max_length: int | None = None
    min_samples_per_task: int = Field(ge=1)
    max_samples_per_task: int = Field(ge=1)
    compound_taskid_set: list[str] | None = None


class Output(BaseModel):
    output_type_id: Allowed = Allowed()
    output_type_id_params: SampleRules | None = None
    is_required: bool = False
    value: Bounds = Bounds()


class Target(BaseModel):
    target_id: str
    target_units: str = ""
    target_keys: dict[str, Any] | None = None
    is_step_ahead: bool = False
    time_unit: str | None = None


class Task(BaseModel):
    task_ids: dict[str, Allowed]
    output_type: dict[str, Output]
    target_metadata: list[Target]


class Window(BaseModel):
    """In days from the round's date, or as dates."""

    start: int | date
    end: int | date


class Rounds(BaseModel):
    """round_id : the task id whose dates name these rounds, if `round_id_from_variable`."""

    round_id_from_variable: bool
    round_id: str
    model_tasks: list[Task] = Field(min_length=1)
    submissions_due: Window

    @property
    def columns(self) -> list[str]:
        return [*dict.fromkeys(name for task in self.model_tasks for name in task.task_ids), *OUTPUT_COLUMNS]

    def find(self, target: str) -> tuple[Task, Target] | None:
        pairs = ((task, own) for task in self.model_tasks for own in task.target_metadata)
        return next((pair for pair in pairs if pair[1].target_id == target), None)

    def window(self, day: date) -> tuple[date, date]:
        ends = (self.submissions_due.start, self.submissions_due.end)
        first, last = (end if isinstance(end, date) else day + timedelta(end) for end in ends)
        return first, last


class Hub(BaseModel):
    rounds: list[Rounds] = Field(min_length=1)

    @property
    def targets(self) -> list[str]:
        tasks = (task for rounds in self.rounds for task in rounds.model_tasks)
        return list(dict.fromkeys(own.target_id for task in tasks for own in task.target_metadata))


def read_json(path: Path) -> Any:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} holds over {MOST_BYTES // 10**6} MB, which is the limit. Is it from a hub-config?")
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} line {error.lineno}: this is not valid JSON ({error.msg}). Get it again.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a hub's file.") from None


def read_hub(path: Path) -> Hub:
    if not path.is_file():
        raise InputError(f"There is no file {path}. A hub has its tasks in hub-config/tasks.json.")
    try:
        return Hub.model_validate(read_json(path))
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or "the file"
        raise InputError(f"{path} is not a hub's tasks.json: {where}: {problem['msg']}.") from None


def round_dates(hub: Hub, targets: list[str], path: Path) -> dict[date, Rounds]:
    """The rounds that take all of these targets, in order."""
    if not targets or (unknown := [target for target in targets if target not in hub.targets]):
        problem = f"has no target {unknown[0]!r}" if targets else "needs a --target, or a series with hub_targets"
        raise ConfigError(f"{path} {problem}. Its targets are {listed(hub.targets)}.")
    dates: dict[date, Rounds] = {}
    for rounds in hub.rounds:
        found = [rounds.find(target) for target in targets]
        if rounds.round_id_from_variable and all(found):
            lists = [pair[0].task_ids.get(rounds.round_id, Allowed()).values for pair in found if pair]
            dates |= {_date(text, path): rounds for text in lists[0] if all(text in other for other in lists)}
    if not dates:
        raise ConfigError(f"{path} has no round that is named by a date and takes {listed(targets)}.")
    return dict(sorted(dates.items()))


def _date(text: object, path: Path) -> date:
    try:
        return date.fromisoformat(str(text))
    except ValueError:
        raise InputError(f"{path}: the round {str(text)[:40]!r} is not a date such as 2026-01-17.") from None
