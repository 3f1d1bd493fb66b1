"""Values that a publisher withholds, writing a range, a mark or a code. Each keeps its range, and takes its middle."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from flows.inputs.reading.account import counted, listed
from flows.inputs.reading.advice import Choices
from flows.inputs.reading.cells import MISSING, Cells, Column
from flows.inputs.reading.selection import rows_holding
from flows.inputs.reading.unusable import is_few, note_aside
from flows.settings.tables import RANGE, TableOptions, range_of
from nowcast.arrays import BoolArray, FloatArray
from nowcast.tables.suppressed import BOUNDS

STATED = rf"(?:{RANGE}) ?[%*]?"
MARK = r"[^\d#]{1,12}"
NOT_DETECTED = r"(?:[<b] ?|below ?)?(?:l?lo[dq]|dl|mdl|bg|nwg)|n\.?d\.?|no[tn][ -]?detect.*|<"
NINES = (-99, -999, -9999, -99.9, -999.9)
LEAST_CODES = 3  # Fewer could be corrections, and are only questioned.
LARGEST_THRESHOLD = 20
OTHER_CODE_CELLS, OTHER_CODE_SHARE, OTHER_CODE_NEGATIVES = 5, 0.1, 0.9  # Any other negative number must be as common.


def with_ranges(cells: Cells, options: TableOptions, counts: bool) -> Cells:
    """With a column for each of BOUNDS, if any value is suppressed. Those hold a zero until `middles` is taken."""
    column = cells.columns["value"]
    ranges = np.full((len(column.values), 2), np.nan)
    stated = column.matching(STATED)
    for at in np.flatnonzero(stated):
        ranges[at] = _range(column.values[at].as_py(), options, counts)
    blank = np.zeros(len(ranges), bool)
    for mark, meaning in options.suppressed.items():
        marked = _holding(column, mark)
        ranges[marked], blank[marked] = _range(meaning, options, counts), meaning == "missing"
    hidden = ~np.isnan(ranges[:, 0])
    if not (hidden | blank).any():
        return cells
    if hidden.any():
        _note_ranges(cells, hidden, ranges)
    if column.numeric:
        values = np.where(blank, np.nan, np.where(hidden, 0, column.values.to_numpy(zero_copy_only=False)))
    else:
        zero = "0%" if (column.matching(".+%") & ~hidden).any() else "0"
        values = np.where(blank, "", np.where(hidden, zero, column.values.to_numpy(zero_copy_only=False)))
    bounds = {name: Column("", pa.array(side), column.codes) for name, side in zip(BOUNDS, ranges.T, strict=True)}
    return replace(cells, columns=cells.columns | bounds | {"value": replace(column, values=pa.array(values))})


def middles(cells: Cells, values: FloatArray) -> dict[str, FloatArray]:
    """The value and its bounds. A code that stands for one number is that number, and has none."""
    least, most = (cells.columns[name].values.to_numpy()[cells.columns[name].codes] for name in BOUNDS)
    values, ranged = np.where(np.isnan(most), values, (least + most) / 2), most > least
    bounds = dict(zip(BOUNDS, np.where(ranged, [least, most], np.nan), strict=True)) if ranged.any() else {}
    return {"value": values, **bounds}


def exact_rows(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.at_most.isna()] if "at_most" in rows else rows


def advice_on_mark(cells: Cells, values: BoolArray) -> Choices | None:
    """If the first of the flagged values could be a mark, the option for it."""
    column = cells.columns["value"]
    first = column.codes[values[column.codes]][0]
    if cells.account.kind not in ("cases", "indicators") or not column.matching(MARK)[first]:
        return None
    numbers = pd.to_numeric(pd.Series(column.values.to_pylist()).str.replace(",", "."), errors="coerce")
    if column.matching(NOT_DETECTED)[first] and (smallest := numbers[numbers > 0].min()) > 0:
        limit = f"{smallest:.0f}" if smallest >= LARGEST_THRESHOLD else f"{smallest:.9f}".rstrip("0").ljust(7, "0")
        return {"suppressed": {column.values[first].as_py(): f"0-{limit}"}}  # The limit is at most the least shown.
    whole = column.values.filter(column.matching(r"\d{1,15}")).cast(pa.float64()).to_numpy()
    return {"suppressed": {column.values[first].as_py(): _likely_range(whole)}}


def explain(cells: Cells, choices: Choices) -> str:
    ranged = "missing" not in choices["suppressed"].values()
    other = "Take the range from the publisher." if ranged else "For a range, write 1-4."
    return f"If it stands for a withheld value, say for what, as with {cells.account.spelled(**choices)}. {other}"


def without_codes(cells: Cells, values: FloatArray, options: TableOptions) -> FloatArray:
    """NaN for a few that look like a code, such as −99. Raises InputError for many."""
    negatives = pd.Series(values[values < 0]).value_counts()
    if negatives.empty:
        return values
    code, number = negatives.index[0], negatives.iloc[0]
    common = number >= max(OTHER_CODE_CELLS, OTHER_CODE_SHARE * len(values), OTHER_CODE_NEGATIVES * negatives.sum())
    likely = (code in NINES and 2 * number >= negatives.sum()) or (common and cells.account.kind == "cases")
    rows, mark = values == code, f"{code:g}"
    if not likely or mark in options.suppressed:
        return values
    choices = {"suppressed": {mark: _likely_range(values)}}
    line, cell = cells.first("value", cells.values_in("value", rows))
    found = f"{cell} looks like a code, not a correction" + f": {number:,} cells hold it" * int(number > 1) + "."
    fix = f"{explain(cells, choices)} If it is a real number, let it stand for itself: {mark}={mark}."
    if number < LEAST_CODES:
        cells.account.note(
            "looks_like_code", f"On {cells.account.unit} {line}, {found} It was kept. {fix}", int(number)
        )
        return values
    if not is_few(cells, rows):
        raise cells.account.unsettled(f"{found} {fix}", choices, line)
    note_aside(cells, "value", rows, f"On {cells.account.unit} {line}, {found}", fix)
    return np.where(rows, np.nan, values)


def _holding(column: Column, mark: str) -> BoolArray:
    """For each of the column's values."""
    if not column.numeric:
        plain = pa.array([text.replace("−", "-") for text in column.values.to_pylist()], pa.string())
        return rows_holding(Column("", plain, np.arange(len(plain))), mark.replace("−", "-"))
    numbers = column.values.to_numpy(zero_copy_only=False)
    return np.isnan(numbers) if re.fullmatch(MISSING, mark, re.IGNORECASE) else numbers == pd.to_numeric(mark, "coerce")


