"""Drawing the paths. Each continues one draw of the completed series, and all places share a part of their errors.

A place's paths are drawn when they are asked for, since those of thousands would not fit in memory. They are seeded by
its code and the newest day reported, so they do not move between two runs that know the same.
"""

import zlib

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri, ndtri

from nowcast.arrays import BoolArray, FloatArray
from nowcast.forecast.ensemble import Ensemble
from nowcast.forecast.history import LEVELS, History, box_cox, inverse_box_cox
from nowcast.forecast.network.predict import LaterPeaks
from nowcast.forecast.paths import DRAWS, Paths
from nowcast.known import WEEK
from nowcast.numerics import last
from nowcast.observation.clean import Cleaned
from nowcast.observation.revisions.fit import TAIL_DEGREES
from nowcast.observation.revisions.sums import CHILDREN_TOGETHER
from nowcast.observation.units import holds_counts
from nowcast.results import HORIZONS, WEEKS_AHEAD

REPORTED_WEEKS = 4  # Paths cover at least so many reported weeks.
CARRIED = 0.5  # The part of an error in the newest week that lasts. Members take some of any week for noise.
DAY_DEGREES, DAY_SCALE, DAY_LIMIT = 4, 1.2, 6  # A coming day's noise follows Student's t, up to a limit.
LARGEST_DEVIATION = 1.2  # This limits the deviation of the logarithm of a day without a usable report.

