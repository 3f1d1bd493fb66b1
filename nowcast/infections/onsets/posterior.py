"""One place's onsets and reporting: Laplace's approximation under each pair of priors, averaged by their evidence."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from nowcast.arrays import FloatArray
from nowcast.infections.gaussian import Gaussian, mixture
from nowcast.infections.onsets import priors
from nowcast.infections.onsets.likelihood import Hazards, Likelihood, likelihood
from nowcast.known import WEEK
from nowcast.observation.listing import Cells

ROUNDS, HALVINGS = 20, 8
LONGEST_STEP = 2.0
CLOSE = 0.5  # In log likelihood. With less left to gain, the last step is taken unchecked.
EVIDENCE_WORTH = 0.7  # The power on the evidence, since no member is the truth.
NEGLIGIBLE = 0.005


class Posterior(NamedTuple):
    """curve : of the smooth log onsets. reporting : of the effort by day, and then the coefficients by delay.

    shares : as in Likelihood.
    regime : the probabilities that reporting is calm, and that it or its guide's is in flux, as in a new outbreak.
    """

    curve: Gaussian
    reporting: Gaussian
    shares: FloatArray
    regime: FloatArray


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


def fit_place(cells: Cells, hazards: Hazards, before: int, ahead: int, guide: Posterior | None) -> Posterior:
    """The curve also covers so many days before and after those of the cells."""
    days, listed = len(cells.counts), cells.counts.sum(axis=1)
    seen, share = slice(before, before + days), max(cells.coverage[-3 * WEEK :].mean(), 0.1)
    level = np.log(listed[-3 * WEEK :].sum() / share / min(days, 2 * WEEK) + 0.1)
    walks = priors.LED_WALKS if guide else priors.WALKS
    curves = [priors.curve_prior(walk, seen.stop + ahead, level, guide.curve if guide else None) for walk in walks]
    onsets = [_prior(mean[seen], covariance[seen, seen] + priors.daily_scatter(days)) for mean, covariance in curves]
    rough = np.log(uniform_filter1d(listed, 5) / share + 0.1)[np.arange(days).clip(max=max(days - WEEK, days // 2))]
    kinds, rows = zip(*_search(cells, hazards, onsets, rough, guide).items(), strict=True)
    penalties = priors.LEAP_PENALTY * np.array([[kind == priors.LATE_START] for kind in kinds])
    weights = softmax(EVIDENCE_WORTH * np.array([[mode.evidence for mode in row] for row in rows]) - penalties)
    kept = weights > NEGLIGIBLE
    fits, smooth = [], []
    for row, walk in np.argwhere(kept):
        fits.append(Gaussian(rows[row][walk].point, _inverse(rows[row][walk].factor)))
        smooth.append(_smooth(fits[-1], curves[walk], onsets[walk], seen))
    point, covariance = mixture(fits, weights[kept])
    reporting, shares = Gaussian(point[days:], covariance[days:, days:]), likelihood(cells, hazards, point).shares
    calm = weights[[kind in (priors.DRIFTING, priors.CALM) for kind in kinds]].sum() * (guide.regime[0] if guide else 1)
    return Posterior(mixture(smooth, weights[kept]), reporting, shares, np.array([calm, 1 - calm]))


def _search(
    cells: Cells, hazards: Hazards, onsets: list[_Prior], rough: FloatArray, guide: Posterior | None
) -> dict[priors.Reporting, list[_Mode]]:
    """Return the mode under each pair of priors. rough : log onsets to start from."""

    def row(reporting: Gaussian, start: Likelihood) -> list[_Mode]:
        own, modes = _prior(*reporting), list[_Mode]()
        for onset in onsets:
            precision = block_diag(onset.precision, own.precision)
            both = _Prior(np.append(onset.mean, own.mean), precision, onset.log_scale + own.log_scale)
            modes.append(_climb(cells, hazards, both, modes[-1].near if modes else start))
        return modes

    days, delays, rows, start = len(rough), len(hazards.usual), {}, None
    for kind in priors.LED_REPORTINGS if guide else priors.REPORTINGS:
        prior = priors.reporting_prior(kind, days, delays, guide.reporting if guide else None)
        rows[kind] = row(prior, start or likelihood(cells, hazards, np.append(rough, prior.mean)))
        start = rows[kind][0].near
    if not guide:
        first = rows[priors.IN_FLUX][0]
        rows[priors.LATE_START] = row(priors.late_start_prior(first.point[days : 2 * days], delays), first.near)
    return rows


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
