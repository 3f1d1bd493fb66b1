"""Telling a weekly table from a daily one."""

import numpy as np
import pandas as pd

from nowcast.arrays import BoolArray

LEAST_WEEKS = 3  # Fewer dates may share a weekday by chance.


def weekly_rows(rows: pd.DataFrame, least_weeks: int = LEAST_WEEKS) -> BoolArray:
    """Those of a series, or a signal, whose dates all fall on one weekday."""
    weekly = np.zeros(len(rows), bool)
    for positions in rows.groupby("signal").indices.values() if "signal" in rows else [slice(None)]:
        days = pd.DatetimeIndex(rows.time_value.iloc[positions].unique())
        weekly[positions] = len(days) >= least_weeks and days.day_of_week.nunique() == 1
    return weekly
