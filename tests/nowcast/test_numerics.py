"""The shared numerical tools against pandas and plain loops."""

import numpy as np
import pandas as pd
import pytest

from nowcast.numerics import ewm_mean, ewm_sums, shifted


@pytest.mark.parametrize("half_life", [1, 3, 21])
def test_the_weighted_mean_is_that_of_pandas_even_over_many_half_lives(half_life):
    random = np.random.default_rng(0)
    values = np.where(random.random((3, 5000)) < 0.2, np.nan, random.lognormal(20, 3, (3, 5000)))
    theirs = pd.DataFrame(values.T).ewm(halflife=half_life).mean().to_numpy().T
    np.testing.assert_allclose(ewm_mean(values, half_life), theirs, rtol=1e-9)


def test_sums_in_both_directions_count_each_entry_once():
    assert ewm_sums(np.array([[0, 8.0, 0, 0]]), 1, both_ways=True).tolist() == [[4, 8, 4, 2]]


@pytest.mark.parametrize("columns", range(-5, 6))
def test_a_shift_is_that_of_pandas(columns):
    values = np.arange(8.0).reshape(2, 4)
    np.testing.assert_array_equal(shifted(values, columns), pd.DataFrame(values).shift(columns, axis=1))
