"""Simulated field outbreaks, as line lists: a few dozen to a few hundred cases, from one exposure or by contagion."""

from datetime import date, timedelta
from typing import Literal

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray

Kind = Literal["point source", "propagated"]

FIRST_DAY = date(2025, 6, 1)
LEAST_CASES, MOST_CASES = 20, 300
LONGEST_DELAY = 45


def field_outbreak(kind: Kind, mean_delay: float, seed: int) -> tuple[pd.DataFrame, FloatArray]:
    """Return a row for every case, whenever it is reported, and the distribution of the delays from 0 days on."""
    random = np.random.default_rng([seed, len(kind), round(10 * mean_delay)])
    size = round(LEAST_CASES * (MOST_CASES / LEAST_CASES) ** random.random())
    days = (_point_source if kind == "point source" else _propagated)(random, size).astype(int)
    shape = random.uniform(1, 4)
    # A case falls ill at any hour, so a wait of half a day passes midnight half of the time.
    waits = (
        (random.random(20_000) + random.gamma(shape, mean_delay / shape, 20_000)).astype(int).clip(max=LONGEST_DELAY)
    )
    onsets = pd.Timestamp(FIRST_DAY + timedelta(seed % 7)) + pd.to_timedelta(days, "D")
    reports = onsets + pd.to_timedelta(waits[: len(days)], "D")
    if seed % 3 == 0:  # Most of a weekend's reports wait for Monday.
        waiting = (reports.day_of_week >= 5) & (random.random(len(days)) < 0.7)
        reports += pd.to_timedelta(waiting * (7 - reports.day_of_week), "D")
    cases = pd.DataFrame({"geo_value": None, "onset_date": onsets, "report_date": reports, "count": 1.0})
    return cases, np.bincount(waits, minlength=LONGEST_DELAY + 1) / len(waits)


def _point_source(random: np.random.Generator, size: int) -> FloatArray:
    """Incubation periods are log-normal, with a median of 1.5 to 12 days."""
    return random.random() + random.lognormal(np.log(1.5 * 8 ** random.random()), random.uniform(0.25, 0.5), size)


def _propagated(random: np.random.Generator, size: int) -> FloatArray:
    """Each case infects a negative binomial number, until control brings R below 1 at about half of the size."""
    interval, dispersion = random.uniform(3, 10), 0.4 * 10 ** random.random()
    before, after = random.uniform(1.5, 3), random.uniform(0.2, 0.7)
    while True:
        waiting, onsets = [*random.uniform(0, 3, 2)], list[float]()
        while waiting and len(onsets) <= MOST_CASES:
            onsets.append(now := waiting.pop(int(np.argmin(waiting))))
            mean = before if len(onsets) < size * (1 - after) / (1 + before - after) + 2 else after
            infected = random.poisson(random.gamma(dispersion, mean / dispersion))
            waiting += [*(now + random.gamma(4, interval / 4, infected))]
        if LEAST_CASES <= len(onsets) <= MOST_CASES:
            return np.array(onsets)
