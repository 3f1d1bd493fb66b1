"""The network applied to a real history."""

import numpy as np

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.history import LATEST_INDICATOR, History, inverse_box_cox
from nowcast.forecast.network.inputs import Feed, network_inputs
from nowcast.forecast.network.layers import encode, shipped_weights
from nowcast.numerics import shifted

COMPARED_WEEKS = 104  # The indicator is chosen by these.
LEAST_AGREEMENT = 0.1  # Of its changes with the series', where 1 is the same changes.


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