SCORES = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
INTERPOLATION = np.array([np.interp(SCORES, ndtri(LEVELS), unit) for unit in np.eye(len(LEVELS))])  # (LEVELS, DRAWS)
T_SCALES = np.tile(np.sqrt(TAIL_DEGREES / chdtri(TAIL_DEGREES, (np.arange(DRAWS // 2) + 0.5) / (DRAWS // 2))), 2)


class Sampler:
    """The source of every place's paths. Its arrays end on the newest day of any place, as `History.daily` does."""

    def __init__(self, cases: Cleaned, history: History, ensemble: Ensemble, least_days: int) -> None:
        """Prepare paths that reach back at least `least_days` before the nowcast date."""
        signal, self._cases, self.history, self.ensemble = cases.signal, cases, history, ensemble
        self._period, self._late, self._counted = signal.period, signal.days_late, holds_counts(signal)
        self._end, self._seed = signal.days - self._late, history.end.toordinal() + 1
        self._least_days = max(least_days - self._late, REPORTED_WEEKS * WEEK)
        self._weeks = max(WEEKS_AHEAD, (self._late + HORIZONS) // WEEK + 1)
        self.places, daily = list(history.projections), cases.case_size[:, None] * history.daily
        self._expected = daily.reshape(len(daily), -1, self._period).sum(axis=-1)
        zeros = np.array([0 * pattern.reports for pattern in cases.patterns])  # Some places omit theirs.
        parts = (np.where(np.isnan(part), zeros, part) for part in (signal.values, cases.completion.reports))
        self._seen, self._completed = map(self._by_row, parts)
        self._scale, self._usable = self._by_row(cases.scale), ~np.isnan(self._by_row(cases.daily))
        self.later, random = LaterPeaks(history), np.random.default_rng(self._seed)
        self._shared_ahead, self._cholesky = _normals(random, self._weeks), np.linalg.cholesky(ensemble.between_weeks)
        days = self._weeks * WEEK, DRAWS  # Only each day's own distribution is published, so places can share these.
        self._day_noise = (DAY_SCALE * random.standard_t(DAY_DEGREES, days)).clip(-DAY_LIMIT, DAY_LIMIT).astype("f4")
        self._day_chance = random.random(days)
        self._shared_revisions = _normals(random, self._expected.shape[1])

    def random(self, place: int, stream: int = 0) -> Generator:
        return np.random.default_rng((self._seed, zlib.crc32(self.history.places.geo_value[place].encode()), stream))

    def draw(self, place: int) -> Paths:
        cases, signal, period = self._cases, self._cases.signal, self._period
        random = self.random(place)
        has_row, ahead = np.isfinite(self._seen[place]), _normals(random, self._weeks)
        lags = self._late + 1 + period * np.arange(len(has_row))[::-1]
        newest = int(lags[has_row][-1])
        open_lag = signal.days - cases.completion.newest_issue + cases.completion.open_lags[place] - 1
        is_open = has_row & (lags <= open_lag) & cases.completion.revised[place]
        days = max(self._least_days, max(newest + WEEK, lags[is_open].max(initial=0)) + WEEK - 1 - self._late)
        size = min(-(-days // WEEK) * WEEK // period, len(lags))
        settled, cleaned = both = np.empty((2, size + self._weeks * WEEK // period, DRAWS))
        lacking = self._recent(place, is_open[-size:], random, settled[:size], cleaned[:size])
        both[:, size:] = coming = self._coming(place, cleaned[:size][-WEEK // period :].sum(axis=0), ahead)
        if signal.is_level:
            both.clip(max=signal.largest, out=both)
        elif period == 1:
            self._batch(place, settled, cleaned, np.append(lacking, np.ones(len(coming), bool)))
        week = self._seen[place, has_row & (lags >= newest) & (lags < newest + WEEK)]
        reported, is_open = week.mean() if signal.is_level else week.sum(), is_open[-size:] | lacking
        noise = cases.patterns[place].noise[-1] * period / WEEK  # Unlike the history, paths fill in all days.
        unit = signal.is_level, self._counted, signal.largest, cases.case_size[place], noise
        lags, is_open = lags[-size] - period * np.arange(len(cleaned)), np.append(is_open, [False] * len(coming))
        draws = settled, cleaned, self._expected[place, :-size]
        return Paths(period, self._late, *unit, lags, *draws, is_open, newest, reported)

    def _by_row(self, by_day: FloatArray) -> FloatArray:
        days = last(by_day[:, : by_day.shape[1] - self._late], self.history.daily.shape[1])
        return days[:, self._period - 1 :: self._period]

    def _recent(
        self, place: int, is_open: BoolArray, random: Generator, settled: FloatArray, cleaned: FloatArray
    ) -> BoolArray:
        """Fill in the settled and the cleaned draws of the last rows, and return those that are not reported yet."""
        parts, size = (self._seen, self._completed, self._expected, self._scale), len(is_open)
        seen, completed, expected, scale = (part[place, -size:] for part in parts)
        has_row, usable = np.isfinite(seen), self._usable[place, -size:]
        settled[:], cleaned[:] = np.where(has_row, completed, 0)[:, None], expected[:, None]
        if len(rows := np.flatnonzero(is_open)[::-1]):
            days, shared = self._end - 1 - self._period * (size - 1 - rows), self._shared_revisions[size - 1 - rows]
            deviates = CHILDREN_TOGETHER**0.5 * shared + (1 - CHILDREN_TOGETHER) ** 0.5 * _normals(random, len(rows))
            settled[rows] = self._cases.completion.draw(place, days, seen[rows], T_SCALES * deviates)
            cleaned[rows] += scale[rows, None] * (settled[rows] - completed[rows, None])
        if len(rows := np.flatnonzero(~usable)):
            cleaned[rows] = expected[rows, None] * self._gap_errors(place, rows - size, random)
        # A week's row that is left out for being far too low is a placeholder, which will be replaced.
        placeholder = ~usable & (completed * scale < expected) & (self._period == WEEK)
        lacking = np.logical_and.accumulate((~has_row | placeholder)[::-1])[::-1]
        unknown = lacking | (~has_row & ~usable) | (placeholder & is_open)
        if unknown.any():
            settled[unknown] = cleaned[unknown] / scale[unknown, None]
        settled[: has_row.argmax() * ~np.isfinite(self._seen[place, :-size]).any()] = np.nan
        return lacking

    def _gap_errors(self, place: int, rows: np.ndarray, random: Generator) -> FloatArray:
        """Return factors for rows without a usable report: the error of the curve, and each report's own noise."""
        deviation = self.history.projections[place].deviation[self._period // 2 :: self._period][rows]
        cases = self._expected[place, rows] / self._cases.case_size[place]
        noise = np.log1p(self._cases.patterns[place].noise[-1] + 1 / (cases + 0.5))[:, None]
        normals, deviation = _normals(random, len(rows) + 1), deviation.clip(max=LARGEST_DEVIATION)[:, None]
        return np.exp(deviation * normals[0] + np.sqrt(noise) * normals[1:] - noise / 2)

    def _coming(self, place: int, newest_week: FloatArray, normals: FloatArray) -> FloatArray:
        """Return the rows ahead. Each draw keeps its error in the newest week. Past the ensemble it walks at random.

        The values are evenly spread, so that quantiles do not jitter. The copula only puts them in order.
        """
        loading, size = self.ensemble.loading[place], self._cases.case_size[place]
        scores = loading * self._shared_ahead + np.sqrt(1 - loading**2) * normals
        order = (self._cholesky @ scores[:WEEKS_AHEAD]).argsort(axis=1)
        levels = np.empty(order.shape)
        for own, ranks, values in zip(levels, order, self.ensemble.quantiles[place] @ INTERPOLATION, strict=True):
            own[ranks] = values
        if self._weeks > WEEKS_AHEAD:
            levels = np.vstack([levels, levels[-1] + (levels[-1] - levels[-2]).std() * scores[WEEKS_AHEAD:].cumsum(0)])
        usual, expected = size * self.history.usual[place], self._expected[place, -WEEK // self._period :].sum()
        weeks = usual * inverse_box_cox(levels + CARRIED * (box_cox(newest_week / usual) - box_cox(expected / usual)))
        return weeks if self._period == WEEK else self._split(place, weeks, expected)

    def _split(self, place: int, weeks: FloatArray, newest_week: float) -> FloatArray:
        """Share each week's draw among its days, by the trend of the median, the weekdays and the reports' noise."""
        pattern, days = self._cases.patterns[place], np.arange(len(weeks) * WEEK)
        medians = np.append(newest_week, np.sort(weeks)[:, DRAWS // 2])
        logs = np.log(medians / self._cases.case_size[place] + 0.01)
        means = np.exp(np.interp(days, WEEK * np.arange(-1, len(weeks)) + WEEK // 2, logs)) / WEEK
        means *= pattern.weekday[-WEEK:].take((days - self._late) % WEEK, mode="wrap")
        noise = np.log1p(pattern.noise[-1] + 1 / means)[:, None]
        middle = (np.log(means)[:, None] - noise / 2).astype("f4")  # Single precision is twice as quick, and enough.
        weights = np.exp(np.sqrt(noise, dtype="f4") * self._day_noise + middle).reshape(-1, WEEK, DRAWS)
        return (weights * (weeks / weights.sum(axis=1, dtype=float))[:, None]).reshape(-1, DRAWS)

    def _batch(self, place: int, settled: FloatArray, cleaned: FloatArray, unreported: BoolArray) -> None:
        """Move the cases of the days on which the place will not report into its next report, in `settled`."""
        start, chance = self._cases.patterns[place].chance_of_silence()
        if not chance.any():
            return
        rows = min(self._end - start + self._weeks * WEEK, len(settled))
        days = self._end + self._weeks * WEEK - np.arange(rows, 0, -1)
        silent = self._day_chance[days % len(self._day_chance)] < chance[(days - start) % WEEK, None]
        totals = np.maximum.accumulate(np.where(silent, 0, cleaned[-rows:].clip(0).cumsum(axis=0)))
        settled[-rows:][unreported[-rows:]] = np.diff(totals, axis=0, prepend=0)[unreported[-rows:]]


def _normals(random: Generator, rows: int) -> FloatArray:
    """Return (rows, DRAWS) standard normal numbers. Each draw comes with its opposite, so the median is exact."""
    half = random.standard_normal((rows, DRAWS // 2))
    return np.concatenate([half, -half], axis=1)
