"""The alert `unusual_rise`: a place's completed newest week, or its last days, far above what was expected."""

from datetime import date, timedelta

import numpy as np
from scipy.special import betainc, ndtri

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.paths import DRAWS, Paths
from nowcast.known import WEEK
from nowcast.numerics import known_mean
from nowcast.observation.clean import Cleaned
from nowcast.observation.scatter import DUMP
from nowcast.results import UNUSUAL_RISE, Alert
from nowcast.targets.baseline import Baseline
from nowcast.wording import amount, as_reported, day_name, in_turn

ALARM_SCORE = 2.7  # A normal score, which chance passes about once in 300 weeks.
EARLIER_WEIGHT, EARLIER_MOST = 0.7, 2.5  # The week before adds its own score, if that is high too.
LEAST_CASES, RISE_WEEKS = 5, 3  # The week must have so many cases, and be above the mean of so many before it.
LAST_DAYS = 3  # A report of these that is set aside as too high raises the alert by itself.


def unusual_rise(
    place: int, paths: Paths, cases: Cleaned, baseline: Baseline, as_of: date, scale: float
) -> Alert | None:
    """Judge the week with the reports that were set aside, but not with those that only make up for other days.

    scale : what turns the paths into the input's unit.
    """
    newest, unit = np.array([paths.newest_lag]), cases.signal.unit or "counts"
    odd = cases.patterns[place].odd[::-1][paths.newest_lag - 1 :][:WEEK]
    dumps = paths.newest_lag + np.flatnonzero(odd == DUMP)[::-1]
    earlier, mean, variance, is_epidemic, was_forecast = (part[place] for part in baseline)
    if np.isnan(earlier[-1]) and not len(dumps):  # The week is a placeholder, and its draws are only a forecast.
        return None
    draws = np.sort(paths.weeks(newest, cleaned=not len(dumps))[0]) / paths.case_in_week
    week = float(draws[DRAWS // 2 - 1] + draws[DRAWS // 2]) / 2
    if week < LEAST_CASES or (was_forecast and not len(dumps)):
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
