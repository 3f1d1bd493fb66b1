"""The last guard: a result that is absurd beside the place's own history is not published."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.known import Signal
from nowcast.observation.outliers import FEW_CASES
from nowcast.observation.units import case_sizes
from nowcast.results import Flag

WITHHELD = "withheld"
TIMES_HIGHEST = 50
TIMES_THIRD_HIGHEST = 1000  # The highest rows may be typos themselves.
LEAST_ROWS = 10  # The third highest counts only where there are so many rows.


def ceilings(signal: Signal) -> FloatArray:
    """Return the largest value of a row that can be believed, for each place. One without rows has no limit."""
    rows = np.nan_to_num(np.pad(signal.history, ((0, 0), (2, 0))), posinf=0).clip(0)
    third, _, highest = np.sort(rows)[:, -3:].T + FEW_CASES * case_sizes(signal)
    third[(signal.history >= 0).sum(axis=1) < LEAST_ROWS] = np.inf
    limit = np.minimum(TIMES_HIGHEST * highest, TIMES_THIRD_HIGHEST * third)
    return np.where((signal.history >= 0).any(axis=1), limit, np.inf)


def withhold(estimates: dict[str, FloatArray], signal: Signal) -> tuple[dict[str, FloatArray], list[Flag]]:
    """Blank each method's absurd places, and flag them. estimates : by method, (places, lags) of a daily series."""
    limit, flags = ceilings(signal)[:, None], []
    absurd = {method: (own > limit).max(axis=1) for method, own in estimates.items()}
    for place in np.flatnonzero(np.any(list(absurd.values()), axis=0)).tolist():
        flags.append(withheld(place, [method for method, own in absurd.items() if own[place]]))
    return {method: np.where(absurd[method][:, None], np.nan, own) for method, own in estimates.items()}, flags


def withheld(place: int, methods: list[str]) -> Flag:
    detail = f"The result of {', '.join(methods)} is absurd beside this place's own history, and is not published."
    return Flag(place, WITHHELD, f"{detail} Look for a wrong value among its newest rows.")
