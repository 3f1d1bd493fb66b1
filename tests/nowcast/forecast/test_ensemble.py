"""How the members are weighed, and that none can wreck the rest."""

import numpy as np
import pytest

from nowcast.forecast import ensemble
from nowcast.results import MEDIAN
from tests.nowcast.forecast.simulated import coming, counts, fit, waves, weekly


def members(values):
    history = fit(weekly(values)).paths.history
    return [member(history) for member in ensemble.MEMBERS], history


def test_the_regression_counts_for_more_as_the_history_grows():
    values = counts(waves(peak=8))
    weights = [ensemble.member_weights(*members(values[:, -weeks:])) for weeks in (10, 30, 204)]
    none, little, much = (own[1] / own.sum() for own in weights)
    assert none < little < 0.3 < much


def test_a_member_that_has_missed_by_twice_as_much_counts_for_little():
    (network, *others), history = members(counts(waves(peak=8)))
    usual = ensemble.member_weights([network, *others], history)
    worse = ensemble.member_weights([network._replace(residuals=2 * network.residuals), *others], history)
    assert worse[0] / worse[1] < 0.12 * usual[0] / usual[1]


@pytest.mark.parametrize("weeks", [6, 100])
@pytest.mark.parametrize("fault", [50, -50, np.inf, np.nan])
@pytest.mark.parametrize("wild", range(len(ensemble.MEMBERS)))
def test_a_wild_member_cannot_wreck_the_forecast(monkeypatch, wild, fault, weeks):
    def broken(history, member=ensemble.MEMBERS[wild]):
        forecast = member(history)
        return forecast._replace(quantiles=forecast.quantiles + fault)

    monkeypatch.setattr(ensemble, "MEMBERS", (*ensemble.MEMBERS[:wild], broken, *ensemble.MEMBERS[wild + 1 :]))
    quantiles = coming(fit(weekly(counts(np.full(weeks + 4, 1000)))))
    assert np.isfinite(quantiles).all()
    assert (abs(np.log(quantiles[:, MEDIAN] / 1000)) < np.log([2.6, 4, 6, 8])).all()


WEEKS = np.arange(64)


@pytest.mark.parametrize(
    "means",
    [
        np.full(64, 1e8),
        1000 + 900 * (-1) ** WEEKS,
        10 + 1000 * (WEEKS % 5),
        10.0 ** (1 + 4 * (WEEKS > 40)),
        6400 - 100 * WEEKS,
    ],
    ids=["constant", "alternating", "sawtooth", "step", "straight line"],
)
def test_a_series_unlike_any_epidemic_is_forecast_within_its_range(means):
    medians = coming(fit(weekly(means[None] * 1.0)))[:, MEDIAN]
    assert (0.3 * means[-12:].min() < medians).all()
    assert (medians < 1.5 * means[-12:].max()).all()


@pytest.mark.parametrize("weeks", [4, 8, 30])
def test_a_rise_is_carried_on_from_its_first_weeks(weeks):
    values = counts(np.maximum(1600 * 1.8 ** np.arange(1.0 - weeks, 5), 20), places=1)
    quantiles = coming(fit(weekly(values)))
    assert quantiles[0, MEDIAN] > 1.4 * values[0, -5]
    assert quantiles[0, MEDIAN] < quantiles[1, MEDIAN]
    assert values[0, -4] < quantiles[0, -2]
