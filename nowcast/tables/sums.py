"""The reports of a parent that has none of its own: its children's, with their gaps filled in."""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.known import WEEK, Places, days_since_last
from nowcast.numerics import ewm_sums, ratio

RECENT_DAYS = 28
MOST_LATE_SHARE = 0.1  # A sum waits for late children that hold more of its recent cases than this.
LEAST_PRESENT = 0.3  # A day on which the children that reported usually hold a smaller share has no sum.
SHARE_HALF_LIFE = 7  # Days, on either side.
ROUNDS = 3


def sum_children(reports: FloatArray, places: Places, period: int) -> dict[int, BoolArray]:
    """Write the sums into `reports`. Returns each parent that got one, with the days that were partly filled in."""
    sums = {}
    for parent, children in places.families_upwards():
        rows = reports[children]
        rows = rows[~np.isnan(rows).all(axis=1)]
        if len(rows) and np.isnan(reports[parent]).all():
            reports[parent], sums[parent] = _sum(rows, period)
    return sums


def _sum(rows: FloatArray, period: int) -> tuple[FloatArray, BoolArray]:
    absent, days = np.isnan(rows), rows.shape[1]
    late = np.arange(days)[::-1] < days_since_last(rows)[:, None]
    recent = np.nansum(rows[:, -RECENT_DAYS:], axis=1).clip(0)
    usable = ~absent.all(axis=0) & (recent @ late <= MOST_LATE_SHARE * recent.sum())
    if not absent[:, usable].any():
        return np.where(usable, rows.sum(axis=0), np.nan), np.zeros(days, bool)
    from nowcast.observation.batches import read_gaps  # Only now, since it loads numba.

    counts, unknown = (np.nan_to_num(rows), absent) if period == WEEK else read_gaps(rows)
    present = _present_share(counts.clip(0), ~unknown, usable)
    usable &= present >= LEAST_PRESENT
    total = counts.sum(axis=0) + counts.clip(0).sum(axis=0) * (1 / present.clip(LEAST_PRESENT) - 1)
    return np.where(usable, total, np.nan), usable & ((present < 1) | (absent & (counts > 0)).any(axis=0))


def _present_share(counts: FloatArray, known: BoolArray, usable: BoolArray) -> FloatArray:
    """Return, by day, the share of the total that the children with a known value hold on the days around it."""
    total, weight = np.ones(counts.shape[1]), known * usable
    for _ in range(ROUNDS):  # Shares are taken against the total, which is itself estimated where there are gaps.
        own, whole = ewm_sums(np.array([counts * weight, total * weight]), SHARE_HALF_LIFE, both_ways=True)
        shares = ratio(own, whole, 0)
        present = 1 - ratio((shares * ~known).sum(axis=0), shares.sum(axis=0), 0)
        total, weight = ratio(counts.sum(axis=0), present, 0), known * usable * (present > 0)
    return present
