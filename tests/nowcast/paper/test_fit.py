from functools import cache

import numpy as np
import pandas as pd
import pytest

from nowcast import deconvolve
from nowcast.delay.fit import estimate_delays
from nowcast.known import NO_PLACE
from nowcast.paper.fit import fit_paper
from nowcast.paper.fusion.fit import FUSION_METHODS
from nowcast.settings import ModelSettings
from tests.nowcast.reference import gamma_delay, known_of, noisy_reports, waves, with_reports
from tests.real_data import DATA, needs_data, real_known

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DAYS = 200
DELAY = gamma_delay()
METHODS = ["ntf", "ar3", "average", *FUSION_METHODS]


def fit(known, **settings):
    settings = ModelSettings(**settings)
    return fit_paper(known, estimate_delays(known, settings), settings)


@cache
def country():
    """A simulated country (0) of two states (1, 2) with two counties each, and its infections by lag."""
    rng = np.random.default_rng(0)
    contains = np.array([[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1], *np.eye(4)])
    sizes = np.array([4e6, 3e6, 2e6, 1e6])
    counties = [noisy_reports(rng, DAYS, DELAY, size / 2000, phase=size / 4e6) for size in sizes]
    infections = contains @ [waves(DAYS + 45, size / 2000, phase=size / 4e6)[45:] for size in sizes]
    survey, claims = infections * rng.normal(1, 0.02, (2, *infections.shape))
    claims[:, -3:], claims[4], survey[3, [-5, -20, -21]] = np.nan, np.nan, np.nan
    known = known_of(
        contains @ [reports for reports, _ in counties],
        parent=[NO_PLACE, 0, 0, 1, 1, 2, 2],
        population=contains @ sizes,
        indicators={"survey": survey / 100, "claims": claims + 50},
    )
    return known, infections[:, :-11:-1]


def test_every_method_is_near_the_simulated_infections_at_every_lag_it_has():
    known, infections = country()
    estimates = fit(known).estimates
    assert list(estimates) == [*METHODS, "survey", "claims"]
    np.testing.assert_allclose(estimates["ntf"][:, 1:], infections[:, 1:], rtol=0.2)
    for method in METHODS[1:]:
        np.testing.assert_allclose(estimates[method], infections, rtol=0.2, err_msg=method)
    assert np.isnan(estimates["ntf"][:, 0]).all()
    assert np.isnan(estimates["claims"][0]).tolist() == [True] * 3 + [False] * 7


def test_kf_sf_parents_are_the_population_weighted_means_of_their_leaves():
    known, _ = country()
    population = known.places.population
    rates = fit(known).estimates["kf_sf"] / population[:, None]
    for parent, leaves in {0: [3, 4, 5, 6], 1: [3, 4], 2: [5, 6]}.items():
        np.testing.assert_allclose(rates[parent], np.average(rates[leaves], axis=0, weights=population[leaves]))


def test_only_the_most_populous_leaves_are_fused_and_the_remainder_stands_for_the_others():
    known, infections = country()
    result = fit(known, fusion_leaves=1)
    for method in FUSION_METHODS:
        np.testing.assert_allclose(result.estimates[method][:4], infections[:4], rtol=0.2)
        assert np.isnan(result.estimates[method][4:]).all()
    remainder = result.fusion_weights.query("sensor == 'remainder_ar3'")
    assert (set(remainder.method), set(remainder.sensor_place)) == ({"kf_sf"}, {1})
    assert not np.isnan(result.estimates["average"]).any()


def test_the_stored_weights_and_sensors_give_the_estimates():
    known, _ = country()
    result, size = fit(known), known.places.population / 1e5
    total = {method: np.zeros((7, 10)) for method in FUSION_METHODS}
    for row in result.fusion_weights.itertuples():
        sensor = size[:, None] * np.ones(10) if pd.isna(row.sensor) else result.estimates[row.sensor]
        rate = sensor[row.sensor_place, row.lag - 1] / size[row.sensor_place]
        total[row.method][row.place, row.lag - 1] += row.weight * rate * size[row.place]
    for method in FUSION_METHODS:
        np.testing.assert_allclose(total[method], result.estimates[method])
    assert result.tuning.query("place == 3").groupby(["method", "parameter"]).size().to_dict() == {
        **{("ntf", "lambda"): 1, ("ntf", "gamma"): 1},
        **{("ridge", "lambda"): 10, ("lasso", "lambda"): 10, ("kf_sf", "alpha"): 10},
    }


