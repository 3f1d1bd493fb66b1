"""The main model on outbreaks: real ones, simulated ones, and with line lists that it should not lean on.

    python -m benchmarks.outbreaks

Errors are mean absolute errors over lags 2 to 10, divided by those of the mean of the last seven days' reports.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from typing import TypeVar, get_args
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.accuracy import LAGS, PER, WEEK, Score, against_answers, answers, replay, score
from benchmarks.figures import Figure, show
from nowcast.known import Known
from nowcast.results import MEDIAN, QUANTILES
from tests.nowcast.infections.onsets import simulated
from tests.nowcast.infections.onsets.outbreaks import Reporting
from tests.real_data import DATA, table

TARGETS = {"germany-stec": 1.0, "germany-spring": 0.58}
COVER_90 = (0.84, 0.97)
LEAST_SIMULATED_COVER = 0.85
STEADY, *CHANGING = get_args(Reporting)
SEEDS = range(100)
DAYS_FROM_PEAK = range(-7, 19, 5)
LEAST_CASES = 10  # Reported by a date, for it to be scored.
LARGEST_HARM = 1.02

T = TypeVar("T")


def simulated_rows(reporting: Reporting, seeds: Iterable[int]) -> pd.DataFrame:
    """Quantiles, truth and mean7, each as a share of its outbreak's largest truth.

    The truth is each day's onsets in a field outbreak. Otherwise it is their 7-day mean, or those listed if more.
    """
    parts = []
    for seed in seeds:
        linelist, peak = simulated.outbreak(reporting, seed)
        cases, dates = simulated.cases_of(linelist), [peak + timedelta(days) for days in DAYS_FROM_PEAK]
        size = max(simulated.onsets(linelist, as_of).max() for as_of in dates)
        for as_of in dates:
            if (reports := cases.value[cases.time_value < str(as_of)]).sum() >= LEAST_CASES:
                fit = simulated.fit(as_of, cases=cases, linelist=linelist)
                listed = linelist[linelist.report_date < str(as_of)]
                truth = simulated.onsets(linelist, as_of, 1 if simulated.weights(fit).get(0) == 1 else WEEK)
                truth = np.maximum(truth, simulated.onsets(listed, as_of, 1))[LAGS - 1]
                quantiles, mean7 = fit.quantiles[0, LAGS - 1], reports.tail(WEEK).sum() / WEEK
                parts.append(pd.DataFrame(quantiles, columns=QUANTILES).assign(truth=truth, mean7=mean7) / size)
    return pd.concat(parts)


def real_score(name: str, edit: Callable[[Known], Known] | None = None) -> Score:
    return against_answers(name, replay(name, answers(name).as_of.unique(), edit), "mean7")


def _with_and_without(work: Callable[[], T]) -> tuple[T, T]:
    with patch("nowcast.infections.fit.fit_onsets", return_value=None):
        without = work()
    return work(), without


def _tenth(known: Known) -> Known:
    assert known.linelist
    count = np.random.default_rng(0).binomial(known.linelist.count.clip(0).astype(int), 0.1)
    return replace(known, linelist=replace(known.linelist, count=1.0 * count))


def _a_month_late(known: Known) -> Known:
    rows = known.linelist
    assert rows
    return replace(known, linelist=replace(rows.only(rows.onset_lag - rows.delay > 30), last_report_lag=31))


def regions_alone() -> pd.Series:
    """Return each São Paulo region's error, when it is nowcast from its own cases and line list and no others."""
    cases, linelist, places = (table("sao-paulo", kind) for kind in ("cases", "linelist", "geography"))
    errors, population = {}, places.set_index("geo_value").population
    for (code, as_of), rows in answers("sao-paulo").groupby(["geo_value", "as_of"]):
        own = {"cases": cases[cases.geo_value == code], "linelist": linelist[linelist.geo_value == code]}
        counts = simulated.fit(as_of.date(), **own).quantiles[0, (as_of - rows.time_value).dt.days - 1, MEDIAN]
        errors[code, as_of] = abs(counts * PER / population[code] - rows.truth).sum(), rows.truth.sum()
    totals = pd.DataFrame(errors).T.groupby(level=0).sum()
    return totals[0] / totals[1]


def measure() -> Iterator[Figure]:
    for name, target in TARGETS.items():
        result, without = _with_and_without(lambda name=name: real_score(name))
        met = result.ratio <= target and COVER_90[0] <= result.cover_90 <= COVER_90[1]
        yield Figure(name, str(result), f"without onsets: {without}", f"error {target}, 90% cover {COVER_90}", met)
    for work, edit in (("a tenth of the line list", _tenth), ("the line list 30 days late", _a_month_late)):
        result, without = _with_and_without(lambda edit=edit: real_score("germany", edit))
        met = result.ratio <= LARGEST_HARM * without.ratio
        yield Figure(f"germany, {work}", str(result), f"without onsets: {without}", "at most 2% worse", met)
    read, unread = _with_and_without(regions_alone)
    harm = f"worse in {(read > unread).sum()} of {len(read)}, by up to {(read / unread).max() - 1:.0%}"
    measured = f"off by {read.mean():.3f}; {harm}"
    work, baseline = "sao-paulo, each region alone", f"without onsets: off by {unread.mean():.3f}"
    yield Figure(work, measured, baseline, "a lower error", read.mean() < unread.mean())
    yield from simulations()


def simulations() -> Iterator[Figure]:
    covers = []
    for reporting in (*CHANGING, STEADY):
        result, without = _with_and_without(lambda kind=reporting: score(simulated_rows(kind, SEEDS), "mean7"))
        covers.append(result.cover_90)
        met = result.ratio < without.ratio
        yield Figure(f"simulated: {reporting}", str(result), f"without onsets: {without}", "a lower error", met)
    cover = float(np.mean(covers[:-1]))
    work, target = "simulated, where reporting changes", f"{LEAST_SIMULATED_COVER}"
    yield Figure(work, f"90% intervals cover {cover:.3f}", "none", target, cover >= LEAST_SIMULATED_COVER)


if __name__ == "__main__":
    if not DATA.exists():
        sys.exit("This benchmark needs the replay data in ../shared.")
    sys.exit(not show(measure()))
