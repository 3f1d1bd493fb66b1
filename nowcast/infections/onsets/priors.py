"""What is believed of onsets and of reporting before a line list is read. All of it is Gaussian.

The list alone cannot tell rising onsets with ever slower reporting from flat ones, so these beliefs matter.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logit

from nowcast.arrays import FloatArray
from nowcast.infections.gaussian import Gaussian
from nowcast.infections.onsets.likelihood import Hazards
from nowcast.known import WEEK

USUAL_HAZARD = 0.22  # A day, once the first days have passed.
SLOW_START = 1.0  # Taken off the log odds at a delay of one day, half of it at two, and so on.
KNOTS = 8  # Of the log odds by delay, evenly spread over the delay's logarithm.
KNOT_MEMORY, KNOT_NOISE = 0.9, 0.1
ONSET_NOISE = 0.1
LEVEL_VARIANCE = 9.0
WEEKDAY_EFFORT = 0.5
OWN_EFFORT = 0.5  # A place strays from its guide's effort so much less than the guide's own moves.


class Walk(NamedTuple):
    """Log onsets whose daily growth is a damped random walk, about the guide's if they are led."""

    step: float
    damping: float
    led: bool = False


class Reporting(NamedTuple):
    """Deviations of the log odds of being reported. Today's effort is near the usual one, and earlier ones walk away.

    So the slow start of an outbreak's reporting is not expected to return.
    step, noise, drift : of the effort, from day to day. shift, level : its mean and deviation today.
    shape, taper : of the part by delay, and how fast that shrinks as the delay grows.
    """

    step: float
    noise: float = 0.14
    shift: float = -0.2
    level: float = 0.7
    shape: float = 0.7
    taper: float = 0.03
    drift: float = 0.0


OUTBREAK = Walk(0.12, 0.75)  # Growth that lasts only days.
WALKS = (OUTBREAK, Walk(0.05, 0.85), Walk(0.012, 0.92))
LED_WALKS = (OUTBREAK, Walk(0.04, 0.88, led=True), Walk(0.01, 0.93, led=True))

# The first of each is reporting in flux. Without a guide little else is known then, so its delay has a firm shape.
IN_FLUX = Reporting(0.55, 0.35, shift=0.2, level=0.55, shape=0.25, taper=0.3, drift=0.08)
DRIFTING, CALM = Reporting(0.165), Reporting(0.033)
REPORTINGS, LED_REPORTINGS = (IN_FLUX, DRIFTING, CALM), (Reporting(0.55, 0.35), DRIFTING, CALM)

# A walk would shrink one great leap in effort, and take the cases that it brings for more onsets.
LATE_START = Reporting(0.2, 0.35, shift=0.0, level=0.55, shape=0.3, taper=0.2, drift=0.03)
LEAP, LEAP_DEVIATION, LEAP_DAYS = 2.0, 2.0, 3
LEAP_PENALTY = 1.5  # Off its log weight, since its day is chosen from the data.


@lru_cache
def usual_hazards(first: int, last: int) -> Hazards:
    """They rise towards the last delay, by which every case that counts has been reported."""
    delays, knots = np.arange(first, last + 1), _knots(last + 1 - first)
    hazard = USUAL_HAZARD / (1 - (1 - USUAL_HAZARD) ** (last + 1 - delays))
    basis = [np.interp(np.log(delays - first + 1), np.log(knots), knot) for knot in np.eye(len(knots))]
    return Hazards(first, logit(hazard.clip(max=0.95)) - SLOW_START / delays.clip(0.5), np.column_stack(basis))


def _knots(delays: int) -> FloatArray:
    return np.geomspace(1, delays, min(KNOTS, delays))


def curve_prior(walk: Walk, days: int, level: float, guide: Gaussian | None) -> Gaussian:
    """Of the smooth log onsets, whose last weeks lie roughly at `level`."""
    covariance = _walk_covariance(walk, days)
    if guide and walk.led:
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


def reporting_prior(reporting: Reporting, days: int, delays: int, guide: Gaussian | None) -> Gaussian:
    """Of the effort by day, and then the coefficients by delay."""
    if guide:
        return Gaussian(guide.mean, guide.covariance + _reporting_covariance(reporting, days, delays, OWN_EFFORT))
    mean = np.append(reporting.shift - reporting.drift * np.arange(days)[::-1], np.zeros(min(KNOTS, delays)))
    return Gaussian(mean, _reporting_covariance(reporting, days, delays, 1.0))


def late_start_prior(effort: FloatArray, delays: int) -> Gaussian:
    """As `reporting_prior`, with a leap on the day on which a first estimate of the effort rises most."""
    rise = np.convolve(np.pad(effort, LEAP_DAYS, mode="edge"), np.repeat([1, -1], LEAP_DAYS), "valid")
    mean, covariance = reporting_prior(LATE_START, len(effort), delays, None)
    before = (np.arange(len(mean)) < rise[: len(effort)].argmax()).astype(float)
    return Gaussian(mean - LEAP * before, covariance).widened(LEAP_DEVIATION * before)


@lru_cache
def _reporting_covariance(reporting: Reporting, days: int, delays: int, scale: float) -> FloatArray:
    lag, knots = np.arange(days, 0, -1), _knots(delays)
    effort = reporting.step**2 * np.minimum(lag[:, None], lag) + daily_scatter(days, reporting.noise, WEEKDAY_EFFORT)
    size = reporting.shape * np.where(knots == 1, 1.8, 1)  # The first day is the least like the others.
    shape = np.outer(size, size) * np.exp(-0.5 * (np.log(knots[:, None] / knots) / KNOT_MEMORY) ** 2)
    taper = 1 / (1 + reporting.taper * knots)
    shape = (shape + KNOT_NOISE**2 * np.eye(len(knots))) * np.outer(taper, taper)
    return block_diag(reporting.level**2 + scale**2 * effort, shape)
