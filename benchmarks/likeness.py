"""How like the real weekly series the simulated ones are.

    python -m benchmarks.likeness

A week's change in the logarithm is split into its median over the places, and each place's own rest. Only weeks of 30
cases or more count. Each real set is shown with the share of simulated worlds that lie below it.
"""

import sys
import warnings

import numpy as np
import pandas as pd

from benchmarks.figures import shared_tool
from benchmarks.forecasts import SETS, SETTINGS, known_on
from nowcast.arrays import FloatArray
from nowcast.forecast.history import inverse_box_cox
from nowcast.model import fit_nowcast
from tests.real_data import DATA
from training.simulator.feeds import simulate

LEAST_CASES = 30


def statistics(cases: FloatArray) -> dict[str, float]:
    """Return the size of each part's changes, and their autocorrelations at a few lags."""
    changes = np.diff(np.log(np.where(cases >= LEAST_CASES, cases, np.nan)))
    common, found = np.where(np.isfinite(changes).sum(axis=0) > 1, np.nanmedian(changes, axis=0), np.nan), {}
    for name, part, lags in (("common", common, (1, 4, 12)), ("own", (changes - common).clip(-0.7, 0.7), (1, 2))):
        found[f"{name} size"] = np.sqrt(square := np.nanmean(part**2))
        found |= {f"{name} lag {lag}": np.nanmean(part[..., lag:] * part[..., :-lag]) / square for lag in lags}
    return found


def real_cases(name: str) -> FloatArray:
    as_of = shared_tool("score_series").read_answers(name, DATA).as_of.max()
    history = fit_nowcast(known_on(name, as_of), SETTINGS).paths.history
    return history.usual[:, None] * inverse_box_cox(history.observed_level)


def show_likeness() -> None:
    warnings.filterwarnings("ignore", "All-NaN|Mean of empty")
    simulated = pd.DataFrame(map(statistics, simulate(0, 200, 1000, 12).reported)).dropna()
    real = pd.DataFrame([statistics(real_cases(name)) for name in SETS], SETS)
    below = real.apply(lambda row: (simulated < row).mean(), axis=1)
    print("Simulated worlds", simulated.quantile([0.05, 0.5, 0.95]).round(2).to_string(), sep="\n")
    print("Real sets", real.round(2).to_string(), "The share of worlds below", below.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    if not DATA.exists():
        sys.exit("This benchmark needs the replay data in ../shared.")
    show_likeness()
