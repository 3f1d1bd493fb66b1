"""Draws of what the revised days will settle at. Draws run along the last axis."""

import numpy as np

from nowcast.arrays import FloatArray, IntArray
from nowcast.numerics import ratio
from nowcast.observation.revisions.fit import Completion

TAIL_DEGREES, TAIL_SCALE = 3, 0.95  # Of the errors, which follow Student's t.
SKEW = 0.5  # What is still to come can be far more than expected, but not far less.
LARGEST_LIFT = 1.05  # Of the mean, by that skew and the floor, which would otherwise inflate small counts.


def draw_settled(fit: Completion, place: int, days: IntArray, seen: FloatArray, deviates: FloatArray) -> FloatArray:
    """Return (days, draws) for open days that have a row.

    seen : their values so far. deviates : (days, draws) uncorrelated, of Student's t with TAIL_DEGREES.
    """
    lags, seen = fit.newest_issue - days, seen[:, None]
    errors = TAIL_SCALE * np.linalg.cholesky(fit.covariances[fit.group[place]][np.ix_(lags, lags)]) @ deviates
    expected, deviation = fit.reports[place, days, None], fit.deviation[place, lags, None]
    skew = SKEW * (expected - seen) / (abs(expected - seen) + deviation + 1e-12)
    draws = expected + deviation * (errors + skew * (np.sqrt(1 + errors**2) - 1))
    floor = seen if fit.only_rises else seen.clip(max=0)
    above = (draws - floor).clip(0)
    return floor + above * ratio(LARGEST_LIFT * (expected - floor), above.mean(axis=1, keepdims=True), 1).clip(0, 1)
