"""One place's onsets and reporting: Laplace's approximation under each pair of priors, averaged by their evidence."""

from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from scipy.ndimage import uniform_filter1d
from scipy.special import expit, log_expit, softmax

from nowcast.arrays import FloatArray
from nowcast.infections.gaussian import Gaussian, mixture
from nowcast.infections.onsets import priors
from nowcast.infections.onsets.likelihood import Hazards, Likelihood, likelihood
from nowcast.known import WEEK
from nowcast.numerics import ratio
from nowcast.observation.listing import Cells

ROUNDS, HALVINGS = 20, 8
LONGEST_STEP = 2.0
CLOSE = 0.5  # In log likelihood. With less left to gain, the last step is taken unchecked.
EVIDENCE_WORTH = 0.7  # The power on the evidence, since no member is the truth.
NEGLIGIBLE = 0.005
SKEW = 0.5
PACE_DAYS = 3


class Posterior(NamedTuple):
    """curve : of the smooth log onsets. reporting : of the effort by day, and then the coefficients by delay.

    shares : as in Likelihood.
    regime : the probabilities that reporting is calm, and that it or its guide's is in flux, as in a new outbreak.
    to_come : of the logarithm of each day's cases that are not reported yet.
    steady : the probability that a new outbreak has been reported at one speed throughout.
    delay_pmf : of all the cases with an onset so far, reported or not, from the first delay on.
    """

    curve: Gaussian
    reporting: Gaussian
    shares: FloatArray
    regime: FloatArray
    to_come: Gaussian
    steady: float
    delay_pmf: FloatArray


class _Prior(NamedTuple):
    mean: FloatArray
    precision: FloatArray
    log_scale: float  # Half the log determinant of the covariance.


class _Mode(NamedTuple):
    """factor : Cholesky's, of the precision. near : the last point at which the likelihood was taken."""

    point: FloatArray
    factor: FloatArray
    evidence: float
    near: Likelihood


