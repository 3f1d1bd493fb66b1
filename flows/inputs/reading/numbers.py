"""Columns of numbers. The decimal mark is decided from the whole column, or asked for."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flows.errors import InputError
from flows.inputs.reading.advice import Unsettled
from flows.inputs.reading.cells import MISSING, Cells, Column
from flows.inputs.reading.suppression import STATED, advice_on_mark, explain
from flows.inputs.reading.unusable import CLEAR_LEAD, is_few, tolerate
from nowcast.arrays import BoolArray, FloatArray

MARKS = {".": "point", ",": "comma"}
EXPONENT = r"[+-]?\d+(?:[.,]\d*)?e[+-]?\d+"  # Never has thousands, so either mark is a decimal one.

_LOOKALIKES = str.maketrans("０１２３４５６７８９．，－−’", "0123456789.,--'")


def read_numbers(cells: Cells, ours: str, declared: str | None, *, counts: bool, proportions: bool) -> FloatArray:
    """NaN where a cell is empty or set aside. `counts` says that whole numbers are to be expected."""
    column = cells.columns[ours]
    if column.numeric:
        numbers = column.values.to_numpy(zero_copy_only=False)
    else:
        column, percent = _without_percent(_in_ascii(column))
        if percent and counts:
            raise _not_counts(cells, ours)
        numbers = _parsed(cells, ours, column, declared, counts) / (100 if percent and proportions else 1)
    tolerate(cells, ours, np.isinf(numbers), "is not a finite number.", "Correct it, or leave the cell empty.")
    return np.where(np.isinf(numbers), np.nan, numbers)[column.codes]


def _in_ascii(column: Column) -> Column:
    if pc.all(pc.string_is_ascii(column.values), min_count=0).as_py():
        return column
    return replace(column, values=pa.array([text.translate(_LOOKALIKES) for text in column.values.to_pylist()]))


def _without_percent(column: Column) -> tuple[Column, bool]:
    """Without the sign, if every number has it, and whether that is so."""
    percent = column.matching(".+%")
    if not percent.any() or not (percent | column.matching(r"\D*|#.*")).all():
        return column, False
    return replace(column, values=pc.utf8_rtrim(column.values, " %")), True


def _not_counts(cells: Cells, ours: str) -> InputError:
    line, cell = cells.first(ours, ~cells.columns[ours].matching(MISSING))
    problem = f"{cell} is not a number of people."
    if ours != "value":
        return cells.account.error(f"{problem} Correct it.", line)
    fix = f"For percentages, set {cells.account.spelled(values='percent')}."
    return cells.account.unsettled(f"{problem} {fix}", {"values": "percent"}, line)


def _pattern(decimal: str) -> str:
    other = "," if decimal == "." else r"\."
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (other, " ", "'"))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    return rf"[+-]?(?:(?:\d+|{grouped}{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+)"


def _parsed(cells: Cells, ours: str, column: Column, declared: str | None, counts: bool) -> FloatArray:
    missing, exponent = column.matching(MISSING), column.matching(EXPONENT)
    unfit = {mark: ~(column.matching(_pattern(mark)) | missing | exponent) for mark in MARKS}
    if (bad := unfit["."] & unfit[","]).any():
        _tolerate_words(cells, ours, bad)
    if not declared and all((own & ~bad).any() for own in unfit.values()):
        bad |= _odd_mark(cells, ours, {mark: own & ~bad for mark, own in unfit.items()})
    missing, unfit = missing | bad, {mark: own & ~bad for mark, own in unfit.items()}
    marked = column.matching(".*[.,].*") & ~missing & ~exponent
    decimal = _decimal_mark(cells, ours, unfit, declared) or _usual_mark(cells, ours, column, marked, counts)
    texts = column.values
    if marked.any() and (decimal == "," or column.matching(".*,.*").any()):
        cells.account.add("numbers", f"{ours}: decimal {MARKS[decimal]}, so 1{'.,'[decimal == '.']}234 is 1234")
        texts = pc.if_else(exponent, texts, pc.replace_substring(texts, "," if decimal == "." else ".", ""))
    texts = pc.replace_substring(pc.replace_substring_regex(texts, r"^\+|[ ']", ""), ",", ".")
    return pc.if_else(missing, "nan", texts).cast(pa.float64()).to_numpy()


def _tolerate_words(cells: Cells, ours: str, bad: BoolArray) -> None:
    choices = advice_on_mark(cells, bad) if ours == "value" else None
    fix = explain(cells, choices) if choices else "Correct it, or leave the cell empty if it is not known."
    if ours == "count" and (bad & cells.columns[ours].matching(STATED)).any():
        fix = "A range is not read in this column, and leaving it out loses its cases. Write a number within it."
    try:
        tolerate(cells, ours, bad, "is not a number.", fix)
    except InputError as error:
        raise (Unsettled(str(error), choices) if choices else error) from None


def _odd_mark(cells: Cells, ours: str, unfit: dict[str, BoolArray]) -> BoolArray:
    """Where both marks occur: the few numbers that have the other one, if one clearly prevails."""
    rows = {mark: own[cells.columns[ours].codes] for mark, own in unfit.items()}
    usual, other = sorted(MARKS, key=lambda mark: rows[mark].sum())
    if not is_few(cells, rows[usual]) or CLEAR_LEAD * rows[usual].sum() >= rows[other].sum():
        return np.zeros(len(unfit[usual]), bool)
    tolerate(cells, ours, unfit[usual], f"lacks the others' decimal {MARKS[usual]}.", "Correct it.")
    return unfit[usual]


def _decimal_mark(cells: Cells, ours: str, unfit: dict[str, BoolArray], declared: str | None) -> str | None:
    """None if every number can be read with either."""
    if declared and unfit[declared].any():
        problem = f"is not a number with a decimal {MARKS[declared]}. Correct it, or the decimal setting."
        raise cells.error(ours, unfit[declared], problem)
    possible = [mark for mark in MARKS if not unfit[mark].any()]
    if not possible:
        line, cell = cells.first(ours, unfit[","])
        problem = f"has a decimal comma, but {cell} on {cells.account.unit} {line} has a decimal point."
        raise cells.error(ours, unfit["."], f"{problem} Write all numbers in one way.")
    return declared or (possible[0] if len(possible) == 1 else None)


def _usual_mark(cells: Cells, ours: str, column: Column, marked: BoolArray, counts: bool) -> str:
    """Where commas separate cells, a count of "1,234" and a measurement of 1.234 each have a likely meaning."""
    if not marked.any():
        return "."
    commas = column.matching(".*,.*")[marked]
    likely = commas.all() if counts else not commas.any()
    if likely and cells.account.separator in (",", None):
        if counts:
            line, cell = cells.first(ours, marked)
            found = f"Commas were read as thousands, as in {cell} on {cells.account.unit} {line}."
            cells.account.note("thousands", f"{found} To confirm it, set {cells.account.spelled(decimal='.')}.")
        return "."
    problem = "could be thousands or a fraction, and no number in the column settles it."
    mark, other = (",", ".") if commas.any() else (".", ",")
    ways = [(other, "thousands"), (mark, "a fraction")][:: 1 if counts else -1]
    fix = ", or ".join(f"{cells.account.spelled(decimal=decimal)} for {meaning}" for decimal, meaning in ways)
    raise Unsettled(str(cells.error(ours, marked, f"{problem} Set {fix}.")), {"decimal": ways[0][0]})
