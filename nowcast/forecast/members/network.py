"""The network that was trained on simulated epidemics. It knows how waves rise and turn before it has seen any here."""

import numpy as np

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.history import CENTRE, LEVELS, Forecast, History, box_cox
from nowcast.forecast.network.layers import shipped_weights, weeks_ahead
from nowcast.forecast.network.predict import read_states
from nowcast.results import WEEKS_AHEAD

REPLAYED_WEEKS, REPLAYED_PLACES = 52, 64  # Its residuals are taken from at most so many.
WIDENING = 1.05  # Real feeds surprise it a little more than simulated ones do.


def network(history: History) -> Forecast:
    """Forecast from the last week, and from earlier ones to learn how well it does on this series."""
    places, weeks = history.level.shape
    replayed, origins = slice(None, None, -(-places // REPLAYED_PLACES)), np.arange(weeks)[-REPLAYED_WEEKS:]
    past = _quantiles(history, origins, replayed)
    ahead = past if replayed.step == 1 else _quantiles(history, origins[-1:], slice(None))
    medians, scale = np.full((2, places, weeks, WEEKS_AHEAD), np.nan)
    medians[replayed, origins] = past[..., CENTRE]
    scale[replayed, origins] = np.diff(past[..., np.isin(LEVELS, (0.15, 0.85))])[..., 0] / 2
    return Forecast(ahead[:, -1], 1, history.outcomes - medians, scale)


def _quantiles(history: History, origins: IntArray, places: slice) -> FloatArray:
    states, base = read_states(history, origins, places)
    changes = weeks_ahead(shipped_weights(), states)
    changes += (WIDENING - 1) * (changes - changes[..., CENTRE, None])
    return box_cox(np.expm1(base[..., None, None] + changes) / history.usual[places, None, None, None])
