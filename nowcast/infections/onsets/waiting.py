"""The cases that a fit expects still to be reported, and the distribution of the delay once they are in."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit, log_expit

from nowcast.arrays import FloatArray
from nowcast.infections.gaussian import Gaussian, mixture
from nowcast.infections.onsets.likelihood import Hazards
from nowcast.numerics import ratio
from nowcast.observation.listing import Cells

SKEW = 0.5  # The mode of a logarithm lies above its median. So many of its variances are taken off.
PACE_DAYS = 3  # The effort is taken to go on as it was in these last days.


class Waiting(NamedTuple):
    """What a fit expects of the cases that are not reported yet.

    to_come : the logarithm of each day's number of them.
    delay_pmf : the delay of all the cases with an onset so far, reported or not, from the first delay on.
    """

    to_come: Gaussian
    delay_pmf: FloatArray


def waiting(fits: list[Gaussian], weights: FloatArray, point: FloatArray, cells: Cells, hazards: Hazards) -> Waiting:
    """Average over the fits, each of which is of a point as `Likelihood` describes it. point : their mean."""
    to_come = mixture([_to_come(fit, cells, hazards) for fit in fits], weights)
    return Waiting(to_come, _delay_pmf(point, to_come.mean, hazards))


def _to_come(fit: Gaussian, cells: Cells, hazards: Hazards) -> Gaussian:
    """Return x[t] + Σ_r log(1 − h[t, r]) over the days that have been reported, by the delta method."""
    days = len(cells.counts)
    delay = np.arange(days) - np.arange(days)[:, None] - hazards.first
    reported = (delay >= 0) & (delay < len(hazards.usual)) & (cells.coverage[::-1].cumsum()[::-1] > 0)
    (onsets, effort, shape), delay = np.split(fit.mean, [days, 2 * days]), delay.clip(0, len(hazards.usual) - 1)
    odds = (hazards.usual + hazards.basis @ shape)[delay] + effort
    hazard = expit(odds) * reported
    slope = np.hstack([np.eye(days), -hazard, -np.einsum("tr,trk->tk", hazard, hazards.basis[delay])])
    covariance = slope @ fit.covariance @ slope.T
    return Gaussian(onsets + (log_expit(-odds) * reported).sum(axis=1) - SKEW * covariance.diagonal(), covariance)


def _delay_pmf(point: FloatArray, to_come: FloatArray, hazards: Hazards) -> FloatArray:
    """Add the delays of the cases to come to those fitted so far."""
    days, delays = len(to_come), len(hazards.usual)
    onsets, effort, shape = np.split(point, [days, 2 * days])
    effort = np.append(effort, np.full(hazards.first + delays, effort[-PACE_DAYS:].mean()))
    hazard = expit(hazards.usual + hazards.basis @ shape + sliding_window_view(effort[hazards.first :], delays)[:days])
    shares = -np.diff((1 - hazard).cumprod(axis=1), prepend=1)
    later = shares * (np.arange(days)[:, None] + np.arange(delays) + hazards.first >= days)
    cases = np.exp(onsets) @ (shares - later) + ratio(np.exp(to_come), later.sum(axis=1), 0) @ later
    return cases / cases.sum()
