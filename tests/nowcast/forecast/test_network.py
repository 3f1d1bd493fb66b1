"""The simulator, and the shipped network on simulations that it was not trained on."""

import numpy as np
import pytest
from scipy.special import logit, softmax

from flows.runs import versions
from nowcast.forecast.history import CENTRE, LEVELS
from nowcast.forecast.network.inputs import Feed, network_inputs
from nowcast.forecast.network.layers import (
    FILE,
    LATER_WEEKS,
    encode,
    encode_path,
    peak_logits,
    peak_rise,
    shipped_weights,
    weeks_ahead,
)
from training.examples import Examples, examples
from training.simulator.feeds import simulate


@pytest.fixture(scope="module")
def rows():
    """Two short histories and a long one. Training uses no seed under a million."""
    return Examples(*(np.concatenate(parts).astype("f4") for parts in zip(*map(examples, (1, 2, 4)), strict=True)))


def test_the_same_seed_gives_the_same_feeds():
    one, same, other = (simulate(seed, 60, 10, 3) for seed in (0, 0, 1))
    np.testing.assert_equal(one, same)
    assert not np.array_equal(one.settled, other.settled)


def test_the_feeds_have_winters_a_turn_at_new_year_and_faults():
    feeds = simulate(2, 160, 300, 4)
    logs, day = np.log1p(feeds.settled).mean(axis=1), feeds.day[:, 0]
    swing, change = logs - logs.mean(axis=1, keepdims=True), np.diff(logs, prepend=np.nan)
    assert swing[abs(day) < 30].mean() > 0.3 > -0.2 > swing[abs(day) > 150].mean()
    assert np.nanmean(change[abs(day + 10) < 7]) > 0.05 > 0 > np.nanmean(change[abs(day - 14) < 7])
    assert (np.isfinite(feeds.settled).all(), feeds.settled.min()) == (True, 0)
    assert 0.005 < np.isnan(feeds.reported).mean() < 0.1


def test_the_weeks_ahead_are_calibrated_and_beat_the_best_flat_line(rows):
    def pinball(quantiles):
        miss = rows.ahead[..., None] - quantiles
        return np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean()

    quantiles = weeks_ahead(shipped_weights(), encode(shipped_weights(), rows.inputs))
    assert (np.diff(quantiles) > 0).all()
    np.testing.assert_allclose((rows.ahead[..., None] < quantiles).mean(axis=(0, 1)), LEVELS, atol=0.03)
    assert pinball(quantiles) < 0.62 * pinball(np.quantile(rows.ahead, LEVELS, axis=0).T)
    assert abs(rows.ahead - quantiles[..., CENTRE]).mean() < 0.65 * abs(rows.ahead).mean()


def test_the_later_peak_is_calibrated_and_beats_a_guess(rows):
    weights, week = shipped_weights(), rows.peak_week.astype(int)
    hidden = encode_path(weights, encode(weights, rows.inputs), rows.ahead, rows.weeks)
    logits = np.where(np.arange(LATER_WEEKS) < rows.weeks, peak_logits(weights, hidden).T, -np.inf)
    assert np.log(softmax(logits, axis=1)[np.arange(len(week)), week] * rows.weeks[:, 0]).mean() > 0.6
    centre, scale = peak_rise(weights, hidden, week)
    inside = abs(rows.peak - centre) < np.exp(scale) * logit(0.95)
    assert inside.mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("lead", [0, 1])
def test_an_input_is_the_same_whatever_comes_after_its_origin(lead):
    feeds, origin = simulate(3, 200, 6, 3), 130

    def inputs(weeks):
        indicator = np.pad(feeds.indicator[..., : weeks + lead], [(0, 0), (0, 0), (0, 1 - lead)])
        feed = Feed(feeds.reported[..., :weeks], indicator, lead, feeds.day, np.array([origin]), np.zeros((6, 3, 1)))
        return network_inputs(feed)

    np.testing.assert_equal(inputs(origin + 1), inputs(199))


def test_the_weights_are_one_small_file_that_the_code_version_covers(tmp_path, monkeypatch):
    assert FILE.stat().st_size < 2e6
    assert any(FILE.is_relative_to(folder) for folder in versions.MODEL_FOLDERS)
    monkeypatch.setattr(versions, "MODEL_FOLDERS", [tmp_path])
    named = set()
    for content in (b"one", b"other"):
        (tmp_path / FILE.name).write_bytes(content)
        named.add(versions.code_version.__wrapped__())
    assert len(named) == 2
