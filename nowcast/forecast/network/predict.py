"""The network applied to a real history: its hidden states, and the highest of the weeks that follow a path."""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import logit

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.history import LATEST_INDICATOR, History, inverse_box_cox
from nowcast.forecast.network.inputs import Feed, network_inputs
from nowcast.forecast.network.layers import LATER_WEEKS, encode, encode_path, peak_logits, peak_rise, shipped_weights
from nowcast.numerics import shifted

COMPARED_WEEKS = 104  # The indicator is chosen by these.
LEAST_AGREEMENT = 0.1  # Its changes must agree so well with the series', where 1 means the same changes.

TAIL = 0.002  # So much of each tail is left out.


def read_states(history: History, origins: IntArray, places: slice = slice(None)) -> tuple[FloatArray, FloatArray]:
    """Return the hidden states of those places at those weeks, and the base of each, which is NaN without a report."""
    indicator, lead = _best_indicator(history)
    usual = history.usual[places, None]
    cases, other = (usual * inverse_box_cox(level[places]) for level in (history.observed_level, indicator))
    unsettled = history.unsettled[None, places, None] * (origins == cases.shape[1] - 1)
    inputs, base = network_inputs(
        Feed(cases[None], other[None], lead, history.days_of_year[None, None], origins, unsettled)
    )
    states = encode(shipped_weights(), inputs.reshape(-1, inputs.shape[-1]))
    return states.reshape(*base.shape[1:], -1), base[0].astype(float)


def _best_indicator(history: History) -> tuple[FloatArray, int]:
    """Return the timely indicator whose changes are most like the series', with one more week, and its lead."""
    ours = np.diff(history.observed_level[:, -COMPARED_WEEKS:])
    best, lead, most = np.full((len(ours), history.level.shape[1] + 1), np.nan), 0, 0
    for level, late in history.indicators:
        aligned = shifted(np.pad(level, ((0, 0), (0, 1)), constant_values=np.nan), -late)
        theirs = np.diff(aligned[:, :-1][:, -COMPARED_WEEKS:])
        both = ~np.isnan(ours + theirs)
        agreement = 2 * ours[both] @ theirs[both] / ((ours**2 + theirs**2)[both].sum() + 1e-9)
        if late <= LATEST_INDICATOR and (own := (agreement - LEAST_AGREEMENT) * both.sum()) > most:
            best, lead, most = aligned, min(-late, 1), own
    return best, lead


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
