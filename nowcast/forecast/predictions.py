"""Quantiles of days and weeks, from joint draws of each place's days.

Reported days are drawn from the completion, and the days after them from the headline's outlook. Draws run along the
last axis. They are seeded by the nowcast date and the place's code.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from nowcast.arrays import FloatArray, IntArray, in_parallel
from nowcast.forecast.fit import Forecast, forecast_weeks
from nowcast.forecast.weeks import steady, unsteady
from nowcast.habits.weekdays import ratio
from nowcast.known import WEEK, Known, days_since_last
from nowcast.results import AHEAD, GROWTH_MEMORY, HORIZONS, LACKING_DAYS, QUANTILES, Outlook, Predictions
from nowcast.revisions.fit import Completion
from nowcast.revisions.issues import LAGS

DRAWS = 1000
TAIL_DEGREES, TAIL_SCALE = 3, 0.95  # Of the completion's errors, which follow Student's t.
SKEW = 0.5  # What is still to come can be far more than expected, but not far less.
LARGEST_LIFT = 1.05  # Of the mean, by that skew and the floor, which would otherwise inflate small counts.
OUTLOOK_DEGREES, OUTLOOK_SCALE = 8, 0.9
FORECAST_DEGREES = 10  # The regression's spread is their scale.
LARGEST_LOG_CHANGE, LARGEST_MEAN = 10, 1e17
REPORTED_WEEKS = 6


class WeekDraws(NamedTuple):
    """draws : (weeks, DRAWS) settled totals of the weeks that end `lag` days before `as_of`. A column is a path."""

    lag: IntArray
    draws: FloatArray


def quantiles_of(draws: FloatArray, levels: Sequence[float]) -> FloatArray:
    return np.sort(draws)[..., np.round(np.array(levels) * (DRAWS - 1)).astype(int)]


def predict(known: Known, completion: Completion, outlook: Outlook, wanted: IntArray) -> Predictions:
    """wanted : the places to predict."""
    sampler = _sampler(known, completion, outlook)
    rows: dict[int, Predictions] = {}

    def predict_part(part: slice) -> None:
        rows.update((place, sampler.predict(place)) for place in wanted[part].tolist())

    in_parallel(predict_part, len(wanted))
    return Predictions(*map(np.concatenate, zip(*(rows[place] for place in sorted(rows)), strict=True)))


def draw_weeks(known: Known, completion: Completion, outlook: Outlook, wanted: IntArray) -> dict[int, WeekDraws]:
    """The draws behind `predict`, for each place's last REPORTED_WEEKS weeks and those ahead."""
    sampler, weeks = _sampler(known, completion, outlook), {}
    for place in wanted.tolist():
        lags, days, draws = sampler.draw(place, REPORTED_WEEKS * WEEK)
        kept = (days == WEEK) & ((lags - 1 - known.days_late) % WEEK == 0)
        weeks[place] = WeekDraws(lags[kept], draws[kept].clip(0, known.largest))
    return weeks


