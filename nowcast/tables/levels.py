"""Telling levels from counts by how their values run."""

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray
from nowcast.known import WEEK
from nowcast.tables.as_of import newest_rows

PLACES_STUDIED, ROWS_STUDIED = 20, 365
LEAST_DAYS, LEAST_SAMPLES, LEAST_MEAN = 35, 12, 5
CARRIED = 1.9  # Bends over three days have the variance of those over one, or 3 times it if noise is carried on.
BELOW_CHANCE = (0.02, 0.5)  # A rolling mean has such a share of Poisson's variance. Less is a rounded curve.
ECHO = -0.3  # In a 7-day sum, each day's noise comes back a week later with the other sign.
SAMPLE_NOISE = 0.15  # A sample's logarithm has at least this deviation.
TIMES_CHANCE = {False: 3, True: 20}  # It also has so many times Poisson's, by whether the rows are weekly.


def course_of_levels(rows: pd.DataFrame, weekly: bool, counted: bool) -> str | None:
    """Return why the values of most of the largest places do not run as counts of separate periods do.

    counted : they are whole numbers that were read as counts, and so should be at least as noisy as Poisson's.
    """
    places = rows.value.groupby(rows.geo_value, observed=True).sum().nlargest(PLACES_STUDIED).index
    newest = newest_rows("cases", rows[rows.geo_value.isin(places)]).sort_values("time_value")
    reasons = []
    for _, own in newest.groupby("geo_value", observed=True):
        values, waits = own.value.to_numpy()[-ROWS_STUDIED:], own.time_value.diff().dt.days.to_numpy()[-ROWS_STUDIED:]
        if len(values) < LEAST_SAMPLES or (counted and np.median(values) < LEAST_MEAN):
            continue
        if np.nanmedian(waits) == 1:
            reasons += ["each day shares most of its noise with the next"] * _carries_noise_on(values, counted) or [""]
        else:
            sampled = (counted or not weekly) and _scatter_as_samples(values, waits, weekly, counted)
            reasons += ["they scatter as samples do, whatever the time since the last"] * sampled or [""]
    found = [*filter(None, reasons)]
    return found[0] if 2 * len(found) > len(reasons) else None


def _bends(values: FloatArray, step: int = 1) -> FloatArray:
    """Return the second differences over so many rows, with the wild ones cut back."""
    bends = values[2 * step :] - 2 * values[step:-step] + values[: -2 * step]
    reach = 4.5 * np.median(abs(bends))
    return bends.clip(-reach, reach)


def _carries_noise_on(values: FloatArray, counted: bool) -> bool:
    """Judge the roots, in which Poisson's chance has a variance of 1. Running totals seldom fall, and are none."""
    roots = 2 * np.sqrt(values.clip(0))
    near, far = _bends(roots), _bends(roots, 3)
    if len(values) < LEAST_DAYS or not near.any() or (np.diff(values) < 0).mean() < 0.1:
        return False
    rough, echo = (near[lag:] @ near[:-lag] / (near @ near) for lag in (1, WEEK))
    smooth = counted and BELOW_CHANCE[0] < np.mean(near**2) / 6 < BELOW_CHANCE[1]
    return bool(np.mean(far**2) > CARRIED * np.mean(near**2) and rough < -0.15 and (smooth or echo < ECHO))


def _scatter_as_samples(values: FloatArray, waits: FloatArray, weekly: bool, counted: bool) -> bool:
    """Return whether values scatter as samples do. Batched counts are smoother when divided by their waits."""
    if (kept := (values > 0) & (waits > 0)).sum() < LEAST_SAMPLES - 1:
        return False
    noise, by_day = (np.sqrt(np.mean(_bends(np.log(own[kept])) ** 2) / 6) for own in (values, values / waits))
    chance = TIMES_CHANCE[weekly] * counted / np.sqrt(np.median(values[kept]))
    return bool(max(SAMPLE_NOISE, chance) < noise <= by_day * 1.001)
