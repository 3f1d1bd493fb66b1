"""The kernel against the model written out plainly, with SciPy's distribution and numerical derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import expit
from scipy.stats import nbinom

from nowcast.infections.onsets.likelihood import LATE_NOISE, MISDATED, NOISE, likelihood
from nowcast.infections.onsets.priors import usual_hazards
from nowcast.observation.listing import Triangle

DAYS, LONGEST = 14, 9
DELAY = np.arange(DAYS) - np.arange(DAYS)[:, None]


@pytest.mark.parametrize("first", [0, 1])
def test_value_gradient_and_information_are_the_models(first):
    random, hazards, possible = np.random.default_rng(first), usual_hazards(first, LONGEST), first <= DELAY
    possible &= DELAY <= LONGEST
    cells = Triangle(1.0 * random.poisson(3, (DAYS, DAYS)) * possible, random.uniform(0.5, 1, DAYS))
    counts, noise = cells.counts[possible], NOISE + LATE_NOISE * DELAY[possible] ** 2
    here, there = random.normal(0, 0.5, (2, 2 * DAYS + hazards.basis.shape[1]))
    here[:DAYS] += 3

    def means(point):
        by_delay = (hazards.usual + hazards.basis @ point[2 * DAYS :]).take(DELAY - first, mode="clip")
        hazard = expit(by_delay + point[DAYS : 2 * DAYS]) * possible
        dated = np.exp(point[:DAYS, None]) * hazard / (1 - hazard) * (1 - hazard).cumprod(axis=1) * cells.coverage
        return (dated + MISDATED * cells.counts.sum(axis=0) / len(hazards.usual))[possible]

    def value(point):
        return nbinom.logpmf(counts, 1 / noise, 1 / (1 + noise * means(point))).sum()

    ours, mean, slopes = likelihood(cells, hazards, here), means(here), approx_fprime(here, means)
    assert ours.value - likelihood(cells, hazards, there).value == pytest.approx(value(here) - value(there))
    assert_allclose(ours.gradient, approx_fprime(here, value), atol=1e-3)
    weight = (1 + noise * (counts + mean) / 2) / (1 + noise * mean) ** 2 / mean  # Half expected, half observed.
    assert_allclose(ours.information, slopes.T * weight @ slopes, atol=1e-4)
