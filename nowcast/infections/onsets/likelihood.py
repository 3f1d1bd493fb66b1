"""The discrete-time hazard model of reporting: the likelihood of the listed cases, and those still to be reported.

A case with onset on day t that is still unreported on day r is reported then with probability

    h[t, r] = logistic(a[r − t] + e[r])

so the list is expected to hold coverage[r] · exp(x[t]) · h[t, r] · Π_{s<r} (1 − h[t, s]) of them. A surge in the effort
e therefore drains the cases that were waiting. Counts are negative binomial.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit, log_expit

from nowcast.arrays import Arrays, FloatArray, compiled
from nowcast.infections.gaussian import Gaussian, mixture
from nowcast.numerics import ratio
from nowcast.observation.listing import Triangle

NOISE, LATE_NOISE = 0.12, 0.002  # φ in variance = mean + φ mean² is the first, and the second times the delay squared.
MISDATED = 0.003  # The share of a day's reports whose onset could be any, which would otherwise pass for a long tail.

SKEW = 0.5  # The mode of a logarithm lies above its median. So many of its variances are taken off.
PACE_DAYS = 3  # The effort is taken to go on as it was in these last days.


class Hazards(NamedTuple):
    """The log odds of being reported by delay, a = usual + basis · coefficients, for the delays from `first` on."""

    first: int
    usual: FloatArray
    basis: FloatArray


class Likelihood(NamedTuple):
    """The log likelihood, its gradient and its information at a point: x, e and the coefficients of a, in that order.

    shares : (days, days) the part of each day's onsets that is reported on each day.
    """

    point: FloatArray
    value: float
    gradient: FloatArray
    information: FloatArray
    shares: FloatArray


def likelihood(cells: Triangle, hazards: Hazards, point: FloatArray) -> Likelihood:
    days, basis = len(cells.counts), hazards.basis
    by_delay, split = hazards.usual + basis @ point[2 * days :], 2 * days
    misdated = MISDATED / len(by_delay) * cells.counts.sum(axis=0) + 1e-12
    shares, gradient = np.zeros((days, days)), np.zeros(split + len(by_delay))
    half = np.zeros((len(gradient), len(gradient)))
    odds = np.exp(point[:days]), np.exp(point[days:split]), np.exp(by_delay)
    room = np.empty((3, len(by_delay))), shares, gradient, half
    value = _add_onsets(cells, misdated, odds, hazards.first, room)
    kept, gradient = slice(len(point)), np.append(gradient[:split], gradient[split:] @ basis)
    half[:, split : kept.stop] = half[:, split:] @ basis
    half[split : kept.stop, kept] = basis.T @ half[split:, kept]
    return Likelihood(point, value, gradient, half[kept, kept] + half[kept, kept].T, shares)


@compiled
def _add_onsets(cells: Triangle, misdated: FloatArray, parts: Arrays, first: int, room: Arrays) -> float:
    """Fill in the shares, the gradient and half the information, with a in place of its coefficients.

    A cell's log mean has slope 1 − h in its own day's log odds and −h in each earlier day's, so what a day's log
    odds receive is a sum over the later cells.
    """
    (counts, coverage), (onsets, effort, odds), (scratch, shares, gradient, half) = cells, parts, room
    days, value = len(onsets), 0.0
    hazard, weight, score = scratch[0], scratch[1], scratch[2]
    for day in range(days):
        start, waiting = day + first, 1.0
        seen = min(len(odds), days - start)
        for k in range(seen):
            report, noise = start + k, NOISE + LATE_NOISE * (first + k) ** 2
            hazard[k] = 1 / (1 + 1 / (effort[report] * odds[k]))
            shares[day, report] = waiting * hazard[k]
            waiting *= 1 - hazard[k]
            count, dated = counts[day, report], coverage[report] * onsets[day] * shares[day, report]
            mean = dated + misdated[report]
            spread = 1 + noise * mean
            value += (count * np.log(mean) if count else 0.0) - (count + 1 / noise) * np.log(spread)
            score[k] = dated / mean * (count - mean) / spread
            weight[k] = (dated / spread) ** 2 / mean * (1 + noise * (count + mean) / 2)
        later_score, later_weight = 0.0, 0.0
        for k in range(seen - 1, -1, -1):
            later_score, later_weight, own = later_score + score[k], later_weight + weight[k], weight[k]
            weight[k] = own - hazard[k] * later_weight
            for slot in (days + start + k, 2 * days + k):
                gradient[slot] += score[k] - hazard[k] * later_score
                half[day, slot] = weight[k]
                for begin in (days + start, 2 * days):
                    row = half[slot, begin:]
                    row[k] += (own - hazard[k] * (own + weight[k])) / 2
                    for after in range(k + 1, seen):
                        row[np.uint64(after)] -= hazard[k] * weight[np.uint64(after)]
        gradient[day], half[day, day] = later_score, later_weight / 2
    return value


class Unreported(NamedTuple):
    """What a fit expects of the cases that are not reported yet.

    to_come : the logarithm of each day's number of them.
    delay_pmf : the delay of all the cases with an onset so far, reported or not, from the first delay on.
    """

    to_come: Gaussian
    delay_pmf: FloatArray


def unreported(
    fits: list[Gaussian], weights: FloatArray, point: FloatArray, cells: Triangle, hazards: Hazards
) -> Unreported:
    """Average over the fits, each of which is of a point as `Likelihood` describes it. point : their mean."""
    to_come = mixture([_to_come(fit, cells, hazards) for fit in fits], weights)
    return Unreported(to_come, _delay_pmf(point, to_come.mean, hazards))


def _to_come(fit: Gaussian, cells: Triangle, hazards: Hazards) -> Gaussian:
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
