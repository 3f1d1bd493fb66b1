"""Simulated weekly series with a wave each year, whose weeks end on Saturdays and are issued on Wednesdays."""

import numpy as np
import pandas as pd

from nowcast.model import fit_nowcast
from nowcast.results import MEDIAN
from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from tests.nowcast.observation.revisions.simulated import TODAY, predicted

NEWEST = 4  # The lag of the newest week.
COMING = (-3, -10, -17, -24)


def waves(weeks=200, peak=0, size=1000, floor=0.05):
    """Means up to four weeks after the newest. peak : the weeks from the newest to this year's."""
    turn = 2 * np.pi * (np.arange(1 - weeks, 5) - peak) / (365.25 / 7)
    return size * (floor + np.exp(5 * (np.cos(turn) - 1)))


def counts(means, places=4, seed=0):
    """(places, weeks), each place twice the size of the one before."""
    return np.random.default_rng(seed).poisson(2.0 ** np.arange(places)[:, None] * means).astype(float)


def weekly(values, shares=None):
    """The table that is known TODAY, which lacks the last four weeks. shares : what each issue shows of a week."""
    values = values[:, :-4]
    place, week = np.indices(values.shape).reshape(2, -1)
    days = pd.Timestamp(TODAY) - pd.to_timedelta(NEWEST + 7 * (values.shape[1] - 1 - week), "D")
    rows = pd.DataFrame({"geo_value": [f"p{at}" for at in place], "time_value": days, "value": values.ravel()}).dropna()
    if shares is None:
        return rows
    rows = pd.concat(
        rows.assign(issue=rows.time_value + pd.Timedelta(days=NEWEST + 7 * age), value=rows.value * share)
        for age, share in enumerate(shares)
    )
    rows = rows.assign(value=rows.value.round()) if np.nanmax(values % 1) == 0 else rows
    return rows[rows.issue <= pd.Timestamp(TODAY)].reset_index(drop=True)


def fit(cases, as_of=TODAY, **tables):
    settings = ModelSettings(methods=("nowcast",))
    return fit_nowcast(known_as_of(as_of, Tables(cases=cases, **tables), settings), settings)


def coming(nowcast, place="p0"):
    """(4, quantiles)"""
    return np.array([predicted(nowcast, place, lag) for lag in COMING])


def miss(nowcast, values):
    """The mean error of the coming weeks' medians, in logarithms."""
    medians = [coming(nowcast, f"p{place}")[:, MEDIAN] for place in range(len(values))]
    return abs(np.log(medians / values[:, -4:])).mean()
