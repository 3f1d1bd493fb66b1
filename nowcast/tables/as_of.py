"""The as-of rule for a DataFrame. The store applies the same one in SQL, and a test holds the two equal."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowcast.arrays import BoolArray


class Versioned(NamedTuple):
    """A table that may have issues. The last of its keys is the day that a row describes."""

    keys: list[str]
    value: str = "value"

    @property
    def day(self) -> str:
        return self.keys[-1]


VERSIONED = {
    "cases": Versioned(["geo_value", "time_value"]),
    "ascertainment": Versioned(["geo_value", "time_value"]),
    "indicators": Versioned(["signal", "geo_value", "time_value"]),
    "linelist": Versioned(["geo_value", "onset_date", "report_date"], "count"),
}


def newest_rows(kind: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Return each key's row of the greatest issue, unless that withdraws its value."""
    if "issue" not in rows:
        return rows
    keys, value = VERSIONED[kind]
    rows = rows[~_is_replaced_by_next(rows, keys)]  # In a table that is sorted by key, this leaves few to search.
    return rows.sort_values("issue", kind="stable").drop_duplicates(keys, keep="last").dropna(subset=value)


def _is_replaced_by_next(rows: pd.DataFrame, keys: list[str]) -> BoolArray:
    replaced, issue = np.zeros(len(rows), bool), rows.issue.array
    replaced[:-1] = issue[:-1] <= issue[1:]
    for column in (rows[key].array for key in keys):
        replaced[:-1] &= pd.array(column[:-1] == column[1:], "boolean").to_numpy(bool, na_value=False)
    return replaced


def issued_by(kind: str, rows: pd.DataFrame, as_of: date) -> pd.DataFrame:
    """Return every version that had been issued by that date about the days before it."""
    known = rows[VERSIONED[kind].day] < pd.Timestamp(as_of)
    if "issue" in rows:
        known &= rows.issue <= pd.Timestamp(as_of)
    return rows if known.all() else rows[known]


def rows_as_of(kind: str, rows: pd.DataFrame, as_of: date) -> pd.DataFrame:
    """Return the table as it stood on that date."""
    return newest_rows(kind, issued_by(kind, rows, as_of))
