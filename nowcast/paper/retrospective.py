"""Finalized infections: trend-filtering deconvolution of the whole history (Jahja et al., section 3.3).

    minimise  ‖y − P x‖² + λ ‖D⁴ x‖₁

Nothing steadies the right end, so the days that later reports would still tell about are unsettled.
"""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.delay.fit import NO_DELAY, Delays
from nowcast.known import Known
from nowcast.paper.deconvolution import fit_problem
from nowcast.paper.solvers.problem import Problem

LEAST_REPORTS = 14


def finalize(known: Known, delays: Delays) -> FloatArray:
    """(places, days) infections as counts, aligned with `known.reports` and floored at zero.

    NaN for a place with too few reports or no delay, before its first report, and where no report can tell yet.
    """
    seen = ~np.isnan(known.reports)
    usable = (seen.sum(axis=1) >= LEAST_REPORTS) & (delays.group != NO_DELAY)
    infections = np.full(seen.shape, np.nan)
    days = known.days - delays.first_delay
    for group in np.unique(delays.group[usable]):
        rows = np.flatnonzero(usable & (delays.group == group))
        fit = fit_problem(Problem(delays.pmf[group], natural=False), known.reports[rows], None, np.zeros(len(rows)))
        infections[rows, :days] = fit.infections[:, -days:]
    first, last = seen.argmax(axis=1), known.days - 1 - seen[:, ::-1].argmax(axis=1)
    day = np.arange(known.days)
    infections[(day < first[:, None]) | (day > last[:, None] - delays.first_delay)] = np.nan
    return infections.clip(0)
