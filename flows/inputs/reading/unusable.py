"""Cells that cannot be read. A few are set aside and named; more suggest that the column is misread."""

import math

import numpy as np

from flows.inputs.reading.account import Account, counted
from flows.inputs.reading.cells import Cells
from nowcast.arrays import BoolArray, IntArray

MOST_NAMED = 5
CLEAR_LEAD = 3  # One way of writing prevails if the other has over so many times its misfits.
OUTCOMES = {"onset_date": "taken as no onset", "population": "taken as no population"}


def is_few(cells: Cells, rows: BoolArray) -> bool:
    """A delay table needs every cell."""
    share = 0 if cells.account.kind == "delay" else cells.account.max_unusable
    return bool(cells.repeats[rows].sum() <= share * cells.repeats.sum() + 1e-9)


def tolerate(cells: Cells, ours: str, values: BoolArray, problem: str, fix: str, also: BoolArray | None = None) -> None:
    """Warn of the cells that hold the flagged values, or raise InputError if they are many. The caller drops them.

    also : values that are named with them, but are no cause to refuse.
    """
    codes = cells.columns[ours].codes
    if not values[codes].any():
        return
    if ours == cells.layout.across or not is_few(cells, values[codes]):
        raise cells.error(ours, values, f"{problem} {too_many(cells, ours, values[codes])}{fix}".strip())
    values = values if also is None else values | also
    line, cell = cells.first(ours, values)
    note_aside(cells, ours, values[codes], f"On {cells.account.unit} {line}, {cell} {problem}", fix)


def too_many(cells: Cells, ours: str, rows: BoolArray) -> str:
    """For a refusal: why these are not simply set aside. Empty if that is plain."""
    number, total = int(cells.repeats[rows].sum()), int(cells.repeats.sum())
    if number in (1, total) or ours in (cells.layout.across, "geo_value") or cells.account.kind == "delay":
        return ""
    found = f"{number:,} of {total:,} cells are like it, and up to {cells.account.max_unusable:.0%} are set aside. "
    if ours != "onset_date":
        return found
    share = min(math.ceil(10 * number / total + 0.5) / 10, 1)
    return f"{found}To count them all as cases without onset, set {cells.account.spelled(max_unusable=share)}. "


def note_aside(cells: Cells, ours: str, rows: BoolArray, found: str, fix: str) -> None:
    account, number, outcome = cells.account, int(cells.repeats[rows].sum()), OUTCOMES.get(ours, "set aside")
    account.note(
        f"unusable_{ours}", f"{found} {what_became(account, cells.lines[rows], number, 'cells', outcome)} {fix}", number
    )
    account.add("unusable", f"{counted(number, 'cell')} of {ours}, {outcome}")


def what_became(account: Account, lines: IntArray, number: int, things: str, outcome: str) -> str:
    """lines : of each row that stands for some of that number."""
    if number == 1:
        return f"It was {outcome}."
    distinct = np.unique(lines).tolist()
    named = ", ".join(map(str, distinct[:MOST_NAMED])) + " and more" * (
        len(distinct) > MOST_NAMED or number > len(lines)
    )
    return f"{number:,} such {things} were {outcome} ({account.unit}s {named})."
