"""Which places are fused, and which of them pool their sensors."""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.known import NO_PLACE, Places
from nowcast.results import Flag

LEAST_REMAINDER = 1e-6  # A smaller share of the parent's population is rounding.


@dataclass(frozen=True)
class Family:
    """A parent and its chosen children, or one place alone.

    members : the head, then the children.
    published : which members take their estimates from this family. A child with children takes them from its own.
    shares : each child's share of the population, then that of the remainder if there is one. Alone, a place has 1.
    """

    members: IntArray
    published: BoolArray
    shares: FloatArray

    @property
    def has_remainder(self) -> bool:
        return len(self.members) == len(self.shares) > 1


def choose_families(
    places: Places, history: IntArray, cases: FloatArray, leaves: int
) -> tuple[list[Family], list[Flag]]:
    """Families of all parents and the most populous leaves, children before their parents.

    history : the days that each place's sensors cover; 0 leaves it out. A child with fewer than its parent stands alone.
    cases : ranks the leaves without a population, after the others.
    """
    is_parent = np.isin(np.arange(len(places)), places.parent)
    ranked = np.lexsort((-cases, -np.nan_to_num(places.population)))
    chosen = is_parent & (history > 0)
    chosen[ranked[~is_parent[ranked] & (history[ranked] > 0)][:leaves]] = True
    related = chosen & (places.parent != NO_PLACE) & chosen[places.parent]
    unweighed = related & np.isnan(places.population + places.population[places.parent])
    joins = related & ~unweighed & (history >= history[places.parent])
    children: dict[int, list[int]] = {}
    for child in np.flatnonzero(joins):
        children.setdefault(places.parent[child], []).append(int(child))
    is_head = (chosen & ~joins) | np.isin(np.arange(len(places)), list(children))
    heads = [head for head in np.argsort(-places.depth(), kind="stable") if is_head[head]]
    detail = "This place or its parent has no population, so it is fused from its own sensors only."
    flags = [Flag(int(place), "no_population", detail) for place in np.flatnonzero(unweighed)]
    return [_family(head, children.get(head, []), is_head, places.population) for head in heads], flags


def _family(head: int, children: list[int], is_head: BoolArray, population: FloatArray) -> Family:
    sizes = population[children] if children else np.ones(1)
    if children and (rest := population[head] - sizes.sum()) > LEAST_REMAINDER * population[head]:
        sizes = np.append(sizes, rest)
    return Family(np.array([head, *children]), np.append(True, ~is_head[children]), sizes / sizes.sum())
