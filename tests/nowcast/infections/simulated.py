"""Simulated epidemics, and the ways in which they get reported."""

from dataclasses import replace
from datetime import date

import numpy as np

from nowcast.delay.fit import duration_pmf
from nowcast.known import NO_PLACE, Known, Places, Signal
from nowcast.model import fit_nowcast
from nowcast.results import MEDIAN
from nowcast.settings import Duration, ModelSettings

DELAY = Duration(mean=6, sd=4)
LEAD = 60  # DailyOnsets of infections before the first report.
WEEKDAYS = np.array([1.4, 1.3, 1.2, 1.1, 1.1, 0.55, 0.35])


def exponential(growth, days=90, last=400):
    return last * np.exp(-growth * np.arange(days + LEAD)[::-1])


def reported(infections, first=1, pmf=None):
    pmf = duration_pmf(DELAY, first) if pmf is None else pmf
    return np.convolve(infections, np.pad(pmf, (first, 0)))[LEAD : len(infections)]


def batched(reports, open_days, fill):
    """Each open day reports everything since the one before."""
    result = np.full(len(reports), float(fill))
    result[open_days] = np.diff(reports.cumsum()[open_days], prepend=0)
    return result


def fit(reports, parent=None, population=np.nan, indicators=None, **settings):
    reports = np.array(reports, float, ndmin=2)
    size, days = reports.shape
    parents = np.full(size, NO_PLACE) if parent is None else np.array(parent)
    places = Places(tuple(f"{place:03}" for place in range(size)), np.full(size, population), parents)
    signals = {name: Signal(places, values, days, unit=None) for name, values in (indicators or {}).items()}
    known = Known(date(2024, 3, 4), Signal(places, reports, days), signals, None, {})
    nowcast = fit_nowcast(known, ModelSettings(**{"delay": DELAY, "methods": ("nowcast",), **settings}))
    return replace(nowcast.answers, flags=nowcast.flags)


def worst_error(result, infections, place=0):
    """The largest relative error over the lags."""
    medians = result.quantiles[place, :, MEDIAN]
    return np.abs(medians / infections[::-1][: len(medians)] - 1).max()


def flags(result, place=0):
    return {(flag.flag, flag.lag) for flag in result.flags if flag.place == place}


def names(result, place=0):
    return {name for name, _ in flags(result, place)}
