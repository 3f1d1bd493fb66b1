"""The network's layers. `xp` is NumPy in a nowcast, and `jax.numpy` in training."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np
from scipy.special import ndtri

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.history import LEVELS
from nowcast.results import WEEKS_AHEAD

Weights = Mapping[str, FloatArray]

FILE = Path(__file__).with_name("weights.npz")
BLOCKS = 2
LATER_WEEKS = 49  # After the weeks ahead. With those they make the longest season.
# Each quantile is the median plus or minus the gaps between the two, which start as those of a normal distribution.
_STEPS = np.tri(len(LEVELS), len(LEVELS) - 1, -1) * np.diff(ndtri(LEVELS))
FROM_MEDIAN = (_STEPS - _STEPS[LEVELS == 0.5]).T.astype("f4")


@cache
def shipped_weights() -> Weights:
    with np.load(FILE) as file:
        return {name: file[name].astype("f4") for name in file}


def encode(weights: Weights, inputs: FloatArray, xp: ModuleType = np) -> FloatArray:
    """Return the hidden state, after residual blocks of two layers each (He et al. 2016)."""
    state = _dense(weights, "in", inputs)
    for block in range(BLOCKS):
        inner = xp.maximum(_dense(weights, f"up{block}", xp.maximum(state, 0)), 0)
        state = state + _dense(weights, f"down{block}", inner)
    return xp.maximum(state, 0)


def weeks_ahead(weights: Weights, state: FloatArray, xp: ModuleType = np) -> FloatArray:
    """Return (..., WEEKS_AHEAD, LEVELS): quantiles of the change in log(1 + cases), which cannot cross."""
    raw = _dense(weights, "ahead", state).reshape(*state.shape[:-1], WEEKS_AHEAD, len(LEVELS))
    return raw[..., :1] + xp.exp((raw[..., 1:] - 1.2).clip(-6, 2)) @ FROM_MEDIAN


def encode_path(
    weights: Weights, state: FloatArray, path: FloatArray, weeks: FloatArray, xp: ModuleType = np
) -> FloatArray:
    """Return the hidden state from which the highest of so many `weeks` after a path is predicted.

    path : (..., WEEKS_AHEAD) changes, as in `weeks_ahead`. weeks : (..., 1) from 1 to LATER_WEEKS.
    """
    given = xp.concatenate([path, 3 * xp.diff(path), weeks / 20 - 1, xp.log(weeks) - 2], axis=-1)
    hidden = xp.maximum(_dense(weights, "state", state) + _dense(weights, "path", given), 0)
    return xp.maximum(_dense(weights, "mix", hidden), 0)


def peak_logits(weights: Weights, hidden: FloatArray, weeks: slice = slice(LATER_WEEKS)) -> FloatArray:
    """Return (weeks, paths): the log odds that each of those later weeks is the highest."""
    return weights["peak"][:, weeks].T @ hidden.T + weights["peak_bias"][weeks, None]


def peak_rise(weights: Weights, hidden: FloatArray, week: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return the centre and the log scale of the logistic distribution of that week's rise above each path's end."""
    columns = week + LATER_WEEKS, week + 2 * LATER_WEEKS
    centre, scale = ((hidden * weights["peak"].T[own]).sum(axis=-1) + weights["peak_bias"][own] for own in columns)
    return centre, (scale - 1).clip(-4, 1)


def _dense(weights: Weights, name: str, values: FloatArray) -> FloatArray:
    return values @ weights[name] + weights[f"{name}_bias"]