def daily_forecasts(known: Known, predictions: Predictions) -> FloatArray:
    """`HeadlineFit.forecasts` for a weekly series: each day has its week's share, or a seventh of its total."""
    weeks = np.full((len(known.places), AHEAD // WEEK, len(QUANTILES)), np.nan)
    ahead = (known.days_late - predictions.lag) // WEEK
    weeks[predictions.place[ahead >= 0], ahead[ahead >= 0]] = predictions.quantiles[ahead >= 0]
    holding = (known.days_late + np.arange(1, HORIZONS + 1)) // WEEK
    return weeks.take(holding, axis=1, mode="clip") / known.summed_days


@dataclass(frozen=True)
class _Sampler:
    """end : the day after the newest reported.

    errors : for each group of places, (LAGS, DRAWS) in deviations.
    paths, noise : (days of the outlook, DRAWS) in deviations, of the trend and of single reports.
    """

    known: Known
    completion: Completion
    outlook: Outlook
    forecast: Forecast
    end: int
    errors: dict[int, FloatArray]
    paths: FloatArray
    noise: FloatArray
    deviates: FloatArray

    def predict(self, place: int) -> Predictions:
        """The blend keeps the order of the draws, so only their quantiles need it."""
        lags, days, draws, coming = self._periods(place, 0)
        ahead = self._blend(place, quantiles_of(coming, QUANTILES), quantiles_of(self.deviates, QUANTILES))
        quantiles = np.vstack([quantiles_of(draws, QUANTILES), ahead]).clip(0, self.known.largest)
        return Predictions(np.full(len(lags), place), lags, days, quantiles)

    def draw(self, place: int, least_days: int) -> tuple[IntArray, IntArray, FloatArray]:
        """Each period's lag, length and draws. The last `least_days` days have periods even if they are settled."""
        lags, days, draws, coming = self._periods(place, least_days)
        order = coming.argsort(axis=1)
        np.put_along_axis(coming, order, self._blend(place, np.sort(coming), self.deviates), axis=1)
        return lags, days, np.vstack([draws, coming])

    def _periods(self, place: int, least_days: int) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
        """As `draw`, but with the draws of the coming weeks apart, and as the headline has them."""
        own_end = self.known.days - int(days_since_last(self.completion.reports[place, None])[0])
        lacking, coming = self._unreported(place, min(self.end - own_end, LACKING_DAYS))
        open_from = self.completion.newest_issue + 1 - int(self.completion.open_lags[place])
        first = max(min(open_from, self.end - least_days), 0)
        first = min(first, self.end - len(lacking))
        draws = np.full((self.end - first + WEEK - 1, DRAWS), np.nan)  # From the start of the first day's week.
        if len(days := np.arange(max(first - WEEK + 1, 0), own_end)) and first < self.end:
            draws[days - self.end] = self._reported(place, days)
        draws[len(draws) - len(lacking) :] = lacking
        days = np.arange(first, self.end)
        days = days[~np.isnan(draws[days - self.end, 0]) & ((self.end - 1 - days) % self.known.step == 0)]
        periods = [(1, days, draws[days - self.end])] * (self.known.step == 1)
        periods += [(WEEK, days, self._weeks(draws, days - self.end))]
        periods += [(WEEK, self.end - 1 + WEEK * np.arange(1, len(coming) + 1), coming)]
        lengths, ends, totals = zip(*periods, strict=True)
        lags = self.known.days - np.concatenate(ends)
        return lags, np.repeat(lengths, list(map(len, ends))), np.vstack(totals[:-1]), coming

    def _weeks(self, draws: FloatArray, ends: IntArray) -> FloatArray:
        """The total, or of a share the mean, of the days that have a row in the week up to each of those rows."""
        present, within = ~np.isnan(draws[:, :1]), ends - np.arange(WEEK // self.known.step)[:, None]
        totals = np.where(present, draws, 0)[within].sum(axis=0)
        return totals / present[within].sum(axis=0) if self.known.is_share else totals

    def _blend(self, place: int, ranked: FloatArray, deviates: FloatArray) -> FloatArray:
        """The headline's quantiles of the coming weeks, each moved towards the regression's at the same deviate."""
        forecast, rows = self.forecast, WEEK // self.known.step if self.known.is_share else 1
        ours = forecast.centre[place, :, None] + forecast.spread[place, :, None] * deviates
        if not len(ranked) or np.isnan(ours).any():
            return ranked / rows
        theirs = steady(ranked / forecast.usual[place])
        return forecast.usual[place] * unsteady(theirs + forecast.weight * (ours - theirs)) / rows

    def _reported(self, place: int, days: IntArray) -> FloatArray:
        """(days, DRAWS), NaN on a day without a row."""
        completion = self.completion
        expected, lags = completion.reports[place, days, None], (completion.newest_issue - days).clip(0, LAGS[-1])
        if not completion.revised[place]:
            return expected
        seen, errors = np.nan_to_num(self.known.reports[place, days, None]), self.errors[completion.group[place]][lags]
        deviation = completion.deviation[place, lags, None]
        skew = SKEW * (expected - seen) / (abs(expected - seen) + deviation + 1e-12)
        draws = expected + deviation * (errors + skew * (np.sqrt(1 + errors**2) - 1))
        floor = seen if completion.only_rises else seen.clip(max=0)
        above = (draws - floor).clip(0)
        return floor + above * ratio(LARGEST_LIFT * (expected - floor), above.mean(axis=1, keepdims=True), 1).clip(0, 1)

    def _unreported(self, place: int, late: int) -> tuple[FloatArray, FloatArray]:
        """The last `late` days up to the newest reported, and the weeks after it. None if there is no outlook."""
        mean, deviation, noise, unit, _ = (part[place] for part in self.outlook)
        if np.isnan(mean).all():
            return np.empty((0, DRAWS)), np.empty((0, DRAWS))
        days = slice(LACKING_DAYS - late, None)
        logs = np.sqrt(noise) * self.noise[days] - noise / 2
        logs += deviation[days, None] * self.paths[days]
        means = np.exp(np.minimum(logs, LARGEST_LOG_CHANGE, out=logs), out=logs)
        means *= mean[days, None]
        means = np.vstack([means[:late], means[late:].reshape(-1, WEEK, DRAWS).sum(axis=1)])
        seed = self.known.as_of.toordinal(), zlib.crc32(self.known.places.geo_value[place].encode())
        counts = unit * np.random.default_rng(seed).poisson(means.clip(max=LARGEST_MEAN))
        return counts[:late], counts[late:]


def _sampler(known: Known, completion: Completion, outlook: Outlook) -> _Sampler:
    random, width = np.random.default_rng(known.as_of.toordinal()), LACKING_DAYS + AHEAD
    since = np.arange(width)[:, None] - np.arange(width)
    walk = ((since >= 0) * GROWTH_MEMORY ** since.clip(0)).cumsum(axis=0)
    walk *= OUTLOOK_SCALE / np.linalg.norm(walk, axis=1, keepdims=True)
    paths, noise = walk @ _student(random, width, OUTLOOK_DEGREES), random.normal(size=(width, DRAWS))
    apart = TAIL_SCALE * _student(random, len(LAGS), TAIL_DEGREES)
    errors = {group: np.linalg.cholesky(covariance) @ apart for group, covariance in completion.covariances.items()}
    forecast = forecast_weeks(known, completion.reports, outlook.foreseen)
    deviates = stdtrit(FORECAST_DEGREES, (np.arange(DRAWS) + 0.5) / DRAWS)
    return _Sampler(known, completion, outlook, forecast, known.days - known.days_late, errors, paths, noise, deviates)


def _student(random: np.random.Generator, size: int, degrees: int) -> FloatArray:
    """(size, DRAWS) of the multivariate t. Scales are evenly spread, and each draw comes with its opposite."""
    scales = np.sqrt(degrees / chdtri(degrees, (np.arange(DRAWS // 2) + 0.5) / (DRAWS // 2)))
    half = random.normal(size=(size, DRAWS // 2)) * scales
    return np.hstack([half, -half])
