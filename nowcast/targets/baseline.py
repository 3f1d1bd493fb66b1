"""What each place's last two weeks were expected to be, from the weeks before them.

It is a quasi-Poisson regression on a trend and yearly harmonics, as in Farrington et al. (1996). Where each week
follows the last, as in an epidemic, it also has the last week's value and growth:

    log μ[t] = a + b t + harmonics(t) + c log y[t − 1] + d log(y[t − 1] / y[t − 2])
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.forecast.ensemble import Ensemble
from nowcast.forecast.history import History
from nowcast.forecast.seasons import LEAST_WEEKS
from nowcast.known import WEEK, YEAR_DAYS
from nowcast.numerics import half_life_weights, known_mean, shifted

FITTED_WEEKS, TESTED_WEEKS, ROUNDS = 312, 2, 5
# The ridge penalties of a, b, the four harmonic terms, c − 1 and d. With no history a week is expected to repeat.
PENALTIES, HARMONIC, LAGGED = np.array([1e-3, 10, 10, 10, 160, 160, 1, 1]), slice(2, 6), slice(6, 8)
LEAST_CARRY = 0.35  # Under this c, a place is endemic: a high week does not raise what is expected of the next.
EPIDEMIC_POWER, EPIDEMIC_HALF_LIFE = 1.75, 26  # Elsewhere variance = φ μ^power, and φ goes by the recent weeks.
PRIOR_NOISE, PRIOR_WEEKS = 0.03, 2  # So many weeks are assumed with variance = μ + this μ².
LEAST_ENDEMIC_WEEKS = 20
FORECAST_REACH = 2  # Deviations.
CLIP = 3  # Deviations, so that past outbreaks do not hide the next.


class Baseline(NamedTuple):
    """Each place's weeks beside what was expected of them.

    cases, mean, variance : (places, weeks) as cleaned and as expected, up to the place's own newest week.
    is_epidemic : (places,) whether each week follows the last.
    was_forecast : (places,) whether that is so, and the newest week is within the range of the ensemble's forecast.
    """

    cases: FloatArray
    mean: FloatArray
    variance: FloatArray
    is_epidemic: BoolArray
    was_forecast: BoolArray


def fit_baseline(history: History, ensemble: Ensemble, weeks_late: IntArray) -> Baseline:
    """Fit by iteratively reweighted least squares. The variance includes that of the fit."""
    weeks = np.arange(-np.clip(history.level.shape[1], 2 * TESTED_WEEKS, FITTED_WEEKS), 0) + 1
    cases = np.array([history.cases(place, weeks - late) for place, late in enumerate(weeks_late)])
    usual = np.log(known_mean(cases[:, :-TESTED_WEEKS], otherwise=0)[:, None] + 1)
    before = shifted(np.log(cases + 1) - usual, 1)
    fitted = np.isfinite(cases + before) & (weeks <= -TESTED_WEEKS)
    design, offset = _design(weeks, before, fitted.sum(axis=1) >= LEAST_WEEKS), usual + np.nan_to_num(before)
    counts, is_epidemic = np.nan_to_num(cases), np.ones((len(cases), 1), bool)
    mean = (counts + np.exp(offset)) / 2
    variance = mean + PRIOR_NOISE * mean**2
    for step in range(ROUNDS):
        weighted = (design * (fitted * mean**2 / variance)[..., None]).mT
        covariance = np.linalg.inv(weighted @ design + np.diag(PENALTIES))
        slopes = covariance @ (weighted @ (np.log(mean) - offset + counts / mean - 1)[..., None])
        mean = np.exp(((design @ slopes)[..., 0] + offset).clip(-5, usual + 20))
        if step == 1:
            is_short = fitted.sum(axis=1, keepdims=True) < LEAST_ENDEMIC_WEEKS
            is_epidemic = is_short | (slopes[:, LAGGED.start] + 1 >= LEAST_CARRY)
            design[~is_epidemic[:, 0], :, LAGGED], offset = 0, np.where(is_epidemic, offset, usual)
        squares = np.minimum((counts - mean) ** 2, CLIP**2 * variance if step else np.inf)
        shape = mean * (1 + mean) ** ((EPIDEMIC_POWER - 1) * is_epidemic)
        weight = fitted * half_life_weights(len(weeks), EPIDEMIC_HALF_LIFE) ** is_epidemic
        total = (weight * squares / shape).sum(axis=1) + PRIOR_WEEKS * ((mean + PRIOR_NOISE * mean**2) / shape)[:, -1]
        variance = np.maximum((total / (weight.sum(axis=1) + PRIOR_WEEKS))[:, None] * shape, mean)
    mean[is_epidemic & np.isnan(before)] = np.nan
    variance += ((design @ covariance) * design).sum(axis=-1) * mean**2
    surprise = ensemble.surprise[np.arange(len(cases)), (-1 - weeks_late).clip(-history.level.shape[1])]
    return Baseline(cases, mean, variance, is_epidemic[:, 0], is_epidemic[:, 0] & (surprise < FORECAST_REACH))


def _design(weeks: IntArray, before: FloatArray, is_long: BoolArray) -> FloatArray:
    """Return (places, weeks, terms). Only a long history has harmonics."""
    years = weeks * WEEK / YEAR_DAYS
    waves = [wave(2 * np.pi * cycles * years) for cycles in (1, 2) for wave in (np.cos, np.sin)]
    terms = [np.ones(len(weeks)), years - years.mean(), *waves, before, before - shifted(before, 1)]
    design = np.nan_to_num(np.stack(np.broadcast_arrays(*terms), axis=-1))
    design[~is_long, :, HARMONIC] = 0
    return design
