"""Without a delay: the series' own level and growth, from the cleaned paths.

With W(t) the week up to day t, the level of a day is W(t + 3) / 7, and its growth is log(W(t + 7) / W(t)) / 7. A
weekly series has W only at the ends of its weeks. Its level is interpolated, and its growth is that at the nearest end.
A reported week differs from the level behind it by chance, so that noise is added as far as the later week has been
reported. Otherwise any past change, however small, would be certain.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.paths import DRAWS, Paths, quantiles_of
from nowcast.known import WEEK
from nowcast.observation.resistant import HALF_CASE
from nowcast.results import BAND, CURVE_DAYS, GROWTH_QUANTILES, QUANTILES, Curves, Growth

LAGS = np.arange(1, CURVE_DAYS + 1)
DEVIATES = ndtri(QUANTILES)
_HALF = np.random.default_rng(0).standard_normal(DRAWS // 2)
NOISE = np.append(_HALF, -_HALF)


class _LogWeeks(NamedTuple):
    """log W in cases, at each row's last day, oldest first.

    exact : the weeks before the paths. draws : those after. noise : the variance that chance adds to each.
    """

    lags: IntArray
    exact: FloatArray
    draws: FloatArray
    noise: FloatArray


def level_curves(paths: Paths, max_lag: int) -> Curves:
    weeks = _weeks(paths)
    quantiles = _level(weeks) * paths.case_size / (paths.rows_a_week if paths.is_level else WEEK)
    before, after = _log_weeks(paths, paths.newest_lag + np.array([WEEK, -WEEK]))
    return Curves(quantiles[:max_lag], quantiles[:, BAND], _growth(weeks, paths), _summarised(after - before, 2 * WEEK))


def _log_weeks(paths: Paths, lags: IntArray) -> FloatArray:
    """Return draws of log W. Counts are rounded, so that a fraction of a case is neither a level nor a change."""
    totals = paths.weeks(lags, cleaned=True) * (paths.rows_a_week if paths.is_level else 1)
    return np.log((totals / paths.case_size).round(0 if paths.is_counted else 6) + HALF_CASE)


def _weeks(paths: Paths) -> _LogWeeks:
    rows = paths.rows_a_week
    drawn = paths.lags[rows - 1 :][paths.lags[rows - 1 :] > -2 * WEEK]
    running = np.append(0, np.append(paths.earlier, paths.cleaned[: rows - 1].mean(axis=1)).cumsum())
    exact = np.log((running[rows:] - running[:-rows]).clip(0) / paths.case_size + HALF_CASE)
    lags, draws = drawn[-1] + paths.period * np.arange(len(exact) + len(drawn))[::-1], _log_weeks(paths, drawn)
    reported = ((lags + WEEK - 1 - paths.days_late) / WEEK).clip(0, 1)
    return _LogWeeks(lags, exact, draws, reported * (np.exp(-np.append(exact, draws.mean(axis=1))) + paths.noise))


def _level(weeks: _LogWeeks) -> FloatArray:
    """Return (CURVE_DAYS, QUANTILES) of the week around each day."""
    older, newer = np.split(np.sqrt(weeks.noise)[:, None], [len(weeks.exact)])
    logs = np.vstack([weeks.exact[:, None] + older * DEVIATES, quantiles_of(weeks.draws + newer * NOISE, QUANTILES)])
    at = np.interp(WEEK // 2 - LAGS, -weeks.lags, np.arange(len(logs)))
    below = at.astype(int).clip(max=len(logs) - 2)
    logs = logs[below] + (at - below)[:, None] * (logs[below + 1] - logs[below])
    return (np.exp(logs) - HALF_CASE).round(9).clip(0)


def _growth(weeks: _LogWeeks, paths: Paths) -> Growth:
    rows, logs = paths.rows_a_week, np.append(weeks.exact, weeks.draws.mean(axis=1))
    older, newer = np.split(np.sqrt(2 * weeks.noise[rows:])[:, None], [len(weeks.exact)])
    change = (logs[rows:] - logs[:-rows])[: len(older), None]
    recent = _summarised(weeks.draws[rows:] - weeks.draws[:-rows] + newer * NOISE, WEEK)
    rate = np.vstack([(change + older * DEVIATES[BAND]) / WEEK, recent.rate])
    nearest = ((weeks.lags[0] - LAGS) / paths.period).round().astype(int).clip(0, len(rate) - 1)
    return Growth(rate[nearest], np.append(ndtr(change / older.clip(1e-9)), recent.probability)[nearest])


def _summarised(changes: FloatArray, days: int) -> Growth:
    """Summarise draws of a change in the logarithm over so many days. A draw without change counts half."""
    return Growth(quantiles_of(changes, GROWTH_QUANTILES) / days, (np.sign(changes).mean(axis=-1) + 1) / 2)
