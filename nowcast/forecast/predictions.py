"""Quantiles of days and weeks, from joint draws of each place's days.

Reported days are drawn from the completion, and the days after them from the headline's outlook.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from nowcast.arrays import FloatArray, IntArray, in_parallel
from nowcast.habits.batches import WEEK
from nowcast.known import Known, days_since_last
from nowcast.results import AHEAD, LACKING_DAYS, QUANTILES, Outlook, Predictions
from nowcast.revisions.fit import Completion
from nowcast.revisions.issues import LAGS

DRAWS = 1000
TAIL_DEGREES, TAIL_SCALE = 3, 0.9  # Of the completion's errors, which follow Student's t.
SKEW = 0.4  # What is still to come can be far more than expected, but not far less.
OUTLOOK_DEGREES = 8
GROWTH_MEMORY = 0.92

_RANKS = np.round(np.array(QUANTILES) * (DRAWS - 1)).astype(int)


@dataclass(frozen=True)
class _Deviates:
    """What all places' draws are made from. Days run along the first axis, oldest first, and draws along the second.

    errors : for each group of places, (LAGS, DRAWS). paths : (days of the outlook, DRAWS), with a variance near 1.
    """

    errors: dict[int, FloatArray]
    paths: FloatArray
    noise: FloatArray


def predict(known: Known, completion: Completion, outlook: Outlook, wanted: IntArray) -> Predictions:
    deviates = _deviates(known, completion)
    newest = known.days - 1 - known.days_late
    reported = np.flatnonzero(~np.isnan(known.reports).all(axis=0))
    step = WEEK if len(reported) > 1 and not (np.diff(reported) % WEEK).any() else 1
    rows: dict[int, tuple[IntArray, IntArray, FloatArray]] = {}

    def predict_part(part: slice) -> None:
        for place in wanted[part].tolist():
            first, draws = _draw_days(known, completion, outlook, deviates, place)
            ends = first + np.flatnonzero(~np.isnan(draws[WEEK - 1 :, 0])) + WEEK - 1
            past = ends[(ends <= newest) & ((newest - ends) % step == 0)]
            weeks = np.concatenate([past, ends[(ends > newest) & ((ends - newest) % WEEK == 0)]])
            days = past if step == 1 else past[:0]
            running = np.vstack([np.zeros(DRAWS), np.nan_to_num(draws).cumsum(axis=0)])
            totals = np.vstack([draws[days - first], running[weeks - first + 1] - running[weeks - first + 1 - WEEK]])
            totals.sort(axis=1)
            lengths = np.repeat([1, WEEK], [len(days), len(weeks)])
            rows[place] = known.days - np.concatenate([days, weeks]), lengths, totals[:, _RANKS].clip(0)

    in_parallel(predict_part, len(wanted))
    lag, days, quantiles = (np.concatenate(part) for part in zip(*map(rows.get, wanted.tolist()), strict=True))
    return Predictions(np.repeat(wanted, [len(rows[place][0]) for place in wanted]), lag, days, quantiles)


def _deviates(known: Known, completion: Completion) -> _Deviates:
    random = np.random.default_rng(known.as_of.toordinal())

    def student(days: int, degrees: float) -> FloatArray:
        """Each draw comes with its opposite, so that the median is exact."""
        half = random.normal(size=(days, DRAWS // 2)) * np.sqrt(degrees / random.chisquare(degrees, DRAWS // 2))
        return np.hstack([half, -half])

    width = LACKING_DAYS + AHEAD
    since = np.arange(width)[:, None] - np.arange(width)
    walk = ((since >= 0) * GROWTH_MEMORY ** since.clip(0)).cumsum(axis=0)
    paths = walk / np.linalg.norm(walk, axis=1, keepdims=True) @ student(width, OUTLOOK_DEGREES)
    noise, errors = random.normal(size=(width, DRAWS)), TAIL_SCALE * student(len(LAGS), TAIL_DEGREES)
    roots = {group: np.linalg.cholesky(covariance) for group, covariance in completion.covariances.items()}
    return _Deviates({group: root @ errors for group, root in roots.items()}, paths, noise)


def _draw_days(
    known: Known, completion: Completion, outlook: Outlook, deviates: _Deviates, place: int
) -> tuple[int, FloatArray]:
    """The first day, and (days, DRAWS) settled values up to four weeks after the newest day of any place.

    They start six days before the first that is not settled. A day that has no row and will get none is NaN.
    """
    newest = known.days - 1 - known.days_late
    own = known.days - int(days_since_last(completion.reports[place, None])[0])
    lacking = max(own, newest + 1 - LACKING_DAYS)
    first = min(max(completion.newest_issue + 1 - int(completion.open_lags[place]), 0), lacking) - (WEEK - 1)
    draws = np.full((newest + 1 + AHEAD - first, DRAWS), np.nan)
    days = np.arange(max(first, 0), own)
    draws[days - first] = _draw_reported(known, completion, deviates, place, days)
    ahead = slice(lacking - (newest + 1 - LACKING_DAYS), None)
    if not np.isnan(outlook.mean[place]).all():
        random = np.random.default_rng([known.as_of.toordinal(), zlib.crc32(known.places.geo_value[place].encode())])
        deviation, noise = outlook.deviation[place, ahead, None], outlook.noise[place]
        logs = deviation * deviates.paths[ahead] + np.sqrt(noise) * deviates.noise[ahead] - noise / 2
        means = outlook.mean[place, ahead, None] * np.exp(logs.clip(max=10))
        draws[lacking - first :] = outlook.unit[place] * random.poisson(means.clip(max=1e17))
    return first, draws


def _draw_reported(known: Known, completion: Completion, deviates: _Deviates, place: int, days: IntArray) -> FloatArray:
    expected, lags = completion.reports[place, days, None], (completion.newest_issue - days).clip(0, LAGS[-1])
    if not completion.revised[place]:
        return expected
    seen, errors = np.nan_to_num(known.reports[place, days, None]), deviates.errors[completion.group[place]][lags]
    deviation = np.nan_to_num(completion.deviation[place, lags] * (lags < completion.open_lags[place]))[:, None]
    skew = SKEW * (expected - seen) / (abs(expected - seen) + deviation + 1e-12)
    draws = expected + deviation * (errors + skew * (np.sqrt(1 + errors**2) - 1))
    return np.maximum(draws, seen if completion.only_rises else seen.clip(max=0))
