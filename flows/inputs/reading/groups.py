"""Adding up the groups of a table, such as ages, and noticing a total among them."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, counted, listed, quoted
from flows.inputs.reading.grid import Grid
from flows.inputs.reading.layout import GROUP, Layout
from flows.inputs.reading.margins import TOTAL
from flows.inputs.reading.suppression import exact_rows
from flows.inputs.reading.units import NOUNS, suspected_unit
from flows.settings.tables import TableOptions
from nowcast.tables.suppressed import BOUNDS

EVERYONE = re.compile(
    rf"{TOTAL}|(?:all|total|both)(?:[ _-]?(?:ages?|age[ _]groups|sexes|genders|groups|persons))?|overall|combined"
    r"|persons|people|everyone|all (?:ages|sexes) combined|todas las edades|beide|zusammen|ensemble"
    r"|alle|tous(?: âges)?|todos|todas|tutti|0+\+",
    re.IGNORECASE,
)
AGES = re.compile(r"\D*?(\d{1,3}) ?(?:(?:[-–_]|to) ?\D?(\d{1,3})|\+)\D*")
LEAST_SUMS = 3  # Fewer may equal a group by chance.
LEAST_SHARE_OF_SUMS = 0.9
NEARLY = 0.05  # A total may also hold cases that are in no group.


class Total(NamedTuple):
    """by : "name", "sum" if it equals the sum of the other groups, or "size" if it nearly does."""

    label: str
    by: str


def series_keys(rows: pd.DataFrame) -> list[str]:
    return [name for name in ("signal", "geo_value", "time_value") if name in rows]


def total_among(rows: pd.DataFrame, column: str, keys: list[str]) -> Total | None:
    """The group that includes others. keys : the other columns that tell the rows apart, the issue aside."""
    labels = rows[column].unique().tolist()
    if len(labels) > 1 and (named := next(filter(EVERYONE.fullmatch, labels), None) or _widest_ages(labels)):
        return Total(named, "name")
    if len(labels) < 3:
        return None
    largest, excess = _largest_excess(rows, column, keys)
    for by, fits in (("sum", excess.abs() < 1e-9), ("size", excess.between(-NEARLY / 10, NEARLY))):
        if len(fits) >= LEAST_SUMS and fits.mean() >= LEAST_SHARE_OF_SUMS:
            return Total(largest, by)
    return None


def dominant_among(rows: pd.DataFrame, column: str, keys: list[str]) -> Total | None:
    """A group that could be a total, since it is about as large as the rest together, or larger."""
    if rows[column].nunique() < 3:
        return None
    largest, excess = _largest_excess(rows, column, keys)
    return Total(largest, "size") if (excess > -2 * NEARLY).mean() >= LEAST_SHARE_OF_SUMS else None


def _largest_excess(rows: pd.DataFrame, column: str, keys: list[str]) -> tuple[str, pd.Series]:
    """The largest group, and by key the share of it that the others do not reach."""
    if "issue" in rows:
        rows = rows.sort_values("issue").drop_duplicates([*keys, column], keep="last")
    largest = rows.groupby(column).value.sum().idxmax()
    own = rows[column] == largest
    sums = rows.assign(own=rows.value.where(own), rest=rows.value.mask(own)).groupby(keys)[["own", "rest"]].sum()
    return largest, (1 - sums.rest / sums.own)[sums.own > 0]


def _widest_ages(labels: list[str]) -> str | None:
    """A range such as 0-14, if another lies within it."""
    matches = filter(None, map(AGES.fullmatch, labels))
    ranges = sorted((int(match[1]), -float(match[2] or "inf"), match[0]) for match in matches)
    return next((a[2] for a, b in pairwise(ranges) if a[1] <= b[1] and a[:2] != b[:2]), None)


def question_totals(grid: Grid, layout: Layout) -> None:
    """For a line list of counts, whose rows are added up unasked. Only its first rows are looked at."""
    below = [row.cells for row in grid.head if row.line > layout.header.line]
    for position in layout.unused:
        labels = sorted({cells[position].strip() for cells in below if position < len(cells)} - {""})
        if len(labels) > 2 and (total := next(filter(EVERYONE.fullmatch, labels), None)):
            found = f"{quoted(total)} in column {quoted(layout.name(position))} seems to be a total."
            fix = (
                f"If it is, cases are counted twice. Set {grid.account.spelled(where={layout.name(position): total})}."
            )
            grid.account.note("total_in_sum", f"{found} {fix}")


def why_not_summable(rows: pd.DataFrame, labels: Sequence[str], options: TableOptions) -> str | None:
    """What the values are, if they are not counts."""
    if options.values:
        return NOUNS.get(options.values)
    suspicion = suspected_unit(exact_rows(rows).value, labels)
    return NOUNS[suspicion.unit] if suspicion and suspicion.strong else None


def summed(rows: pd.DataFrame, layout: Layout, options: TableOptions, account: Account) -> pd.DataFrame:
    """One row per key and issue. An issue's sum takes each group's newest value, and is empty if one of those is."""
    keys, groups = series_keys(rows), [name for name in rows if name.startswith(GROUP)]
    for group in groups:
        _require_parts(rows, group, [*keys, *(other for other in groups if other != group)], layout, options, account)
    if options.absent is None:
        _warn_of_absent_groups(rows.drop_duplicates([*keys, *groups]), keys, account)
    versions = [*keys, "issue"] if "issue" in rows else keys
    rows = rows.sort_values(versions).assign(empty=lambda rows: rows.value.isna() * 1.0).fillna({"value": 0})
    bounds = [name for name in BOUNDS if name in rows]
    rows, amounts = rows.fillna(dict.fromkeys(bounds, rows.value)), ["value", "empty", *bounds]
    rows[amounts] -= rows.groupby([*keys, *groups])[amounts].shift(fill_value=0)
    sums = rows.groupby(versions).agg(dict.fromkeys(amounts, "sum") | {"line": "min"})
    sums[amounts] = sums.groupby(level=keys)[amounts].cumsum()
    if bounds:
        sums[bounds] = sums[bounds].round(9).where((sums.at_most > sums.at_least + 1e-9) & (sums["empty"] == 0), axis=0)
    sums = sums.assign(value=sums.value.round(9).mask(sums["empty"] > 0)).reset_index()
    return sums[[name for name in rows if name not in (*groups, "empty")]]


def _require_parts(
    rows: pd.DataFrame, group: str, keys: list[str], layout: Layout, options: TableOptions, account: Account
) -> None:
    name, labels = group.removeprefix(GROUP), sorted(rows[group].unique())
    total = total_among(rows, group, keys)
    instead = f"In place of the sum, set {account.spelled(where={name: total.label if total else labels[0]})}"
    if noun := why_not_summable(rows, layout.labels, options):
        raise account.error(f"{noun} cannot be added up over {quoted(name)}, which holds {listed(labels)}. {instead}.")
    account.add("summed over", f"{quoted(name)}: {listed(labels)}")
    if total is None:
        return
    how = {"name": "includes other groups", "sum": "equals the sum of the others", "size": "is close to their sum"}
    found = f"{quoted(total.label)} in column {quoted(name)} seems to be a total: it {how[total.by]}."
    named_parts = name in map(layout.name, layout.where)
    if total.by == "name" or (total.by == "sum" and not named_parts):
        fix = f"{instead}, or name each group to add with a --where of its own."
        line = rows.line[rows[group] == total.label].min()
        raise account.error(f"{found} Adding it would count cases twice. {fix}", line)
    account.note("total_in_sum", f"{found} If it is one, cases are counted twice. {instead}.")


def _warn_of_absent_groups(rows: pd.DataFrame, keys: list[str], account: Account) -> None:
    parts = rows.groupby(keys).line.agg(["size", "min"])
    short = parts["size"] < parts["size"].groupby(level=keys[:-1]).transform("max")
    if number := int(np.sum(short)):
        found = f"A group is absent from {counted(number, 'sum')}, as at {account.unit} {parts['min'][short].min()}."
        fix = f"They are too low unless an absent row is a zero. If it is, set {account.spelled(absent='zero')}."
        account.note("absent_groups", f"{found} {fix}", number)
