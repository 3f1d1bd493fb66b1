"""The main model on simulated line lists."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd

from nowcast.model import fit_nowcast
from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from tests.nowcast.infections.onsets.outbreaks import simulate_outbreak


@cache
def outbreak(reporting, seed, place="town"):
    linelist, peak = simulate_outbreak(reporting, seed)
    return linelist.assign(geo_value=place), peak


def cases_of(linelist):
    counts = linelist.pivot_table("count", "report_date", "geo_value", "sum").asfreq("D").fillna(0)
    return counts.rename_axis("time_value").stack().rename("value").reset_index()


def sample(linelist, share):
    return linelist.assign(count=np.random.default_rng(0).binomial(linelist["count"], share)).query("count > 0")


def onsets(linelist, as_of, days=7):
    """At lags 1 to 10, the mean over so many days around each."""
    daily = linelist.groupby("onset_date")["count"].sum()
    daily = daily.reindex(pd.date_range(end=as_of + timedelta(3), periods=30), fill_value=0)
    return daily.rolling(days, center=True).mean().to_numpy()[-5:-15:-1]


def known(as_of, settings=None, **tables):
    return known_as_of(as_of, Tables(**tables), ModelSettings(**settings or {}))


def fit(as_of, settings=None, **tables):
    model = ModelSettings(**{"methods": ("nowcast",), **(settings or {})})
    nowcast = fit_nowcast(known(as_of, settings, **tables), model)
    return replace(nowcast.answers, flags=nowcast.flags)


def weights(result):
    """The line list's, by place."""
    return result.tuning.query("parameter == 'linelist_weight'").set_index("place").value.to_dict()
