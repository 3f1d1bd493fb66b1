"""A season's highest week, past or to come: the relations `peaks` and `peak_weeks`."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.history import History
from nowcast.forecast.network.layers import LATER_WEEKS
from nowcast.forecast.paths import DRAWS, Paths, quantiles_of
from nowcast.forecast.sampler import Sampler
from nowcast.known import NO_PLACE, WEEK, YEAR_DAYS, Season
from nowcast.results import NO_SEASON, QUANTILES, WEEKS_AHEAD, Flag, Peak

LIKE_SEASONS, LIKE_SHARE = 5, 0.5  # So many earlier seasons offer their peak to this share of the paths.
LIKE_WEEKS, LIKE_SPREAD = 5, 0.5  # The deviations of its week, and of its logarithm.


class PeakDraws(NamedTuple):
    """The week and height of each path's peak. `weeks` are the season's, counted from the newest reported."""

    weeks: IntArray
    week: IntArray
    height: FloatArray

    @property
    def probabilities(self) -> FloatArray:
        return np.bincount(self.week - self.weeks[0], minlength=len(self.weeks)) / len(self.week)


def draw_peaks(sampler: Sampler, place: int, paths: Paths, season: Season) -> PeakDraws | None:
    """Take the highest of each path's weeks, the earlier weeks and those after it. Heights are in the input's unit.

    A week belongs to the season in which it ends. Returns None if there is nothing to go by.
    """
    history, later = sampler.history, sampler.later
    weeks = season.weeks(history.end)
    size = paths.case_in_week
    lags = paths.whole_weeks()
    drawn = (paths.days_late + 1 - lags) // WEEK
    inside, exact = (drawn >= weeks[0]) & (drawn <= weeks[-1]), weeks[weeks < min(drawn[0], WEEKS_AHEAD + 1)]
    week, height = np.zeros(DRAWS, int), np.full(DRAWS, -1.0)
    if (before := np.fmax(size * history.cases(place, exact), -1)).size:
        week[:], height[:] = exact[before.argmax()], before.max()
    for own, draws in zip(drawn[inside], paths.weeks(lags, cleaned=True)[inside], strict=True):
        week, height = np.where(draws > height, own, week), np.maximum(draws, height)
    if len(after := weeks[weeks > WEEKS_AHEAD] - WEEKS_AHEAD - 1):
        if after[0] >= LATER_WEEKS or not later.knows(place):
            return None
        ahead = paths.weeks(paths.weeks_ahead, cleaned=True) / size
        random = sampler.random(place, stream=1)
        which, cases = later.draw(place, ahead, range(after[0], after[-1] + 1), random)
        like_week, like_cases = _like_earlier_seasons(history, place, weeks, random)
        like = (like_week > WEEKS_AHEAD + after[0]) & (like_week <= weeks[-1]) & (like_cases > ahead[-1])
        which, cases = np.where(like, like_week - WEEKS_AHEAD - 1, which), np.where(like, like_cases, cases)
        week, height = np.where(size * cases > height, which + WEEKS_AHEAD + 1, week), np.maximum(size * cases, height)
    return PeakDraws(weeks, week, height.clip(max=paths.largest)) if height.min() >= 0 else None


def _like_earlier_seasons(
    history: History, place: int, weeks: IntArray, random: Generator
) -> tuple[IntArray, FloatArray]:
    """Draw peaks near those of the last seasons, as a week and its cases. The other draws have NaN cases.

    The network takes a season that starts late for a mild one more readily than real seasons warrant.
    """
    years = np.arange(1, LIKE_SEASONS + 1)[:, None] * YEAR_DAYS / WEEK
    seasons = history.cases(place, weeks - years.round().astype(int))
    seasons = np.nan_to_num(seasons[np.isnan(seasons).mean(axis=1) < 0.5])
    if not len(seasons):
        return np.zeros(DRAWS, int), np.full(DRAWS, np.nan)
    when, how_high = random.integers(len(seasons), size=(2, DRAWS))
    week = weeks[seasons.argmax(axis=1)][when] + random.normal(0, LIKE_WEEKS, DRAWS).round().astype(int)
    cases = seasons.max(axis=1)[how_high] * random.lognormal(0, LIKE_SPREAD, DRAWS)
    return week, np.where(random.random(DRAWS) < LIKE_SHARE, cases, np.nan)


def peak(sampler: Sampler, place: int, paths: Paths, season: Season | None) -> Peak | None:
    if not season or not (draws := draw_peaks(sampler, place, paths, season)):
        return None
    first_lag = paths.days_late + 1 - WEEK * int(draws.weeks[0])
    return Peak(place, *season, quantiles_of(draws.height, QUANTILES), first_lag, draws.probabilities)


def season_flags(seasons: list[Season | None], places: list[int]) -> list[Flag]:
    """Return one flag for the series if none of those places has seasons, and else one for each that has none."""
    lacking = [place for place in places if seasons[place] is None]
    detail = "The history shows no yearly season, so there is no peak. Load earlier years, or set model.season."
    return [Flag(place, NO_SEASON, detail) for place in ([NO_PLACE] if lacking == places else lacking)]
