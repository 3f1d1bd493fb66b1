"""The Gaussian priors on onsets and on reporting: first their forms, and then the pairs that each place is fitted with.

The list alone cannot tell rising onsets with ever slower reporting from flat ones, so the priors matter.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logit

from nowcast.arrays import FloatArray
from nowcast.delay.fit import gamma_pmf
from nowcast.infections.gaussian import Gaussian
from nowcast.infections.onsets.likelihood import Hazards
from nowcast.known import WEEK
from nowcast.observation.listing import Listing

USUAL_HAZARD = 0.22  # This is the daily chance of being reported, once the first days have passed.
SLOW_START = 1.0  # Taken off the log odds at a delay of one day, half of it at two, and so on.
KNOTS = 8  # The log odds by delay have so many knots, evenly spread over the delay's logarithm.
KNOT_MEMORY, KNOT_NOISE = 0.9, 0.1
ONSET_NOISE = 0.1
LEVEL_VARIANCE = 9.0
LARGEST_FALL = 8
OWN_EFFORT = 0.5  # A place strays from its guide's effort so much less than the guide's own moves.
LEAP, LEAP_DEVIATION, LEAP_DAYS = 2.0, 2.0, 3  # Of the effort, after a late start.


class DampedWalk(NamedTuple):
    """Log onsets whose daily growth is a damped random walk, about the guide's if they are guided."""

    step: float
    damping: float
    guided: bool = False
    noise: float = ONSET_NOISE
    penalty: float = 0


class Matern(NamedTuple):
    """Log onsets that stay near the level of those listed: a Matérn process of order 3/2 (Rasmussen & Williams 2006).

    days, deviation : its length scale and its size. level : the deviation of its mean. noise : of each day about it.
    fall : of that mean each day, once nearly all the listed cases have fallen ill. penalty : off its log weight.
    """

    days: float
    deviation: float
    level: float
    noise: float = ONSET_NOISE
    fall: float = 0
    penalty: float = 0


CurvePrior = DampedWalk | Matern


class ReportingPrior(NamedTuple):
    """A prior on the log odds of being reported. Today's effort is near the usual one, and earlier days' stray.

    So the slow start of an outbreak's reporting is not expected to return.
    step, noise, drift, weekday : of the effort, from day to day. shift, level : its mean and deviation today.
    shape, taper : of the part by delay, and how fast that shrinks as the delay grows.
    delay : the mean and variance of a gamma distribution whose hazards take the place of the usual ones.
    leaps : the effort leaps once. penalty : off its log weight.
    """

    step: float
    noise: float = 0.14
    shift: float = -0.2
    level: float = 0.7
    shape: float = 0.7
    taper: float = 0.03
    drift: float = 0.0
    weekday: float = 0.5
    delay: tuple[float, float] | None = None
    leaps: bool = False
    penalty: float = 0


@lru_cache
def usual_hazards(first: int, last: int) -> Hazards:
    """Return the prior hazards, which rise towards the last delay, by when every case that counts is reported."""
    delays, knots = np.arange(first, last + 1), _knots(last + 1 - first)
    hazard = USUAL_HAZARD / (1 - (1 - USUAL_HAZARD) ** (last + 1 - delays))
    basis = [np.interp(np.log(delays - first + 1), np.log(knots), knot) for knot in np.eye(len(knots))]
    return Hazards(first, logit(hazard.clip(max=0.95)) - SLOW_START / delays.clip(0.5), np.column_stack(basis))


def _knots(delays: int) -> FloatArray:
    return np.geomspace(1, delays, min(KNOTS, delays))


def curve_prior(form: CurvePrior, days: int, level: float, end: int, guide: Gaussian | None) -> Gaussian:
    """Return the prior of the smooth log onsets. They end near `level`, and may fall from the day `end` on."""
    if isinstance(form, Matern):
        apart = np.sqrt(3) * abs(np.arange(days)[:, None] - np.arange(days)) / form.days
        mean = level - (form.fall * (np.arange(days) - end)).clip(0, LARGEST_FALL)
        return Gaussian(mean, form.level**2 + form.deviation**2 * (1 + apart) * np.exp(-apart))
    covariance = _walk_covariance(form, days)
    if guide and form.guided:
        return Gaussian(guide.mean - guide.mean[-2 * WEEK :].mean() + level, covariance + guide.covariance)
    return Gaussian(np.full(days, level), covariance)