def _range(text: str, options: TableOptions, counts: bool) -> tuple[float, float]:
    if (found := range_of(text.rstrip(" %*"))) is None:
        return math.nan, math.nan
    least, most, included = found
    scale = 0.01 if text.endswith("%") and options.values == "proportion" else 1
    return scale * least, scale * (math.ceil(most) - 1 if counts and not included else most)


def _likely_range(values: FloatArray) -> str:
    """What lies below the smallest count that is shown. If the smallest counts are shown, a mark hides none."""
    smallest = values[values > 0].min(initial=np.inf)
    least = int((values == 0).any())
    if smallest - 1 <= least or (np.isfinite(smallest) and smallest % 1):
        return "missing"
    return f"{least}-{smallest - 1:g}" if smallest <= LARGEST_THRESHOLD else "1-4"


def _note_ranges(cells: Cells, hidden: BoolArray, ranges: FloatArray) -> None:
    column = cells.columns["value"]
    rows = (hidden & (ranges[:, 1] > ranges[:, 0]))[column.codes]
    if number := int(rows.sum()):
        spans = [f"{least:g} to {most:g}" for least, most in np.unique(ranges[column.codes[rows]], axis=0)]
        found = f"{counted(number, 'value')}, from {cells.account.unit} {cells.lines[rows].min()} on"
        message = f"Read {found}, as suppressed: each lies within its range ({listed(spans)})."
        cells.account.note("suppressed", message, number, warning=False)
        cells.account.add("suppressed", f"{counted(number, 'value')}, within {listed(spans)}")
