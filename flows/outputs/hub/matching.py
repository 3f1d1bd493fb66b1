"""Our places and our unit, in a hub's terms."""

import re
from collections.abc import Collection, Iterable

from flows.errors import ConfigError
from flows.inputs.reading.names import unit_named
from flows.inputs.reading.places import Gazetteer
from flows.outputs.hub.tasks import Target
from flows.outputs.report.tiles import state_tiles
from nowcast.known import COUNTED, PER

PER_100_000 = re.compile(r"100[,. ]?000\b(?![,. ]?000)|100 ?k", re.IGNORECASE)
FACTORS = {  # From our unit to the hub's.
    ("counts", "counts"): 1,
    ("rates", "rates"): 1,
    ("percent", "percent"): 1,
    ("percent", "proportion"): 0.01,
    ("proportion", "proportion"): 1,
    ("proportion", "percent"): 100,
}


def match_places(theirs: Iterable[object], known: Gazetteer, ours: Collection[str]) -> dict[str, str]:
    """Return the hub's code for each of our places that it has. US states match by FIPS code and abbreviation alike."""
    codes = list(map(str, theirs))
    states = {tile.label: tile.code for tile in state_tiles({code: code for code in known.codes})}
    as_states = {tile.code: states.get(tile.label) for tile in state_tiles({code: code for code in codes}) if tile.code}
    places: dict[str, str] = {}
    for code in codes:
        found = known.by_code(code) or known.by_name(code) or [as_states.get(code) or ""]
        if len(found) == 1 and found[0] in ours:
            places.setdefault(found[0], code)
    return places


def unit_of(target: Target) -> str:
    return unit_named(target.target_units) or "counts"


def unit_factor(unit: str, target: Target, population: float) -> float:
    """Return what turns a place's stored values into the target's unit."""
    ours, theirs = "counts" if unit in COUNTED else unit, unit_of(target)
    if (ours, theirs) == ("counts", "rates") and population > 0 and PER_100_000.search(target.target_units):
        return PER / population
    if (ours, theirs) not in FACTORS:
        found = f"The target {target.target_id!r} is in the unit {target.target_units!r}"
        raise ConfigError(f"{found}, but this series holds {ours}. Choose another target, or correct its values.")
    return FACTORS[ours, theirs]
