"""The map of trends and levels: a GeoJSON file's outlines, or without one, tiles for US states."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from flows.errors import InputError
from flows.inputs.reading.account import listed
from flows.inputs.reading.places import Gazetteer
from flows.outputs.report.shapes import Feature, outlines, read_features
from flows.outputs.report.tiles import state_tiles
from flows.outputs.summary import UNSURE, Row
from nowcast.known import ALIAS_MARK
from nowcast.settings import INTENSITIES

TILE, GAP = 46, 4
# The CDC's words, and the marks that tell them apart without colour.
MARKS = {"growing": "▲", "likely growing": "△", "not changing": "○", "likely declining": "▽", "declining": "▼"}
MARKS[UNSURE] = "?"
LEVEL_MARKS = dict(zip(INTENSITIES, ("L", "M", "H", "VH"), strict=True))
NOT_ESTIMATED = "not estimated"


class Area(NamedTuple):
    """code : None if no place lies here. trend : as a reader is told it. label : what a tile says, and where.

    few : it has few cases. level : None without one, or if the place is long overdue.
    """

    code: str | None
    name: str
    trend: str
    path: str
    label: tuple[str, int, int] | None = None
    few: bool = False
    level: str | None = None


class TrendMap(NamedTuple):
    width: int
    height: int
    areas: list[Area]

    @property
    def has_levels(self) -> bool:
        return any(area.level for area in self.areas)


def trend_map(file: Path | None, geography: pd.DataFrame, summary: Sequence[Row]) -> TrendMap | None:
    """geography : a row for each place, with its name. Raises InputError if the file shows none of them."""
    trends = {row["geo_value"]: row["verdict"] for row in summary}
    levels = {row["geo_value"]: row["level"] for row in summary if row["next_week"] is not None}
    few = {row["geo_value"] for row in summary if row["few"]}

    def area(code: str | None, name: str, path: str, label: tuple[str, int, int] | None = None) -> Area:
        return Area(code, name, trends.get(code, NOT_ESTIMATED), path, label, code in few, levels.get(code))

    names = dict(zip(geography.geo_value, geography.name, strict=True))
    if file is None:
        return _tiled(names, area)
    features = read_features(file)
    codes = _places_of(features, geography, file)
    width, height, paths = outlines(features, [code is not None for code in codes])
    areas = [(codes[index], path) for index, path in paths.items()]
    return TrendMap(width, height, [area(code, names.get(code, "No place"), path) for code, path in areas])


def other_codes(geography: pd.DataFrame) -> dict[str, list[str]]:
    """Return what else people may search for each place by: its aliases, and of a US state its abbreviation."""
    aliases = zip(geography.geo_value, geography.aliases.fillna(""), strict=True)
    others = {code: [alias.strip() for alias in own.split(ALIAS_MARK) if alias] for code, own in aliases}
    for tile in state_tiles(dict(zip(geography.geo_value, geography.name, strict=True))):
        if tile.code:
            others[tile.code].append(tile.label)
    return others


def _tiled(names: Mapping[str, str], area: Callable[..., Area]) -> TrendMap | None:
    areas, side = [], TILE + GAP
    for label, name, column, row, code in (tiles := state_tiles(names)):
        path = f"M{column * side} {row * side}h{TILE}v{TILE}h-{TILE}z"
        middle = column * side + TILE // 2, row * side + TILE // 2
        areas.append(area(code, name, path, (label, *middle)))
    if not tiles:
        return None
    return TrendMap(
        side * max(tile.column for tile in tiles) + TILE, side * max(tile.row for tile in tiles) + TILE, areas
    )


def _places_of(features: list[Feature], geography: pd.DataFrame, file: Path) -> list[str | None]:
    """By the id or property that tells most places apart.

    Names win a tie, since an id may only number the features.
    """
    known = Gazetteer.of(geography)

    def place(feature: Feature, key: str) -> str | None:
        text = feature.labels.get(key)
        found = (known.by_code(text) or known.by_name(text)) if text else []
        return found[0] if len(found) == 1 else None

    def merit(key: str) -> tuple[int, bool]:
        worded = not any(feature.labels.get(key, "").isdigit() for feature in features)
        return len(set(readings[key]) - {None}), worded

    keys = list(dict.fromkeys(key for feature in features for key in reversed(feature.labels)))
    readings = {key: [place(feature, key) for feature in features] for key in keys}
    if not any(map(any, readings.values())):
        codes, found = listed(geography.geo_value.tolist()), listed(keys) if keys else "neither"
        problem = f"no feature's id or property is the code or name of a place ({codes})"
        raise InputError(f"{file}: {problem}. Its features have {found}.")
    return readings[max(keys, key=merit)]