@pytest.mark.parametrize(
    ("settings", "days", "arguments"),
    [
        ({}, 90, {}),
        ({"natural": False}, 90, {"natural": False}),
        ({"tapered": False}, 90, {"tapered": False}),
        ({"natural": False, "tapered": False}, 90, {"natural": False, "tapered": False}),
        ({"window": 180}, 180, {}),
        ({"window": "all"}, DAYS, {}),
    ],
)
def test_each_variant_is_that_deconvolution(settings, days, arguments):
    known, _ = country()
    expected = deconvolve(known.reports[:, -days:], DELAY, **arguments).infections[:, :-10:-1]
    np.testing.assert_allclose(fit(known, methods=["ntf"], **settings).estimates["ntf"][:, 1:], expected, rtol=1e-6)


def test_with_same_day_reports_ntf_reaches_lag_one():
    known = known_of([100.0 + np.arange(60)], supplied={NO_PLACE: [0.5, 0.5]})
    estimates = fit(known, same_day=True, tapered=False).estimates
    np.testing.assert_allclose(estimates["ntf"][0], 159.5 - np.arange(10))
    np.testing.assert_allclose(estimates["regression"][0], 159.5 - np.arange(10))


def test_a_place_that_cannot_be_fitted_is_flagged_and_the_others_go_on():
    reports = np.full((5, 100), 50.0)
    reports[0], reports[1, :-13], reports[2, -11:], reports[3, :-14] = np.nan, np.nan, np.nan, np.nan
    result = fit(known_of(reports, parent=[NO_PLACE, 0, 4, 4, NO_PLACE], population=[1e5, 1e4, 1e4, 1e4, 1e5]))
    assert [(flag.place, flag.flag) for flag in result.flags] == [(0, "no_reports"), (1, "short_history"), (2, "stale")]
    for method in METHODS:
        assert np.isnan(result.estimates[method][:3]).all()
        np.testing.assert_allclose(result.estimates[method][3:, 1:], 50, rtol=1e-4)


def test_when_no_place_can_be_fitted_everything_is_empty():
    result = fit(known_of(np.ones((2, 3))))
    assert np.isnan(list(result.estimates.values())).all()
    assert len(result.tuning) == len(result.sensor_fits) == len(result.fusion_weights) == 0


@pytest.mark.parametrize("level", [0, 0.001, 1e6])
@pytest.mark.parametrize("population", [[np.nan] * 3, [9e5, 3e5, 3e5]])
def test_steady_reports_give_that_level_even_if_the_children_never_report_together(level, population):
    reports = level * np.array([[3.0], [1], [1]]) * np.ones(100)
    reports[1, ::2], reports[2, 1::2] = np.nan, np.nan
    estimates = fit(known_of(reports, parent=[NO_PLACE, 0, 0], population=population)).estimates
    for method in METHODS:
        np.testing.assert_allclose(estimates[method][:, 1:], level * np.outer([3, 1, 1], np.ones(9)), rtol=1e-4)


def test_fusion_suits_a_rare_disease_as_well():
    known, _ = country()
    usual, rare = fit(known).estimates, fit(with_reports(known, known.reports / 1000)).estimates
    for method in METHODS:
        np.testing.assert_allclose(rare[method] * 1000, usual[method], rtol=1e-5)


def test_a_second_fit_is_the_same_to_the_bit():
    first, second = fit(country()[0]), fit(country()[0])
    np.testing.assert_equal(dict(first.estimates), dict(second.estimates))
    pd.testing.assert_frame_equal(first.fusion_weights, second.fusion_weights, check_exact=True)


def errors_by_lag(name, every, methods, **settings):
    """Mean absolute errors per 100,000 on some of the scored dates. A missing estimate makes them NaN."""
    answers = pd.read_csv(DATA / "answers" / f"{name}.csv", dtype={"geo_value": str}, parse_dates=[0, 2])
    parts = []
    for as_of, rows in list(answers.groupby("as_of"))[::every]:
        known = real_known(name, as_of)
        estimates = fit(known, methods=methods, **settings).estimates
        place, lag = pd.Index(known.places.geo_value).get_indexer(rows.geo_value), (as_of - rows.time_value).dt.days
        rates = {m: estimates[m][place, lag - 1].clip(0) / known.places.population[place] * 1e5 for m in methods}
        parts.append(rows.assign(lag=lag, **rates))
    rows = pd.concat(parts).query("lag >= 2")
    return rows[[*methods, "authors"]].sub(rows.truth, axis=0).abs().groupby(rows.lag).mean(skipna=False)


@needs_data
def test_on_us_states_ntf_is_close_to_the_authors_and_the_average_improves_on_it():
    errors = errors_by_lag("us-states", 2, ["ntf", "average"])
    assert errors.ntf.mean(skipna=False) <= 1.10 * errors.authors.mean()
    assert errors.average[2] <= 0.95 * errors.ntf[2]


@needs_data
def test_on_us_counties_every_method_is_close_to_the_authors():
    errors = errors_by_lag("us-counties", 3, METHODS).mean(skipna=False)
    assert (errors <= 1.20 * errors.authors).all()
