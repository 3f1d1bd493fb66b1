"""Checks on the arguments of the public functions. Each raises ValueError with the rule and the value found."""

import numpy as np
from numpy.typing import ArrayLike

from nowcast.arrays import FloatArray

LEAST_DAYS = 4
PMF_TOLERANCE = 1e-4


def numbers(name: str, values: ArrayLike) -> FloatArray:
    try:
        return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from error


def checked_array(name: str, values: ArrayLike, *axes: str, hint: str = "") -> FloatArray:
    """Return the values as numbers with the named axes, each finite or NaN."""
    array = numbers(name, values)
    if array.ndim != len(axes):
        raise ValueError(f"{name} must have shape ({', '.join(axes)}); it has {array.shape}.{hint}")
    if np.isinf(array).any():
        index = np.argwhere(np.isinf(array))[0].tolist()
        raise ValueError(f"{name} must be finite, or NaN where missing; {name}{index} is {array[*index]}.")
    return array


def checked_reports(reports: ArrayLike) -> FloatArray:
    y = checked_array("reports", reports, "places", "days", hint=" For one series, pass [series].")
    if y.shape[1] < LEAST_DAYS:
        raise ValueError(f"reports must cover at least {LEAST_DAYS} days; it covers {y.shape[1]}.")
    return y


def checked_delay(delay_pmf: ArrayLike, days: int) -> FloatArray:
    pmf = numbers("delay_pmf", delay_pmf)
    if pmf.ndim == 0 or pmf.shape[:-1] not in ((), (days,)):
        raise ValueError(f"delay_pmf must have shape (d,) or ({days}, d), a row per report day; it has {pmf.shape}.")
    if not (pmf >= 0).all():
        raise ValueError(f"delay_pmf must hold probabilities; it holds {pmf[~(pmf >= 0)][0]}.")
    totals = np.atleast_1d(pmf.sum(axis=-1))
    if (wrong := np.flatnonzero(np.abs(totals - 1) > PMF_TOLERANCE)).size:
        where = "it" if pmf.ndim == 1 else f"row {wrong[0]}"
        raise ValueError(f"delay_pmf must sum to 1; {where} sums to {totals[wrong[0]]:.6g}.")
    return np.broadcast_to(pmf, (days, pmf.shape[-1]))


def checked_penalty(name: str, penalty: ArrayLike | None, places: int) -> FloatArray | None:
    if penalty is None:
        return None
    values = numbers(name, penalty)
    if values.shape not in ((), (places,)):
        raise ValueError(f"{name} must be a number or one per place, ({places},); it has shape {values.shape}.")
    if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
        raise ValueError(f"{name} must be finite and not negative; it holds {values[wrong][0]}.")
    return np.broadcast_to(values, places)
