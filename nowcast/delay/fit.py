"""The onset-to-report delay: a time-varying gamma, adjusted for truncation (Jahja et al., algorithms 1 to 3)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainc

from nowcast.arrays import FloatArray, IntArray
from nowcast.delay.by_place import PSEUDO_SHARE, from_reverse_hazards, shrunk_delays
from nowcast.known import NO_PLACE, Known, LineList, NotEnoughData, Places
from nowcast.results import Flag
from nowcast.settings import Duration, ModelSettings

LEAST_CASES = 30  # A window with fewer borrows the distribution of the nearest day that has them.
LEAST_MEAN = 0.001
LEAST_VARIANCE = 1 / 12  # What rounding to whole days hides.
NOTABLE_MASS = 0.01  # Losing more than this of a given distribution to the limits on the delay is flagged.
NO_DELAY = -1


@dataclass(frozen=True)
class _LocalDelays:
    """Gammas that follow the pooled one through time, at each place's own multiple of its mean and variance.

    pooled : (2, days) means and variances, with pseudo-counts. factors : (2, places), NaN for a place without cases.
    """

    pooled: FloatArray
    factors: FloatArray
    settings: ModelSettings

    @cached_property
    def common(self) -> FloatArray:
        return self._gamma(*self.pooled)

    def pmf(self, place: int, days: slice) -> FloatArray:
        factors = self.factors[:, place, None]
        return self.common[days] if np.isnan(factors).any() else self._gamma(*(self.pooled[:, days] * factors))

    def _gamma(self, mean: FloatArray, variance: FloatArray) -> FloatArray:
        from_onset = gamma_pmf(mean, variance, self.settings.first_delay, self.settings.max_delay)
        return add_incubation(from_onset, self.settings.incubation)


@dataclass(frozen=True)
class Delays:
    """The delay distributions, incubation included. The paper's methods pool the line list; `of_place` does not.

    pmf : (groups, days, width), by report day as in `Known.reports`. Entry 0 is a delay of `first_delay` days.
    group : (places,) the row of `pmf` that each place uses, or NO_DELAY.
    owner : (groups,) the place that the row was supplied for, or NO_PLACE for the common one.
    from_linelist : whether the common one was estimated.
    """

    pmf: FloatArray
    group: IntArray
    owner: IntArray
    first_delay: int
    from_linelist: bool
    flags: list[Flag]
    local: _LocalDelays | None = None

    @property
    def absent(self) -> bool:
        """Return whether nothing describes a delay, in which case it is taken to be zero."""
        return self.pmf.shape[-1] == 1

    def of_place(self, place: int, days: slice = slice(None)) -> FloatArray:
        """Return a place's (days, width) delays. One from a line list is moved towards the place's own cases."""
        if self.local and self.owner[self.group[place]] == NO_PLACE:
            return self.local.pmf(place, days)
        return self.pmf[self.group[place], days]

    def from_zero(self, place: int, days: slice = slice(None)) -> FloatArray:
        """Return a place's delays, padded so that entry 0 is a delay of zero."""
        return np.hstack([np.zeros((len(pmf := self.of_place(place, days)), self.first_delay)), pmf])

    def places_with_their_own(self) -> list[int]:
        """Return the places for which a distribution was supplied, or estimated from their cases."""
        estimated = np.flatnonzero(~np.isnan(self.local.factors[0])).tolist() if self.local else []
        return sorted({*self.owner.tolist(), *estimated} - {NO_PLACE})


def gamma_pmf(mean: FloatArray | float, variance: FloatArray | float, first: int, last: int) -> FloatArray:
    """Return a gamma on the days `first` to `last`. Day k has the mass on (k − ½, k + ½], and the first all below."""
    centre = np.maximum(mean, LEAST_MEAN)[..., None]
    scale = np.maximum(variance, LEAST_VARIANCE)[..., None] / centre
    cdf = gammainc(centre / scale, (np.arange(first, last + 1) + 0.5) / scale)
    return np.diff(cdf, axis=-1, prepend=0) / cdf[..., -1:]


