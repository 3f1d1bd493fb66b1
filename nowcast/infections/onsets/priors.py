"""The forms of the priors on onsets and on reporting, which are all Gaussian."""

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

USUAL_HAZARD = 0.22  # A day, once the first days have passed.
SLOW_START = 1.0  # Taken off the log odds at a delay of one day, half of it at two, and so on.
KNOTS = 8  # Of the log odds by delay, evenly spread over the delay's logarithm.
KNOT_MEMORY, KNOT_NOISE = 0.9, 0.1
ONSET_NOISE = 0.1
LEVEL_VARIANCE = 9.0
LARGEST_FALL = 8
OWN_EFFORT = 0.5  # A place strays from its guide's effort so much less than the guide's own moves.
LEAP, LEAP_DEVIATION, LEAP_DAYS = 2.0, 2.0, 3  # Of the effort, after a late start.


class Walk(NamedTuple):
    """Log onsets whose daily growth is a damped random walk, about the guide's if they are led."""

    step: float
    damping: float
    led: bool = False
    noise: float = ONSET_NOISE
    penalty: float = 0


class Burst(NamedTuple):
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


Course = Walk | Burst


class Reporting(NamedTuple):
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


def curve_prior(course: Course, days: int, level: float, end: int, guide: Gaussian | None) -> Gaussian:
    """Return the prior of the smooth log onsets. They end near `level`, and may fall from the day `end` on."""
    if isinstance(course, Burst):
        apart = np.sqrt(3) * abs(np.arange(days)[:, None] - np.arange(days)) / course.days
        mean = level - (course.fall * (np.arange(days) - end)).clip(0, LARGEST_FALL)
        return Gaussian(mean, course.level**2 + course.deviation**2 * (1 + apart) * np.exp(-apart))
    covariance = _walk_covariance(course, days)
    if guide and course.led:
        return Gaussian(guide.mean - guide.mean[-2 * WEEK :].mean() + level, covariance + guide.covariance)
    return Gaussian(np.full(days, level), covariance)


@lru_cache
def _walk_covariance(walk: Walk, days: int) -> FloatArray:
    day = np.arange(days)
    growth = walk.step**2 / (1 - walk.damping**2) * walk.damping ** abs(day[:, None] - day)
    since_level = 1.0 * (day[:, None] >= day) - (day <= days - 2 * WEEK)
    return LEVEL_VARIANCE + since_level @ growth @ since_level.T


@lru_cache
def daily_scatter(days: int, daily: float = ONSET_NOISE, weekday: float = ONSET_NOISE) -> FloatArray:
    """Return the covariance of the days' values about the smooth ones, from each day's noise and each weekday's."""
    day = np.arange(days)
    return daily**2 * np.eye(days) + weekday**2 * (((day[:, None] - day) % WEEK == 0) - 1 / WEEK)


def reporting_prior(reporting: Reporting, days: int, hazards: Hazards, guide: Gaussian | None) -> Gaussian:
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


def late_start_prior(reporting: Reporting, effort: FloatArray, hazards: Hazards) -> Gaussian:
    """Return a prior on reporting with a leap on the day on which a first estimate of the effort rises most."""
    rise = np.convolve(np.pad(effort, LEAP_DAYS, mode="edge"), np.repeat([1, -1], LEAP_DAYS), "valid")
    mean, covariance = reporting_prior(reporting, len(effort), hazards, None)
    before = (np.arange(len(mean)) < rise[: len(effort)].argmax()).astype(float)
    return Gaussian(mean - LEAP * before, covariance).widened(LEAP_DEVIATION * before)


@lru_cache
def _reporting_covariance(reporting: Reporting, days: int, delays: int, scale: float) -> FloatArray:
    lag, knots = np.arange(days, 0, -1), _knots(delays)
    effort = reporting.step**2 * np.minimum(lag[:, None], lag) + daily_scatter(days, reporting.noise, reporting.weekday)
    size = reporting.shape * np.where(knots == 1, 1.8, 1)  # The first day is the least like the others.
    shape = np.outer(size, size) * np.exp(-0.5 * (np.log(knots[:, None] / knots) / KNOT_MEMORY) ** 2)
    taper = 1 / (1 + reporting.taper * knots)
    shape = (shape + KNOT_NOISE**2 * np.eye(len(knots))) * np.outer(taper, taper)
    return block_diag(reporting.level**2 + scale**2 * effort, shape)
