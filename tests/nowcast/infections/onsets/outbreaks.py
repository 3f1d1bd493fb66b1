"""Simulated outbreaks from nothing, as line lists, whose reporting changes speed around the peak."""

from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from nowcast.arrays import FloatArray
from nowcast.delay.fit import gamma_pmf

Reporting = Literal["steady", "late_start", "speeding_up", "backlog"]

DAYS, LONGEST_DELAY = 110, 45
FIRST_DAY = date(2024, 5, 1)


class Outbreak(NamedTuple):
    """linelist : every case, whenever it is reported. peak : the day around which reporting changes."""

    linelist: pd.DataFrame
    peak: date


def simulate_outbreak(reporting: Reporting, seed: int) -> Outbreak:
    """Its shape, its size (10 to 150 onsets a day) and its usual delay (3 to 13 days) are drawn at random."""
    random = np.random.default_rng(seed)
    peak = random.uniform(16, 32)
    waiting = random.poisson(10 * 15 ** random.random() * _shape(random, peak) * random.lognormal(0, 0.12, DAYS))
    mean_delay = 3 * (13 / 3) ** random.random()
    pmf = gamma_pmf(mean_delay, (mean_delay * random.uniform(0.5, 0.8)) ** 2, 1, LONGEST_DELAY) + 1e-12
    hazards, effort = (pmf / pmf[::-1].cumsum()[::-1]).clip(0.01, 0.6), _effort(random, reporting, peak)
    onsets, parts = pd.date_range(FIRST_DAY, periods=DAYS), []
    for delay, hazard in enumerate(hazards, 1):
        count = random.binomial(waiting, 1 - (1 - hazard) ** effort[delay : delay + DAYS])
        parts.append(pd.DataFrame({"onset_date": onsets, "report_date": onsets + timedelta(delay), "count": count}))
        waiting -= count
    return Outbreak(pd.concat(parts).query("count > 0").reset_index(drop=True), FIRST_DAY + timedelta(round(peak)))


def _shape(random: np.random.Generator, peak: float) -> FloatArray:
    """A wave, a point source, growth that is stopped at once, or growth that goes on to a plateau."""
    day = np.arange(DAYS) + 1e-9
    width = random.uniform(0.2, 0.36) * peak * np.where(day < peak, 1, random.uniform(1, 2))
    shapes = [
        np.exp(-0.5 * ((day - peak) / width) ** 2),
        np.exp(-0.5 * (np.log(day / peak) / random.uniform(0.25, 0.5)) ** 2),
        np.exp((day - peak) * np.where(day < peak, 4.5 / peak, -random.uniform(0.02, 0.12))),
        2 * expit((day - peak - 8) * random.uniform(0.1, 0.2)),
    ]
    return shapes[random.integers(len(shapes))]


def _effort(random: np.random.Generator, reporting: Reporting, peak: float) -> FloatArray:
    """By day of report, how many times as fast as usual the waiting cases are reported."""
    day = np.arange(DAYS + LONGEST_DELAY)
    since = day - peak - random.uniform(-8, 3)
    effort = {
        "steady": np.ones(len(day)),
        "late_start": np.where(since < 0, 0.04, 1),
        "speeding_up": 0.25 + 1.25 * expit(since / 3),
        "backlog": np.select([since < -4, since < 4, since < 7], [1, 0.25, 2.5], 1),
    }[reporting]
    weekend = np.where((day + random.integers(7)) % 7 < 2, random.uniform(0.2, 1), 1)
    return effort * weekend * random.lognormal(0, 0.25, len(day))
