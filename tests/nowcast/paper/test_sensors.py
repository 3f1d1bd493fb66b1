import numpy as np
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.preprocessing import StandardScaler

from nowcast.paper.sensors import autoregressive_sensor, average, indicator_sensor, training_weights
from tests.nowcast.reference import gamma_delay, waves

CURVE = np.append(waves(59), np.nan)
WEIGHTS = training_weights(gamma_delay()[None], 1, 60)


def test_weights_are_the_chance_of_a_delay_that_long():
    weights = training_weights(np.array([[0.5, 0.3, 0.2]]), 1, 20)[0, ::-1]
    np.testing.assert_allclose(weights[:5], [0, 1, 0.5, 0.2, 0.001])
    assert np.flatnonzero(WEIGHTS[0, ::-1]).tolist() == list(range(1, 45))  # Lags 2 to 45.


def test_an_indicator_is_regressed_by_weighted_least_squares_over_the_days_it_has():
    indicator = waves(60) / 50 + np.random.default_rng(0).normal(3, 0.1, 60)
    indicator[[30, 55]] = np.nan
    used = ~np.isnan(indicator + CURVE)
    expected = LinearRegression().fit(indicator[used, None], CURVE[used], WEIGHTS[0, used])
    sensor = indicator_sensor(CURVE[None], indicator[None], WEIGHTS)
    np.testing.assert_allclose(sensor.values[0], expected.intercept_ + expected.coef_ * indicator)
    assert sensor.points.tolist() == [42]


def test_a_constant_or_scarce_indicator_makes_no_sensor():
    indicators = np.array([np.full(60, 0.1), np.where(np.arange(60) > 53, waves(60), np.nan), np.full(60, np.nan)])
    assert np.isnan(indicator_sensor(np.tile(CURVE, (3, 1)), indicators, WEIGHTS).values).all()


def test_ar3_is_a_ridge_regression_on_standardised_lags_and_reaches_lag_one():
    earlier, weights = np.column_stack([CURVE[2:-1], CURVE[1:-2], CURVE[:-3]]), WEIGHTS[0, 3:-1]
    scaled = StandardScaler().fit(earlier[:-1], sample_weight=weights).transform(earlier)
    expected = Ridge(weights.sum()).fit(scaled[:-1], CURVE[3:-1], weights).predict(scaled)
    np.testing.assert_allclose(autoregressive_sensor(CURVE[None], WEIGHTS).values[0, 3:], expected)


def test_ar3_of_a_flat_curve_is_that_curve():
    np.testing.assert_allclose(autoregressive_sensor(0 * CURVE[None] + 7, WEIGHTS).values[0, 3:], 7)


def test_the_average_is_over_the_sensors_present():
    np.testing.assert_array_equal(average(np.array([[[1, 1, np.nan], [3, np.nan, np.nan]]])), [[2, 1, np.nan]])
