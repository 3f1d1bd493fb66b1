"""The reports that a curve of infections implies, on days without a usable one and in the weeks to come."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.infections.fit import Estimate
from nowcast.infections.gaussian import BACKGROUND, above_background
from nowcast.known import WEEK
from nowcast.results import WEEKS_AHEAD

LARGEST_RISE = 10  # The logarithm may rise by at most so much after today.
_DAYS = np.arange(WEEKS_AHEAD * WEEK)
_SINCE = _DAYS[:, None] - _DAYS + len(_DAYS) - 1  # These are the days between two coming days, counted from the least.


class Projection(NamedTuple):
    """One place's expected reports, counted in cases and free of weekdays.

    past, deviation : by day up to the newest one reported, the median and the deviation of its logarithm.
    weeks, variance : for each week after that, the total, and the variance of its log ratio to the newest week.
    """

    past: FloatArray
    deviation: FloatArray
    weeks: FloatArray
    variance: FloatArray


def project(estimate: Estimate, days: int, days_late: int) -> Projection:
    """Carry the curve on at its fading growth, and spread it by the delay. days : how many go into `past`."""
    (curve, _), pmf, ahead = estimate.curve, estimate.delay_pmf, len(estimate.damping)
    carried = estimate.damping.cumprod().cumsum()
    future = curve[0] + (estimate.growth * carried).clip(max=LARGEST_RISE)
    ages = np.arange(days_late + days + len(pmf) - 1)[::-1]
    infections = above_background(np.append(curve.take(ages, mode="clip"), future))
    reports = np.convolve(infections, pmf, "valid")[: days + ahead]
    deviation = estimate.deviation.take(ages[-days - days_late :][:days] + estimate.mean_delay, mode="clip")
    weeks = reports[days:].reshape(WEEKS_AHEAD, WEEK).sum(axis=1)
    return Projection(reports[:days], deviation, weeks, _variance(estimate, infections, carried, days_late))


def _variance(estimate: Estimate, infections: FloatArray, carried: FloatArray, days_late: int) -> FloatArray:
    """Use the delta method. infections : by day, on to `len(carried)` days after today."""
    covariance, ahead = estimate.curve.covariance, len(carried)
    days = np.arange(1 - min(len(covariance), len(infections) - ahead), ahead + 1)
    waited = WEEK * np.arange(-1, WEEKS_AHEAD + 1)[:, None] - days_late - days
    reported = np.append(0, estimate.delay_pmf.cumsum()).take(waited + 1, mode="clip")
    reported[1:, 0] = np.maximum(reported[1:, 0], reported[:-1, 0] + 1e-9)  # The oldest day stands for all earlier.
    shares = np.diff(reported, axis=0) * (infections[-len(days) :] + BACKGROUND)
    shares /= shares.sum(axis=1, keepdims=True)
    past, future = np.split(shares[1:] - shares[0], [-ahead], axis=1)
    slope = past[:, ::-1].copy()
    slope[:, 0] += future @ (1 + carried)
    slope[:, 1] -= future @ carried
    steps = estimate.step * future @ np.concatenate([np.zeros(ahead - 1), [1], 1 + carried])[_SINCE]
    return (slope @ covariance[: slope.shape[1], : slope.shape[1]] * slope).sum(axis=1) + (steps**2).sum(axis=1)
