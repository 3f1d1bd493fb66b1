"""A chain ladder: how a day's value grows from one day to the next, by lag.

The log of the step from lag l, for place p and an issue on weekday w that is h days ahead, is

    usual[l] + weekday[w, l] + place[p, l] + LATELY_FADES^h · lately[l] + PLACE_LATELY_FADES^h · place_lately[p, l]

Each term is the log of a ratio of fading sums: what came, over what the terms before it expected. The share that is
in at a lag is exp(−Σ the steps still to come). Lags are pooled in bands that widen with age.
"""

from functools import cache

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.habits.batches import WEEK
from nowcast.habits.resistant import HALF_CASE
from nowcast.habits.weekdays import ratio
from nowcast.revisions.issues import LAGS, LONGEST_GAP, Issue

BAND_STARTS = (0, 1, 2, 3, 4, 5, 7, 10, 14, 20, 29, 42, 60, 87)
# Each term's half-life in days, and the squared t statistic at which it counts half.
USUAL, WEEKDAY, PLACE, LATELY, PLACE_LATELY = (60, 8), (90, 3), (21, 30), (1.5, 0.5), (7, 1)
LATELY_FADES, PLACE_LATELY_FADES = 0.7, 0.9
GIVEN_ISSUES = 2  # A given completeness counts as so many.
LEAST_CHURN = 0.002  # No revised value is quite certain.
LEAST_SHARE, LARGEST_SHARE = 1e-3, 10.0

BAND = np.searchsorted(BAND_STARTS, LAGS, side="right") - 1
IN_BAND = np.eye(len(BAND_STARTS))[BAND] * (LAGS[-1] > LAGS)[:, None]  # (lags, bands); the last lag is settled.
AHEAD = LAGS - LAGS[:, None]  # Entry (l, k): the days until a value now at lag l takes the step from lag k.


class _Term:
    """log(Σ came / Σ expected), shrunk to 0 as far as it could be chance or a single event."""

    def __init__(self, shape: tuple[int, ...], half_life: float, doubt: float) -> None:
        self.keep = 0.5 ** (1 / half_life)
        self.doubt: FloatArray | float = doubt
        self.sums, self.squares = np.zeros((2, *shape)), np.zeros((4, *shape))
        self.value = np.zeros(shape)

    def learn(self, came: FloatArray, expected: FloatArray, chance: FloatArray, days: int = 1) -> None:
        """chance : the least variance of what came."""
        keep, miss = self.keep**days, came - expected
        self.sums = keep * self.sums + [miss, expected]
        self.squares = keep**2 * self.squares + [miss**2, miss * expected, expected**2, chance]
        (miss, expected), (miss2, both, expected2, chance) = self.sums, self.squares
        rate, half = ratio(miss, expected, 0), HALF_CASE * chance.clip(1e-12, 1)
        noise = np.maximum(miss2 - 2 * rate * both + rate**2 * expected2, chance)
        self.value = ratio(miss**2, miss**2 + self.doubt * noise, 0) * np.log(
            ((expected + miss).clip(0) + half) / (expected + half)
        )


