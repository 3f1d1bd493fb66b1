"""One place's onsets and reporting, by Laplace's approximation (Tierney & Kadane 1986) and model averaging."""

from collections.abc import Iterator
from itertools import chain, compress
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from nowcast.arrays import FloatArray
from nowcast.infections.gaussian import Gaussian, mixture
from nowcast.infections.onsets import priors
from nowcast.infections.onsets.likelihood import Hazards, Likelihood, Unreported, likelihood, unreported
from nowcast.infections.onsets.priors import CHANGING, PriorPairs, is_stationary
from nowcast.known import WEEK
from nowcast.observation.listing import Triangle

ROUNDS, HALVINGS = 20, 8
LONGEST_STEP = 2.0
CLOSE = 0.5  # With less log likelihood than this left to gain, the last step is taken unchecked.
EVIDENCE_POWER = 0.7  # The power on the evidence, since no member is the truth.
NEGLIGIBLE = 0.005
END_SHARE = 0.9  # An outbreak may end once this share of the listed cases have fallen ill.


class Posterior(NamedTuple):
    """One place's fit, averaged over the pairs of priors by their evidence.

    curve : the smooth log onsets. reporting : the effort by day, and then the coefficients by delay.
    shares : as in `Likelihood`. unreported : it is computed only where the list is counted by day, since it takes time.
    regime : the probabilities that reporting is calm, and that it or its guide's is in flux, as in a new outbreak.
    stationary : the probability that a new outbreak has been reported at one speed throughout.
    """

    curve: Gaussian
    reporting: Gaussian
    shares: FloatArray
    regime: FloatArray
    stationary: float
    unreported: Unreported | None


class _Prior(NamedTuple):
    mean: FloatArray
    precision: FloatArray
    log_scale: float  # Half the log determinant of the covariance.


class _Mode(NamedTuple):
    """A posterior mode, with the Cholesky factor of its precision and the last likelihood that was evaluated."""

    point: FloatArray
    factor: FloatArray
    evidence: float
    near: Likelihood


def fit_place(
    cells: Triangle, hazards: Hazards, pairs: PriorPairs, before: int, ahead: int, guide: Posterior | None, by_day: bool
) -> Posterior:
    """Fit one place's reporting triangle. The curve also covers `before` earlier days and `ahead` later ones."""
    days, listed = len(cells.counts), cells.counts.sum(axis=1)
    seen, share = slice(before, before + days), max(cells.coverage[-3 * WEEK :].mean(), 0.1)
    level = np.log(listed[-3 * WEEK :].sum() / share / min(days, 2 * WEEK) + 0.1)
    end = before + int((listed.cumsum() < END_SHARE * listed.sum()).sum())
    forms, guide_curve = dict.fromkeys(chain(*pairs.values())), guide.curve if guide else None
    curves = {form: priors.curve_prior(form, seen.stop + ahead, level, end, guide_curve) for form in forms}
    onsets = {
        form: _prior(mean[seen], covariance[seen, seen] + priors.daily_scatter(days, form.noise))
        for form, (mean, covariance) in curves.items()
    }
    rough = np.log(uniform_filter1d(listed, 5) / share + 0.1)[np.arange(days).clip(max=max(days - WEEK, days // 2))]
    modes = list(_search(cells, hazards, pairs, onsets, rough, guide))
    weights = softmax([EVIDENCE_POWER * mode.evidence - kind.penalty - form.penalty for kind, form, mode in modes])
    calm, stationary = weights @ [(kind not in CHANGING, is_stationary(kind)) for kind, _, _ in modes]
    calm, fits, smooth = calm * (guide.regime[0] if guide else 1), [], []
    for _, form, mode in compress(modes, kept := weights > NEGLIGIBLE):
        fits.append(Gaussian(mode.point, _inverse(mode.factor)))
        smooth.append(_smooth(fits[-1], curves[form], onsets[form], seen))
    point, covariance = mixture(fits, weights[kept])
    reporting, shares = Gaussian(point[days:], covariance[days:, days:]), likelihood(cells, hazards, point).shares
    to_come = unreported(fits, weights[kept], point, cells, hazards) if by_day else None
    return Posterior(mixture(smooth, weights[kept]), reporting, shares, np.array([calm, 1 - calm]), stationary, to_come)


def _search(
    cells: Triangle,
    hazards: Hazards,
    pairs: PriorPairs,
    onsets: dict[priors.CurvePrior, _Prior],
    rough: FloatArray,
    guide: Posterior | None,
) -> Iterator[tuple[priors.ReportingPrior, priors.CurvePrior, _Mode]]:
    """Yield the mode under each pair of priors. Each search starts from a like one, or else from `rough` log onsets."""
    days, firsts = len(rough), list[_Mode]()
    for kind, forms in pairs.items():
        if kind.leaps:  # The first kind is in flux, and shows the day.
            own = _prior(*priors.late_start_prior(kind, firsts[0].point[days : 2 * days], hazards))
            start = firsts[0].near
        else:
            own = _prior(*priors.reporting_prior(kind, days, hazards, guide.reporting if guide else None))
            like = firsts and not kind.delay
            start = firsts[-1].near if like else likelihood(cells, hazards, np.append(rough, own.mean))
        for form in forms:
            mean, precision, log_scale = onsets[form]
            both = _Prior(np.append(mean, own.mean), _joined(precision, own.precision), log_scale + own.log_scale)
            mode = _find_mode(cells, hazards, both, start)
            if form == forms[0]:
                firsts.append(mode)
            start = mode.near
            yield kind, form, mode


def _joined(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the block-diagonal matrix of the two. SciPy's function takes as long as factorising it does."""
    both = np.zeros((len(first) + len(second),) * 2)
    both[: len(first), : len(first)], both[len(first) :, len(first) :] = first, second
    return both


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


def _find_mode(cells: Triangle, hazards: Hazards, prior: _Prior, here: Likelihood) -> _Mode:
    """Find the posterior mode by Gauss-Newton steps, each of which is halved until it gains."""

    def log_posterior(at: Likelihood) -> float:
        return at.value - float((at.point - prior.mean) @ prior.precision @ (at.point - prior.mean)) / 2

    for left in reversed(range(ROUNDS)):
        factor = _factor(here.information + prior.precision)
        gradient = here.gradient - prior.precision @ (here.point - prior.mean)
        step = dpotrs(factor, gradient, lower=True)[0]
        gain, step, reached = step @ gradient / 2, step / max(abs(step).max() / LONGEST_STEP, 1), log_posterior(here)
        if gain < CLOSE or not left:
            break
        for _ in range(HALVINGS):
            if log_posterior(there := likelihood(cells, hazards, here.point + step)) >= reached:
                break
            step /= 2
        here = there
    evidence = reached + min(gain, CLOSE) - np.log(factor.diagonal()).sum() - prior.log_scale
    return _Mode(here.point + step, factor, evidence, here)


def _smooth(fit: Gaussian, curve: Gaussian, onsets: _Prior, seen: slice) -> Gaussian:
    """Return the smooth curve on all its days, given the fit of the days' own log onsets."""
    days, gain = len(onsets.mean), curve.covariance[:, seen] @ onsets.precision
    covariance = curve.covariance + gain @ (fit.covariance[:days, :days] @ gain.T - curve.covariance[seen])
    return Gaussian(curve.mean + gain @ (fit.mean[:days] - onsets.mean), covariance)
