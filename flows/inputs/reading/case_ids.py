"""The rows of a line list that repeat another's case. Ids are hashed as they are read, and never kept or shown."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from flows.inputs.reading.account import counted, quoted
from flows.inputs.reading.cells import MISSING, Cells
from flows.inputs.reading.gathering import cleaned_column, gather
from flows.inputs.reading.grid import Batch, Grid, Row
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.names import names_people
from flows.settings.tables import TableOptions
from nowcast.arrays import IntArray

Hashes = NDArray[np.uint64]

NO_ID = rf"(?i)^(?:{MISSING}|0+|\d[.,]\d+e\+\d+)$"  # The last is a long number that a spreadsheet has rounded.
MOST_REDATED = 0.05  # Of the rows. If more repeat an id with another report date, and most repeats do, it is no id.
MIXER = np.uint64(0x9E3779B97F4A7C15)


def gather_cases(grid: Grid, layout: Layout, options: TableOptions) -> tuple[Cells, int]:
    """A line list's cells with each case once, and how many rows that leaves out. Only then is it read twice."""
    if (position := layout.case_id) is None:
        return gather(grid, layout, personal=True), 0
    parts = [(np.zeros(0, np.int64), np.zeros(0, np.uint64), np.zeros(0, np.uint64))]

    def read_with_ids(header: Row, positions: list[int]) -> Iterator[Batch]:
        wanted = sorted({*positions, position})
        for batch in grid.read(header, wanted):
            arrays = dict(zip(wanted, batch.columns, strict=True))
            parts.append(_identities(batch.lines, arrays, layout, position))
            yield Batch(batch.lines, [arrays[at] for at in positions])

    def read_once_each(header: Row, positions: list[int]) -> Iterator[Batch]:
        for batch in grid.read(header, positions):
            kept = repeated.take(np.searchsorted(repeated, batch.lines), mode="clip") != batch.lines
            yield Batch(batch.lines[kept], [array.filter(kept) for array in batch.columns])

    cells = gather(replace(grid, read=read_with_ids), layout, personal=True)
    lines, cases, reports = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    if len(repeated := _repeated_lines(lines, cases, reports, cells, layout.name(position), options)):
        cells = gather(replace(grid, read=read_once_each), layout, personal=True)
    return cells, len(repeated)


def _repeated_lines(
    lines: IntArray, cases: Hashes, reports: Hashes, cells: Cells, name: str, options: TableOptions
) -> IntArray:
    """Of a case's rows the last counts."""
    account = cells.account
    earlier, later = _repeats(cases)
    redated = int((reports[earlier] != reports[later]).sum())
    if 2 * redated > len(earlier) and redated > max(MOST_REDATED * len(lines), 1) and "case_id" not in options.columns:
        found = f"Column {quoted(name)} repeats on {redated:,} rows with other dates, so it was not taken as an id."
        fix = f"If it is one, set {account.column('case_id', name)}; if not, leave the name empty there."
        account.note("doubtful_ids", f"{found} {fix}", redated)
        return lines[:0]
    if names_people(name) or "count" in cells.layout.columns:  # A person can fall ill again, and a count be retracted.
        earlier, later = _repeats(cases * MIXER + reports)
    account.understood["case ids"] = f"{quoted(name)}, to count each case once; they are not stored"
    if len(earlier):
        first, ids = lines[later].argmin(), len(np.unique(cases[earlier]))
        example = f"{account.unit} {lines[later[first]]} repeats {account.unit} {lines[earlier[first]]}"
        found = f"{counted(ids, 'id')} in column {quoted(name)} {'repeat' if ids > 1 else 'repeats'} ({example})."
        fix = f"If they are different cases, set {account.column('case_id', '')}."
        account.note("repeated_ids", f"{found} Each case was counted once, by its last row. {fix}", len(earlier))
        account.add("left out", f"{counted(len(earlier), 'row')} with a repeated id")
    return np.sort(lines[earlier])


def _identities(
    lines: IntArray, arrays: dict[int, pa.Array], layout: Layout, position: int
) -> tuple[IntArray, Hashes, Hashes]:
    """For the rows that have an id: their lines, and hashes of the case and of its report.

    An id is taken to be unique only within its place and issue.
    """
    within = [*(at for ours, at in layout.columns.items() if ours in ("geo_value", "issue")), *layout.where]
    described = ("report_date", "onset_date", "count") if "count" in layout.columns else ("report_date",)
    report = [at for ours, at in layout.columns.items() if ours in described]
    ids = pc.replace_substring_regex(cleaned_column(arrays[position]), r"^(\d+)\.0+$", r"\1")
    given = ~pc.match_substring_regex(ids, NO_ID).to_numpy(zero_copy_only=False)
    given &= pc.not_equal(ids, layout.name(position)).to_numpy(zero_copy_only=False)  # A repeated header.
    case = _hashed([ids, *(cleaned_column(arrays[at]) for at in within)])
    return lines[given], case[given], _hashed([cleaned_column(arrays[at]) for at in report])[given]


def _hashed(columns: list[pa.Array]) -> Hashes:
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        distinct = column.dictionary_encode()
        own = pd.util.hash_array(distinct.dictionary.to_numpy(zero_copy_only=False), categorize=False)
        hashes = hashes * MIXER + own[distinct.indices.to_numpy()]
    return hashes


def _repeats(keys: Hashes) -> tuple[IntArray, IntArray]:
    """Each row whose key comes again, and the row where it next does."""
    order = np.argsort(keys, kind="stable")
    again = np.flatnonzero(np.diff(keys[order]) == 0)
    return order[again], order[again + 1]
