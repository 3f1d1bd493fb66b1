"""Which unused columns split a table into several series, and the options that would pick one."""

from collections.abc import Collection
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from flows.inputs.reading.account import MOST_LISTED, listed, quoted
from flows.inputs.reading.advice import Choices
from flows.inputs.reading.gathering import texts_at
from flows.inputs.reading.grid import Grid
from flows.inputs.reading.groups import dominant_among, total_among, why_not_summable
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.names import names_delays, names_places
from flows.inputs.reading.suppression import exact_rows
from flows.settings.tables import TableOptions

MOST_ROWS_STUDIED = 50_000
MOST_COLUMNS_TRIED = 10
MOST_SPLITS = 4
LEAST_SHARE_REPEATED = 0.1  # Of the rows. Fewer repeats are mistakes, not groups.


class Split(NamedTuple):
    advice: str
    choices: Choices
    of_places: bool = False  # The column that splits the rows could hold places.


def find_split(rows: pd.DataFrame, keys: list[str], grid: Grid, layout: Layout, options: TableOptions) -> Split | None:
    """rows : sorted by their keys, which repeat."""
    repeated = rows.duplicated(keys, keep=False)
    free = sorted({*layout.unused, *layout.where} - {*layout.columns.values(), *layout.summed})
    if repeated.mean() < LEAST_SHARE_REPEATED or not free:
        return None
    studied = np.argsort(~repeated.to_numpy(), kind="stable")[:MOST_ROWS_STUDIED]
    rows = rows.iloc[studied].reset_index(drop=True)
    texts = texts_at(grid, layout.header, free, rows.line.to_numpy())
    dates = layout.contents.dates(free)
    labels = {f"at {at}": column for at, column in texts.items() if at in dates or _holds_labels(column)}
    rows = rows.assign(**labels)
    if not (columns := _telling_apart(rows, keys, sorted(labels, key=lambda name: rows[name].nunique()))):
        return None
    return _advice(rows, keys, {column: layout.name(int(column[3:])) for column in columns}, grid, layout, options)


def _holds_labels(texts: pd.Series) -> bool:
    """Unlike an identifier or another measurement, which seldom recur, or have fractions."""
    distinct = pd.Series(texts.unique())
    numbers = pd.to_numeric(distinct.str.replace(",", "."), errors="coerce").dropna()
    numeric = 2 * len(numbers) > len(distinct)
    most = max(len(texts) / 2, 2 if numeric else MOST_LISTED)
    return 1 < len(distinct) <= most and not (numeric and (numbers % 1 != 0).any())


def _telling_apart(rows: pd.DataFrame, keys: list[str], columns: list[str]) -> list[str]:
    """The fewest columns that leave hardly more repeats than all of them do."""
    codes = pd.DataFrame({name: pd.factorize(rows[name])[0] for name in columns} | {"key": rows.groupby(keys).ngroup()})
    least, most = codes.duplicated().sum(), codes.key.duplicated().sum()
    for size in range(1, MOST_SPLITS + 1) if 2 * least < most else ():
        for chosen in combinations(columns[:MOST_COLUMNS_TRIED], size):
            if codes.duplicated(["key", *chosen]).sum() == least:
                return sorted(chosen, key=lambda name: int(name[3:]))
    return []


def _advice(
    rows: pd.DataFrame, keys: list[str], names: dict[str, str], grid: Grid, layout: Layout, options: TableOptions
) -> Split:
    spelled = grid.account.spelled
    held = " and by ".join(f"{quoted(name)} ({listed(sorted(rows[at].unique()))})" for at, name in names.items())
    found = f"The rows are split by {held}."
    for column, name in names.items():
        if own := _as_key(int(column[3:]), "issue" in rows, layout):
            role, choices = own
            return Split(f"{found} If {quoted(name)} {role}, set {spelled(**choices)}.", choices, "places" in role)
    others = {at: [key for key in (*keys, *names) if key not in ("issue", at)] for at in names}
    totals = {at: total_among(rows, at, others[at]) for at in names}
    likely = {at: totals[at] or dominant_among(rows, at, others[at]) for at in names}
    series = rows.groupby(list(names)).size().reset_index(name="size")
    series["totals"] = sum((series[at] == total.label for at, total in likely.items() if total), np.zeros(len(series)))
    best = series.sort_values(["totals", "size"], ascending=False, kind="stable").iloc[0]
    where = {name: best[column] for column, name in names.items()}
    advice = f"{found} Choose one series, as with {spelled(where=where)}."
    each = list(names.values())[-1]
    advice += f" For a series of each group, set {spelled(**_where_but(where, [each]), by=each)}."
    parts = tuple(name for column, name in names.items() if not totals[column])
    if (
        parts
        and likely == totals
        and not why_not_summable(rows, layout.labels, options)
        and not (exact_rows(rows).value % 1 > 0).any()
    ):
        advice += f" To add up parts of one whole, set {spelled(**_where_but(where, parts), sum_over=parts)}."
    if of_places := len(parts) == 1 and likely == totals and "geo_value" not in (*layout.columns, layout.across):
        advice += f" If {quoted(parts[0])} holds places, set {spelled(columns={'geo_value': parts[0]})}."
    return Split(advice, {"where": where}, of_places)


def _where_but(where: dict[str, str], names: Collection[str]) -> Choices:
    """Return the choice of a group in each of the other columns, if there are any."""
    rest = {name: label for name, label in where.items() if name not in names}
    return {"where": rest} if rest else {}


def _as_key(position: int, has_issues: bool, layout: Layout) -> tuple[str, Choices] | None:
    """Return what a column that splits the rows holds, and the choice that says so, if it is one of our keys."""
    name, day = layout.name(position), layout.columns.get("time_value")
    dates = layout.contents.dates([position] if day is None else [day, position])
    if not has_issues and day is not None and dates == [position, day]:
        return "is the day described", {"columns": {"time_value": name, "issue": layout.name(day)}}
    if not has_issues and position in dates:
        return "dates the versions", {"columns": {"issue": name}}
    if not has_issues and names_delays(name) and layout.contents.holding([position], "numbers"):
        return "is the delay of each report", {"columns": {"delay": name}}
    if names_places(name) and "geo_value" not in (*layout.columns, layout.across):
        return "holds places", {"columns": {"geo_value": name}}
    return None
