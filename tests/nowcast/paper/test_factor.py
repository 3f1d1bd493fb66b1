import numpy as np
import pytest

from nowcast.paper.solvers.factor import Factor, _forward, append, remove, replace_right, solve

UNKNOWNS = 6
ROWS = np.random.default_rng(0).normal(size=(10, UNKNOWNS))
GRAM, RIGHT = ROWS.T @ ROWS, ROWS[0]


@pytest.fixture
def factor(monkeypatch):
    """The functions run uncompiled, since only compiled code can call them otherwise."""
    monkeypatch.setattr("nowcast.paper.solvers.factor._forward", _forward.py_func)
    factor = Factor(np.zeros(GRAM.shape), *np.zeros((2, UNKNOWNS)), np.zeros((3, UNKNOWNS)))
    for size in range(UNKNOWNS):
        factor.work[0] = GRAM[size]
        append.py_func(factor, size, GRAM[size, size], RIGHT[size])
    return factor


def solution(factor, size):
    theta = np.empty(size)
    solve.py_func(factor, size, theta)
    return theta


@pytest.mark.parametrize("position", range(UNKNOWNS))
def test_removing_an_unknown_leaves_the_system_of_the_others(factor, position):
    remove.py_func(factor, position, UNKNOWNS - 1)
    kept = np.arange(UNKNOWNS) != position
    np.testing.assert_allclose(solution(factor, UNKNOWNS - 1), np.linalg.solve(GRAM[kept][:, kept], RIGHT[kept]))


def test_another_right_side_needs_no_new_factor(factor):
    factor.work[0] = ROWS[1]
    replace_right.py_func(factor, UNKNOWNS)
    np.testing.assert_allclose(solution(factor, UNKNOWNS), np.linalg.solve(GRAM, ROWS[1]))
