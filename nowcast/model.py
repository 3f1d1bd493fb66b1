"""The whole model, as one function of what was known on a date."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date

import numpy as np
from threadpoolctl import threadpool_limits

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.ascertainment import factors, factors_by_lag
from nowcast.delay.fit import NO_DELAY, Delays, estimate_delays
from nowcast.delay.same_day import main_delays
from nowcast.forecast.ensemble import forecast_ensemble
from nowcast.forecast.history import read_history
from nowcast.forecast.sampler import Sampler
from nowcast.forecast.seasons import read_seasons
from nowcast.infections.fit import estimate_infections
from nowcast.known import NO_PLACE, WEEK, Known, NotEnoughData, Places, Unit
from nowcast.observation.clean import observe
from nowcast.observation.flags import feed_flags
from nowcast.observation.listing import listed_onsets
from nowcast.observation.revisions.fit import Completion
from nowcast.results import CURVE_DAYS, MEDIAN, Answers, Flag, PaperFit
from nowcast.settings import MAIN_MODEL, ModelSettings
from nowcast.targets.answers import Targets
from nowcast.targets.guard import WITHHELD, withhold

DELAY_DAYS = 90


@dataclass(frozen=True)
class Nowcast:
    """Everything that one run publishes.

    wanted : (places,) those to publish. The others were fitted too, since places borrow from each other.
    estimates : method or signal -> (places, max_lag), within the unit's range, NaN where there is no answer.
    delays : those that the main model used. papers_delays : those of the paper's methods, if they ran.
    paths : draws any place's, from which the main model's answers were read.
    listed : (places, CURVE_DAYS) the onsets that the line list holds, NaN without one.
    unit, period : of the series. Counts and rates are estimated per day, and counted rates as counts.
    """

    as_of: date
    places: Places
    unit: Unit
    period: int
    wanted: BoolArray
    estimates: Mapping[str, FloatArray]
    delays: Delays
    papers_delays: Delays | None
    answers: Answers | None
    paper: PaperFit | None
    flags: list[Flag]
    completion: Completion | None
    paths: Sampler | None
    listed: FloatArray

    @property
    def max_lag(self) -> int:
        return next(iter(self.estimates.values())).shape[1]

    def published_delays(self) -> Iterator[tuple[int, int, int, FloatArray]]:
        """Yield each distribution's place, lag, first delay and probabilities.

        The common one has DELAY_DAYS days, and is the paper's where that ran. A place's own is the main model's.
        """
        common, own = self.papers_delays or self.delays, self.delays
        for pmf in () if own.absent else common.pmf[common.owner == NO_PLACE]:
            yield from ((NO_PLACE, lag, common.first_delay, day) for lag, day in enumerate(pmf[::-1][:DELAY_DAYS], 1))
        every = np.flatnonzero(own.group != NO_DELAY).tolist()
        for place in own.places_with_their_own() if common is own else every:
            yield place, 1, own.first_delay, own.of_place(place, slice(-1, None))[0]

    def weekly_paths(self) -> Iterator[tuple[int, IntArray, FloatArray]]:
        """Yield each published place, the lags at which its weeks end, and their draws."""
        for place in self.paths.places if self.paths else ():
            if self.paths and self.answers and not np.isnan(self.answers.quantiles[place, 0, 0]):
                lags = (paths := self.paths.draw(place)).whole_weeks()
                yield place, lags, paths.weeks(lags)


def fit_nowcast(known: Known, settings: ModelSettings) -> Nowcast:
    """Fit every method. Raise NotEnoughData if no place can be nowcast, and flag a single place that cannot."""
    wanted, (own_settings, delays) = _wanted(known.places, settings), main_delays(known, settings)
    answers, completion, paths, papers, flags = None, None, None, None, list(feed_flags(known))
    if set(settings.methods) != {MAIN_MODEL}:
        papers = delays if own_settings is settings else _papers_delays(known, settings, flags)
    # The stages use the cores themselves, and with one thread BLAS sums in one order.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as beside:
        fitting = papers and _start_paper(beside, known, papers, settings)  # Much of the main model leaves a core idle.
        if MAIN_MODEL in settings.methods:
            by_report = factors(known, known.cases.history) if delays.absent else None
            observed = observe(known, own_settings, None if known.ascertainment is None else by_report)
            infections = estimate_infections(observed, delays, own_settings)
            delays = infections.delays
            history = read_history(known.as_of, observed, infections)
            reach = delays.absent * (settings.max_lag + 2 * WEEK)
            paths = Sampler(observed.cases, history, forecast_ensemble(history), reach)
            by_lag = factors_by_lag(known, infections.counts) if by_report is None else by_report[:, ::-1]
            seasons = read_seasons(history, settings.season)
            targets = Targets(observed.cases, infections, paths, seasons, by_lag, observed.origins, settings)
            answers, absurd = targets.answer(wanted)
            completion, flags = observed.cases.completion, flags + observed.flags + infections.flags + absurd
        paper = fitting.result() if fitting else None
    believed, absurd = withhold(dict(paper.estimates), known.cases) if paper else ({}, [])
    estimates = {
        method: (counts.clip(0) * factors_by_lag(known, counts)).clip(max=known.cases.largest)
        for method, counts in believed.items()
    } | ({MAIN_MODEL: answers.quantiles[..., MEDIAN]} if answers else {})
    flags += absurd + [flag for stage in (delays, answers, paper) if stage for flag in stage.flags]
    flags = [flag for flag in dict.fromkeys(flags) if flag.place == NO_PLACE or wanted[flag.place]]
    if all(np.isnan(values[wanted]).all() for values in estimates.values()):
        reasons = [flag for flag in flags if flag.flag == WITHHELD] or flags
        details = dict.fromkeys(flag.detail for flag in reasons if flag.flag != "no_population")
        raise NotEnoughData(f"No place can be nowcast as of {known.as_of}. {' '.join(list(details)[:3])}")
    inputs, listed = (known.as_of, known.places, known.unit, known.cases.period), listed_onsets(known, CURVE_DAYS)
    return Nowcast(*inputs, wanted, estimates, delays, papers, answers, paper, flags, completion, paths, listed)


def _papers_delays(known: Known, settings: ModelSettings, flags: list[Flag]) -> Delays | None:
    """Return the delays for the paper's methods, which leave out same-day reports and so may find no case."""
    try:
        return estimate_delays(known, settings)
    except NotEnoughData as error:
        flags.append(Flag(NO_PLACE, "no_delay", f"{error} So the paper's methods give nothing."))
        return None


def _start_paper(pool: Executor, known: Known, delays: Delays, settings: ModelSettings) -> Future[PaperFit] | None:
    """Start the paper's methods on the reports as they are, unless there is no delay to deconvolve."""
    if delays.absent and MAIN_MODEL not in settings.methods:
        raise NotEnoughData(
            f"The paper's methods need a delay, and nothing describes one before {known.as_of}. "
            "Give a line list with onsets, a delay table, or the delay's mean and standard deviation."
        )
    if delays.absent:
        return None
    from nowcast.paper.fit import fit_paper  # The main model alone should not wait for these solvers to load.

    return pool.submit(fit_paper, known, delays, settings)


def _wanted(places: Places, settings: ModelSettings) -> BoolArray:
    if settings.places is None:
        return np.ones(len(places), bool)
    wanted = np.isin(places.geo_value, settings.places)
    if not wanted.any():
        raise NotEnoughData(f"None of model.places ({', '.join(settings.places)}) is in the cases or the geography.")
    return wanted
