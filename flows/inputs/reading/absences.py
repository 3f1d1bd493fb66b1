"""Absent rows are missing and zeros are zeros, unless either is declared to be the other."""

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, counted, listed, quoted
from flows.inputs.reading.groups import series_keys
from flows.inputs.reading.limits import MOST_ROWS
from flows.inputs.reading.rhythm import WEEK
from flows.settings.tables import TableOptions
from nowcast.observation.period import weekly_rows
from nowcast.tables.as_of import newest_rows

FEW_CASES = 3  # A series that falls so low would be expected to have zeros too.
SUDDEN_ZEROS, SUDDEN_FALL = 3, 5  # The fall is from so many times the smallest share in the table.


def with_zeros(rows: pd.DataFrame, extent: pd.DataFrame, account: Account) -> pd.DataFrame:
    """A zero for each place and period without a row, from the first issue that reaches that period.

    extent : the time_value, and any issue, of every row of the file, chosen or not.
    """
    keys, step = series_keys(rows), "7D" if extent.time_value.dt.day_of_week.nunique() == 1 else "D"
    if step == "D" and weekly_rows(rows).any():
        fix = "Correct any week that is dated on another weekday than the rest, or remove the absent setting."
        raise account.error(f"it mixes days and weeks, so which rows are absent is unclear. {fix}")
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


def without_zeros(rows: pd.DataFrame, options: TableOptions, account: Account) -> pd.DataFrame:
    """A zero with an issue withdraws the value before it."""
    if options.absent == "zero" or options.sum_over:
        raise account.error("missing zeros cannot be filled in or added up. Remove zeros, or absent and sum_over.")
    zeros = rows.value == 0
    account.understood["zeros"] = f"{zeros.sum():,}, read as missing (as set)"
    return rows.assign(value=rows.value.mask(zeros)) if "issue" in rows else rows[~zeros]


def note_final_zeros(rows: pd.DataFrame, account: Account) -> None:
    """For shares. A place that stops reporting can be published as zeros."""
    rows = newest_rows("cases", rows).sort_values("time_value")
    positive = rows[rows.value > 0]
    last = positive.groupby("geo_value").last()
    zeros = rows[rows.value == 0].groupby("geo_value").time_value.agg(["min", "size"]).reindex(last.index)
    sudden = (zeros["min"] > last.time_value) & (last.value >= SUDDEN_FALL * positive.value.min())
    if len(ended := zeros["size"][sudden & (zeros["size"] >= SUDDEN_ZEROS)]):
        found = (
            f"The values of {listed(ended.index.tolist())} were never zero, then drop to zero at once and stay there."
        )
        fix = f"If a zero means that nothing was reported, set {account.spelled(zeros='missing')}."
        account.note("final_zeros", f"{found} {fix}", int(ended.sum()))


def note_absent_weeks(rows: pd.DataFrame, account: Account) -> None:
    """For weekly cases. It is a warning only if the publisher seems to leave out its zeros."""
    weeks = rows.drop_duplicates(["geo_value", "time_value"]).groupby("geo_value").time_value.agg(["min", "size"])
    absent = (rows.time_value.max() - weeks["min"]) // WEEK + 1 - weeks["size"]
    if number := int(absent.sum()):
        found = f"No row was found for {counted(number, 'week')}, most of all in {quoted(absent.idxmax())}."
        fix = f"That is read as not reported. If zeros are left out, set {account.spelled(absent='zero')}."
        lacks_zeros = 0 < np.nanmin(rows.value.to_numpy(), initial=np.inf) <= FEW_CASES and not (rows.value % 1).any()
        account.note("absent_weeks", f"{found} {fix}", number, warning=bool(lacks_zeros))
