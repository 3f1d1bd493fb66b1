"""What past estimates' revisions teach: a correction from indicators and other places, and the width of intervals.

A filter passes through every earlier day's estimate on its way to today's, so this replay costs nothing and needs
no stored run. Places learn together with the others at their depth in the geography.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d

from nowcast.arrays import FloatArray, IntArray
from nowcast.infections.posterior import FilterPosterior
from nowcast.known import WEEK
from nowcast.numerics import ratio
from nowcast.observation.clean import Observations

WARM_UP_DAYS = 28
SETTLE_DAYS = 10  # Younger estimates have hardly been revised yet.
HALF_LIFE = 60
ENOUGH_CASES = 10  # A day with this many infections has half the weight of one with very many.
LARGEST_REVISION = 0.7
RIDGE = 1.0
GAP_HALF_LIFE = 14
RATE_SCALE, GAP_SCALE = (
    0.3,
    0.5,
)  # Bring these features to about the size of a week's growth, for one ridge to suit all.
LEAST_SCALE, LARGEST_SCALE = 0.7, 3.0
PRIOR_DAYS = 60  # The weight of a scale of 1 in the group's,
PLACE_PRIOR_DAYS = 100  # and of the group's in a place's.


class BiasAndScale(NamedTuple):
    """shift : added to the log infections at REPLAY_AGE. scale : multiplies standard deviations."""

    shift: float
    scale: float


def learn_from_revisions(posteriors: dict[int, FilterPosterior], observed: Observations) -> dict[int, BiasAndScale]:
    learned: dict[int, BiasAndScale] = {}
    depth = observed.cases.signal.places.depth()
    for level in range(depth.max() + 1):
        if group := [place for place in posteriors if depth[place] == level]:
            shift, scale = _learn([posteriors[place] for place in group], np.array(group), observed)
            learned.update(zip(group, map(BiasAndScale, shift, scale), strict=True))
    return learned


def _learn(
    posteriors: list[FilterPosterior], places: IntArray, observed: Observations
) -> tuple[FloatArray, FloatArray]:
    first, revision = (
        np.array([posterior.first for posterior in posteriors]),
        np.array([posterior.revision for posterior in posteriors]),
    )
    size = 1 / (1 + ENOUGH_CASES * np.exp(-first))
    age = np.arange(first.shape[1])[::-1]
    started = observed.cases.usable[places, -len(age) :].cumsum(axis=1) > 0
    weight = size * 0.5 ** (age / HALF_LIFE) * (age >= SETTLE_DAYS) * (started.cumsum(axis=1) > WARM_UP_DAYS)
    features = [
        np.nan_to_num(feature).clip(-1, 1).astype(np.float32)
        for feature in _features(posteriors, places, size, observed)
    ]
    fitted = size * _regress(features, revision.clip(-LARGEST_REVISION, LARGEST_REVISION), weight)
    expected = np.array([posterior.revision_variance for posterior in posteriors])
    return fitted[:, -1], _scale(revision - fitted, expected, weight)


def _features(
    posteriors: list[FilterPosterior], places: IntArray, size: FloatArray, observed: Observations
) -> Iterator[FloatArray]:
    """(places, days) signs that an estimate was off, each from that day or earlier. NaN where there is none.

    They are the place's rate against the others', and for each indicator, its growth over a week and how far it
    has lately pulled away from the estimate.
    """
    level = np.array([posterior.week_level for posterior in posteriors])
    rate = level - np.log(observed.cases.signal.places.population[places, None])
    counted = size * ~np.isnan(rate)
    yield RATE_SCALE * (rate - ratio((counted * np.nan_to_num(rate)).sum(axis=0), counted.sum(axis=0), 0))
    for signal in observed.indicators.values():
        smooth = _trailing_mean(signal[places, -level.shape[1] :], np.ones(WEEK))
        logs = np.log(np.where(smooth > 0, smooth, np.nan))
        yield logs - np.pad(logs, ((0, 0), (WEEK, 0)), constant_values=np.nan)[:, :-WEEK]
        gap = logs - level
        yield GAP_SCALE * (gap - _trailing_mean(gap, 0.5 ** (np.arange(4 * GAP_HALF_LIFE) / GAP_HALF_LIFE)))


def _trailing_mean(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Skips NaN. Entry 0 of the weights is for the day itself."""
    means, rows = np.full(values.shape, np.nan), ~np.isnan(values).all(axis=1)
    top, bottom = (
        convolve1d(part, weights, mode="constant", origin=-(len(weights) // 2))
        for part in (np.nan_to_num(values[rows]), 1.0 - np.isnan(values[rows]))
    )
    means[rows] = ratio(top, bottom, np.nan)
    return means


def _regress(features: list[NDArray[np.float32]], revision: FloatArray, weight: FloatArray) -> FloatArray:
    """Fitted values of a ridge regression that compares places within a day.

    What all places share on a day is mostly taken out, since a few months hold too few turning points to learn from.
    """
    total = weight.sum(axis=0) + weight.max(axis=0)  # As if of one more place, so that a lone one can learn too.

    def within_day(values: NDArray[np.floating]) -> FloatArray:
        return values - ratio((weight * values).sum(axis=0), total, 0)

    # A row at a time, since all features together are large. Columns need no centring once the rows have it twice.
    columns: list[NDArray[np.floating]] = [*features, revision]
    rows = (within_day(within_day(feature)) * weight for feature in features)
    moments = np.array([[(row * column).sum() for column in columns] for row in rows])
    slopes = np.linalg.solve(moments[:, :-1] + RIDGE * np.eye(len(features)), moments[:, -1])
    return sum(
        (slope * feature for slope, feature in zip(slopes.tolist(), features, strict=True)), np.zeros(revision.shape)
    )


def _scale(revision: FloatArray, expected: FloatArray, weight: FloatArray) -> FloatArray:
    """How much larger revisions were than the model expected: each place's, shrunk to the group's, shrunk to 1."""
    weight = weight * (expected > 0)
    sizes = (np.sqrt(np.pi / 2 * ratio(revision**2, expected, 0))).clip(max=2 * LARGEST_SCALE)
    total, count = (weight * sizes).sum(axis=1), weight.sum(axis=1)
    pooled = (total.sum() + PRIOR_DAYS) / (count.sum() + PRIOR_DAYS)
    return ((total + PLACE_PRIOR_DAYS * pooled) / (count + PLACE_PRIOR_DAYS)).clip(LEAST_SCALE, LARGEST_SCALE)
