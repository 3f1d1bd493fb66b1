"""How a daily run grows with places and with history, on simulated data."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import Cost, timed
from benchmarks.figures import Figure, show

AS_OF = pd.Timestamp("2025-03-14")
CHILDREN = 50


def measure() -> Iterator[Figure]:
    few, many = _daily_run(1_000, 250), _daily_run(10_000, 250)
    time, memory = many.seconds / few.seconds, many.megabytes / few.megabytes
    yield Figure(
        work="A daily run for 10,000 simulated places",
        measured=f"{many.seconds:.0f} s and {many.megabytes:,.0f} MB: {time:.1f} and {memory:.1f} times as much",
        baseline=f"1,000 places, {few.seconds:.0f} s and {few.megabytes:,.0f} MB",
        target="at most 12 times",
        met=max(time, memory) <= 12,
    )
    short, long = _daily_run(200, 250), _daily_run(200, 2_500)
    yield Figure(
        work="A daily run for 200 simulated places, from a snapshot of 2,500 days",
        measured=f"{long.seconds:.1f} s, {long.seconds / short.seconds:.2f} times as long",
        baseline=f"250 days, {short.seconds:.1f} s",
        target="at most twice as long",
        met=long.seconds <= 2 * short.seconds,
    )


def _daily_run(places: int, days: int) -> Cost:
    """On a store that holds the day before."""
    cases, geography = _simulate(places, days)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        geography.to_csv(folder / "geography.csv", index=False)
        common = ("run", "--data", folder, "--store", folder / "store", "--set", "model.delay={mean=7,sd=4}")
        for as_of in (AS_OF - pd.Timedelta(days=1), AS_OF):
            cases[cases.time_value < as_of].to_parquet(folder / "cases.parquet", index=False)
            cost = timed(*common, "--as-of", as_of.date())
    return cost


def _simulate(places: int, days: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    random = np.random.default_rng(0)
    codes, parents = [f"p{place}" for place in range(places)], np.arange(places) // CHILDREN
    population = random.lognormal(11, 1.2, places).round()
    rate = 20 * np.exp(
        np.sin(np.arange(-days, 0) / 25 + parents[:, None]) + 0.3 * np.cos(np.arange(days) * 2 * np.pi / 7)
    )
    counts = random.poisson(rate * population[:, None] / 1e5 * random.gamma(20, 1 / 20, rate.shape))
    index = pd.MultiIndex.from_product([codes, pd.date_range(end=AS_OF, periods=days + 1)[:-1]])
    cases = pd.Series(counts.ravel(), index).rename_axis(["geo_value", "time_value"]).reset_index(name="value")
    return cases, pd.DataFrame({"geo_value": codes, "population": population, "parent": [f"r{n}" for n in parents]})


if __name__ == "__main__":
    sys.exit(not show(measure()))
