"""The random numbers of a batch of simulated worlds. Arrays are (weeks, worlds, places), or broadcast to that."""

from typing import cast

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nowcast.arrays import BoolArray, FloatArray
from nowcast.known import WEEK, YEAR_DAYS


class Draws:
    """A seeded source of random arrays, with the calendar of its worlds.

    day : (weeks, worlds, 1) the days from the nearest New Year's Day to each week's last day.
    """

    def __init__(self, seed: int, weeks: int, worlds: int, places: int) -> None:
        self.random, self.shape = np.random.default_rng(seed), (weeks, worlds, places)
        days = self.uniform(0, YEAR_DAYS) + WEEK * np.arange(weeks)[:, None, None]
        self.day = days - YEAR_DAYS * np.round(days / YEAR_DAYS)

    def uniform(self, low: float | FloatArray, high: float | FloatArray) -> FloatArray:
        """Return one uniform number for each world."""
        return low + (high - low) * self.random.random((self.shape[1], 1))

    def log_uniform(self, low: float | FloatArray, high: float | FloatArray) -> FloatArray:
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def chance(self, probability: float | FloatArray) -> BoolArray:
        return self.uniform(0, 1) < probability

    def by_place(self) -> FloatArray:
        """Return a standard normal number for each world and place."""
        return self.random.standard_normal(self.shape[1:])

    def events(self, per_week: float | FloatArray, shared: bool = False) -> BoolArray:
        return self.random.random((*self.shape[:2], 1 if shared else self.shape[2]), "f4") < per_week

    def noise(self, shared: bool = False) -> FloatArray:
        shape = *self.shape[:2], 1 if shared else self.shape[2]
        return cast(FloatArray, self.random.standard_normal(shape, "f4"))  # Single precision is quicker, and enough.

    def drift(self, weeks: float | FloatArray, shared: bool = False) -> FloatArray:
        """Return an AR(1) process with a variance of 1, whose correlation falls by e in so many weeks."""
        values, kept = self.noise(shared), np.exp(-1 / np.asarray(weeks))
        for week in range(1, len(values)):
            values[week] = kept * values[week - 1] + np.sqrt(1 - kept**2) * values[week]
        return values

    def season(self, peak_day: float | FloatArray) -> FloatArray:
        return np.cos((2 * np.pi / YEAR_DAYS * (self.day - peak_day)).astype("f4"))

    def around(self, day: float | FloatArray, width: float | FloatArray) -> FloatArray:
        """Return a bell that is 1 for a week that ends on that day of the year. Its width is in days."""
        away = (self.day - day + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2
        return np.exp(-0.5 * (away / width).astype("f4") ** 2)

    def custom(self, blur: float, shared: bool = False) -> FloatArray:
        """Return a random pattern that every year repeats, as school terms do. It is smoothed over `blur` weeks."""
        pattern = gaussian_filter1d(self.noise(shared)[:52], blur, axis=0, mode="wrap")
        week = (self.day % YEAR_DAYS * (52 / YEAR_DAYS)).astype(int) % 52
        return np.take_along_axis(pattern / pattern.std(), week, axis=0)
