import numpy as np
import pytest

from nowcast import deconvolve
from nowcast.delay.fit import estimate_delays
from nowcast.known import NO_PLACE
from nowcast.paper.fit import fit_paper
from nowcast.paper.functions import estimate_delay, fit_sensor, fuse_sensors
from nowcast.settings import ModelSettings
from tests.nowcast.reference import gamma_delay, known_of, noisy_reports

DELAY = gamma_delay()
INFECTIONS, SENSORS = np.ones((2, 31)), np.ones((1, 2, 30))


@pytest.mark.parametrize("method", ["average", "regression", "ridge", "lasso", "kf_sf"])
@pytest.mark.parametrize(("parent", "shares"), [([NO_PLACE] * 3, None), ([NO_PLACE, 0, 0], [0.75, 0.25])])
def test_the_stages_in_turn_give_what_a_run_publishes(method, parent, shares):
    rng, size = np.random.default_rng(0), np.array([[4.0], [3], [1]])
    rates = np.array([noisy_reports(rng, 90, DELAY, phase=phase)[0] for phase in (0, 0.2, 0.4)])
    survey = rates + rng.normal(0, 5, rates.shape)
    known = known_of(rates * size, parent=parent, population=size[:, 0] * 1e5, indicators={"survey": survey})
    published = fit_paper(known, estimate_delays(known, ModelSettings()), ModelSettings()).estimates[method]

    infections = deconvolve(rates, DELAY).infections
    sensors = [fit_sensor(infections, DELAY).values, fit_sensor(infections, DELAY, survey).values]
    fused = fuse_sensors(infections, sensors, method, shares=shares)
    np.testing.assert_allclose(fused * size, published[:, ::-1], rtol=1e-5)


def test_the_delay_is_estimated_from_a_truncated_table():
    counts = 100 * DELAY * (np.add.outer(np.arange(100), np.arange(1, 46)) < 100)
    np.testing.assert_allclose(estimate_delay(counts, smooth=False)[-1], DELAY)
    np.testing.assert_allclose(estimate_delay(counts)[-1], DELAY, atol=0.003)
    assert estimate_delay(counts, adjust_truncation=False, smooth=False)[-1, 0] > 1.05 * DELAY[0]


def test_a_place_with_too_few_days_to_train_on_is_nan():
    sensors = SENSORS.copy()
    sensors[0, 1, :-4] = np.nan
    np.testing.assert_allclose(fuse_sensors(INFECTIONS, sensors, "ridge", days=2), [[1, 1], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: estimate_delay(np.ones(5)), r"shape \(onset days, delays\)"),
        (lambda: estimate_delay(np.ones((3, 2))), r"counts\[1, 1\] is reported after it"),
        (lambda: estimate_delay(np.zeros((3, 2))), "no case with a delay of 1 to 2 days"),
        (lambda: fit_sensor(INFECTIONS, DELAY), "cover the longest delay, 45 days; it covers 31"),
        (lambda: fit_sensor(INFECTIONS, [0.5, 0.5], INFECTIONS), r"shape of the reports, \(2, 30\)"),
        (lambda: fuse_sensors(INFECTIONS, SENSORS, "median"), "method must be one of"),
        (lambda: fuse_sensors(INFECTIONS[:1], SENSORS), "a row for each of the 1 places"),
        (lambda: fuse_sensors(INFECTIONS, SENSORS, days=31), "days must be from 1"),
        (lambda: fuse_sensors(INFECTIONS, SENSORS, shares=[0.5]), "positive numbers that sum to 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
