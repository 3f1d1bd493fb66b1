"""The main model's error and coverage on the replay data, and what each of its parts contributes.

    python -m benchmarks.accuracy [--ablations]

Errors are mean absolute errors per 100,000 over lags 2 to 10, divided by a baseline's.
"""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.figures import Figure, show
from nowcast.arrays import FloatArray
from nowcast.delay.fit import Delays, duration_pmf
from nowcast.infections.bank import BANK
from nowcast.known import Known
from nowcast.model import fit_nowcast
from nowcast.results import BAND, CURVE_DAYS, MEDIAN, QUANTILES, Answers
from nowcast.settings import MAIN_MODEL, Duration, ModelSettings
from tests.nowcast.infections import simulated
from tests.real_data import DATA, real_known, table

TARGETS = {"us-states": 0.78, "us-counties": 0.87, "germany": 0.63, "sao-paulo": 0.75}
CPU_TARGETS = {"us-states": 0.45, "us-counties": 20}
COVER_50, COVER_90 = (0.42, 0.60), (0.84, 0.96)
ABLATED_SETS = ("us-states", "germany", "sao-paulo")
SETTINGS = ModelSettings(methods=(MAIN_MODEL,))
LAGS = np.arange(2, 11)
WEEK = 7
PER = 100_000
SIMULATIONS = 200


class Run(NamedTuple):
    known: Known
    fit: Answers
    cpu_seconds: float


class Score(NamedTuple):
    ratio: float
    cover_50: float
    cover_90: float

    def __str__(self) -> str:
        return f"error {self.ratio:.3f}, 50% intervals cover {self.cover_50:.3f}, 90% cover {self.cover_90:.3f}"


@cache
def answers(name: str) -> pd.DataFrame:
    rows = pd.read_csv(DATA / "answers" / f"{name}.csv", dtype={"geo_value": str}, parse_dates=["as_of", "time_value"])
    return rows[(rows.as_of - rows.time_value).dt.days.isin(LAGS)]


def replay(name: str, dates: Iterable[pd.Timestamp], edit: Callable[[Known], Known] | None = None) -> Iterator[Run]:
    for as_of in dates:
        known = edit(real_known(name, as_of)) if edit else real_known(name, as_of)
        start, fit = time.process_time(), fit_nowcast(known, SETTINGS).answers
        yield Run(known, fit, time.process_time() - start)


def rates(run: Run, quantiles: FloatArray, offsets: Iterable[int]) -> pd.DataFrame:
    """A row per place and day, `offsets` days from the nowcast date, with the last week's mean of reports as mean7."""
    known, days = run.known, pd.Timestamp(run.known.as_of) + pd.to_timedelta(list(offsets), "D")
    index = pd.MultiIndex.from_product([known.places.geo_value, days], names=["geo_value", "time_value"])
    rows = pd.DataFrame(quantiles.reshape(len(index), -1), index, QUANTILES)
    rows["mean7"] = np.nansum(known.reports[:, -WEEK:], axis=1).repeat(len(days)) / WEEK
    per_person = rows.div(known.places.population.repeat(len(days)), axis=0)
    return (per_person * PER).assign(as_of=pd.Timestamp(known.as_of)).reset_index()


def nowcasts(runs: Iterable[Run]) -> pd.DataFrame:
    return pd.concat(rates(run, run.fit.quantiles[:, LAGS - 1], -LAGS) for run in runs)


def score(rows: pd.DataFrame, baseline: str) -> Score:
    ratio = (rows[QUANTILES[MEDIAN]] - rows.truth).abs().mean(skipna=False) / (rows[baseline] - rows.truth).abs().mean()
    return Score(
        ratio, *(rows.truth.between(rows[low], rows[high]).mean() for low, high in ((0.25, 0.75), (0.05, 0.95)))
    )


def against_answers(name: str, runs: Iterable[Run], baseline: str = "authors") -> Score:
    return score(
        answers(name).merge(nowcasts(runs).drop(columns="mean7"), "left", ["as_of", "geo_value", "time_value"]),
        baseline,
    )


