"""A chain ladder (Mack 1993): how a day's value grows from one day to the next, by lag.

The log of the step from lag l, for place p and an issue on weekday w that is h days ahead, is

    usual[l] + weekday[w, l] + shift[l] + RECENT_DECAY^h · recent[l]
             + place[p, l] + PLACE_RECENT_DECAY^h · place_recent[p, l]

Each term is the log of a ratio of discounted sums: what came, over what the terms before it expected. The share that is
in at a lag is exp(−Σ the steps still to come). Lags are pooled in bands that widen with age.
"""

from functools import cache

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.known import WEEK
from nowcast.numerics import ratio, shifted
from nowcast.observation.resistant import HALF_CASE
from nowcast.observation.revisions.issues import LAGS, LONGEST_GAP, OLD_DAYS, Issue

BAND_STARTS = (0, 1, 2, 3, 4, 5, 7, 10, 14, 20, 29, 42, 60, 87)
# Each term's half-life in days, and the squared t statistic at which it counts half.
USUAL, WEEKDAY, SHIFT, RECENT = (60, 8), (90, 3), (7, 50), (1.5, 0.5)
PLACE, PLACE_RECENT = (21, 30), (7, 1)
RECENT_DECAY, PLACE_RECENT_DECAY = 0.7, 0.9
GIVEN_ISSUES = 2  # A given completeness counts as so many.
LEAP, LEAP_CASES = 0.25, 20  # An old day whose log, with these cases added, leaps so far in a day is being corrected.
LEAST_CHURN = 0.002  # No revised value is quite certain.
LEAST_SHARE, LARGEST_SHARE = 1e-3, 10.0

BAND = np.searchsorted(BAND_STARTS, LAGS, side="right") - 1
IN_BAND = np.eye(len(BAND_STARTS))[BAND] * (LAGS[-1] > LAGS)[:, None]  # (lags, bands); the last lag is settled.
DAYS_UNTIL = LAGS[:, None] - LAGS  # Entry (k, l): the days until a value now at lag l takes the step from lag k.


class _Term:
    """One term of the ladder, log(Σ came / Σ expected), shrunk to 0 as far as it could be chance or one event."""

    def __init__(self, shape: tuple[int, ...], half_life: float, critical: float) -> None:
        self.keep = 0.5 ** (1 / half_life)
        self.critical: FloatArray | float = critical
        self.sums, self.squares = np.zeros((2, *shape)), np.zeros((4, *shape))
        self.value = np.zeros(shape)

    def learn(self, came: FloatArray, expected: FloatArray, chance: FloatArray, days: int = 1) -> None:
        """Update the term with what came and what was expected. `chance` is the least variance of what came."""
        keep, miss = self.keep**days, came - expected
        self.sums = keep * self.sums + [miss, expected]
        self.squares = keep**2 * self.squares + [miss**2, miss * expected, expected**2, chance]
        (miss, expected), (miss2, both, expected2, chance) = self.sums, self.squares
        rate, half = ratio(miss, expected, 0), HALF_CASE * chance.clip(1e-12, 1)
        noise = np.maximum(miss2 - 2 * rate * both + rate**2 * expected2, chance)
        shrinkage = ratio(miss**2, miss**2 + self.critical * noise, 0)
        self.value = shrinkage * np.log(((expected + miss).clip(0) + half) / (expected + half))


