"""Simulated series that are dated by event, and the issues in which their cases arrive."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowcast.model import fit_nowcast
from nowcast.results import MEDIAN
from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of

TODAY = date(2024, 3, 6)  # A Wednesday.
SHARES = (0.3, 0.55, 0.75, 0.85, 0.92, 0.97, 1.0)


class Series(NamedTuple):
    """versions : every issue's whole table. settled : by place and day."""

    versions: pd.DataFrame
    settled: pd.Series


def simulate(shares=(SHARES,), level=500, growth=0.02, days=90, seed=0, issued=lambda days: days.notna(), end=TODAY):
    """A place for each tuple of shares by lag. Where shares fall, cases are withdrawn."""
    random, dates, parts = np.random.default_rng(seed), pd.date_range(end=end, periods=days + 1)[:-1], []
    means = level * np.exp(growth * np.arange(-days, 0))
    for place, own in enumerate(shares):
        padded = np.pad(own, (0, days - len(own)), "edge")
        values = random.poisson(means[:, None] * np.diff(np.maximum.accumulate(padded), prepend=0)).cumsum(axis=1)
        for lag in np.flatnonzero(np.diff(padded) < 0) + 1:
            values[:, lag:] -= random.binomial(values[:, lag - 1], 1 - padded[lag] / padded[lag - 1])[:, None]
        day, lag = np.indices(values.shape).reshape(2, -1)
        issue = dates[day] + pd.to_timedelta(lag + 1, "D")
        rows = {"geo_value": f"p{place}", "time_value": dates[day], "issue": issue, "value": values.ravel() * 1.0}
        parts.append(pd.DataFrame(rows))
    rows = pd.concat(parts, ignore_index=True)
    kept = (rows.issue <= pd.Timestamp(end)) & issued(pd.DatetimeIndex(rows.issue))
    return Series(rows[kept].reset_index(drop=True), rows.groupby(["geo_value", "time_value"]).value.last())


def snapshot(versions, day=TODAY):
    """The table as a file without issues held it on that day."""
    rows = versions[versions.issue <= pd.Timestamp(day)].sort_values("issue")
    return rows.drop_duplicates(["geo_value", "time_value"], keep="last").drop(columns="issue")


def family(versions):
    """A geography in which every place is a child of `all`."""
    return pd.DataFrame({"geo_value": versions.geo_value.unique(), "population": 1e6, "parent": "all"})


def fit(cases, as_of=TODAY, geography=None, **settings):
    chosen = ModelSettings(**{"methods": ("nowcast",), **settings})
    return fit_nowcast(known_as_of(as_of, Tables(cases=cases, geography=geography), chosen), chosen)


def predicted(nowcast, place="p0", lag=1, days=7):
    """The quantiles of one period."""
    rows = nowcast.answers.predictions
    chosen = (rows.place == nowcast.places.geo_value.index(place)) & (rows.lag == lag) & (rows.days == days)
    [quantiles] = rows.quantiles[chosen]
    return quantiles


def settled_total(series, place="p0", lag=1, days=7, as_of=TODAY):
    return series.settled[place][: pd.Timestamp(as_of) - pd.Timedelta(days=lag)].tail(days).sum()


def week_ratio(nowcast, series, place="p0", lag=1):
    """The median of a week over what it settled at."""
    return predicted(nowcast, place, lag)[MEDIAN] / settled_total(series, place, lag, as_of=nowcast.as_of)


def shares_of(nowcast, place="p0", lags=7):
    return nowcast.completion.share[nowcast.places.geo_value.index(place), ::-1][:lags]


def flags(nowcast):
    return {flag.flag for flag in nowcast.flags}
