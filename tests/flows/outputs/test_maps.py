import json
import re

import pandas as pd
import pytest

from flows.errors import InputError
from flows.outputs.report.maps import trend_map

GERMANY = [f"{number:02}" for number in range(1, 17)]


def places(codes, names=None):
    return pd.DataFrame({"geo_value": codes, "name": names or codes})


def square(x, y, side=1, **feature):
    ring = [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]
    return {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}, **feature}


@pytest.fixture
def drawn(tmp_path):
    def drawn(features, geography, encoding="utf-8"):
        text = (
            features if isinstance(features, str) else json.dumps({"type": "FeatureCollection", "features": features})
        )
        (tmp_path / "my.geojson").write_text(text, encoding)
        return trend_map(tmp_path / "my.geojson", geography, [])

    return drawn


def starts(shown):
    return {area.code: tuple(map(int, re.match(r"M(\d+) (\d+)", area.path).groups())) for area in shown.areas}


@pytest.mark.parametrize(
    "geography",
    [
        places(["us", "ca", "ny", "tx", "06037"]),
        places(["US-CA", "US-NY", "US-TX"]),
        places(["06", "36", "48", "US"], ["California", "New York", "Texas", "US"]),
        places([str(number) for number in (6, *range(15, 43), 48)]),
    ],
)
def test_states_are_known_by_any_code_or_name(geography):
    summary = [
        {"geo_value": code, "verdict": "growing", "few": False, "next_week": None} for code in geography.geo_value
    ]
    tiles = trend_map(None, geography, summary).areas
    spots = {area.label[0]: area.label[1:] for area in tiles if area.trend == "growing"}
    assert (len(tiles), len({area.path for area in tiles})) == (51, 51)
    assert spots["CA"][0] < spots["TX"][0] < spots["NY"][0]


@pytest.mark.parametrize(
    "geography",
    [
        places(GERMANY),
        places(["01", "02", "04", "05"]),
        places(["DE", "MT", "AL", "ME", "FR"]),
        places(["DE", *(f"DE-{code}" for code in ("BY", "BW", "NW"))]),
        places([f"{number}" for number in range(101, 131)], ["Washington", "Ohio", "Texas", *"x" * 27]),
    ],
)
def test_other_places_get_no_tiles(geography):
    assert trend_map(None, geography, []) is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_features_are_matched_by_the_property_that_fits_and_north_is_up(drawn, encoding):
    features = [
        square(10, 51, id=2, properties={"GEN": "Köln"}),
        square(10, 49, id=1, properties={"GEN": "Ulm"}),
        square(10.2, 50.2, 0.5, id=3, properties=None),
        square(100, 0, id=4),
        {"type": "Feature", "geometry": None},
    ]
    shown = drawn(features, places(["01", "02"], ["Köln", "Ulm"]), encoding)
    assert starts(shown) == {"01": (0, 333), "02": (0, 1000), None: (42, 600)}


def test_a_map_across_the_date_line_is_in_one_piece(drawn):
    shown = drawn([square(178, -1, id="a"), square(-179, -1, id="b")], places(["a", "b"]))
    assert starts(shown) == {"a": (0, 250), "b": (750, 250)}


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ('{"type":\n', "line 2 is not valid JSON"),
        ('{"type": "Topology"}', "not a GeoJSON FeatureCollection"),
        ([{"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}}], "no Polygon"),
        ([square(0, 0), {"geometry": {"type": "Polygon", "coordinates": [[1, 2]]}}], "feature 2: its coordinates"),
        ([square(float("nan"), 0)], "feature 1: its coordinates"),
        ([square(0, 0, properties={"NUTS": "x"})], "no feature's id or property.*'a'.*NUTS"),
    ],
)
def test_a_bad_file_is_refused(drawn, features, message):
    with pytest.raises(InputError, match=f"my.geojson.*{message}"):
        drawn(features, places(["a"]))
