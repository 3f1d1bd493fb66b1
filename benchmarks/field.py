"""The main model on simulated field outbreaks of 20 to 300 cases, and on MERS in Korea.

    python -m benchmarks.field

Errors are mean absolute errors by day of onset over the last week, as shares of those of the counts listed. A plain
correction divides each day's count by the share of the delays that are no longer than that day's age. It is tried with
the delays as observed, and as adjusted for truncation. Each outbreak is nowcast when a quarter, a half and four fifths
of its cases have been reported.
"""

import sys
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from itertools import product
from typing import get_args

import numpy as np
import pandas as pd

from benchmarks.figures import Figure, show
from nowcast.arrays import FloatArray
from nowcast.delay.fit import linelist_delay
from nowcast.known import WEEK
from nowcast.results import BAND
from nowcast.settings import ModelSettings
from tests.nowcast.infections.onsets import simulated
from tests.nowcast.infections.onsets.field import Kind, field_outbreak
from tests.real_data import DATA

MEAN_DELAYS = (0.5, 1, 2, 4, 8)
SEEDS = range(1000, 1100)  # The priors were chosen on lower ones.
REPORTED_SHARES, LEAST_REPORTED = (0.25, 0.5, 0.8), 10
RIVALS = ["listed", "observed", "adjusted"]
LEAST_COVER, MERS_FACTOR = 0.85, 1.7


def last_week(cases: pd.DataFrame, as_of: date) -> FloatArray:
    """Return the onsets at lags 1 to 7."""
    return simulated.onsets(cases, as_of, days=1)[:WEEK]


def simulated_days(kind: Kind, mean_delay: float, seeds: Iterable[int]) -> pd.DataFrame:
    """Return a row for each outbreak, date and day, with the truth, our interval and median, and the rivals."""
    parts = []
    for seed in seeds:
        cases, pmf = field_outbreak(kind, mean_delay, seed)
        reports = cases.report_date.sort_values()
        ranks = (max(int(share * len(cases)), LEAST_REPORTED - 1) for share in REPORTED_SHARES)
        for as_of in sorted({reports.iloc[rank].date() + timedelta(1) for rank in ranks}):
            known = cases[cases.report_date < pd.Timestamp(as_of)]
            rows = simulated.known(as_of, linelist=known).linelist
            delays = {
                "observed": np.bincount(rows.delay, minlength=WEEK) / len(rows.delay),
                "adjusted": linelist_delay(rows, 1, ModelSettings(same_day=True))[-1],
                "true": pmf,
            }
            listed, band = last_week(known, as_of), simulated.fit(as_of, linelist=known).quantiles[0, :WEEK, BAND]
            columns = {name: listed / own.cumsum()[:WEEK].clip(1e-3) for name, own in delays.items()}
            columns |= dict(zip(("lower", "ours", "upper"), band, strict=True))
            parts.append(pd.DataFrame(columns | {"listed": listed, "truth": last_week(cases, as_of)}))
    return pd.concat(parts)


def errors(days: pd.DataFrame) -> pd.Series:
    mean = days[["ours", *RIVALS, "true"]].sub(days.truth, axis=0).abs().mean()
    return mean / mean.listed


def cover(days: pd.DataFrame) -> float:
    return float(days.truth.between(days.lower, days.upper).mean())


def mers() -> Figure:
    cases = pd.read_csv(DATA / "formats" / "korea-mers-linelist.csv", parse_dates=[0, 1])
    cases = cases.set_axis(["onset_date", "report_date"], axis=1).assign(geo_value=None, count=1.0)
    as_of = date(2015, 6, 8)
    ours, final = simulated.fit(as_of, linelist=cases).quantiles[0, :WEEK, BAND[1]].sum(), last_week(cases, as_of).sum()
    work, met = f"MERS: the week before {as_of}", 1 / MERS_FACTOR <= ours / final <= MERS_FACTOR
    return Figure(work, f"{ours:.0f} onsets", f"{final:.0f} in the final list", f"a factor of {MERS_FACTOR}", met)


def measure() -> Iterator[Figure]:
    for kind, mean_delay in product(get_args(Kind), MEAN_DELAYS):
        error, held = errors(days := simulated_days(kind, mean_delay, SEEDS)), cover(days)
        plain = (
            f"plain correction {error.observed:.2f}, adjusted {error.adjusted:.2f}, by the true delay {error.true:.2f}"
        )
        work, measured = f"simulated: {kind}, mean delay {mean_delay}", f"error {error.ours:.2f}, 90% cover {held:.2f}"
        met = error.ours < error[RIVALS].min() and held >= LEAST_COVER
        yield Figure(work, measured, plain, f"below 1 and the first two, cover {LEAST_COVER}", met)
    if DATA.exists():
        yield mers()


if __name__ == "__main__":
    sys.exit(not show(measure()))