def as_truth(name: str, counts: pd.Series) -> pd.DataFrame:
    """Counts by geo_value and time_value, as rates."""
    population = table(name, "geography").set_index("geo_value").population
    return (counts.div(population, level="geo_value") * PER).rename("truth").dropna().reset_index()


def observed_onsets(name: str) -> pd.DataFrame:
    """The centred 7-day mean of onsets in the line list's own places, of the cases that the reports count."""
    cases = table(name, "linelist")
    cases = cases[(cases.report_date - cases.onset_date).dt.days.between(1, SETTINGS.max_delay)]
    daily = cases.pivot_table("count", "onset_date", "geo_value", "sum").asfreq("D").fillna(0)
    return as_truth(name, daily.rolling(WEEK, center=True).mean().rename_axis("time_value").stack())


def forecast_figure(name: str, runs: list[Run]) -> Figure:
    rows = pd.concat(rates(run, run.fit.forecasts[:, WEEK - 1], [WEEK]) for run in runs)
    final = table(name, "cases").groupby(["geo_value", "time_value"]).value.last()
    result = score(rows.merge(as_truth(name, final)), "mean7")
    return Figure(f"{name}: reports 7 days ahead", str(result), "7-day mean", "error below 1", result.ratio < 1)


def curve_figure(name: str, run: Run) -> Figure:
    """The days of the whole curve that lie before the nowcast's, wherever the answers give their truth."""
    lags = np.arange(LAGS[-1] + 1, CURVE_DAYS + 1)
    quantiles = np.full((len(run.known.places), len(lags), len(QUANTILES)), np.nan)
    quantiles[..., BAND] = run.fit.curve[:, lags - 1]
    truth = answers(name).drop_duplicates(["geo_value", "time_value"])[["geo_value", "time_value", "truth"]]
    rows = rates(run, quantiles, -lags).merge(truth).dropna(subset=0.5)
    error, cover = (rows[0.5] - rows.truth).abs().sum() / rows.truth.sum(), score(rows, "mean7").cover_90
    measured = f"off by {error:.1%}, 90% intervals cover {cover:.2f}"
    return Figure(f"{name}: the curve's older days on the last date", measured, "the truth", "cover 0.8", cover >= 0.8)


def scored_set(name: str) -> Iterator[Figure]:
    runs = list(replay(name, answers(name).as_of.unique()))
    result = against_answers(name, runs)
    covers = COVER_50[0] <= result.cover_50 <= COVER_50[1] and COVER_90[0] <= result.cover_90 <= COVER_90[1]
    target = f"error {TARGETS[name]}, coverage within {COVER_50} and {COVER_90}"
    yield Figure(name, str(result), "the paper's released code", target, result.ratio <= TARGETS[name] and covers)
    yield forecast_figure(name, runs)
    yield curve_figure(name, runs[-1])
    if limit := CPU_TARGETS.get(name):
        seconds = float(np.median([run.cpu_seconds for run in runs]))
        yield Figure(
            f"{name}: the main model for one date", f"{seconds:.2f} CPU s", "none", f"{limit} s", seconds <= limit
        )


def unscored(work: str, name: str, shift: int, truth: pd.DataFrame) -> Figure:
    """Other places, or dates `shift` days before the scored ones."""
    dates = answers(name).as_of.unique() - pd.Timedelta(days=shift)
    result = score(nowcasts(replay(name, dates)).merge(truth), "mean7")
    return Figure(work, str(result), "7-day mean", "error below 1", result.ratio < 1)


