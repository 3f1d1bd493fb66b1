"""The whole model, as one function of what was known on a date."""

from collections.abc import Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from threadpoolctl import threadpool_limits

from nowcast.arrays import BoolArray, FloatArray
from nowcast.ascertainment import factors_by_lag
from nowcast.delay.fit import Delays, estimate_delays
from nowcast.forecast.predictions import WeekDraws, daily_forecasts, draw_weeks, predict
from nowcast.headline import fit_headline
from nowcast.known import COUNTED, NO_PLACE, WEEK, Known, NotEnoughData, Places, Unit
from nowcast.onsets.listing import listed_onsets
from nowcast.results import (
    CURVE_DAYS,
    FLAGGED_DAYS,
    MEDIAN,
    Flag,
    HeadlineFit,
    PaperFit,
    Predictions,
    in_days,
    late_cases,
)
from nowcast.revisions.fit import Completion, complete
from nowcast.settings import HEADLINE, ModelSettings


@dataclass(frozen=True)
class Nowcast:
    """Everything that one run publishes.

    wanted : (places,) those to publish. The others were fitted too, since places borrow from each other.
    estimates : method or signal -> (places, max_lag), within the unit's range, NaN where there is no answer.
    listed : (places, CURVE_DAYS) the onsets that the line list holds, NaN without one.
    unit : of the series. Counts and rates are estimated per day, and counted rates as counts.
    """

    as_of: date
    places: Places
    wanted: BoolArray
    estimates: Mapping[str, FloatArray]
    delays: Delays
    headline: HeadlineFit | None
    paper: PaperFit | None
    flags: list[Flag]
    completion: Completion | None
    predictions: Predictions | None
    listed: FloatArray
    unit: Unit

    @property
    def max_lag(self) -> int:
        return next(iter(self.estimates.values())).shape[1]


def fit_nowcast(known: Known, settings: ModelSettings) -> Nowcast:
    """Raises NotEnoughData if no place can be nowcast; a single place that cannot is only flagged."""
    wanted = _wanted(known.places, settings)
    delays = estimate_delays(known, settings)
    # The stages use the cores themselves, and with one thread BLAS sums in one order.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as beside:
        fitting = _start_paper(beside, known, delays, settings)  # Much of the headline leaves a core idle.
        completion, headline, predictions = _fit_headline(known, delays, settings, wanted)
        paper = fitting.result() if fitting else None
    reported = paper.estimates if paper else {}
    estimates = {
        method: (counts.clip(0) * factors_by_lag(known, counts)).clip(max=known.largest)
        for method, counts in reported.items()
    }
    if headline:
        estimates[HEADLINE] = headline.quantiles[..., MEDIAN]
    flags = _input_flags(known) + [
        flag for stage in (delays, completion, headline, paper) if stage for flag in stage.flags
    ]
    flags = [flag for flag in dict.fromkeys(flags) if flag.place == NO_PLACE or wanted[flag.place]]
    if all(np.isnan(values[wanted]).all() for values in estimates.values()):
        reasons = dict.fromkeys(flag.detail for flag in flags if flag.flag != "no_population")
        raise NotEnoughData(f"No place can be nowcast as of {known.as_of}. {' '.join(list(reasons)[:3])}")
    return Nowcast(
        known.as_of,
        known.places,
        wanted,
        estimates,
        delays,
        headline,
        paper,
        flags,
        completion,
        predictions,
        listed_onsets(known, CURVE_DAYS),
        known.unit,
    )


def fit_weeks(known: Known, settings: ModelSettings) -> dict[int, WeekDraws]:
    """By place, the joint draws from which `fit_nowcast` takes its weeks' quantiles."""
    wanted, delays = _wanted(known.places, settings), estimate_delays(known, settings)
    with threadpool_limits(1, "blas"):
        completion, headline = _completed_headline(known, delays, settings)
        return draw_weeks(known, completion, headline.outlook, np.flatnonzero(wanted))


def _completed_headline(known: Known, delays: Delays, settings: ModelSettings) -> tuple[Completion, HeadlineFit]:
    completion = complete(known, settings)
    headline = fit_headline(known, delays, settings, completion)
    if headline.reads_onsets:  # Then the series is dated by report, and a lull in its last days is allowed for.
        completion = replace(completion, flags=[flag for flag in completion.flags if flag.flag != "incomplete_days"])
    return completion, headline


def _fit_headline(
    known: Known, delays: Delays, settings: ModelSettings, wanted: BoolArray
) -> tuple[Completion, HeadlineFit, Predictions] | tuple[None, None, None]:
    if HEADLINE not in settings.methods:
        return None, None, None
    completion, headline = _completed_headline(known, delays, settings)
    predictions = predict(known, completion, headline.outlook, np.flatnonzero(wanted))
    if known.step == WEEK:
        headline = replace(headline, forecasts=daily_forecasts(known, predictions))
    return completion, headline, predictions


def _start_paper(pool: Executor, known: Known, delays: Delays, settings: ModelSettings) -> Future[PaperFit] | None:
    """Its methods see the reports as they are. Without a delay they have nothing to deconvolve."""
    if delays.absent and HEADLINE not in settings.methods:
        raise NotEnoughData(
            f"The paper's methods need a delay, and nothing describes one before {known.as_of}. "
            "Give a line list with onsets, a delay table, or the delay's mean and standard deviation."
        )
    if delays.absent or set(settings.methods) == {HEADLINE}:
        return None
    from nowcast.paper.fit import fit_paper  # The headline alone should not wait for these solvers to load.

    return pool.submit(fit_paper, known, delays, settings)


def _wanted(places: Places, settings: ModelSettings) -> BoolArray:
    if settings.places is None:
        return np.ones(len(places), bool)
    wanted = np.isin(places.geo_value, settings.places)
    if not wanted.any():
        raise NotEnoughData(f"None of model.places ({', '.join(settings.places)}) is in the cases or the geography.")
    return wanted


def _input_flags(known: Known) -> list[Flag]:
    flags = []
    if late := known.days_overdue:
        flags.append(Flag(NO_PLACE, "stale_cases", f"{late_cases(late)}, so the days since are extrapolated."))
    if quiet := known.quiet_days:
        detail = f"The line list has no report for the last {in_days(quiet)}. With so few before, that is read as none."
        flags.append(Flag(NO_PLACE, "no_new_cases", detail))
    for parent, filled in known.sums.items():
        if len(ages := np.flatnonzero(filled[::-1][:FLAGGED_DAYS])):
            detail = f"Some of the places that it sums have no row on {in_days(len(ages))}, which were filled in."
            flags.append(Flag(parent, "filled_sum", detail, int(ages[0]) + 1))
    for place, days in enumerate(() if known.suppressed is None else known.suppressed[:, -FLAGGED_DAYS:].sum(axis=1)):
        if days:
            detail = (
                f"{days} recent values are known only as ranges. Each is estimated within its own, and taken as exact."
            )
            flags.append(Flag(place, "suppressed", detail))
    unsized = np.isnan(known.places.population)
    if not unsized.all() and known.unit in COUNTED:
        detail = "The geography gives no population, so there are counts but no rates."
        flags += [Flag(int(place), "no_population", detail) for place in np.flatnonzero(unsized)]
    return flags
