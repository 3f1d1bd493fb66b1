import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from flows.demo.simulation import simulate
from nowcast.known import NotEnoughData
from nowcast.model import fit_nowcast
from nowcast.settings import METHODS, ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from tests.helpers import AS_OF

TABLES = simulate(AS_OF)
TRUTH = TABLES.pop("truth")


def fit(settings=None, **tables):
    model = ModelSettings(**settings or {})
    return fit_nowcast(known_as_of(AS_OF, Tables(**TABLES | tables), model), model)


def test_every_method_answers_and_the_main_model_is_near_the_simulated_truth():
    nowcast = fit()
    assert set(nowcast.estimates) == {*METHODS, "clinic_visits"}
    assert all((nowcast.estimates[method][:, 1:] >= 0).all() for method in METHODS)
    # East has cleared a backlog, and West has few cases and no reports at weekends.
    for place, error in {"north": 0.04, "east": 0.1, "south": 0.04, "west": 0.2}.items():
        truth = TRUTH[TRUTH.geo_value == place].value.to_numpy()[:-11:-1]
        assert_allclose(nowcast.estimates["nowcast"][nowcast.places.geo_value.index(place)], truth, rtol=error)


def test_a_place_without_reports_is_flagged_and_does_not_stop_the_others():
    empty = pd.DataFrame({"geo_value": ["void"], "population": [5e4]})
    nowcast = fit(geography=pd.concat([TABLES["geography"], empty]))
    void = nowcast.places.geo_value.index("void")
    assert "no_reports" in {flag.flag for flag in nowcast.flags if flag.place == void}
    for method in ("nowcast", "ntf"):
        assert np.isnan(nowcast.estimates[method][:, 1]).tolist() == [place == void for place in range(7)]


def test_ascertainment_multiplies_the_nowcast_but_not_the_forecast_of_reports():
    factors = pd.DataFrame({"geo_value": ["all"], "time_value": [pd.Timestamp("2021-01-01")], "value": [3.0]})
    plain, scaled = fit(), fit(ascertainment=factors)
    for method in ("nowcast", "ntf"):
        assert_allclose(scaled.estimates[method], 3 * plain.estimates[method])
    assert_allclose(scaled.answers.forecasts, plain.answers.forecasts)


def test_places_that_do_not_exist_are_named():
    with pytest.raises(NotEnoughData, match="nowhere"):
        fit({"places": ["nowhere"]})


def test_without_a_delay_the_main_model_follows_the_reports_and_the_papers_methods_do_not_run():
    nowcast = fit(linelist=None)
    assert set(nowcast.estimates) == {"nowcast"}
    week = TABLES["cases"].query("geo_value == 'south'").value.tail(7).mean()
    assert nowcast.estimates["nowcast"][nowcast.places.geo_value.index("south"), 3] == pytest.approx(week, rel=0.05)
    with pytest.raises(NotEnoughData, match="need a delay"):
        fit({"methods": ["ntf"]}, linelist=None)