@lru_cache
def _walk_covariance(walk: DampedWalk, days: int) -> FloatArray:
    day = np.arange(days)
    growth = walk.step**2 / (1 - walk.damping**2) * walk.damping ** abs(day[:, None] - day)
    since_level = 1.0 * (day[:, None] >= day) - (day <= days - 2 * WEEK)
    return LEVEL_VARIANCE + since_level @ growth @ since_level.T


@lru_cache
def daily_scatter(days: int, daily: float = ONSET_NOISE, weekday: float = ONSET_NOISE) -> FloatArray:
    """Return the covariance of the days' values about the smooth ones, from each day's noise and each weekday's."""
    day = np.arange(days)
    return daily**2 * np.eye(days) + weekday**2 * (((day[:, None] - day) % WEEK == 0) - 1 / WEEK)


def reporting_prior(reporting: ReportingPrior, days: int, hazards: Hazards, guide: Gaussian | None) -> Gaussian:
    """Return the prior of the effort by day, followed by the coefficients by delay."""
    delays = len(hazards.usual)
    if guide:
        return Gaussian(guide.mean, guide.covariance + _reporting_covariance(reporting, days, delays, OWN_EFFORT))
    effort = reporting.shift - reporting.drift * np.arange(days)[::-1]
    shape = _gamma_shape(*reporting.delay, hazards.first, delays) if reporting.delay else np.zeros(min(KNOTS, delays))
    return Gaussian(np.append(effort, shape), _reporting_covariance(reporting, days, delays, 1.0))


@lru_cache
def _gamma_shape(mean: float, variance: float, first: int, delays: int) -> FloatArray:
    """Return the coefficients that come closest to a gamma's hazards, at the delays by which cases still wait."""
    last = first + delays - 1
    _, usual, basis = usual_hazards(first, last)
    pmf = gamma_pmf(max(mean, first + 0.3), variance, first, last)
    pmf += 1e-3 * (1 - USUAL_HAZARD) ** np.arange(delays)  # A gamma has too few stragglers.
    waiting = pmf[::-1].cumsum()[::-1]
    weight, odds = np.sqrt(waiting + 1e-3), logit((pmf / waiting).clip(0.01, 0.9)) - usual
    return np.linalg.lstsq(basis * weight[:, None], odds * weight, rcond=None)[0]


def late_start_prior(reporting: ReportingPrior, effort: FloatArray, hazards: Hazards) -> Gaussian:
    """Return a prior on reporting with a leap on the day on which a first estimate of the effort rises most."""
    rise = np.convolve(np.pad(effort, LEAP_DAYS, mode="edge"), np.repeat([1, -1], LEAP_DAYS), "valid")
    mean, covariance = reporting_prior(reporting, len(effort), hazards, None)
    before = (np.arange(len(mean)) < rise[: len(effort)].argmax()).astype(float)
    return Gaussian(mean - LEAP * before, covariance).widened(LEAP_DEVIATION * before)


@lru_cache
def _reporting_covariance(reporting: ReportingPrior, days: int, delays: int, scale: float) -> FloatArray:
    lag, knots = np.arange(days, 0, -1), _knots(delays)
    effort = reporting.step**2 * np.minimum(lag[:, None], lag) + daily_scatter(days, reporting.noise, reporting.weekday)
    size = reporting.shape * np.where(knots == 1, 1.8, 1)  # The first day is the least like the others.
    shape = np.outer(size, size) * np.exp(-0.5 * (np.log(knots[:, None] / knots) / KNOT_MEMORY) ** 2)
    taper = 1 / (1 + reporting.taper * knots)
    shape = (shape + KNOT_NOISE**2 * np.eye(len(knots))) * np.outer(taper, taper)
    return block_diag(reporting.level**2 + scale**2 * effort, shape)


PriorPairs = dict[ReportingPrior, tuple[CurvePrior, ...]]  # Each prior on reporting, with those on onsets.

