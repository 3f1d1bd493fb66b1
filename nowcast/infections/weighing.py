"""The reports' curve of infections and the line list's, averaged on the log scale. Arrays run by age, newest first."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.infections.gaussian import Gaussian, above_background, mixture, with_background
from nowcast.infections.levels import Level, listed_level
from nowcast.infections.onsets.fit import Onsets
from nowcast.infections.onsets.posterior import Posterior
from nowcast.infections.posterior import REPLAYED_AGES, FilterPosterior
from nowcast.observation.listing import REPLAYS

FIRST_WEIGHTS = np.array([0.25, 0.3])  # The list's without hindsight, where reporting is calm and where it is in flux.
FIRST_WORTH = 6.0  # What they count for against hindsight.
NEW_WEIGHTS = np.array([0.45, 0.95])  # The same for a new outbreak as a whole, which has no hindsight.
UNKNOWN_WAITING = 1.0  # The deviation of the log of the cases still to come, while nothing is known of the delay.


class Weighed(NamedTuple):
    """One place's pooled curve of log infections, with the line list's weight in it."""

    curve: Gaussian
    weight: float
    level: Level


def weigh(
    onsets: Onsets, curves: Mapping[int, Gaussian], posteriors: Mapping[int, FilterPosterior], ages: int, unseen: float
) -> dict[int, Weighed]:
    """Pool the line list's curves with `curves`, which are the reports'. `unseen` comes from `unseen_delays`."""
    window, weighed = onsets.listing.window, {}
    both = _Curves(onsets, {place: curves[place].over(window) for place in onsets.source if place in curves})
    weights = _learn_weights(both, posteriors)
    for place in both.reported:
        (curve, weight), waiting = both.blend(place, weights), 1 - onsets.by_age(place).seen[:window]
        level = listed_level(onsets, place, curve.mean, min(window, ages))
        weighed[place] = Weighed(curve.widened(UNKNOWN_WAITING * unseen * weight * waiting), weight, level)
    return weighed


@dataclass(frozen=True)
class _Curves:
    onsets: Onsets
    reported: Mapping[int, Gaussian]

    def fitted(self, fit: Posterior) -> Gaussian:
        mean, covariance = fit.curve
        return Gaussian(with_background(np.exp(mean[::-1])), covariance[::-1, ::-1]).over(self.onsets.listing.window)

    def listed(self, place: int) -> Gaussian:
        """Return the line list's curve. A place without a fit takes the reports', moved as far as its group's is."""
        key, own = self.onsets.source[place], self.reported[place]
        members, fit, _ = self.onsets.groups[key]
        mean, covariance = self.fitted(fit)
        if key == place:
            return Gaussian(mean, covariance)
        parts = [above_background(self.reported[member].mean) for member in members if member in self.reported]
        moved = np.exp(mean - with_background(np.sum(parts, axis=0))) if parts else 1
        return Gaussian(with_background(moved * above_background(own.mean)), covariance + own.covariance)

    def blend(self, place: int, weights: FloatArray) -> tuple[Gaussian, float]:
        fit = self.onsets.groups[self.onsets.source[place]].fit
        if self.onsets.listing.new[place] and fit is self.onsets.whole:
            weights = NEW_WEIGHTS
        weight = float(self.onsets.listing.trust[place] * (1 if self.onsets.in_field else weights @ fit.regime))
        return mixture([self.reported[place], self.listed(place)], np.array([1 - weight, weight])), weight


def _learn_weights(both: _Curves, posteriors: Mapping[int, FilterPosterior]) -> FloatArray:
    """Learn the list's weights by a ridge regression of the reports' past errors on how far the list disagreed."""
    moments, targets = FIRST_WORTH * np.eye(len(FIRST_WEIGHTS)), FIRST_WORTH * FIRST_WEIGHTS
    for place, group in both.onsets.groups.items():
        if place not in both.reported or not group.earlier:
            continue
        now = listed_level(both.onsets, place, both.blend(place, FIRST_WEIGHTS)[0].mean, max(REPLAYS) + REPLAYED_AGES)
        for back, fit in group.earlier.items():
            listed = both.fitted(fit).over(REPLAYED_AGES)
            mean, variance = posteriors[place].earlier[REPLAYS.index(back)]
            apart, then = listed.mean - mean, slice(back, back + REPLAYED_AGES)
            missed = with_background(now.listed + now.to_come)[then] - mean
            precision = now.begun[then] / (variance + listed.covariance.diagonal() + apart**2)
            targets += fit.regime * np.nan_to_num(precision * apart * missed).mean()
            moments += np.outer(fit.regime, fit.regime) * np.nan_to_num(precision * apart**2).mean()
    return np.linalg.solve(moments, targets).clip(0, NEW_WEIGHTS.max())
