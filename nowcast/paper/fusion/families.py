"""Which places are fused, and which of them pool their sensors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast.arrays import FloatArray, IntArray
from nowcast.known import NO_PLACE, Places
from nowcast.results import Flag

LEAST_REMAINDER = 1e-6  # A smaller share of the parent's population is rounding.
LEAST_HISTORY_SHARE = 0.75  # A child with less of its parent's history would cut the whole family's training short.


@dataclass(frozen=True)
class Family:
    """A parent and its chosen children, or one place alone.

    members : the head, then the children.
    remainder : the row that stands for the rest of the parent, numbered on from the places, or NO_PLACE.
    shares : of the population, for each row of `state`.
    """

    members: IntArray
    remainder: int
    shares: FloatArray

    @property
    def head(self) -> int:
        return int(self.members[0])

    @cached_property
    def rows(self) -> IntArray:
        return self.members if self.remainder == NO_PLACE else np.append(self.members, self.remainder)

    @property
    def state(self) -> IntArray:
        """The rows that make up the head: its children and the remainder, or else itself."""
        return self.rows[-len(self.shares) :]

    @cached_property
    def measurement(self) -> FloatArray:
        """(rows, state): each row's rate as a mix of the state's."""
        return np.vstack([self.shares, np.eye(len(self.shares))])[: len(self.rows)]


def choose_families(
    places: Places, history: IntArray, cases: FloatArray, leaves: int
) -> tuple[list[Family], list[Flag]]:
    """Families of all parents and the most populous leaves, children before their parents.

    history : the days that each place's sensors cover; 0 leaves it out.
    cases : ranks the leaves without a population, after the others.
    """
    is_parent = np.isin(np.arange(len(places)), places.parent)
    ranked = np.lexsort((-cases, -np.nan_to_num(places.population)))
    chosen = is_parent & (history > 0)
    chosen[ranked[~is_parent[ranked] & (history[ranked] > 0)][:leaves]] = True
    related = chosen & (places.parent != NO_PLACE) & chosen[places.parent]
    unweighed = related & np.isnan(places.population + places.population[places.parent])
    joins = related & ~unweighed & (history >= LEAST_HISTORY_SHARE * history[places.parent])
    is_head = (chosen & ~joins) | np.isin(np.arange(len(places)), places.parent[joins])
    families, next_row = [], len(places)
    for head in np.flatnonzero(is_head)[np.argsort(-places.depth()[is_head], kind="stable")]:
        families.append(_family(head, np.flatnonzero(joins & (places.parent == head)), places.population, next_row))
        next_row += families[-1].remainder != NO_PLACE
    detail = "This place or its parent has no population, so it is not fused with its parent's other places."
    return families, [Flag(int(place), "fused_alone", detail) for place in np.flatnonzero(unweighed)]


def _family(head: int, children: IntArray, population: FloatArray, next_row: int) -> Family:
    members = np.append(head, children)
    if not len(children):
        return Family(members, NO_PLACE, np.ones(1))
    sizes = population[children]
    if (rest := population[head] - sizes.sum()) > LEAST_REMAINDER * population[head]:
        return Family(members, next_row, np.append(sizes, rest) / population[head])
    return Family(members, NO_PLACE, sizes / sizes.sum())
