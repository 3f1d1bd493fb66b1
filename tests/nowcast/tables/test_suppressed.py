import numpy as np
import pytest

from nowcast.tables.suppressed import expected_counts


@pytest.mark.parametrize(("mean", "least", "most"), [(0.4, 1, 4), (1.5, 0, 2), (3, 0, 4), (8, 0, 10), (30, 0, 4)])
def test_hidden_counts_stay_in_their_range_and_keep_the_true_mean(mean, least, most):
    counts = np.random.default_rng(0).poisson(mean, (5, 200)).astype(float)
    counts[:, 7] = most
    hidden = (counts >= least) & (counts <= most)
    found = expected_counts(
        *(np.where(hidden, *pair) for pair in (((least + most) / 2, counts), (least, np.nan), (most, np.nan)))
    )
    assert (found[~hidden] == counts[~hidden]).all()
    assert least <= found[hidden].min() <= found[hidden].max() <= most
    assert found.mean() == pytest.approx(counts.mean(), rel=0.07, abs=0.07)
