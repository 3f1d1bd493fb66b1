"""Making the children of a parent that is their sum add up to it."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.habits.weekdays import ratio
from nowcast.known import Known

CHILDREN_WEIGHT = 0.5
POWER = 1.0
ROUNDS = 4


def add_up(counts: FloatArray, variances: FloatArray, known: Known) -> FloatArray:
    """From (places, ages) estimates, NaN for a place without any, and the variances of their logarithms.

    A parent meets its children's sum part of the way. They make up the rest, the least certain most.
    """
    fitted, silent = ~np.isnan(counts[:, 0]), np.isnan(known.reports).all(axis=1)
    families = [
        (parent, children & fitted)
        for parent, children in known.places.families_upwards()
        if parent in known.sums and fitted[parent] and (fitted | silent)[children].all()
    ]
    counts = counts.copy()
    for parent, children in families:
        counts[parent] += CHILDREN_WEIGHT * (counts[children].sum(axis=0) - counts[parent])
    for parent, children in reversed(families):
        own, give = counts[children], variances[children] ** POWER
        for _ in range(ROUNDS):
            total = own.sum(axis=0)
            short = total * np.log(ratio(counts[parent], total, 1).clip(1e-3))
            own *= np.exp((give * ratio(short, (give * own).sum(axis=0), 0)).clip(-1, 1))
        counts[children] = own
    for parent, children in families:
        counts[parent] = counts[children].sum(axis=0)
    return counts
