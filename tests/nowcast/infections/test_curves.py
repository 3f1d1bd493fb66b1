import numpy as np
import pytest

from nowcast.delay.fit import duration_pmf
from nowcast.infections.fit import JOIN_DAYS, joined
from nowcast.results import BAND, CURVE_DAYS
from nowcast.settings import ModelSettings
from tests.nowcast.infections.simulated import DELAY, LEAD, exponential, fit, reported

WAVES = 300 * np.exp(np.sin(np.arange(210 + LEAD) / 20))


@pytest.fixture(scope="module")
def waves():
    random, mean = np.random.default_rng(0), reported(WAVES)
    return fit([random.poisson(mean * random.gamma(50, 1 / 50, len(mean))) for _ in range(2)])


def test_the_curve_ends_in_the_nowcast(waves):
    np.testing.assert_allclose(waves.curve[:, :10], waves.quantiles[..., BAND])


def test_the_older_days_follow_the_infections_and_their_rt(waves):
    pmf = duration_pmf(ModelSettings().generation_interval, 1)
    rt = WAVES[1:] / np.convolve(WAVES, pmf)[: len(WAVES) - 1]
    for (lower, median, upper), truth in ((waves.curve.T, WAVES), (waves.rt_curve.T, rt)):
        truth = truth[::-1][:CURVE_DAYS, None]
        assert np.abs(median / truth - 1)[10:].mean() < 0.04
        assert ((lower < truth) & (truth < upper)).mean() > 0.85
        assert (upper / lower)[30:].max() < 1.35


def test_a_short_series_has_a_curve_from_one_mean_delay_before_its_first_report():
    result = fit(reported(exponential(0.02, days=40)))
    assert np.flatnonzero(~np.isnan(result.curve[0, :, 1])).tolist() == list(range(40 + round(DELAY.mean)))


def test_the_recent_part_gives_way_by_degrees():
    both = joined(np.ones(30), np.zeros(50))
    assert (both[: 31 - JOIN_DAYS].min(), both[30:].max()) == (1, 0)
    assert np.abs(np.diff(both)).max() == pytest.approx(1 / JOIN_DAYS)
