"""The real-time deconvolution of many places, each with its own delay and its own gaps."""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.delay.fit import NO_DELAY, Delays
from nowcast.known import days_since_last
from nowcast.numerics import last
from nowcast.paper.deconvolution import PROMISED_GAP, fit_problem
from nowcast.paper.solvers.problem import Problem
from nowcast.results import Flag
from nowcast.settings import ModelSettings

LEAST_REPORTS = 14
LEAST_WINDOW = 42  # Twice a short delay would leave the sensors too little to learn from.


@dataclass(frozen=True)
class Curves:
    """One row per series. A series that cannot be fitted is NaN, and flagged unless it only lacks a delay.

    infections : (series, days) up to lag 1; NaN before the first report and where no report can tell yet.
    """

    infections: FloatArray
    lam: FloatArray
    gamma: FloatArray
    flags: list[Flag]


def fit_curves(reports: FloatArray, group: IntArray, delays: Delays, settings: ModelSettings) -> Curves:
    """Deconvolve (series, days) reports, each with the row of `delays.pmf` that `group` gives."""
    days = max(2 * settings.max_delay, settings.max_lag + LEAST_WINDOW)
    window = max(2 * settings.max_delay, LEAST_WINDOW) if settings.window is None else settings.window_days
    reports = reports[:, -(window or reports.shape[1]) :]
    started = last(np.logical_or.accumulate(~np.isnan(reports), axis=1), days) == 1
    usable, flags = _usable(reports, settings.max_lag)
    infections = np.full((len(reports), days), np.nan)
    lam, gamma, gap = np.full((3, len(reports)), np.nan)
    for shared in np.unique(group[usable & (group != NO_DELAY)]):
        rows = np.flatnonzero(usable & (group == shared))
        problem = Problem(delays.pmf[shared, -reports.shape[1] :], settings.natural)
        fit = fit_problem(problem, reports[rows], None, None if settings.tapered else np.zeros(len(rows)))
        infections[rows, : days - delays.first_delay] = last(fit.infections, days - delays.first_delay)
        lam[rows], gamma[rows], gap[rows] = fit.lam, fit.gamma, fit.gap
    flags += [
        Flag(int(place), "inexact", f"The deconvolution may lie {gap[place]:.0e} above its optimum.")
        for place in np.flatnonzero(gap > PROMISED_GAP)
    ]
    return Curves(np.where(started, infections, np.nan), lam, gamma, flags)


def _usable(reports: FloatArray, max_lag: int) -> tuple[BoolArray, list[Flag]]:
    seen = ~np.isnan(reports)
    count, newest = seen.sum(axis=1), days_since_last(reports) + 1
    usable, flags = (count >= LEAST_REPORTS) & (newest <= max_lag), []
    for place in np.flatnonzero(~usable).tolist():
        if count[place] == 0:
            flag, reason = "no_reports", f"nothing was reported in the last {seen.shape[1]} days"
        elif count[place] < LEAST_REPORTS:
            flag, reason = "short_history", f"they need {LEAST_REPORTS} days with reports, and it has {count[place]}"
        else:
            flag, reason = "stale", f"its last report is {newest[place]} days old"
        flags.append(Flag(place, flag, f"The paper's methods skip this place: {reason}."))
    return usable, flags
