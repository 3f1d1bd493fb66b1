"""Rows that a series lacks: missing unless they are declared to be zeros."""

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, counted, quoted
from flows.inputs.reading.groups import series_keys
from flows.inputs.reading.limits import MOST_ROWS
from flows.inputs.reading.rhythm import WEEK, weekly_rows

FEW_CASES = 3  # A series that falls so low would be expected to have zeros too.


def with_zeros(rows: pd.DataFrame, extent: pd.DataFrame, account: Account) -> pd.DataFrame:
    """A zero for each place and period without a row, from the first issue that reaches that period.

    extent : the time_value, and any issue, of every row of the file, chosen or not.
    """
    keys, step = series_keys(rows), "7D" if weekly_rows(extent, 1).all() else "D"
    if step == "D" and weekly_rows(rows).any():
        raise account.error("it mixes days and weeks, so which rows are absent is unclear. Remove the absent setting.")
    periods = pd.DataFrame({"time_value": pd.date_range(*extent.time_value.agg(["min", "max"]), freq=step, unit="s")})
    if "issue" in rows:
        reach = extent.groupby("issue").time_value.agg(["min", "max"])
        days = periods.time_value.to_numpy()[:, None]
        reached = (reach["min"].cummin().to_numpy() <= days) & (days <= reach["max"].cummax().to_numpy())
        periods["issue"] = reach.index[reached.argmax(axis=1)]
    series = rows[keys[:-1]].drop_duplicates()
    if len(series) * len(periods) > MOST_ROWS:
        raise account.error(f"with its zeros it has over {MOST_ROWS:,} rows, which is the limit. Split it by period.")
    versions = [*keys, "issue"] if "issue" in rows else keys
    zeros = series.merge(periods, how="cross").assign(value=0.0, line=rows.line.min())
    both = pd.concat([rows.assign(added=False), zeros.assign(added=True)]).sort_values([*versions, "added"])
    both = both[~(both.added & both.duplicated(keys))]
    account.understood["absent rows"] = f"{both.added.sum():,}, read as zeros (as set)"
    return both[rows.columns].reset_index(drop=True)


def note_absent_weeks(rows: pd.DataFrame, account: Account) -> None:
    """For weekly cases. It is a warning only if the publisher seems to leave out its zeros."""
    weeks = rows.drop_duplicates(["geo_value", "time_value"]).groupby("geo_value").time_value.agg(["min", "size"])
    absent = (rows.time_value.max() - weeks["min"]) // WEEK + 1 - weeks["size"]
    if number := int(absent.sum()):
        found = f"No row was found for {counted(number, 'week')}, most of all in {quoted(absent.idxmax())}."
        fix = f"That is read as not reported. If zeros are left out, set {account.spelled(absent='zero')}."
        lacks_zeros = 0 < np.nanmin(rows.value.to_numpy(), initial=np.inf) <= FEW_CASES and not (rows.value % 1).any()
        account.note("absent_weeks", f"{found} {fix}", number, warning=bool(lacks_zeros))