def duration_pmf(duration: Duration, first: int = 0) -> FloatArray:
    """Return a duration's distribution in whole days from `first` on, until the rest of its tail is negligible."""
    return gamma_pmf(duration.mean, duration.sd**2, first, int(np.ceil(duration.mean + 5 * duration.sd)) + first)


def smooth_by_gamma(pmf: FloatArray, first: int) -> FloatArray:
    """Return the discretised gamma with the same mean and variance, along the last axis."""
    mean, variance = moments(pmf, first)
    return gamma_pmf(mean, variance, first, first + pmf.shape[-1] - 1)


def moments(pmf: FloatArray, first: int) -> FloatArray:
    """Return the mean and the variance along the last axis, stacked along the first."""
    delays = first + np.arange(pmf.shape[-1])
    mean = (pmf * delays).sum(axis=-1)
    return np.stack([mean.clip(LEAST_MEAN), ((pmf * delays**2).sum(axis=-1) - mean**2).clip(LEAST_VARIANCE)])


def empirical_delay(
    counts: FloatArray, window: int, first: int = 1, adjust: bool = True, pseudo: float = 0
) -> FloatArray:
    """Return, for each day, the distribution of delays among the onsets of the `window` days up to it.

    counts : (days, width) cases by onset day and delay, reported up to and including the last day.
    Returns the same shape.

    Algorithm 2 is a product of reverse hazards: with h(k) = P(delay = k | delay ≤ k), estimated from the onsets
    old enough to show a delay of k, p(k) = h(k) Π_{j>k} (1 − h(j)).

    pseudo : this share of the cases is counted once more, as if untruncated. The paper's estimate has none.
    """
    days, width = counts.shape
    running = np.vstack([np.zeros(width), counts.cumsum(axis=0)])
    end = np.arange(1, days + 1)
    start = (end - window).clip(0)
    cases = (running[end] - running[start]).clip(0)
    total = cases.sum(axis=1)
    if not total.any():
        raise NotEnoughData(f"The line list has no case with a delay of {first} to {first + width - 1} days.")
    enough = np.flatnonzero(total >= min(LEAST_CASES, total.max()))
    pmf = cases[enough] / total[enough, None]
    if adjust:
        truncated = end[enough] > days - first - width
        pmf[truncated] = _untruncate(running, start[enough][truncated], end[enough][truncated], first, pseudo)
    return pmf[(np.searchsorted(enough, np.arange(days), side="right") - 1).clip(0)]


def _untruncate(running: FloatArray, start: IntArray, end: IntArray, first: int, pseudo: float) -> FloatArray:
    days, width = running.shape[0] - 1, running.shape[1]
    (cases, at_risk), everyone = np.zeros((2, len(end), width)), (running[end] - running[start]).clip(0)
    for k in range(width):
        old_enough = np.minimum(end, days - first - k).clip(start)
        seen = (running[old_enough, : k + 1] - running[start, : k + 1]).clip(0) + pseudo * everyone[:, : k + 1]
        cases[:, k], at_risk[:, k] = seen[:, k], seen.sum(axis=1)
    pmf = from_reverse_hazards(cases, at_risk)
    return pmf / pmf.sum(axis=1, keepdims=True)


def onset_table(linelist: LineList, days: int, first: int, last: int) -> FloatArray:
    """Return the (days, delays) counts by onset, for so many days up to the line list's last report."""
    age = linelist.onset_lag - linelist.last_report_lag
    usable = (linelist.delay >= first) & (linelist.delay <= last) & (age < days)
    width = last - first + 1
    cell = (days - 1 - age[usable]) * width + linelist.delay[usable] - first
    return np.bincount(cell, linelist.count[usable], days * width).astype(float).reshape(days, width)


def linelist_delay(linelist: LineList, days: int, settings: ModelSettings, pseudo: float = 0) -> FloatArray:
    """Return (days, width) empirical delays up to `as_of`. They stay as they were at the list's last report."""
    first, window = settings.first_delay, 2 * settings.max_delay
    counts = onset_table(linelist, days + window, first, settings.max_delay)
    pmf = empirical_delay(counts, window, first, settings.adjust_truncation, pseudo)
    return pmf[(np.arange(window, days + window) + linelist.days_late).clip(max=len(pmf) - 1)]


