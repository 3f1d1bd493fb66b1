"""The infections carried on at their fading growth. It needs no long history, and knows no seasons."""

import numpy as np
from scipy.special import stdtrit

from nowcast.forecast.history import LEVELS, Forecast, History, box_cox
from nowcast.known import WEEK
from nowcast.results import WEEKS_AHEAD

WEIGHTS = {1: 1, WEEK: 0.01}  # By period. It sees the days within a week, and adds little where there are none.
HALF_WEIGHT_WEEKS = 60  # With a longer history the others know the seasons, and it does not.
TAIL_DEGREES, TAIL_SCALE = 8, 0.9  # The errors follow Student's t with these parameters.
LARGEST_VARIANCE = 1.2**2  # This limits the variance of a week's logarithm.


def projected_infections(history: History) -> Forecast:
    """Forecast each place by carrying its infections on, with Student's t on a scale that stabilises the variance.

    For a count y with variance mean + v mean², asinh √(v y) has variance v / 4 (Anscombe 1948).
    """
    mean, variance = np.full((2, len(history.usual), WEEKS_AHEAD, 1), np.nan)
    for place, projection in history.projections.items():
        mean[place, :, 0], variance[place, :, 0] = projection.weeks, projection.variance + history.noise[place]
    variance = variance.clip(max=LARGEST_VARIANCE)
    roots = np.arcsinh(np.sqrt(variance * mean)) + np.sqrt(variance) / 2 * TAIL_SCALE * stdtrit(TAIL_DEGREES, LEVELS)
    weight = WEIGHTS[history.period] / (1 + (history.observed.any(axis=0).sum() / HALF_WEIGHT_WEEKS) ** 2)
    return Forecast(box_cox(np.sinh(roots.clip(0)) ** 2 / variance / history.usual[:, None, None]), weight)
