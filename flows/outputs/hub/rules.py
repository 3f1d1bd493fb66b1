"""Checking a submission against its round in `tasks.json`. It knows nothing of how the rows were made."""

from collections.abc import Iterator

import pandas as pd

from flows.inputs.reading.account import listed
from flows.outputs.hub.tasks import NONE, OUTPUT_COLUMNS, Output, Rounds, SampleRules, Task

SUM_TOLERANCE = 1e-8


def misfits(rows: pd.DataFrame, rounds: Rounds) -> list[str]:
    """rows : as text. Empty if they meet every rule."""
    if set(rows) != set(rounds.columns):
        return [f"the columns are {listed(list(rows))}, but must be {listed(rounds.columns)}"]
    problems, unclaimed = [], pd.Series(True, rows.index)
    for task in rounds.model_tasks:
        for target in task.target_metadata:
            own = rows_of(rows, target.target_keys)
            if own.any():
                problems += [f"{target.target_id}: {problem}" for problem in _task_misfits(rows[own], task)]
            unclaimed &= ~own
    if unclaimed.any():
        problems.append(f"{unclaimed.sum():,} rows are of no target of this round")
    if rows.duplicated(rows.columns.drop("value")).any():
        problems.append("some rows are there twice")
    return problems


def rows_of(rows: pd.DataFrame, target_keys: dict | None) -> pd.Series:
    keys = {name: str(value) for name, value in (target_keys or {}).items()}
    return (rows.reindex(columns=list(keys)) == pd.Series(keys, dtype="str")).all(axis=1)


def _task_misfits(rows: pd.DataFrame, task: Task) -> Iterator[str]:
    for name, allowed in task.task_ids.items():
        if foreign := set(rows[name]) - ({str(value) for value in allowed.values} or {NONE}):
            yield f"the hub has no {name} {listed(sorted(foreign))}"
        if absent := {str(value) for value in allowed.required or ()} - set(rows[name]):
            yield f"the {name} {listed(sorted(absent))} is required, and there is no prediction for it"
    if foreign := set(rows.output_type) - task.output_type.keys():
        yield f"the hub takes no output of the type {listed(sorted(foreign))}"
    for kind, output in task.output_type.items():
        own = rows[rows.output_type == kind]
        if own.empty and output.is_required:
            yield f"the output type {kind} is required, and we do not make it"
        elif len(own):
            yield from _output_misfits(own.assign(value=pd.to_numeric(own.value, errors="coerce")), kind, output)


def _output_misfits(rows: pd.DataFrame, kind: str, output: Output) -> Iterator[str]:
    keys, bounds = list(rows.columns.drop(OUTPUT_COLUMNS)), output.value
    if not rows.value.between(bounds.minimum, bounds.maximum).all():
        yield f"each {kind} must be a number from {bounds.minimum:g} to {bounds.maximum:g}"
    if bounds.type == "integer" and (rows.value % 1 > 0).any():
        yield f"each {kind} must be a whole number"
    if output.output_type_id_params:
        yield from _sample_misfits(rows, keys, output.output_type_id_params)
        return
    ids, required = set(map(str, output.output_type_id.values)), set(map(str, output.output_type_id.required or ()))
    if foreign := set(rows.output_type_id) - (ids or {NONE}):
        yield f"the hub has no {kind} {listed(sorted(foreign))}"
    elif (rows.output_type_id.isin(required).groupby([rows[key] for key in keys]).sum() < len(required)).any():
        yield f"each prediction needs every {kind} of {listed(sorted(required))}"
    elif kind == "quantile":
        ordered = rows.sort_values("output_type_id", key=pd.to_numeric)
        if (ordered.groupby(keys).value.diff() < 0).any():
            yield "a quantile falls as its level rises"
    elif kind == "pmf" and (abs(rows.groupby(keys).value.sum() - 1) > SUM_TOLERANCE).any():
        yield "the probabilities do not add up to 1"


def _sample_misfits(rows: pd.DataFrame, keys: list[str], rules: SampleRules) -> Iterator[str]:
    counts = rows.groupby(keys).size()
    if not counts.between(rules.min_samples_per_task, rules.max_samples_per_task).all():
        yield f"it takes {rules.min_samples_per_task} to {rules.max_samples_per_task} samples, not {counts.min()}"
    if rules.max_length and rows.output_type_id.str.len().max() > rules.max_length:
        yield f"a sample's name is longer than {rules.max_length} characters"
    compound = [name for name in rules.compound_taskid_set or () if name in rows]
    if compound and (rows.groupby("output_type_id")[compound].nunique() > 1).any(axis=None):
        yield f"one sample spans several of {listed(compound)}"
