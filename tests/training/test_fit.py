"""These need the `train` extra, which `make train` installs."""

import numpy as np
import pytest

from nowcast.forecast.network.layers import encode, encode_path, peak_logits, peak_rise, shipped_weights, weeks_ahead
from training.examples import Examples, examples

jnp = pytest.importorskip("jax.numpy", reason="the train extra is not installed")


@pytest.fixture(scope="module")
def rows():
    return Examples(*(part[:1000].astype("f4") for part in examples(1)))


def test_numpy_gives_what_jax_was_trained_to_give(rows):
    def outputs(xp):
        weights = {name: xp.asarray(own) for name, own in shipped_weights().items()}
        state = encode(weights, xp.asarray(rows.inputs), xp)
        hidden = encode_path(weights, state, rows.ahead, rows.weeks, xp)
        peak = peak_logits(weights, hidden), *peak_rise(weights, hidden, rows.peak_week.astype(int))
        return weeks_ahead(weights, state, xp), *peak

    for ours, theirs in zip(outputs(np), outputs(jnp), strict=True):
        assert (type(ours), type(theirs) is np.ndarray) == (np.ndarray, False)
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_training_lowers_both_losses_and_gives_the_shipped_shapes(rows):
    from itertools import repeat

    from training.fit import fit, initial_weights, losses

    weights = fit(repeat(rows), 60, seed=0)
    assert (
        np.array(losses(weights, rows)) < 0.9 * np.array(losses(initial_weights(rows.inputs.shape[1], 0), rows))
    ).all()
    assert {name: own.shape for name, own in weights.items()} == {
        name: own.shape for name, own in shipped_weights().items()
    }
