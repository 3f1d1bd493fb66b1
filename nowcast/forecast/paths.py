"""Joint draws of a place's recent and coming periods. Every published prediction is a function of these."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.known import WEEK
from nowcast.results import WEEKS_AHEAD

DRAWS = 1000


@dataclass(frozen=True)
class Paths:
    """One place's draws, with a row for each day or week, oldest first, and a column for each draw.

    lags : of each row's last day. The rows after `days_late` + 1 lie ahead.
    settled : what the feed will show in the end, NaN before the place's first row.
    cleaned : the same without backlogs, batches and changes of ascertainment. Trends are read from this.
    earlier : the cleaned values of the rows before these, which are taken as exact.
    is_open : the row is still being revised, or has yet to be reported.
    newest_lag, reported : where the place's newest week ends, and what has been reported of it.
    largest : the most that a row can be.
    case_size, noise : what one case stands for, and φ of a week's total in variance = mean + φ mean².
    """

    period: int
    days_late: int
    is_level: bool
    is_counted: bool
    largest: float
    case_size: float
    noise: float
    lags: IntArray
    settled: FloatArray
    cleaned: FloatArray
    earlier: FloatArray
    is_open: BoolArray
    newest_lag: int
    reported: float

    @property
    def rows_a_week(self) -> int:
        return WEEK // self.period

    @property
    def case_in_week(self) -> float:
        """Return what one case adds to the value of its week."""
        return self.case_size / (self.rows_a_week if self.is_level else 1)

    @property
    def weeks_ahead(self) -> IntArray:
        """Return the lags at which the predicted weeks end."""
        return self.days_late + 1 - WEEK * np.arange(1, WEEKS_AHEAD + 1)

    def rows(self, lags: IntArray) -> IntArray:
        return (self.lags[0] - lags) // self.period

    def weeks(self, lags: IntArray, cleaned: bool = False) -> FloatArray:
        """Return the draws of the weeks that end at those lags: each one's total, or of a share its mean."""
        draws, ends = self.cleaned if cleaned else self.settled, self.rows(lags).tolist()
        first = max(min(ends) - self.rows_a_week + 1, int(np.isnan(draws[:, 0]).argmin()))
        held = slice(first, max(max(ends) + 1, first))
        since = self.lags[held] - lags[:, None]
        within = ((since >= 0) & (since < WEEK)) * 1.0
        if self.is_level:
            within /= within.sum(axis=1, keepdims=True).clip(1)
        totals = within @ draws[held]
        return np.maximum(totals, 0, out=totals)

    def whole_weeks(self) -> IntArray:
        """Return the lags of the weeks that follow each other, from the oldest that is held to the last predicted."""
        lags = self.lags[self.rows_a_week - 1 :: self.rows_a_week]
        return lags[(lags >= self.weeks_ahead[-1]) & ~np.isnan(self.settled[self.rows(lags), 0])]


def quantiles_of(draws: FloatArray, levels: Sequence[float]) -> FloatArray:
    """Return the quantiles in the place of the last axis. Each is one of the draws."""
    return np.sort(draws).take(_ranks(tuple(levels), draws.shape[-1]), axis=-1)


@cache
def _ranks(levels: tuple[float, ...], draws: int) -> IntArray:
    return np.array([round(level * (draws - 1)) for level in levels])
