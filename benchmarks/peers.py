"""The main model beside epyestim's Richardson-Lucy deconvolution, on the German states, with the same delay."""

import sys
import time

import numpy as np
import pandas as pd
from epyestim.deconvolution import deconvolve_series
from epyestim.smoothen import smoothen_series

from benchmarks.figures import SHARED, Figure, show
from nowcast.delay.fit import estimate_delays
from nowcast.known import Known
from nowcast.model import fit_nowcast
from nowcast.settings import ModelSettings
from tests.real_data import real_known

SETTINGS = ModelSettings(methods=("nowcast",))
SMOOTHING_DAYS = 21  # epyestim's default for COVID-19.
TINY = 1e-9  # Its delay starts at zero days and may hold no exact zero.


def measure() -> list[Figure]:
    answers = pd.read_csv(
        SHARED / "data/answers/germany.csv", dtype={"geo_value": str}, parse_dates=["as_of", "time_value"]
    )
    answers = answers.assign(lag=(answers.as_of - answers.time_value).dt.days).query("lag >= 2")
    fit_nowcast(real_known("germany", answers.as_of.min()), SETTINGS)  # Compiles the model, or loads it.
    errors, seconds = {"ours": [], "theirs": []}, {"ours": [], "theirs": []}
    for as_of, tasks in answers.groupby("as_of"):
        known = real_known("germany", as_of)
        start = time.process_time()
        ours = fit_nowcast(known, SETTINGS).estimates["nowcast"]
        seconds["ours"].append((time.process_time() - start) / len(known.places))
        pmf = np.r_[0, estimate_delays(known, SETTINGS).pmf[0, -1]] + TINY
        for code, rows in tasks.groupby("geo_value"):
            place, start = known.places.geo_value.index(code), time.process_time()
            theirs = _epyestim(known, place, pmf)
            seconds["theirs"].append(time.process_time() - start)
            for name, counts in (("ours", ours[place]), ("theirs", theirs)):
                errors[name] += list(abs(counts[rows.lag - 1] * 1e5 / known.places.population[place] - rows.truth))
    told = {
        name: f"error {np.mean(errors[name]):.2f}, {1e3 * np.mean(seconds[name]):.1f} ms of CPU a series"
        for name in errors
    }
    work = "The main model on germany, per 100,000 at lags 2 to 10"
    return [
        Figure(
            work,
            told["ours"],
            f"epyestim, {told['theirs']}",
            "less error",
            np.mean(errors["ours"]) < np.mean(errors["theirs"]),
        )
    ]


def _epyestim(known: Known, place: int, pmf: np.ndarray) -> np.ndarray:
    """By lag, smoothed first as in its own pipeline."""
    days = pd.date_range(end=known.as_of, periods=known.days + 1)[:-1]
    reports = smoothen_series(pd.Series(known.reports[place], days).fillna(0).clip(lower=0), SMOOTHING_DAYS)
    return deconvolve_series(reports, pmf).reindex(days, fill_value=0).to_numpy()[::-1]


if __name__ == "__main__":
    sys.exit(not show(measure()))