def simulated_figure(work: str, curve: Callable[[float], FloatArray], delay: Duration, noise: float) -> Figure:
    """Lone series with a weekday pattern. `curve` gives the infections by day, at a phase from 0 to 1."""
    rng, parts = np.random.default_rng(0), []
    for phase in rng.random(SIMULATIONS):
        infections = curve(phase)
        expected = simulated.reported(infections, pmf=duration_pmf(delay, 1))
        expected *= np.resize(np.roll(simulated.WEEKDAYS, rng.integers(WEEK)), len(expected))
        reports = rng.poisson(expected * rng.gamma(1 / noise, noise, len(expected)))
        rows = pd.DataFrame(simulated.fit(reports, delay=delay).quantiles[0, LAGS - 1], columns=QUANTILES)
        parts.append(rows.assign(truth=infections[-LAGS], mean7=reports[-WEEK:].mean()))
    result = score(pd.concat(parts), "mean7")
    return Figure(f"simulated: {work}", str(result), "7-day mean", "error below 1", result.ratio < 1)


def simulations() -> Iterator[Figure]:
    days, short, long = np.arange(-240, 0), Duration(mean=6, sd=4), Duration(mean=14, sd=9)

    def wave(level: float, swing: float, period: int) -> Callable[[float], FloatArray]:
        return lambda phase: level * np.exp(swing * np.sin(2 * np.pi * (days / period + phase)))

    def outbreak(phase: float) -> FloatArray:
        return 40 * np.exp(-0.5 * ((days + 14 * phase - 2) / 4) ** 2)

    yield simulated_figure("a yearly wave, reported after two weeks", wave(60, 1.5, 365), long, 0.05)
    yield simulated_figure("about two cases a day", wave(2, 0.8, 150), short, 0.001)
    yield simulated_figure("a two-week outbreak from nothing", outbreak, short, 0.001)


def measure() -> Iterator[Figure]:
    for name in TARGETS:
        yield from scored_set(name)
    finalized = answers("us-states")[["geo_value", "time_value", "truth"]]
    yield unscored("us-states, 5 days before the scored dates", "us-states", 5, finalized)
    yield unscored("germany's districts, 4 days before the scored dates", "germany", 4, observed_onsets("germany"))
    yield unscored("sao-paulo, 15 days before the scored dates", "sao-paulo", 15, observed_onsets("sao-paulo"))
    yield from simulations()


def _swap(target: str, replacement: object) -> AbstractContextManager[Any]:
    return patch(f"nowcast.{target}", replacement)


def ablations() -> Iterator[tuple[str, AbstractContextManager[Any], Callable[[Known], Known] | None]]:
    """Each part's name, and a patch to the model or an edit of its input that takes the part away."""
    alone = tuple(settings for settings in BANK if not settings.follow)
    walks = tuple(settings for settings in BANK if settings.step == BANK[0].step)
    pooled = patch.object(Delays, "of_place", lambda own, place, days=slice(None): own.pmf[own.group[place], days])
    yield "nothing", nullcontext(), None
    yield "weekday factors", _swap("observation.pattern.weekday_factors", np.ones_like), None
    yield "zeros read as silence", _swap("observation.pattern.silent_days", np.isnan), None
    yield "dumps and dips set aside", _swap("observation.pattern.daily_outliers", lambda _, span, *__: 0 * span), None
    yield "the exponential and the outbreak", _swap("infections.bank.BANK", walks), None
    yield "following the parent", _swap("infections.bank.BANK", alone), None
    yield "the rate against other places'", _swap("infections.calibration.RATE_SCALE", 0), None
    yield "indicators", nullcontext(), lambda known: replace(known, signals={})
    yield "each place's own delay", pooled, None
    yield "the line list's onsets", _swap("infections.fit.fit_onsets", lambda *_: None), None
    yield "the learning of their weight", _swap("infections.pooling.PRIOR_STRENGTH", 1e9), None


def show_ablations() -> None:
    print(f"{'Without':32}", *(f"{name:>10}" for name in ABLATED_SETS))
    for part, patched, edit in ablations():
        with patched:
            scores = [against_answers(name, replay(name, answers(name).as_of.unique(), edit)) for name in ABLATED_SETS]
        print(f"{part:32}", *(f"{result.ratio:10.3f}" for result in scores), flush=True)


if __name__ == "__main__":
    if not DATA.exists():
        sys.exit("This benchmark needs the replay data in ../shared.")
    if "--ablations" in sys.argv:
        show_ablations()
    else:
        sys.exit(not show(measure()))