class Ladder:
    """What the issues so far have taught, for a fixed set of places."""

    def __init__(self, places: int, given: tuple[float, ...] | None) -> None:
        bands = (len(BAND_STARTS),)
        self.usual, self.lately = _Term(bands, *USUAL), _Term(bands, *LATELY)
        self.weekday = [_Term(bands, *WEEKDAY) for _ in range(WEEK)]
        self.place, self.place_lately = _Term((places, *bands), *PLACE), _Term((places, *bands), *PLACE_LATELY)
        self.moves = np.zeros((3, *bands))  # Fading sums of the rises, the falls, and the values that they changed.
        self.issues = 0
        self.given = None if given is None else _log_shares(given)

    def learn(self, earlier: Issue, later: Issue) -> None:
        """The changes between issues that are days apart are shared among those days as changes usually come."""
        if (gap := later.day - earlier.day) > LONGEST_GAP:
            return
        after = np.pad(later.values, ((0, 0), (0, gap)), constant_values=np.nan)[:, gap:]
        seen = (earlier.values >= 0) & (after >= 0) & ~later.rewrote[:, None]
        if not seen.any():
            return
        values, change = np.where(seen, earlier.values, 0), np.where(seen, after - earlier.values, 0)
        for passed, part in enumerate(self._parts(gap)):
            step, bands = change * part, np.pad(IN_BAND[passed:], ((0, passed), (0, 0)))
            self._learn_day(earlier.day + passed + 1, values @ bands, step.clip(0) @ bands, (-step).clip(0) @ bands)
            values = values + step
        self.issues += 1

    def shares(self, day: int) -> FloatArray:
        """(places, LAGS) the share of the settled value that an issue on this day holds."""
        to_come = (self.usual.value + self.place.value) @ _STEADY
        to_come += self.lately.value @ _summing(LATELY_FADES) + self.place_lately.value @ _summing(PLACE_LATELY_FADES)
        to_come += sum(self.weekday[(day + 1 + ahead) % WEEK].value @ _WEEKLY[ahead] for ahead in range(WEEK))
        if self.given is not None:
            to_come -= (self.given + to_come) * (GIVEN_ISSUES / (GIVEN_ISSUES + self.issues)) ** 2
        return np.exp(-to_come).clip(LEAST_SHARE, LARGEST_SHARE)

    def churn(self) -> FloatArray:
        """(LAGS,) the changes still to come that cancel each other, relative to the value."""
        rises, falls, values = self.moves
        return ratio(2 * np.minimum(rises, falls), values + rises, 0) @ _STEADY + LEAST_CHURN

    @property
    def only_rises(self) -> bool:
        return not self.moves[1].any() and (self.given is None or self.given.max().item() <= 0)

    def _parts(self, gap: int) -> FloatArray:
        """(gap, LAGS) each day's part of the change over a gap."""
        sizes = abs(np.diff(np.exp(-self.usual.value @ _STEADY), append=1)) + 1e-6
        parts = sizes[(LAGS + np.arange(gap)[:, None]).clip(max=LAGS[-1])]
        return parts / parts.sum(axis=0)

    def _learn_day(self, day: int, values: FloatArray, rises: FloatArray, falls: FloatArray) -> None:
        """From (places, bands) sums."""
        came, moved = values + rises - falls, rises + falls
        before, after, all_moved = values.sum(axis=0), came.sum(axis=0), moved.sum(axis=0)
        self.moves = self.usual.keep * self.moves + [rises.sum(axis=0), falls.sum(axis=0), before]
        up, down, _ = self.moves
        # Changes that all go one way are no chance, however few they are.
        self.usual.doubt = USUAL[1] * ratio(2 * np.minimum(up, down), up + down, 0)
        self.usual.learn(after, before, all_moved)
        weekday = self.weekday[day % WEEK]
        weekday.learn(after, before * np.exp(self.usual.value), all_moved, WEEK)
        self.lately.learn(after, before * np.exp(self.usual.value + weekday.value), all_moved)
        expected = np.where(before > 0, values * ratio(after, before, 1), came)
        chance = moved + abs(expected - values)
        self.place.learn(came, expected, chance)
        self.place_lately.learn(came, expected * np.exp(self.place.value), chance)


@cache
def _summing(fades: float) -> FloatArray:
    """(bands, LAGS): turns a step for each band into the sum of the steps to come at each lag."""
    return (((AHEAD >= 0) * fades ** AHEAD.clip(0)) @ IN_BAND).T


def _log_shares(given: tuple[float, ...]) -> FloatArray:
    return np.log([given[0], *given, *[1.0] * (LAGS[-1] - len(given))])


_STEADY = _summing(1)
_WEEKLY = [(((AHEAD >= 0) & (ahead == AHEAD % WEEK)) @ IN_BAND).T for ahead in range(WEEK)]