class Ladder:
    """The development factors that the issues so far give, for a fixed set of places."""

    def __init__(self, places: int, given: tuple[float, ...] | None) -> None:
        bands = (len(BAND_STARTS),)
        self.usual, self.shift, self.recent = (_Term(bands, *term) for term in (USUAL, SHIFT, RECENT))
        self.weekday = [_Term(bands, *WEEKDAY) for _ in range(WEEK)]
        self.place, self.place_recent = (_Term((places, *bands), *term) for term in (PLACE, PLACE_RECENT))
        self.moves = np.zeros((3, len(LAGS)))  # Discounted sums of rises, falls, and the values that they changed.
        self.issues = 0
        self.given = None if given is None else np.log([given[0], *given, *[1.0] * (LAGS[-1] - len(given))])

    def learn(self, earlier: Issue, later: Issue) -> None:
        """Learn from two issues. If they are days apart, the changes are shared among those days as usual."""
        if (gap := later.day - earlier.day) > LONGEST_GAP:
            return
        after = shifted(later.values, -gap)
        seen = (earlier.values >= 0) & (after >= 0) & ~later.rewrote[:, None]
        leaps = abs(np.log((after.clip(0) + LEAP_CASES) / (earlier.values.clip(0) + LEAP_CASES))) > LEAP * np.sqrt(gap)
        seen &= ~(leaps & (LAGS >= OLD_DAYS))
        if not seen.any():
            return
        values, change = np.where(seen, earlier.values, 0), np.where(seen, after - earlier.values, 0)
        for passed, part in enumerate(self._parts(gap)):
            before, step = (np.nan_to_num(shifted(array, passed)) for array in (values, change * part))
            self._learn_day(earlier.day + passed + 1, before, step)
            values = values + change * part
        self.issues += 1

    def shares(self, day: int) -> FloatArray:
        """Return the (places, LAGS) share of the settled value that an issue on this day holds."""
        spread = self._spread()
        to_come = (self.usual.value + self.shift.value + self.place.value) @ (spread @ _discounted(1))
        to_come += self.recent.value @ spread @ _discounted(RECENT_DECAY)
        to_come += self.place_recent.value @ (spread @ _discounted(PLACE_RECENT_DECAY))
        by_weekday = np.array([term.value for term in self.weekday]) @ spread
        to_come += (by_weekday[(day + 1 + DAYS_UNTIL) % WEEK, LAGS[:, None]] * _discounted(1)).sum(axis=0)
        if self.given is not None:
            to_come -= (self.given + to_come) * (GIVEN_ISSUES / (GIVEN_ISSUES + self.issues)) ** 2
        return np.exp(-to_come).clip(LEAST_SHARE, LARGEST_SHARE)

    def churn(self) -> FloatArray:
        """Return, by lag, the changes still to come that cancel each other, relative to the value."""
        rises, falls, values = self.moves @ IN_BAND
        return ratio(2 * np.minimum(rises, falls), values + rises, 0) @ self._spread() @ _discounted(1) + LEAST_CHURN

    @property
    def only_rises(self) -> bool:
        return not self.moves[1].any() and (self.given is None or self.given.max().item() <= 0)

    def _spread(self) -> FloatArray:
        """Return (bands, LAGS) weights around 1, which spread a band's step over its lags as their changes were."""
        rises, falls, values = self.moves
        usual = ratio((rises + falls) @ IN_BAND, (values + rises) @ IN_BAND, 0)[BAND] + 1e-12
        moving = (rises + falls + 1) / (values + rises + 1 / usual) * IN_BAND.T
        mean = ratio(moving @ values, values @ IN_BAND, 1)[:, None]
        return moving / mean * (values > 0)

    def _parts(self, gap: int) -> FloatArray:
        """Return each day's part, as (gap, LAGS), of the change over a gap."""
        if gap == 1:
            return np.ones((1, len(LAGS)))
        sizes = abs(np.diff(np.exp(-self.usual.value @ self._spread() @ _discounted(1)), append=1)) + 1e-6
        parts = sizes[(LAGS + np.arange(gap)[:, None]).clip(max=LAGS[-1])]
        return parts / parts.sum(axis=0)

    def _learn_day(self, day: int, values: FloatArray, step: FloatArray) -> None:
        """Update every term from (places, LAGS) values and what one day added to them."""
        rises, falls = step.clip(0), (-step).clip(0)
        self.moves = self.usual.keep * self.moves + [part.sum(axis=0) for part in (rises, falls, values)]
        before, came, moved = values @ IN_BAND, (values + step) @ IN_BAND, (rises + falls) @ IN_BAND
        up, down, _ = self.moves @ IN_BAND
        # Changes that all go one way are no chance, however few they are.
        self.usual.critical = USUAL[1] * ratio(2 * np.minimum(up, down), up + down, 0)
        all_before, all_came, all_moved = before.sum(axis=0), came.sum(axis=0), moved.sum(axis=0)
        expected, spread = values.sum(axis=0), self._spread()
        for term, days in ((self.usual, 1), (self.weekday[day % WEEK], WEEK), (self.shift, 1), (self.recent, 1)):
            term.learn(all_came, expected @ IN_BAND, all_moved, days)
            expected = expected * np.exp(term.value @ spread)
        expected = np.where(all_before > 0, before * ratio(all_came, all_before, 1), came)
        chance = moved + abs(expected - before)
        self.place.learn(came, expected, chance)
        self.place_recent.learn(came, expected * np.exp(self.place.value), chance)


@cache
def _discounted(daily: float) -> FloatArray:
    """Return the matrix that turns each lag's step into the sum of the steps to come, discounted by `daily`."""
    return (DAYS_UNTIL >= 0) * daily ** DAYS_UNTIL.clip(0)
