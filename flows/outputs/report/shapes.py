"""A GeoJSON file's polygons, as the outlines of a map."""

import json
from collections.abc import Callable, Iterator
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flows.errors import InputError
from flows.inputs.reading.text import read_text
from nowcast.arrays import FloatArray, IntArray

MOST_BYTES = 200 * 10**6
SIZE = 1000  # Of the map's longer side. Points are rounded to whole units of it.


class Feature(NamedTuple):
    """labels : its id and properties, any of which may name its place. rings : each (points, 2)."""

    labels: dict[str, str]
    rings: list[FloatArray]


class Outlines(NamedTuple):
    """paths : in SVG's terms, by the feature's index. The largest come first, so that a place lies on its parent."""

    width: int
    height: int
    paths: dict[int, str]


def read_features(file: Path) -> list[Feature]:
    """Those with polygons. Raises InputError, naming the feature at fault."""
    features = [Feature(_labels(own), _rings(own, file, number)) for number, own in enumerate(_features(file), 1)]
    if not (features := [feature for feature in features if feature.rings]):
        raise InputError(f"{file} holds no Polygon or MultiPolygon, so there is no map to draw.")
    return features


def outlines(features: list[Feature], wanted: list[bool]) -> Outlines:
    """The map is cut to the wanted features, and shows any others that lie within it."""
    shown = np.vstack([ring for feature in compress(features, wanted) for ring in feature.rings])
    project = _projection(shown)
    corner, scale = project(shown).min(axis=0), SIZE / (np.ptp(project(shown), axis=0).max() or 1)
    size, paths, areas = np.round(np.ptp(project(shown), axis=0) * scale).astype(int), {}, {}
    for index, feature in enumerate(features):
        rings = [((project(ring) - corner) * scale).round().astype(int) for ring in feature.rings]
        points = np.vstack(rings)
        if points.min() >= 0 and (points <= size).all():
            paths[index], areas[index] = "".join(map(_path, rings)), np.ptp(points, axis=0).prod()
    return Outlines(int(size[0]), int(size[1]), dict(sorted(paths.items(), key=lambda item: -areas[item[0]])))


def _features(file: Path) -> list[Any]:
    if not file.is_file():
        raise InputError(f"There is no file {file}, which the setting map names.")
    if file.stat().st_size > MOST_BYTES:
        raise InputError(f"{file} is over {MOST_BYTES // 10**6} MB, the limit for a map. Simplify its outlines.")
    try:
        tree = json.loads(read_text(file))
    except json.JSONDecodeError as error:
        raise InputError(f"{file} line {error.lineno} is not valid JSON ({error.msg}). A map is GeoJSON.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{file} is nested too deeply, or has a number that is too long.") from None
    kind = tree.get("type") if isinstance(tree, dict) else None
    features = [tree] if kind == "Feature" else tree.get("features") if kind == "FeatureCollection" else None
    if not isinstance(features, list) or not all(isinstance(feature, dict) for feature in features):
        raise InputError(f"{file} is not a GeoJSON FeatureCollection. Convert TopoJSON or a shapefile first.")
    return features


def _labels(feature: dict[str, Any]) -> dict[str, str]:
    properties = feature["properties"] if isinstance(feature.get("properties"), dict) else {}
    given = {"id": feature.get("id")} | {f"properties.{name}": value for name, value in properties.items()}
    whole = {name: int(value) for name, value in given.items() if isinstance(value, float) and value.is_integer()}
    return {name: str(value).strip() for name, value in (given | whole).items() if isinstance(value, str | int)}


def _rings(feature: dict[str, Any], file: Path, number: int) -> list[FloatArray]:
    try:
        rings = [
            np.array([point[:2] for point in ring], float) for ring in _coordinates(feature.get("geometry")) if ring
        ]
        if all(ring.ndim == 2 and ring.shape[1] == 2 and (abs(ring) < 1e12).all() for ring in rings):
            return rings
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        pass
    raise InputError(f"{file}, feature {number}: its coordinates are not rings of points such as [13.4, 52.5].")


def _coordinates(geometry: Any) -> Iterator[Any]:
    kind = geometry and geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _coordinates(part)
    elif kind in ("Polygon", "MultiPolygon"):
        for polygon in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
            yield from polygon


def _projection(shown: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """With y downwards. Degrees are drawn true at the middle latitude; other numbers are projected already."""
    x, y = shown.T
    degrees = abs(x).max() <= 360 and abs(y).max() <= 90
    across_date_line = degrees and np.ptp(x % 360) < np.ptp(x) - 90
    stretch = np.cos(np.radians((y.min() + y.max()) / 2)) if degrees else 1
    return lambda points: (points + np.outer(across_date_line & (points[:, 0] < 0), (360, 0))) * (stretch, -1)


def _path(ring: IntArray) -> str:
    """One that is smaller than a unit still gets a dot."""
    moves = np.diff(ring, axis=0)
    steps = " ".join(map(str, moves[moves.any(axis=1)].ravel().tolist()))
    return f"M{ring[0, 0]} {ring[0, 1]}l{steps or '1 0 0 1 -1 0'}z"
