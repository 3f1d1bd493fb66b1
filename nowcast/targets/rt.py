"""Rt from the growth rate, or from the renewal equation where some cases were infected elsewhere."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaincinv

from nowcast.arrays import FloatArray
from nowcast.known import WEEK
from nowcast.numerics import ratio
from nowcast.results import CURVE_DAYS, GROWTH_QUANTILES, Flag

PRIOR_SHAPE, PRIOR_RATE = 1, 0.2  # Rt has the gamma prior of Cori et al. (2013).
LEAST_INFECTORS = 0.5  # With fewer in its week, a day's Rt would be the prior's.
SHARE_DAYS = 14


def reproduction_number(rate: FloatArray, generation_pmf: FloatArray) -> FloatArray:
    """Return R = 1 / Σ_k generation_pmf[k − 1] exp(−rate · k) (Wallinga & Lipsitch 2007).

    It rises with the rate and is 1 at 0, so the rate's quantiles and probability are R's too.
    """
    total, discount = np.zeros(rate.shape), np.exp(-rate)
    for probability in generation_pmf[::-1]:  # Horner's rule, in place.
        total += probability
        total *= discount
    return 1 / total


def local_rt(counts: FloatArray, band: FloatArray, origins: FloatArray, generation_pmf: FloatArray) -> FloatArray:
    """Return (CURVE_DAYS, GROWTH_QUANTILES) of Rt over the week up to each day, as in Thompson et al. (2019).

    The cases infected here are Poisson with mean R Σ_k generation_pmf[k − 1] counts[t − k]. Only the listed ones are
    known to be local, so the exposure is cut to their share. The uncertainty of the week's total is then added.

    counts : all cases by lag. band : (CURVE_DAYS, GROWTH_QUANTILES) the same, NaN before the first.
    origins : (2, CURVE_DAYS) the listed cases by lag, and the imported among them.
    """
    begun = ~np.isnan(band[:, 1])
    counts = np.nan_to_num(counts.take(np.arange(CURVE_DAYS), mode="clip")) * begun
    infectors = sliding_window_view(np.pad(counts[1:], (0, len(generation_pmf))), len(generation_pmf)) @ generation_pmf
    total, infectors, listed, imported = _weeks(np.array([counts, infectors, *origins.clip(0)]))
    shape, exposure = PRIOR_SHAPE + (listed - imported).clip(0), infectors * ratio(listed, total, 1)
    logs = np.log(gammaincinv(shape[:, None], GROWTH_QUANTILES) / (PRIOR_RATE + exposure[:, None]))
    totals, middle = np.log(_weeks(np.nan_to_num(band.T)).T + 1), logs[:, 1:2]
    rt = np.exp(middle + np.sign(logs - middle) * np.hypot(logs - middle, totals - totals[:, 1:2]))
    return np.where((begun & (exposure >= LEAST_INFECTORS))[:, None], rt, np.nan)


def imported_flag(place: int, origins: FloatArray) -> Flag:
    listed, imported = origins[:, :SHARE_DAYS].sum(axis=1)
    found = f"Of the {listed:,.0f} cases listed for the last {SHARE_DAYS} days, {imported:,.0f} were imported."
    return Flag(
        place, "imported_cases", f"{found} Rt counts only those infected here; the growth and the trend are of all."
    )


def _weeks(values: FloatArray) -> FloatArray:
    """Return the totals of each age and the six older ones, along the last axis."""
    return sliding_window_view(np.pad(values, ((0, 0), (0, WEEK - 1))), WEEK, axis=1).sum(axis=-1)