def fit_place(
    cells: Cells, hazards: Hazards, beliefs: priors.Beliefs, before: int, ahead: int, guide: Posterior | None
) -> Posterior:
    """The curve also covers so many days before and after those of the cells."""
    days, listed = len(cells.counts), cells.counts.sum(axis=1)
    seen, share = slice(before, before + days), max(cells.coverage[-3 * WEEK :].mean(), 0.1)
    level, led_by = np.log(listed[-3 * WEEK :].sum() / share / min(days, 2 * WEEK) + 0.1), guide and guide.curve
    curves = {walk: priors.curve_prior(walk, seen.stop + ahead, level, led_by) for walk in chain(*beliefs.values())}
    onsets = {
        walk: _prior(mean[seen], covariance[seen, seen] + priors.daily_scatter(days, walk.noise))
        for walk, (mean, covariance) in curves.items()
    }
    rough = np.log(uniform_filter1d(listed, 5) / share + 0.1)[np.arange(days).clip(max=max(days - WEEK, days // 2))]
    modes = _search(cells, hazards, beliefs, onsets, rough, guide)
    logs = [EVIDENCE_WORTH * mode.evidence - kind.penalty for (kind, _), mode in modes.items()]
    weights = {pair: weight for pair, weight in zip(modes, softmax(logs), strict=True) if weight > NEGLIGIBLE}
    fits, kept = (
        [Gaussian(modes[pair].point, _inverse(modes[pair].factor)) for pair in weights],
        np.array([*weights.values()]),
    )
    smooth = [_smooth(fit, curves[walk], onsets[walk], seen) for fit, (_, walk) in zip(fits, weights, strict=True)]
    point, covariance = mixture(fits, kept)
    reporting, shares = Gaussian(point[days:], covariance[days:, days:]), likelihood(cells, hazards, point).shares
    calm, steady = (
        kept @ [(kind.noise < priors.IN_FLUX.noise, kind.noise < priors.CALM.noise) for kind, _ in weights] / kept.sum()
    )
    calm, to_come = (
        calm * (guide.regime[0] if guide else 1),
        mixture([_to_come(fit, cells, hazards) for fit in fits], kept),
    )
    return Posterior(
        mixture(smooth, kept),
        reporting,
        shares,
        np.array([calm, 1 - calm]),
        to_come,
        steady,
        _delay_pmf(point, to_come.mean, hazards),
    )


def _search(
    cells: Cells,
    hazards: Hazards,
    beliefs: priors.Beliefs,
    onsets: dict[priors.Course, _Prior],
    rough: FloatArray,
    guide: Posterior | None,
) -> dict[tuple[priors.Reporting, priors.Course], _Mode]:
    """Return the mode under each pair of priors. Each search starts from a like one. rough : log onsets for the first."""
    days, modes, first = len(rough), {}, None
    for kind, walks in beliefs.items():
        if kind == priors.LATE_START:
            first = modes[priors.IN_FLUX, walks[0]]
            reporting = priors.late_start_prior(first.point[days : 2 * days], hazards)
        else:
            reporting = priors.reporting_prior(kind, days, hazards, guide.reporting if guide else None)
        own = _prior(*reporting)
        start = first.near if first and not kind.delay else likelihood(cells, hazards, np.append(rough, own.mean))
        for walk in walks:
            mean, precision, log_scale = onsets[walk]
            both = _Prior(np.append(mean, own.mean), block_diag(precision, own.precision), log_scale + own.log_scale)
            modes[kind, walk] = _climb(cells, hazards, both, start)
            start = modes[kind, walk].near
        first = modes[kind, walks[0]]
    return modes


def _to_come(fit: Gaussian, cells: Cells, hazards: Hazards) -> Gaussian:
    """Return x[t] + Σ_r log(1 − h[t, r]) over the days that have been reported, by the delta method.

    The mode of a logarithm lies above its median, by more the less is known, so it is lowered.
    """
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
    """Add the delays of the cases to come to those fitted so far. The effort goes on as in the last days."""
    days, delays = len(to_come), len(hazards.usual)
    onsets, effort, shape = np.split(point, [days, 2 * days])
    effort = np.append(effort, np.full(hazards.first + delays, effort[-PACE_DAYS:].mean()))
    hazard = expit(hazards.usual + hazards.basis @ shape + sliding_window_view(effort[hazards.first :], delays)[:days])
    shares = -np.diff((1 - hazard).cumprod(axis=1), prepend=1)
    later = shares * (np.arange(days)[:, None] + np.arange(delays) + hazards.first >= days)
    cases = np.exp(onsets) @ (shares - later) + ratio(np.exp(to_come), later.sum(axis=1), 0) @ later
    return cases / cases.sum()


def _factor(matrix: FloatArray) -> FloatArray:
    factor, failed = dpotrf(matrix, lower=True)
    if failed or not np.isfinite(factor.diagonal()).all():
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def _inverse(factor: FloatArray) -> FloatArray:
    lower = dpotri(factor, lower=True)[0]
    return lower + lower.T - np.diag(lower.diagonal())


def _prior(mean: FloatArray, covariance: FloatArray) -> _Prior:
    factor = _factor(covariance)
    return _Prior(mean, _inverse(factor), np.log(factor.diagonal()).sum())


def _climb(cells: Cells, hazards: Hazards, prior: _Prior, here: Likelihood) -> _Mode:
    """Gauss-Newton steps, halved until they gain."""

    def height(at: Likelihood) -> float:
        return at.value - float((at.point - prior.mean) @ prior.precision @ (at.point - prior.mean)) / 2

    for left in reversed(range(ROUNDS)):
        factor = _factor(here.information + prior.precision)
        gradient = here.gradient - prior.precision @ (here.point - prior.mean)
        step = dpotrs(factor, gradient, lower=True)[0]
        gain, step, reached = step @ gradient / 2, step / max(abs(step).max() / LONGEST_STEP, 1), height(here)
        if gain < CLOSE or not left:
            break
        for _ in range(HALVINGS):
            if height(there := likelihood(cells, hazards, here.point + step)) >= reached:
                break
            step /= 2
        here = there
    evidence = reached + min(gain, CLOSE) - np.log(factor.diagonal()).sum() - prior.log_scale
    return _Mode(here.point + step, factor, evidence, here)


def _smooth(fit: Gaussian, curve: Gaussian, onsets: _Prior, seen: slice) -> Gaussian:
    """The smooth curve on all its days, given the fit of the days' own log onsets."""
    days, gain = len(onsets.mean), curve.covariance[:, seen] @ onsets.precision
    covariance = curve.covariance + gain @ (fit.covariance[:days, :days] @ gain.T - curve.covariance[seen])
    return Gaussian(curve.mean + gain @ (fit.mean[:days] - onsets.mean), covariance)
