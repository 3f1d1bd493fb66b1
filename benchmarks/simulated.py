"""The scores on simulated data, which need nothing but this repository and its test tools.

Run them with `python -m benchmarks.simulated`.
"""

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks import accuracy, outbreaks
from benchmarks.figures import Figure, show
from nowcast import estimate
from nowcast.arrays import FloatArray
from nowcast.delay.fit import duration_pmf
from nowcast.settings import Duration

AS_OF, DAYS, EPIDEMICS = pd.Timestamp("2025-03-13"), 90, 20
FIVE_DAYS = Duration(mean=5, sd=2.5)  # This is both the delay and the generation interval.
# Each scenario gives Rt at some lags, between which it is interpolated, and the daily infections at the start.
SCENARIOS = {
    "fell from 1.2 to 0.8 two weeks ago": ({14: 0.8, 15: 1.2}, 25),
    "rose from 0.95 to 1.3 ten days ago": ({10: 1.3, 11: 0.95}, 400),
    "falling slowly to 0.75": ({1: 0.75, 60: 1.3}, 10),
    "1.2, from three infections a day": ({28: 1.2, 29: 1.0}, 3),
    "always 1": ({1: 1.0}, 200),
}
SERIES, WEEKS, WATCHED_WEEKS = 150, 260, 12
OUTBREAK_SHARES = np.array([0.2, 0.5, 0.3])  # An outbreak's cases fall in three weeks in these shares.


def renewal_reports(rt: FloatArray, start: float, random: np.random.Generator) -> FloatArray:
    """Simulate a renewal epidemic that has not died out, and return its Poisson reports after the delay."""
    pmf = duration_pmf(FIVE_DAYS, 1)
    infections = np.full(len(pmf) + len(rt), float(start))
    for day, own in enumerate(rt):
        infections[day + len(pmf)] = random.poisson(own * infections[day : day + len(pmf)] @ pmf[::-1])
    reports = random.poisson(np.convolve(infections[:-1], pmf, "valid")).astype(float)
    return reports if infections[-7:].mean() >= 1 else renewal_reports(rt, start, random)


def rt_scores() -> Iterator[Figure]:
    random, lags = np.random.default_rng(0), np.arange(DAYS, 0, -1)
    for name, (by_lag, start) in SCENARIOS.items():
        rt, errors, covered, chances = np.interp(lags, list(by_lag), list(by_lag.values())), [], [], []
        for _ in range(EPIDEMICS):
            days, values = AS_OF - pd.to_timedelta(lags, "D"), renewal_reports(rt, start, random)
            result = estimate(pd.DataFrame({"time_value": days, "value": values}), delay=dict(FIVE_DAYS))
            week = result.growth.query("lag <= 7")
            truth = rt[-week.lag.to_numpy()]
            errors.append(abs(week.rt - truth).mean())
            covered.append(((week.rt_lower <= truth) & (truth <= week.rt_upper)).mean())
            chances.append(result.summary.probability_growing.item())
        growing, declining = np.mean(np.array(chances) > 0.75), np.mean(np.array(chances) < 0.25)
        scores = f"error {np.mean(errors):.2f}, 90% cover {np.mean(covered):.2f}"
        calls = f"called growing {growing:.0%}, declining {declining:.0%}"
        yield Figure(f"simulated Rt: {name}", f"{scores}, {calls}", "", "", True)


def alert_scores() -> Figure:
    """Add one outbreak of 2 to 10 standard deviations to each seasonal weekly series, and watch its last weeks."""
    random, weeks = np.random.default_rng(0), pd.date_range(end=AS_OF, periods=WEEKS, freq="W-SAT", name="time_value")
    size, swing, phase = random.uniform([1, 0, 0], [6, 1, 2 * np.pi], (SERIES, 3)).T[..., None]
    mean = np.exp(size + swing * np.cos(2 * np.pi * np.arange(WEEKS) / 52.18 + phase))
    extra = np.zeros(mean.shape)
    for own, usual, first in zip(extra, mean, random.integers(WEEKS - WATCHED_WEEKS, WEEKS - 3, SERIES), strict=True):
        own[first : first + 3] = random.uniform(2, 10) * np.sqrt(2 * usual[first]) * OUTBREAK_SHARES
    counts = random.negative_binomial(mean, 0.5) + random.poisson(extra)  # The variance is twice the mean.
    cases = pd.DataFrame(counts.T, weeks).reset_index().melt("time_value", var_name="geo_value")
    alerted = np.zeros(mean.shape, bool)
    for week in range(WEEKS - WATCHED_WEEKS, WEEKS):
        alerts = estimate(cases, as_of=weeks[week] + pd.Timedelta(days=1)).alerts
        alerted[alerts.geo_value[alerts.kind == "unusual_rise"].astype(int), week] = True
    alerted, during = alerted[:, -WATCHED_WEEKS:], extra[:, -WATCHED_WEEKS:] > 0
    measured = f"detected {(alerted & during).any(axis=1).mean():.0%}, false alarms {alerted[~during].mean():.2%}"
    return Figure(f"simulated: unusual_rise on {SERIES} weekly series", measured, "", "", True)


def measure() -> Iterator[Figure]:
    yield from rt_scores()
    yield alert_scores()
    yield from accuracy.simulations()
    yield from outbreaks.simulations()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    show(measure())
