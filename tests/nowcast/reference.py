"""The deconvolution as CVXPY and Clarabel solve it, and simulated inputs for the paper's methods."""

import warnings
from dataclasses import replace
from datetime import date

import cvxpy as cp
import numpy as np
from scipy import sparse, stats

from nowcast.known import NO_PLACE, Known, Places, Signal

MOST_EXCESS = 1e-6


def gamma_delay(mean=8.0, sd=5.0, longest=45):
    density = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).pdf(np.arange(1, longest + 1))
    return density / density.sum()


def convolution(delay_pmf, days):
    pmf = np.broadcast_to(delay_pmf, (days, np.shape(delay_pmf)[-1]))
    day, delay = np.indices(pmf.shape)
    return sparse.csr_array((pmf.ravel(), (day.ravel(), (day + pmf.shape[1] - 1 - delay).ravel())))


def excess(infections, reports, delay_pmf, lam, gamma=0.0, natural=True):
    """How far the objective at `infections` lies above Clarabel's minimum, relatively."""
    seen = ~np.isnan(reports)
    scale = np.sqrt(np.mean(reports[seen] ** 2)) / 30  # Clarabel's tolerances are partly absolute.
    last = np.atleast_2d(delay_pmf)[-1]
    x = cp.Variable(len(infections))
    taper = 1 / np.sqrt(last.cumsum().clip(0.001))[::-1]
    loss = (
        cp.sum_squares(reports[seen] / scale - convolution(delay_pmf, len(reports))[seen] @ x)
        + lam / scale * cp.norm1(cp.diff(x, 4))
        + gamma * cp.sum_squares(cp.multiply(taper, cp.diff(x)[-len(last) :]))
    )
    constraints = [cp.diff(x, 2)[-2:] == 0] if natural else []
    with warnings.catch_warnings(action="ignore"):
        try:
            cp.Problem(cp.Minimize(loss), constraints).solve(solver="CLARABEL")
        except cp.SolverError:  # It gives up on a few problems with a large λ unless they are rescaled.
            cp.Problem(cp.Minimize(loss * scale / lam), constraints).solve(solver="CLARABEL")
    minimum = loss.value
    x.value = infections / scale
    assert all(constraint.violation().max() <= 1e-9 * np.abs(x.value).max() for constraint in constraints)
    return loss.value / minimum - 1


def waves(days, level=100.0, period=120, phase=0.0):
    return level * np.exp(0.7 * np.sin(2 * np.pi * np.arange(days) / period + phase))


def noisy_reports(rng, days, delay_pmf, level=100.0, phase=0.0):
    """Poisson reports, and the infections that they stem from, laid out as `deconvolve` returns them."""
    infections = waves(days + np.shape(delay_pmf)[-1] - 1, level, phase=phase)
    return rng.poisson(convolution(delay_pmf, days) @ infections).astype(float), infections


def known_of(reports, *, parent=None, population=None, indicators=None, linelist=None, supplied=None):
    """By default the places are unrelated, of 100,000 people each, and given `gamma_delay()`."""
    count, days = np.shape(reports)
    places = Places(
        tuple(f"p{place:02}" for place in range(count)),
        np.full(count, 1e5) if population is None else np.array(population, float),
        np.full(count, NO_PLACE) if parent is None else np.array(parent),
    )
    if supplied is None:
        supplied = {} if linelist else {NO_PLACE: np.append(0, gamma_delay())}
    tables = {place: np.tile(pmf, (days, 1)) for place, pmf in supplied.items()}
    signals = {name: Signal(places, values, days, unit=None) for name, values in (indicators or {}).items()}
    return Known(date(2021, 6, 1), Signal(places, np.array(reports, float), days), signals, linelist, tables)


def with_reports(known, reports):
    return replace(known, cases=replace(known.cases, history=reports))
