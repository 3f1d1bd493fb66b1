"""The highest of the weeks that follow a path, drawn from the network given that path."""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import logit

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.history import History
from nowcast.forecast.network.feed import read_states
from nowcast.forecast.network.layers import LATER_WEEKS, encode_path, peak_logits, peak_rise, shipped_weights

TAIL = 0.002  # So much of each tail is left out.


class LaterPeaks:
    """A sampler of the peaks after the forecast's last week. It runs the network when a peak is first asked for."""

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
        hidden = encode_path(weights := shipped_weights(), state, (logs - base).astype("f4"), looked_at)
        logits = peak_logits(weights, hidden, slice(weeks.start, min(weeks.stop, LATER_WEEKS)))
        odds = np.tri(len(logits), dtype="f4") @ np.exp(logits - logits.max(axis=0))
        which, height = random.permuted(np.tile((draws + 0.5) / len(draws), (2, 1)), axis=1)
        week = weeks.start + (odds[:-1] < (which * odds[-1]).astype("f4")).sum(axis=0)
        centre, scale = peak_rise(weights, hidden, week)
        rise = centre + np.exp(scale) * logit(height.clip(TAIL, 1 - TAIL))
        return week, np.expm1(logs[:, -1] + rise).clip(0)
