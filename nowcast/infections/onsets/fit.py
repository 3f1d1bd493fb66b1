"""What the line list says of each place's onsets today, and what it said on some earlier days.

The largest places are fitted, each guided by the nearest fitted one above it. Smaller ones borrow that one's fit.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray, IntArray
from nowcast.delay.fit import Delays, add_incubation, moments
from nowcast.infections.onsets.posterior import Posterior, fit_place
from nowcast.infections.onsets.priors import PriorPairs, prior_pairs, usual_hazards
from nowcast.known import NO_PLACE
from nowcast.observation.listing import REPLAYS, SPARE_DAYS, Listing, Triangle
from nowcast.settings import ModelSettings

FITTED_PLACES, REPLAYED_PLACES = 32, 16
LEAST_CASES = 5  # A place needs so many in the window to be fitted, unless it is the whole of a small list.


class Group(NamedTuple):
    """A fitted place, or under NO_PLACE, the total of several that have nothing above them.

    earlier : by the days since, the fit that the reports up to then gave.
    """

    members: IntArray
    fit: Posterior
    earlier: dict[int, Posterior]


class Listed(NamedTuple):
    """One place's listed onsets by lag.

    seen : the share of all onsets that should be listed by now. begun : 1 from the place's first onset on.
    """

    onsets: FloatArray
    seen: FloatArray
    begun: FloatArray


@dataclass(frozen=True)
class Onsets:
    """The line list's fits. Curves cover its window up to the day before `as_of`, and `incubation` days more.

    That is the mean from infection to onset, so a curve's last day has the onsets of the infections at lag 1.
    source : for each place that is read, the group whose fit it takes.
    """

    listing: Listing
    incubation: int
    groups: dict[int, Group]
    source: dict[int, int]

    @property
    def whole(self) -> Posterior:
        """Return the fit of the largest place, or of the total."""
        return next(iter(self.groups.values())).fit

    @property
    def in_field(self) -> bool:
        """Return whether this is a field outbreak: a small one, or a new one whose reporting has been stationary."""
        return self.listing.small or bool(self.listing.new.any() and self.whole.stationary > 0.5)

    @property
    def is_outbreak(self) -> bool:
        """Return whether this is a field outbreak, or a new one whose speed of reporting is changing."""
        return self.in_field or bool(
            self.listing.new[self.listing.reliability > 0].all() and self.whole.regime[1] > 0.5
        )

    def by_lag(self, place: int) -> Listed:
        """Return a place's listed onsets, from the curves' last day backwards."""
        listing, shares = self.listing, self.groups[self.source[place]].fit.shares
        seen, coming = np.ones(listing.window), np.zeros(self.incubation)
        seen[-len(shares) :] = (shares @ listing.coverage(np.array([place]))[-len(shares) :]).clip(max=1)
        onsets, begun = (part[place, ::-1][: listing.window] for part in (listing.by_onset, listing.begun))
        return Listed(np.append(coming, onsets), np.append(coming, seen[::-1]), np.append(coming + 1, begun))


def fit_onsets(listing: Listing, delays: Delays, settings: ModelSettings) -> Onsets | None:
    """Fit the listed onsets. Return None if no place has enough of them."""
    ahead, window = settings.incubation_days, listing.window
    if not (above := _guides(listing)):
        return None
    members = _largest(listing, above, window)
    cells = {key: listing.cells(places) for key, places in members.items()}
    replayed = dict(list(cells.items())[:REPLAYED_PLACES])
    given = None if delays.from_linelist else _moments_from_onset(delays, settings)

    def priors_of(key: int, guided: bool) -> PriorPairs:
        largest = members[key][listing.by_onset[members[key]].sum(axis=1).argmax()]
        return prior_pairs(listing, guided, listing.new[largest], given)

    fit_all = partial(_fit_all, listing, above, priors_of, settings, ahead)
    earlier = {days_ago: fit_all(replayed, days_ago) for days_ago in REPLAYS if not listing.small}
    groups = {
        key: Group(members[key], fit, {days_ago: fits[key] for days_ago, fits in earlier.items() if key in fits})
        for key, fit in fit_all(cells, 0).items()
    }
    source: dict[int, int] = {}
    for place, guide in above.items():
        source[place] = place if place in groups else source.get(guide, NO_PLACE)
    source = {place: key for place, key in source.items() if key in groups}
    return Onsets(listing, ahead, groups, source) if source else None


def _guides(listing: Listing) -> dict[int, int]:
    """Map each place that is read, from the top down, to the nearest such place above it, or to NO_PLACE."""
    nearest, places = {NO_PLACE: NO_PLACE}, listing.places
    above = {}
    for place in np.argsort(places.depth(), kind="stable").tolist():
        nearest[place] = nearest[int(places.parent[place])]
        if listing.reliability[place]:
            above[place], nearest[place] = nearest[place], place
    return above


def _largest(listing: Listing, above: dict[int, int], window: int) -> dict[int, IntArray]:
    """Return the members of each group to fit. Guides come before those that they guide."""
    cases = listing.by_onset[:, -window:].sum(axis=1)
    heads = np.array([place for place, guide in above.items() if guide == NO_PLACE])
    largest = sorted(above, key=lambda place: -cases[place])[:FITTED_PLACES]
    return ({NO_PLACE: heads} if len(heads) > 1 else {}) | {place: np.array([place]) for place in largest}


def _moments_from_onset(delays: Delays, settings: ModelSettings) -> tuple[float, float]:
    """Return the mean and variance of the newest delay that was supplied, without the incubation period."""
    mean, variance = moments(delays.pmf[0, -1], delays.first_delay)
    if incubation := settings.incubation:
        mean, variance = mean - incubation.mean, variance - incubation.sd**2
    return float(mean), float(variance)


def _fit_all(
    listing: Listing,
    above: dict[int, int],
    priors_of: Callable[[int, bool], PriorPairs],
    settings: ModelSettings,
    ahead: int,
    cells: dict[int, Triangle],
    days_ago: int,
) -> dict[int, Posterior]:
    """Fit each group as it stood so many days ago. `priors_of` gives a group's priors, with or without a guide."""
    hazards, fits = usual_hazards(settings.first_delay, settings.max_delay), dict[int, Posterior]()
    everyone, window = next(iter(cells.values())).counts, listing.window
    stop = len(everyone) - days_ago
    start = max(stop - window, _first_day(everyone[:stop, :stop], settings.max_lag))
    by_day = not days_ago and bool(listing.by_day.any())
    for key, own in cells.items():
        part = Triangle(own.counts[start:stop, start:stop].copy(), own.coverage[start:stop].copy())
        guide = fits.get(above[key]) if key in above else None
        if part.counts.sum() >= (1 if listing.small and not guide else LEAST_CASES):
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # Absurd counts leave it without a fit.
                prior = priors_of(key, bool(guide))
                fits[key] = fit_place(part, hazards, prior, window - (stop - start), ahead, guide, by_day)
    return fits