OUTBREAK = DampedWalk(0.12, 0.75)  # Growth that lasts only days.
WALKS = (OUTBREAK, DampedWalk(0.05, 0.85), DampedWalk(0.012, 0.92))
GUIDED_WALKS = (DampedWalk(0.04, 0.88, guided=True), DampedWalk(0.01, 0.93, guided=True))

# Without a guide little else is known while reporting is in flux, so its delay has a firm shape.
IN_FLUX = ReportingPrior(0.55, 0.35, shift=0.2, level=0.55, shape=0.25, taper=0.3, drift=0.08)
GUIDED_IN_FLUX, DRIFTING, CALM = ReportingPrior(0.55, 0.35), ReportingPrior(0.165), ReportingPrior(0.033)
# A walk would shrink one great leap in effort, and take the cases that it brings for more onsets.
# It has a penalty, since its day is chosen from the data.
LATE_START = ReportingPrior(0.2, 0.35, shift=0.0, level=0.55, shape=0.3, taper=0.2, drift=0.03, leaps=True, penalty=1.5)
CHANGING = (IN_FLUX, GUIDED_IN_FLUX, LATE_START)

# A field outbreak may be over in days, and be reported within hours. Its first days look like the start of a far larger
# one that is reported slowly. Those are rarer, so a longer delay has a larger penalty, and the level is held.
WAVE, POINT_SOURCE, EXPONENTIAL = Matern(12, 1.1, 1), Matern(2, 1.3, 1, noise=0.25), DampedWalk(0.008, 0.995)
ENDING = POINT_SOURCE._replace(fall=0.4, penalty=2)  # The others would return to their level after the last case.
STATIONARY = ReportingPrior(0.02, 0.07, shift=0, level=0.65, shape=0.55)
STATIONARY_DELAYS = ((0.8, 0.4, -2.7), (2.5, 0.55, -1.1), (7, 0.7, 0.5))  # Mean, deviation of level, penalty.
STATIONARY_WEEKDAYS = ((0.2, 0), (1, 0.7))  # Their deviation, and a further penalty.
GIVEN, GIVEN_LEVEL = STATIONARY._replace(level=0.2, shape=0.2, penalty=-4), 2  # With a delay that was supplied.
AT_ONCE = ReportingPrior(0, 0.01, shift=12, level=0.01, shape=0.01, weekday=0)  # That of a list of onsets alone.


def prior_pairs(listing: Listing, guided: bool, new: bool, given: tuple[float, float] | None) -> PriorPairs:
    """Return the pairs of priors for one place.

    guided : the place has a guide. given : the mean and variance of a delay that was supplied.
    """
    small, onsets_only = listing.small, listing.whole.has_onsets_only
    if guided:
        kinds = (CALM,) if onsets_only else (GUIDED_IN_FLUX, DRIFTING, CALM)
        return dict.fromkeys(kinds, (*((POINT_SOURCE, ENDING) if small else (OUTBREAK,)), *GUIDED_WALKS))
    if onsets_only:
        return {AT_ONCE: (*WALKS, WAVE, POINT_SOURCE, ENDING)}
    if small:
        return dict.fromkeys((IN_FLUX, DRIFTING, LATE_START), _outbreak_forms(WAVE.level)) | _stationary(given)
    usual: PriorPairs = dict.fromkeys((IN_FLUX, DRIFTING, CALM, LATE_START), WALKS)
    return usual | _stationary(given) if new else usual


def is_stationary(kind: ReportingPrior) -> bool:
    return kind.step <= STATIONARY.step


def _stationary(given: tuple[float, float] | None) -> PriorPairs:
    """Return the priors for a constant delay: a gamma of shape 2, whose variance rounding to days raises by 1/6."""
    if given:
        return {GIVEN._replace(delay=given): _outbreak_forms(GIVEN_LEVEL)}
    return {
        STATIONARY._replace(
            delay=(mean, mean**2 / 2 + 1 / 6), weekday=weekday, penalty=penalty + further
        ): _outbreak_forms(level)
        for mean, level, penalty in STATIONARY_DELAYS
        for weekday, further in STATIONARY_WEEKDAYS
    }


def _outbreak_forms(level: float) -> tuple[CurvePrior, ...]:
    return *(prior._replace(level=level) for prior in (WAVE, POINT_SOURCE, ENDING)), EXPONENTIAL
