"""A correction of the filters' bias and a calibration of their intervals, learned from how past estimates were revised.

A filter passes through every earlier day's estimate on its way to today's, so this replay costs nothing and needs
no stored run. Places learn together with the others at their depth in the geography.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from nowcast.arrays import FloatArray
from nowcast.infections.bank import FilterPosterior
from nowcast.known import WEEK
from nowcast.numerics import ewm_mean, ratio, shifted
from nowcast.observation.clean import Observations

WARM_UP_DAYS = 28
SETTLE_DAYS = 10  # Younger estimates have hardly been revised yet.
HALF_LIFE = 60
ENOUGH_CASES = 10  # A day with this many infections has half the weight of one with very many.
LARGEST_REVISION = 0.7
RIDGE = 1.0
GAP_HALF_LIFE = 14
RATE_SCALE, GAP_SCALE = 0.3, 0.5  # They give these features the size of a week's growth, so one ridge suits all.
LEAST_SCALE, LARGEST_SCALE = 0.7, 3.0
PRIOR_DAYS = 60  # A group's scale is shrunk to 1 with the weight of so many days.
PLACE_PRIOR_DAYS = 100  # A place's scale is shrunk to its group's with the weight of so many.


class BiasAndScale(NamedTuple):
    """A place's correction: `shift` is added to its log infections at REPLAY_AGE, and `scale` widens its errors."""

    shift: float
    scale: float


def learn_from_revisions(posteriors: dict[int, FilterPosterior], observed: Observations) -> dict[int, BiasAndScale]:
    depth, learned = observed.cases.signal.places.depth(), dict[int, BiasAndScale]()
    for level in range(depth.max() + 1):
        if group := [place for place in posteriors if depth[place] == level]:
            replays = np.stack([posteriors[place].replay for place in group], axis=1)
            learned.update(zip(group, map(BiasAndScale, *_learn(replays, group, observed)), strict=True))
    return learned


def _learn(replays: FloatArray, places: list[int], observed: Observations) -> tuple[FloatArray, FloatArray]:
    first, revision, expected, level = replays
    size = 1 / (1 + ENOUGH_CASES * np.exp(-first))
    age = np.arange(first.shape[1])[::-1]
    started = observed.cases.usable[places, -len(age) :].cumsum(axis=1) > 0
    weight = size * 0.5 ** (age / HALF_LIFE) * (age >= SETTLE_DAYS) * (started.cumsum(axis=1) > WARM_UP_DAYS)
    features = _features(level, places, size, observed)
    fitted = size * _regress(features, revision.clip(-LARGEST_REVISION, LARGEST_REVISION), weight)
    return fitted[:, -1], _scale(revision - fitted, expected, weight)


def _features(level: FloatArray, places: list[int], size: FloatArray, observed: Observations) -> FloatArray:
    """Return (features, places, days) predictors of an estimate's error, each known on its day, or else 0.

    They are the place's rate against the others', and for each indicator, its growth over a week and how far it
    has lately pulled away from the estimate.
    """
    rate = level - np.log(observed.cases.signal.places.population[places, None])
    counted = size * ~np.isnan(rate)
    features = np.zeros((1 + 2 * len(observed.indicators), *level.shape))
    features[0] = RATE_SCALE * (rate - ratio((counted * np.nan_to_num(rate)).sum(axis=0), counted.sum(axis=0), 0))
    for growth, gap, signal in zip(features[1::2], features[2::2], observed.indicators.values(), strict=True):
        covered = ~np.isnan(values := signal[places, -level.shape[1] :]).all(axis=1)
        parts = np.array([np.nan_to_num(values[covered]), ~np.isnan(values[covered])])
        total, days = convolve1d(parts, np.ones(WEEK), mode="constant", origin=-(WEEK // 2))
        apart = (logs := np.log(ratio(total, days * (total > 0), np.nan))) - level[covered]
        growth[covered], gap[covered] = logs - shifted(logs, WEEK), GAP_SCALE * (apart - ewm_mean(apart, GAP_HALF_LIFE))
    features[np.isnan(features.clip(-1, 1, out=features))] = 0
    return features


def _regress(features: FloatArray, revision: FloatArray, weight: FloatArray) -> FloatArray:
    """Return the fitted values of a ridge regression (Hoerl & Kennard 1970) that compares places within a day.

    What all places share on a day is mostly taken out, since a few months hold too few turning points to learn from.
    """
    total = weight.sum(axis=0) + weight.max(axis=0)  # As if of one more place, so that a lone one can learn too.
    rows, root = features - ratio(np.einsum("pd,fpd->fd", weight, features), total, 0)[:, None], np.sqrt(weight)
    rows = np.multiply(rows, root, out=rows).reshape(len(features), -1)
    moments = rows @ rows.T + RIDGE * np.eye(len(features))
    targets = rows @ (root * (revision - ratio((weight * revision).sum(axis=0), total, 0))).ravel()
    return np.tensordot(np.linalg.solve(moments, targets), features, 1)


def _scale(revision: FloatArray, expected: FloatArray, weight: FloatArray) -> FloatArray:
    """Return how much larger revisions were than expected. A place's is shrunk to its group's, and that to 1."""
    weight = weight * (expected > 0)
    sizes = (np.sqrt(np.pi / 2 * ratio(revision**2, expected, 0))).clip(max=2 * LARGEST_SCALE)
    total, count = (weight * sizes).sum(axis=1), weight.sum(axis=1)
    pooled = (total.sum() + PRIOR_DAYS) / (count.sum() + PRIOR_DAYS)
    return ((total + PLACE_PRIOR_DAYS * pooled) / (count + PLACE_PRIOR_DAYS)).clip(LEAST_SCALE, LARGEST_SCALE)
