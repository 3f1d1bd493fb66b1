"""Each place's season: the one that is set, or the year from one usual low to the next."""

from datetime import date, timedelta

import numpy as np
from scipy.ndimage import uniform_filter1d

from nowcast.arrays import FloatArray
from nowcast.forecast.history import ENOUGH_CASES, History, smoothed
from nowcast.known import WEEK, YEAR_DAYS, Season, day_in
from nowcast.numerics import known_mean, ratio
from nowcast.settings import SeasonSettings

LEAST_WEEKS = 80  # A wave must have had the time to come again.
# The share of the variance about the trend that a yearly cycle must explain. Chance alone explains more of a short
# history, and more of one place among many.
LEAST_SHARE, SHARE_OF_ONE_YEAR, FURTHER_OWN_SHARE = 0.25, 0.7, 0.2
BANDWIDTH = 1.5  # Weeks.
SLIGHT = 0.02  # A swing in the level that counts as none. It is about 8%.


def read_seasons(history: History, given: SeasonSettings | None) -> list[Season | None]:
    """Return the newest season that has begun by the end of next week, or None for a place without seasons."""
    next_week = history.end + timedelta(WEEK)
    if given:
        start = _newest(*given.first_day, next_week)
        end = day_in(start.year + (given.last_day < given.first_day), *given.last_day)
        return [Season(start, end)] * len(history.usual)
    lows = [round(np.angle(-cycle) / (2 * np.pi) * 12) % 12 + 1 if cycle else None for cycle in yearly_cycles(history)]
    starts = [_newest(month, 1, next_week) if month else None for month in lows]
    return [Season(start, start.replace(start.year + 1) - timedelta(1)) if start else None for start in starts]


def yearly_cycles(history: History) -> np.ndarray:
    """Return each place's first harmonic, or 0. Its angle is the time of the high, and its square the share explained.

    A place takes that of all places together, unless they have none or it has a clear one that opposes theirs.
    """
    if history.level.shape[1] < LEAST_WEEKS:
        return np.zeros(len(history.usual), complex)
    level = smoothed(history.with_proxies(), BANDWIDTH)
    swing, weeks = level - _yearly_means(level), (~np.isnan(level)).sum(axis=1)
    angle = 2 * np.pi / YEAR_DAYS * history.days_of_year
    cosine, sine, variance = (known_mean(swing * part, otherwise=0) for part in (np.cos(angle), np.sin(angle), swing))
    own = (weeks >= LEAST_WEEKS) * (cosine + 1j * sine) * np.sqrt(2 / (variance + SLIGHT**2))
    needed = (SHARE_OF_ONE_YEAR * YEAR_DAYS / WEEK / weeks.clip(1)).clip(LEAST_SHARE)
    weight = (weeks >= LEAST_WEEKS) * history.usual / (history.usual + ENOUGH_CASES)
    common = weight @ own / (weight.sum() + 1e-9)
    common *= abs(common) ** 2 >= needed.min()
    is_own = ((own * common.conjugate()).real <= 0) & (abs(own) ** 2 >= needed + FURTHER_OWN_SHARE)
    return np.where(is_own, own, common)


def _yearly_means(level: FloatArray) -> FloatArray:
    """Return the mean of the year around each week. Near either end, it is that of the first or last whole year."""
    half = int(YEAR_DAYS / WEEK / 2)
    total, count = uniform_filter1d(np.array([np.nan_to_num(level), ~np.isnan(level)]), 2 * half, mode="constant")
    first = (~np.isnan(level)).argmax(axis=1)[:, None]
    weeks = np.arange(level.shape[1]).clip(first + half, level.shape[1] - half)
    return np.take_along_axis(ratio(total, count.round(6), np.nan), weeks, axis=1)


def _newest(month: int, day: int, latest: date) -> date:
    """Return the last such day of the year up to `latest`."""
    return day_in(latest.year - (day_in(latest.year, month, day) > latest), month, day)
