"""Infections per reported case, for every place."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.known import Known

RECENT_DAYS = 28
LEAST_WEIGHT = 1e-9  # So that children without cases count alike.


def factors(known: Known, counts: FloatArray) -> FloatArray:
    """Return the (places, days) ascertainment factors on reported infections, up to the day before `as_of`.

    A parent without factors of its own takes its children's, weighted by those estimates, so that it stays their sum.
    The part of its cases that no child holds keeps the factors that it inherits.
    """
    if known.ascertainment is None:
        return np.ones(counts.shape)
    result = known.ascertainment[:, np.arange(-counts.shape[1], 0).clip(-known.ascertainment.shape[1])]
    recent = known.reports[:, -RECENT_DAYS:]
    usual = np.nansum(recent, axis=1).clip(0) / (~np.isnan(recent)).sum(axis=1).clip(1)
    unfitted = np.isnan(counts).all(axis=1, keepdims=True)
    weights = np.where(unfitted, usual[:, None], np.nan_to_num(counts).clip(0)) + LEAST_WEIGHT
    for parent, children in known.places.families_upwards():
        if parent in known.own_factors:
            continue
        held = 1 if parent in known.cases.sums or not usual[parent] else min(usual[children].sum() / usual[parent], 1)
        result[parent] += held * np.average(result[children] - result[parent], axis=0, weights=weights[children])
    return result


def factors_by_lag(known: Known, counts: FloatArray) -> FloatArray:
    """Return the ascertainment factors along an axis of lags, newest first."""
    return factors(known, counts[:, ::-1])[:, ::-1]
