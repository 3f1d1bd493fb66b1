"""The alert `unusual_rise`: a place's completed newest week, or its last days, far above their baseline.

The baseline is a quasi-Poisson regression on a trend and yearly harmonics (Farrington et al. 1996). Where each week
follows the last, as in an epidemic, it also has the last week's value and growth:

    log μ[t] = a + b t + harmonics(t) + c log y[t − 1] + d log(y[t − 1] / y[t − 2])
"""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, ndtri

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.forecast.ensemble import Ensemble
from nowcast.forecast.history import History
from nowcast.forecast.paths import Paths
from nowcast.forecast.seasons import LEAST_WEEKS
from nowcast.known import WEEK, YEAR_DAYS
from nowcast.numerics import half_life_weights, known_mean, shifted
from nowcast.observation.clean import Cleaned
from nowcast.observation.outliers import DUMP
from nowcast.results import UNUSUAL_RISE, Alert
from nowcast.wording import amount, as_reported, day_name, in_turn

FITTED_WEEKS, TESTED_WEEKS, ROUNDS = 312, 2, 5
# The ridge penalties of a, b, the four harmonic terms, c − 1 and d. With no history a week is expected to repeat.
PENALTIES, HARMONIC, LAGGED = np.array([1e-3, 10, 10, 10, 160, 160, 1, 1]), slice(2, 6), slice(6, 8)
LEAST_CARRY = 0.35  # Under this c, a place is endemic: a high week does not raise what is expected of the next.
EPIDEMIC_POWER, EPIDEMIC_HALF_LIFE = 1.75, 26  # Elsewhere variance = φ μ^power, and φ goes by the recent weeks.
PRIOR_NOISE, PRIOR_WEEKS = 0.03, 2  # So many weeks are assumed with variance = μ + this μ².
LEAST_ENDEMIC_WEEKS = 20
FORECAST_REACH = 2  # A week within so many deviations of its forecast was foreseen.
CLIP = 3  # Residuals are clipped at so many deviations, so that past outbreaks do not hide the next.

ALARM_SCORE = 2.7  # A normal score, which chance passes about once in 300 weeks.
EARLIER_WEIGHT, EARLIER_MOST = 0.7, 2.5  # The week before adds its own score, if that is high too.
LEAST_CASES, RISE_WEEKS = 5, 3  # The week must have so many cases, and be above the mean of so many before it.
LAST_DAYS = 3  # A report of these that is set aside as too high raises the alert by itself.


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
    z_scores = ensemble.z_scores[np.arange(len(cases)), (-1 - weeks_late).clip(-history.level.shape[1])]
    return Baseline(cases, mean, variance, is_epidemic[:, 0], is_epidemic[:, 0] & (z_scores < FORECAST_REACH))


def _design(weeks: IntArray, before: FloatArray, is_long: BoolArray) -> FloatArray:
    """Return (places, weeks, terms). Only a long history has harmonics."""
    years = weeks * WEEK / YEAR_DAYS
    waves = [wave(2 * np.pi * cycles * years) for cycles in (1, 2) for wave in (np.cos, np.sin)]
    terms = [np.ones(len(weeks)), years - years.mean(), *waves, before, before - shifted(before, 1)]
    design = np.nan_to_num(np.stack(np.broadcast_arrays(*terms), axis=-1))
    design[~is_long, :, HARMONIC] = 0
    return design


def unusual_rise(
    place: int, paths: Paths, cases: Cleaned, baseline: Baseline, as_of: date, scale: float
) -> Alert | None:
    """Judge the week with the reports that were set aside, but not with those that only make up for other days.

    scale : what turns the paths into the input's unit.
    """
    newest, unit = np.array([paths.newest_lag]), cases.signal.unit or "counts"
    outlier = cases.patterns[place].outlier[::-1][paths.newest_lag - 1 :][:WEEK]
    dumps = paths.newest_lag + np.flatnonzero(outlier == DUMP)[::-1]
    earlier, mean, variance, is_epidemic, was_forecast = (part[place] for part in baseline)
    is_placeholder = np.isnan(earlier[-1])  # The draws of such a week are only a forecast.
    if (is_placeholder or was_forecast) and not len(dumps):
        return None
    draws = paths.weeks(newest, cleaned=not len(dumps))[0] / paths.case_in_week
    week = float(np.median(draws))
    if week < LEAST_CASES:
        return None
    before = float(known_mean(earlier[-1 - RISE_WEEKS : -1]))
    scores = _scores(np.array([earlier[-2], week]), mean[-2:], variance[-2:] + np.array([0, draws.var()]))
    is_high = _is_alarming(*scores) and week > before
    if not (is_high or (dumps < paths.newest_lag + LAST_DAYS).any()):
        return None
    details = []
    if is_high:
        now, usual = (
            amount(scale * paths.case_in_week * own, unit) for own in (week, before if is_epidemic else mean[-1])
        )
        compared = "what was expected. The weeks before it averaged" if is_epidemic else "the usual value of about"
        found = f"The week to {day_name(as_of - timedelta(paths.newest_lag))} comes to about {now}"
        details.append(f"{found}, well above {compared} {usual}.")
    if len(dumps):
        details.append(_set_aside(dumps, scale * cases.signal.values[place, -dumps], as_of, unit, paths.is_level))
    return Alert(place, paths.newest_lag, UNUSUAL_RISE, "", " ".join(details))


def _scores(counts: FloatArray, mean: FloatArray, variance: FloatArray) -> FloatArray:
    """Return the normal score of each count's mid-p value under a negative binomial, or 0 where a part is unknown."""
    dispersion = (variance / mean).clip(1.001)
    tails = betainc(counts + np.array([[1e-9], [1]]), mean / (dispersion - 1), 1 - 1 / dispersion)
    return np.nan_to_num(-ndtri(tails.mean(axis=0).clip(1e-12, 1 - 1e-12)))


def _is_alarming(earlier: float, newest: float) -> bool:
    """Combine two weeks' scores by Stouffer's method, since outbreaks last. The newest must be high by itself."""
    together = (newest + EARLIER_WEIGHT * np.clip(earlier, 0, EARLIER_MOST)) / np.hypot(1, EARLIER_WEIGHT)
    return bool(min(together, 2 * newest) > ALARM_SCORE)


def _set_aside(lags: IntArray, values: FloatArray, as_of: date, unit: str, is_level: bool) -> str:
    reports = [
        f"{as_reported(value, unit)} for {day_name(as_of - timedelta(int(lag)))}"
        for lag, value in zip(lags, values, strict=True)
    ]
    report, verb, it = ("report", "is", "it") if len(lags) == 1 else ("reports", "are", "them")
    return (
        f"The {report} of {in_turn(reports)} {verb} far above those before. That may be "
        f"{'an error' if is_level else 'a backlog'}, so the trend and the forecast leave {it} out. "
        "Check whether the rise is real."
    )
