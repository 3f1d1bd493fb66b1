"""One row for each key."""

import numpy as np
import pandas as pd

from flows.errors import InputError
from flows.inputs.reading.account import Account, counted, listed, quoted
from flows.inputs.reading.grid import Grid
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.splits import LEAST_SHARE_REPEATED, find_split
from flows.settings.tables import TableOptions
from nowcast.tables.columns import IMPORTED
from nowcast.tables.suppressed import BOUNDS

DESCRIBING = ("population", "parent", "name", "geo_type", "aliases")
NOT_KEYS = ("value", "count", "probability", "line", IMPORTED, *BOUNDS, *DESCRIBING)


def one_row_per_key(rows: pd.DataFrame, grid: Grid, layout: Layout, options: TableOptions) -> pd.DataFrame:
    """Sorted by key, in place. A line list's equal rows are different people, and are summed. Others must agree."""
    account, keys = grid.account, [name for name in rows.columns if name not in NOT_KEYS]
    _sort(rows, [*keys, "line"])
    repeated = _as_before(rows, keys)
    if not repeated.any():
        return rows
    if account.kind == "linelist":
        firsts, counts = np.flatnonzero(~repeated), rows.columns.intersection(["count", IMPORTED])
        return rows[~repeated].assign(**{name: np.add.reduceat(rows[name].to_numpy(), firsts) for name in counts})
    conflicts = np.flatnonzero(repeated & ~_as_before(rows, list(rows.columns.drop([*keys, "line"]))))
    lines = rows.line.to_numpy()
    if len(conflicts) and options.values == "level" and not find_split(rows, keys, grid, layout, options):
        return _averaged(rows, repeated, account)
    if len(conflicts):
        raise _conflict(rows, conflicts[lines[conflicts].argmin()], grid, layout, options)
    later = np.flatnonzero(repeated)[lines[repeated].argmin()]
    example = f"{account.unit} {lines[later]} repeats {account.unit} {lines[later - 1]}"
    message = f"Merged {counted(int(repeated.sum()), 'exact repeat')}, counting each row once ({example})."
    account.note("repeats", message, int(repeated.sum()), warning=bool(layout.ignored))
    account.add("left out", counted(int(repeated.sum()), "exact repeat"))
    return rows[~repeated]


def _averaged(rows: pd.DataFrame, repeated: np.ndarray, account: Account) -> pd.DataFrame:
    """Several samples of a level on one day, which no other column tells apart, count as their mean."""
    number, where = int(repeated.sum()), f"{account.unit} {rows.line[repeated].min()}"
    found = f"Found {counted(number, 'further sample')} on a day that has one already, as on {where}."
    account.note("replicates", f"{found} The samples of a day count as their mean.", number)
    bounds = rows.columns.intersection(BOUNDS)
    amounts = rows[["value", *bounds]].fillna(dict.fromkeys(bounds, rows.value))
    means = amounts.groupby((~repeated).cumsum()).transform("mean")
    means[bounds] = means[bounds].where(means.at_most > means.at_least, axis=0) if len(bounds) else means[bounds]
    return rows.assign(**means)[~repeated]


def _sort(rows: pd.DataFrame, names: list[str]) -> None:
    """A column at a time, so that a large table is never held twice."""
    order = np.lexsort([_comparable(rows[name]) for name in names[::-1]])
    rows.index = pd.RangeIndex(len(rows))
    for name in rows.columns:
        rows[name] = pd.Series(rows[name].array.take(order), copy=False)


def _comparable(column: pd.Series) -> np.ndarray:
    """Integers that are equal where the cells are, empty ones included."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy()
    return pd.factorize(column)[0] if column.dtype == float else column.to_numpy().view(np.int64)


def _as_before(rows: pd.DataFrame, names: list[str]) -> np.ndarray:
    same = np.ones(len(rows), bool)
    same[:1] = False
    for values in (_comparable(rows[name]) for name in names):
        same[1:] &= values[1:] == values[:-1]
    return same


def _conflict(rows: pd.DataFrame, later: int, grid: Grid, layout: Layout, options: TableOptions) -> InputError:
    account, keys = grid.account, [name for name in rows.columns if name not in NOT_KEYS]
    first, second = rows.iloc[later - 1], rows.iloc[later]
    key = ", ".join(f"{name} {_shown(first[name])}" for name in keys if pd.notna(first[name]))
    name = next(name for name in first.index if _shown(first[name]) != _shown(second[name]))
    where = f"{account.unit} {first.line} and {account.unit} {second.line}"
    problem = f"{where} disagree about {key}: {name} is {_shown(first[name])} and {_shown(second[name])}."
    split = find_split(rows, keys, grid, layout, options) if "value" in rows else None
    if "value" in rows and (cause := _lack_of_places(rows, keys, grid, layout)):
        problem = f"{where} have different values for {first.time_value:%F}."
        if not split or split.of_places or "geo_value" in layout.columns:
            problem = f"{cause}, so all rows are of one place, but {problem}"
        if not split:
            name_it = f"Fill in the places, or name their column with {account.column('geo_value')}."
            return account.error(f"{problem} {name_it} Nothing else in the table tells those rows apart.")
    if split:
        return account.unsettled(f"{problem} {split.advice}", split.choices)
    fix = "Remove or correct one."
    if layout.ignored:
        missing = "issue" if "geo_value" in layout.columns or layout.across == "geo_value" else "geo_value"
        fix += f" If another column ({listed(layout.ignored)}) tells them apart, choose rows with --where COLUMN=VALUE"
        fix += f", or name it, as in {account.column(missing)}." if "value" in first else "."
    return account.error(f"{problem} {fix}")


def _lack_of_places(rows: pd.DataFrame, keys: list[str], grid: Grid, layout: Layout) -> str | None:
    """If that is likely to be why keys repeat."""
    if layout.across == "geo_value" or rows.duplicated(keys, keep=False).mean() < LEAST_SHARE_REPEATED:
        return None
    if "geo_value" not in layout.columns:
        return "no column of places was found"
    name = quoted(layout.name(layout.columns["geo_value"]))
    empty = any(note.check == "empty_column" and name in note.message for note in grid.account.notes)
    return f"the column of places, {name}, is empty" if empty else None


def _shown(value: object) -> str:
    if pd.isna(value):
        return "empty"
    if isinstance(value, pd.Timestamp):
        return str(value.date())
    return quoted(value) if isinstance(value, str) else str(value).removesuffix(".0")
