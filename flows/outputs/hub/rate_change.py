"""FluSight's categories of change. Their bounds are in its model-output/README.md for 2025-26, not in `tasks.json`."""

import numpy as np

from flows.outputs.hub.paths import floored
from nowcast.arrays import FloatArray

TARGET = "wk flu hosp rate change"
CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
BOUNDS = {0: (0.3, 1.7), 1: (0.5, 3), 2: (0.7, 4), 3: (1, 5)}  # By horizon, per 100,000: stable below; large from.
LEAST_CHANGE = 10  # Admissions. Less is stable, whatever the rate.


def probabilities(before: FloatArray, after: FloatArray, population: float, horizon: int) -> dict[str, float]:
    """From joint draws of the week before the round's, and of the week at that horizon."""
    change = after.round() - before.round()
    size = np.searchsorted(BOUNDS[horizon], abs(change) * 1e5 / population, side="right") * (
        abs(change) >= LEAST_CHANGE
    )
    shares = np.bincount((2 + np.sign(change) * size).astype(int), minlength=len(CATEGORIES)) / len(change)
    return floored(dict(zip(CATEGORIES, shares.tolist(), strict=True)))
