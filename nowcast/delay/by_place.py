"""How each place's delay differs from the pooled one, where the line list has places.

A place's recent cases, and those of the places under it, are joined by PRIOR_CASES with the pooled distribution.
So a place with few cases keeps the pooled delay, and one with many has its own. The added cases are not truncated,
which matters early in an outbreak, when a place's long delays would otherwise rest on one or two old onsets.
"""

import numpy as np

from nowcast.arrays import FloatArray, IntArray
from nowcast.known import LineList, Places
from nowcast.settings import ModelSettings

PRIOR_CASES = 50
# In fast early growth, a few very old onsets decide the hazards of long delays, and can double the mean. So the main
# model counts this share of the cases once more, as if untruncated. Where old onsets are many, it changes little.
PSEUDO_SHARE = 0.05


def shrunk_delays(linelist: LineList, places: Places, settings: ModelSettings) -> FloatArray:
    """Return (places + 1, width) delay distributions of the latest window's onsets. The last is the pooled one.

    A row is NaN if no such case is known to belong to it. This is `empirical_delay` for many places and one day.
    """
    cases, at_risk = _tallies(linelist, places, settings)
    cases, at_risk = (1 + PSEUDO_SHARE) * cases, at_risk + PSEUDO_SHARE * cases.cumsum(axis=1)
    pooled = from_reverse_hazards(cases[-1:], at_risk[-1:])
    pmf = from_reverse_hazards(cases + PRIOR_CASES * pooled, at_risk + PRIOR_CASES * pooled.cumsum(axis=1))
    pmf[-1] = pooled
    return np.where(cases.any(axis=1, keepdims=True), pmf, np.nan)


def from_reverse_hazards(cases: FloatArray, at_risk: FloatArray) -> FloatArray:
    """Return the distributions p(k) = h(k) Π_{j>k} (1 − h(j)), where h = cases / at_risk (Lagakos et al. 1988)."""
    # A lone early case must not deny the shorter delays seen since.
    at_risk = np.maximum(at_risk, cases) + ((at_risk <= cases) & (cases.cumsum(axis=1) > cases))
    hazard = np.divide(cases, at_risk, out=np.zeros(cases.shape), where=cases > 0)
    not_longer = np.cumprod(1 - hazard[:, :0:-1], axis=1)[:, ::-1]
    return hazard * np.pad(not_longer, ((0, 0), (0, 1)), constant_values=1)


def _tallies(linelist: LineList, places: Places, settings: ModelSettings) -> tuple[FloatArray, FloatArray]:
    """Count, by place and delay k, the cases with that delay and those with at most k that could have shown k."""
    first, last = settings.first_delay, settings.max_delay
    age = linelist.onset_lag - linelist.last_report_lag
    used = (linelist.delay >= first) & (linelist.delay <= last) & (age < 2 * last)
    limit = age.clip(max=last) if settings.adjust_truncation else np.full(len(age), last)

    def by_place(delay: IntArray) -> FloatArray:
        table = np.zeros((len(places) + 1, last - first + 2))
        np.add.at(table, (linelist.place[used], delay[used] - first), linelist.count[used])
        return places.add_upwards(table)[:, :-1]

    cases = by_place(linelist.delay)
    return cases.clip(0), (cases - by_place(limit + 1)).cumsum(axis=1).clip(0)
