"""Making children add up to a parent that is their sum.

A place's estimate gains from its guide and its peers. A parent that has both keeps its estimate, and its children are
scaled to it. One that stands alone at the top takes their sum, even if the total has rows of its own, unless
the line list tells of it alone.
"""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.infections.bank import LEAST_PEERS
from nowcast.known import COUNTED, NO_PLACE
from nowcast.numerics import ratio
from nowcast.observation.clean import Cleaned

RECENT_DAYS = 28
SAME = 0.005  # A parent's own reports that lie this close to its children's are their sum.


def add_up(counts: FloatArray, cases: Cleaned, least: FloatArray | None = None) -> FloatArray:
    """Return the (places, lags) estimates made to add up. They are NaN for a place without any.

    least : for places whose onsets are read, else NaN. No child is scaled below it; its parent grows instead.
    """
    signal = cases.signal
    if signal.unit not in COUNTED:
        return counts
    fitted, silent = ~np.isnan(counts[:, 0]), np.isnan(cases.completion.reports).all(axis=1)
    tops = fitted & (signal.places.parent == NO_PLACE)
    alone = tops & (tops.sum() < LEAST_PEERS)
    families = [
        (parent, children & fitted)
        for parent, children in signal.places.families_upwards()
        if fitted[parent] and (fitted | silent)[children].all()
        if parent in signal.sums or (alone[parent] and _is_sum(cases, parent, children))
    ]
    counts, least = counts.copy(), np.full(counts.shape, np.nan) if least is None else least
    read = ~np.isnan(least[:, 0])
    for parent, children in reversed(families):
        if not alone[parent] or (read[parent] and not read[children].any()):
            counts[children] *= ratio(counts[parent], counts[children].sum(axis=0), 1)
    counts[read] = np.maximum(counts[read], least[read])
    for parent, children in families:
        counts[parent] = counts[children].sum(axis=0)
    return counts


def _is_sum(cases: Cleaned, parent: int, children: BoolArray) -> bool:
    recent = cases.completion.reports[:, -RECENT_DAYS:]
    own, theirs = recent[parent], np.nansum(recent[children], axis=0)
    return bool(np.nansum(abs(own - theirs)) < SAME * np.nansum(own))
