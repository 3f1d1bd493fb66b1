"""Each place's season: the one that is set, or the year from one usual low to the next."""

import calendar
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from nowcast.arrays import FloatArray
from nowcast.forecast.history import ENOUGH_CASES, History
from nowcast.known import WEEK, YEAR_DAYS
from nowcast.numerics import blurred, known_mean, ratio
from nowcast.settings import SeasonSettings

LEAST_WEEKS = 80  # A wave must have had the time to come again.
LEAST_SHARE = 0.35  # Of the variance about the trend, which a yearly cycle must explain.
BLUR = 1.5  # Weeks.
SLIGHT = 0.02  # A swing in the level that counts as none. It is about 8%.


class Season(NamedTuple):
    start: date
    end: date


def read_seasons(history: History, given: SeasonSettings | None) -> list[Season | None]:
    """Return the newest season that has begun by the end of next week, or None for a place without seasons."""
    next_week = history.end + timedelta(WEEK)
    if given:
        start = _newest(*given.first_day, next_week)
        end = _newest(*given.last_day, _newest(*given.first_day, start + timedelta(366)) - timedelta(1))
        return [Season(start, end)] * len(history.usual)
    seasons: list[Season | None] = []
    for cycle in yearly_cycles(history):
        if abs(cycle) ** 2 < LEAST_SHARE:
            seasons.append(None)
        else:
            start = _newest(round(np.angle(-cycle) / (2 * np.pi) * 12) % 12 + 1, 1, next_week)
            seasons.append(Season(start, start.replace(start.year + 1) - timedelta(1)))
    return seasons


def yearly_cycles(history: History) -> np.ndarray:
    """Return each place's first harmonic. Its angle is the time of the high, and its square the variance explained.

    A place takes that of all places together, unless it has a clear cycle of its own that theirs would deny.
    """
    if history.level.shape[1] < LEAST_WEEKS:
        return np.zeros(len(history.usual), complex)
    level = blurred(history.with_stand_ins(), BLUR)
    swing, enough = level - _yearly_means(level), (~np.isnan(level)).sum(axis=1) >= LEAST_WEEKS
    angle = 2 * np.pi / YEAR_DAYS * history.days_of_year
    cosine, sine, variance = (known_mean(swing * part, otherwise=0) for part in (np.cos(angle), np.sin(angle), swing))
    own = enough * (cosine + 1j * sine) * np.sqrt(2 / (variance + SLIGHT**2))
    weight = enough * history.usual / (history.usual + ENOUGH_CASES)
    common = weight @ own / (weight.sum() + 1e-9)
    denied = (abs(common) ** 2 < LEAST_SHARE) | ((own * common.conjugate()).real < 0)
    return np.where(denied & (abs(own) ** 2 >= LEAST_SHARE), own, common)


def _yearly_means(level: FloatArray) -> FloatArray:
    """Return the mean of the year around each week. Near either end, it is that of the first or last whole year."""
    half = int(YEAR_DAYS / WEEK / 2)
    total, count = uniform_filter1d(np.array([np.nan_to_num(level), ~np.isnan(level)]), 2 * half, mode="constant")
    first = (~np.isnan(level)).argmax(axis=1)[:, None]
    weeks = np.arange(level.shape[1]).clip(first + half, level.shape[1] - half)
    return np.take_along_axis(ratio(total, count.round(6), np.nan), weeks, axis=1)


def _newest(month: int, day: int, latest: date) -> date:
    """Return the last such day of the year up to `latest`. In other years, 29 February is the 28th."""
    days = (date(year, month, min(day, calendar.monthrange(year, month)[1])) for year in (latest.year, latest.year - 1))
    return next(own for own in days if own <= latest)