def _first_day(counts: FloatArray, lags: int) -> int:
    """Return the first day to fit, which is that of the first onset. Before it there were no cases, not few.

    In time it is that of the first report, since a list that was cut off there looks like one that started late.
    """
    onset, report = (int(counts.any(axis=axis).argmax()) for axis in (1, 0))
    return report if len(counts) - report >= lags + SPARE_DAYS else onset


def fitted_delays(delays: Delays, onsets: Onsets, settings: ModelSettings) -> Delays:
    """Return the delays of a field outbreak as they were fitted with its onsets, in place of the paper's estimate.

    That rests on the few oldest cases, whose delays are seldom those of the rest.
    """
    if not (delays.from_linelist and len(delays.owner) == 1):
        return delays
    own = [key for key in onsets.groups if key != NO_PLACE and onsets.listing.whole.placed]
    fits = onsets.whole, *(onsets.groups[key].fit for key in own)
    pmf = add_incubation(np.array([fit.unreported.delay_pmf for fit in fits if fit.unreported]), settings.incubation)
    rows = {key: row for row, key in enumerate(own, 1)}
    group = np.array([rows.get(onsets.source.get(place, NO_PLACE), 0) for place in range(len(delays.group))])
    pmf, owner = pmf[:, None].repeat(delays.pmf.shape[1], axis=1), np.array([NO_PLACE, *own])
    return replace(delays, pmf=pmf, group=group, owner=owner, local=None)
