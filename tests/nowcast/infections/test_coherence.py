import numpy as np
import pandas as pd
import pytest

from flows.demo.simulation import simulate
from nowcast.model import fit_nowcast
from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from tests.helpers import AS_OF

SETTINGS = ModelSettings(methods=("nowcast",))


def estimates(**changes):
    tables = {kind: rows for kind, rows in simulate(AS_OF).items() if kind != "truth"}
    tables |= {kind: change(tables[kind]) for kind, change in changes.items()}
    nowcast = fit_nowcast(known_as_of(AS_OF, Tables(**tables), SETTINGS), SETTINGS)
    return pd.DataFrame(nowcast.estimates["nowcast"], nowcast.places.geo_value)


def with_total(cases, factor):
    total = cases.groupby("time_value", as_index=False).value.sum()
    return pd.concat([cases, total.assign(geo_value="sim", value=total.value * factor)])


def test_every_level_of_sums_adds_up():
    def with_halves(geography):
        halves = pd.DataFrame({"geo_value": ["upper", "lower"], "population": np.nan, "parent": "sim"})
        parents = geography.geo_value.map({"north": "upper", "east": "upper", "sim": None}.get).where(
            geography.geo_value.isin(["north", "east", "sim"]), "lower"
        )
        return pd.concat([geography.assign(parent=parents), halves])

    counts = estimates(geography=with_halves)
    for parent, children in {"upper": "north east", "lower": "south west isles", "sim": "upper lower"}.items():
        np.testing.assert_allclose(counts.loc[children.split()].sum(), counts.loc[parent])
    np.testing.assert_allclose(counts.loc["north"], estimates().loc["north"], rtol=0.1)


@pytest.mark.parametrize(("factor", "tolerance"), [(1, 1e-9), (1.5, 0.1)])
def test_a_total_with_rows_of_its_own_adds_up_only_if_they_do(factor, tolerance):
    counts = estimates(cases=lambda cases: with_total(cases, factor))
    np.testing.assert_allclose(factor * counts.drop("sim").sum(), counts.loc["sim"], rtol=tolerance)
