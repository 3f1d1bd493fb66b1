"""The highest of the weeks that follow a path, drawn from the network given that path."""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import logit, softmax

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.history import History
from nowcast.forecast.network.feed import read_states
from nowcast.forecast.network.layers import LATER_WEEKS, later_peak, shipped_weights

TAIL = 0.002  # So much of each tail is left out.


class LaterPeaks:
    """The network reads the history when a peak is first asked for."""

    def __init__(self, history: History) -> None:
        self._history = history

    @cached_property
    def _states(self) -> tuple[FloatArray, FloatArray]:
        return read_states(self._history, np.array([self._history.level.shape[1] - 1]))

    def knows(self, place: int) -> bool:
        """Return whether the place has reported lately enough."""
        return bool(np.isfinite(self._states[1][place, 0]))

    def draw(self, place: int, ahead: FloatArray, weeks: range, random: Generator) -> tuple[IntArray, FloatArray]:
        """Return, for each path, which of those weeks is the highest, and its cases.

        ahead : (WEEKS_AHEAD, draws) the paths, in cases. weeks : counted from 0, which is the first after them.
        """
        state, base = (part[place, 0] for part in self._states)
        logs, draws = np.log1p(ahead.T), np.arange(ahead.shape[1])
        looked_at = np.full((len(draws), 1), min(weeks.stop, LATER_WEEKS), "f4")
        odds, centre, scale = later_peak(shipped_weights(), state, (logs - base).astype("f4"), looked_at)
        chances = softmax(odds[:, weeks.start : weeks.stop], axis=1).cumsum(axis=1)
        which, height = random.permuted(np.tile((draws + 0.5) / len(draws), (2, 1)), axis=1)
        week = weeks.start + (chances[:, :-1] < which[:, None]).sum(axis=1)
        rise = centre[draws, week] + np.exp(scale[draws, week]) * logit(height.clip(TAIL, 1 - TAIL))
        return week, np.expm1(logs[:, -1] + rise).clip(0)
