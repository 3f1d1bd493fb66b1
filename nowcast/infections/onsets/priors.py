"""What is believed of onsets and of reporting before a line list is read. All of it is Gaussian.

The list alone cannot tell rising onsets with ever slower reporting from flat ones, so these beliefs matter.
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

USUAL_HAZARD = 0.22  # A day, once the first days have passed.
SLOW_START = 1.0  # Taken off the log odds at a delay of one day, half of it at two, and so on.
KNOTS = 8  # Of the log odds by delay, evenly spread over the delay's logarithm.
KNOT_MEMORY, KNOT_NOISE = 0.9, 0.1
ONSET_NOISE = 0.1
LEVEL_VARIANCE = 9.0
OWN_EFFORT = 0.5  # A place strays from its guide's effort so much less than the guide's own moves.


class Walk(NamedTuple):
    """Log onsets whose daily growth is a damped random walk, about the guide's if they are led."""

    step: float
    damping: float
    led: bool = False
    noise: float = ONSET_NOISE


class Burst(NamedTuple):
    """Log onsets that stay near the level of those listed: a Matérn process of order 3/2 (Rasmussen & Williams 2006).

    days : its length scale. level : the deviation of its mean. noise : of each day about it.
    """

    days: float
    deviation: float
    level: float
    noise: float = ONSET_NOISE


Course = Walk | Burst


class Reporting(NamedTuple):
    """Deviations of the log odds of being reported. Today's effort is near the usual one, and earlier ones walk away.

    So the slow start of an outbreak's reporting is not expected to return.
    step, noise, drift : of the effort, from day to day. shift, level : its mean and deviation today.
    shape, taper : of the part by delay, and how fast that shrinks as the delay grows.
    delay : the mean and variance of a gamma distribution whose hazards take the place of the usual ones. penalty : off its log weight.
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
    penalty: float = 0


OUTBREAK = Walk(0.12, 0.75)  # Growth that lasts only days.
WALKS = (OUTBREAK, Walk(0.05, 0.85), Walk(0.012, 0.92))
LED_WALKS = (OUTBREAK, Walk(0.04, 0.88, led=True), Walk(0.01, 0.93, led=True))

# The first of each is reporting in flux. Without a guide little else is known then, so its delay has a firm shape.
IN_FLUX = Reporting(0.55, 0.35, shift=0.2, level=0.55, shape=0.25, taper=0.3, drift=0.08)
DRIFTING, CALM = Reporting(0.165), Reporting(0.033)
REPORTINGS, LED_REPORTINGS = (IN_FLUX, DRIFTING, CALM), (Reporting(0.55, 0.35), DRIFTING, CALM)

# A walk would shrink one great leap in effort, and take the cases that it brings for more onsets.
# It has a penalty, since its day is chosen from the data.
LATE_START = Reporting(0.2, 0.35, shift=0.0, level=0.55, shape=0.3, taper=0.2, drift=0.03, penalty=1.5)
LEAP, LEAP_DEVIATION, LEAP_DAYS = 2.0, 2.0, 3

# A field outbreak may be over in days, and be reported within hours. Its first days look like the start of a far larger
# one that is reported slowly. Those are rarer, so a longer delay has a larger penalty, and the level is held.
BURSTS = (Burst(12, 1.1, 1), Burst(2, 1.3, 1, 0.25))
STEADY: "Beliefs" = {
    Reporting(
        0.02, 0.07, 0, 0.65, 0.55, weekday=weekday, delay=(mean, mean**2 / 2 + 1 / 6), penalty=penalty + rarer
    ): tuple(burst._replace(level=level) for burst in BURSTS)
    for mean, level, penalty in ((0.8, 0.4, -2.7), (2.5, 0.55, -1.1), (7, 0.7, 0.5))
    for weekday, rarer in ((0.2, 0), (1, 0.7))
}
GIVEN = Reporting(0.02, 0.07, 0, 0.2, 0.2, penalty=-4)  # With the delay that the user has given.
GIVEN_BURSTS = tuple(burst._replace(level=2) for burst in BURSTS)
AT_ONCE = Reporting(0, 0.01, shift=12, level=0.01, shape=0.01, weekday=0)  # That of a list of onsets alone.


Beliefs = dict[Reporting, tuple[Course, ...]]  # Each kind of reporting, and the courses that are fitted with it.


def beliefs(listing: Listing, led: bool, new: bool, given: tuple[float, float] | None) -> Beliefs:
    """Return those about a place. led : it has a guide. given : the mean and variance of a delay that was supplied."""
    small, onsets_only = listing.small, listing.whole.has_onsets_only
    if led:
        courses = (*LED_WALKS[1:], BURSTS[1]) if small else LED_WALKS
        return dict.fromkeys((CALM,) if onsets_only else LED_REPORTINGS, courses)
    if onsets_only:
        return {AT_ONCE: (*WALKS, *BURSTS)}
    usual: Beliefs = dict.fromkeys((IN_FLUX, DRIFTING, LATE_START), BURSTS)
    usual = usual if small else dict.fromkeys((*REPORTINGS, LATE_START), WALKS)
    steady = {GIVEN._replace(delay=given): GIVEN_BURSTS} if given else STEADY
    return {**usual, **steady} if new or small else usual


@lru_cache
def usual_hazards(first: int, last: int) -> Hazards:
    """They rise towards the last delay, by which every case that counts has been reported."""
    delays, knots = np.arange(first, last + 1), _knots(last + 1 - first)
    hazard = USUAL_HAZARD / (1 - (1 - USUAL_HAZARD) ** (last + 1 - delays))
    basis = [np.interp(np.log(delays - first + 1), np.log(knots), knot) for knot in np.eye(len(knots))]
    return Hazards(first, logit(hazard.clip(max=0.95)) - SLOW_START / delays.clip(0.5), np.column_stack(basis))


def _knots(delays: int) -> FloatArray:
    return np.geomspace(1, delays, min(KNOTS, delays))


def curve_prior(course: Course, days: int, level: float, guide: Gaussian | None) -> Gaussian:
    """Of the smooth log onsets, whose last weeks lie roughly at `level`."""
    if isinstance(course, Burst):
        apart = np.sqrt(3) * abs(np.arange(days)[:, None] - np.arange(days)) / course.days
        return Gaussian(np.full(days, level), course.level**2 + course.deviation**2 * (1 + apart) * np.exp(-apart))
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
    """Of the effort by day, and then the coefficients by delay."""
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


def late_start_prior(effort: FloatArray, hazards: Hazards) -> Gaussian:
    """As `reporting_prior`, with a leap on the day on which a first estimate of the effort rises most."""
    rise = np.convolve(np.pad(effort, LEAP_DAYS, mode="edge"), np.repeat([1, -1], LEAP_DAYS), "valid")
    mean, covariance = reporting_prior(LATE_START, len(effort), hazards, None)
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