def add_incubation(pmf: FloatArray, incubation: Duration | None) -> FloatArray:
    """Turn delays from onset into delays from infection, along the last axis."""
    if incubation is None:
        return pmf
    weights, width = duration_pmf(incubation), pmf.shape[-1]
    total = np.zeros((*pmf.shape[:-1], width + len(weights) - 1))
    for days, weight in enumerate(weights):
        total[..., days : days + width] += weight * pmf
    return total


def estimate_delays(known: Known, settings: ModelSettings) -> Delays:
    """Give each place the delay table supplied for it or its nearest ancestor, or else the common distribution.

    The common one is the first of these that exists: a table without places, the `delay` setting, the line list.
    """
    flags: list[Flag] = []
    supplied, first = dict(known.supplied_delay), settings.first_delay
    if NO_PLACE not in supplied and settings.delay:
        supplied[NO_PLACE] = np.tile(np.pad(duration_pmf(settings.delay, first), (first, 0)), (known.days, 1))
    pmfs = {place: _within_limits(table, place, settings, flags) for place, table in sorted(supplied.items())}
    linelist = None if NO_PLACE in pmfs else known.linelist
    if linelist:
        pmfs = {NO_PLACE: smooth_by_gamma(linelist_delay(linelist, known.days, settings), first), **pmfs}
        flags += _linelist_flags(linelist, settings)
    if not pmfs:
        return _no_delay(known, settings)
    owner = np.array(list(pmfs))
    group = _groups(known.places, owner)
    flags += [Flag(int(place), "no_delay", "No delay covers this place.") for place in np.flatnonzero(group < 0)]
    local = None
    if linelist:
        shrunk = moments(shrunk_delays(linelist, known.places, settings), first)
        factors = np.where(owner[group] == NO_PLACE, shrunk[:, :-1] / shrunk[:, -1:], np.nan)
        pooled = moments(linelist_delay(linelist, known.days, settings, PSEUDO_SHARE), first)
        local = _LocalDelays(pooled, factors, settings)
    pmf = add_incubation(np.stack(list(pmfs.values())), settings.incubation)
    return Delays(pmf, group, owner, first, linelist is not None, flags, local)


def _no_delay(known: Known, settings: ModelSettings) -> Delays:
    detail = "Nothing describes the delay from onset to report, so results are dated as the series is"
    if known.by_onset_week:
        detail = "The line list is by week, so its cases are counted by week of onset, and completed"
    detail += ", and model.incubation is not used." if settings.incubation else "."
    pmf, group = np.ones((1, known.days, 1)), np.zeros(len(known.places), np.int64)
    return Delays(pmf, group, np.array([NO_PLACE]), 0, False, [Flag(NO_PLACE, "no_delay", detail)])


def _groups(places: Places, owner: IntArray) -> IntArray:
    rows = {int(place): row for row, place in enumerate(owner)}
    group = np.full(len(places), rows.get(NO_PLACE, NO_DELAY))
    for place in np.argsort(places.depth()):
        parent = places.parent[place]
        group[place] = rows.get(int(place), group[place if parent == NO_PLACE else parent])
    return group


def _within_limits(table: FloatArray, place: int, settings: ModelSettings, flags: list[Flag]) -> FloatArray:
    first, last = settings.first_delay, settings.max_delay
    pmf = np.pad(table, ((0, 0), (0, last + 1)))[:, first : last + 1]
    lost = float((1 - pmf.sum(axis=1) / table.sum(axis=1)).max())
    detail = f"{lost:.0%} of the given delay lies outside {first} to {last} days; see same_day and max_delay."
    if not pmf.any(axis=1).all():
        raise NotEnoughData(detail)
    if lost > NOTABLE_MASS:
        flags.append(Flag(place, "delay_cut", detail))
    return pmf / pmf.sum(axis=1, keepdims=True)


def _linelist_flags(linelist: LineList, settings: ModelSettings) -> list[Flag]:
    window = 2 * settings.max_delay
    cases = onset_table(linelist, window, settings.first_delay, settings.max_delay).sum()
    if cases >= LEAST_CASES:
        return []
    detail = f"The line list's last {window} days hold {cases:.0f} usable cases, so the delay is old or rough."
    return [Flag(NO_PLACE, "few_delays", detail)]
