import cvxpy as cp
import numpy as np
import pytest
from sklearn.linear_model import Lasso, LinearRegression, Ridge

from nowcast.known import NO_PLACE
from nowcast.paper.fusion.families import choose_families
from nowcast.paper.fusion.lasso import LAM_SHARES, lasso
from nowcast.paper.fusion.least_squares import GRID_LEVEL, ODDS_GRID, kf_sf, regression, ridge
from nowcast.paper.fusion.window import Window
from tests.nowcast.reference import known_of, waves

DAYS = 40
WANTED = np.array([DAYS, DAYS - 4])  # A day past the training days, and one among them.
FOLDS = [range(DAYS - 7, DAYS), range(DAYS - 10, DAYS - 3)]
SHARES = np.array([0.5, 0.3, 0.2])

tall_and_wide = pytest.mark.parametrize("kinds", [2, 12])


def family(kinds, seed=0):
    """Sensors, three places' infections, and H: `kinds` sensors for each place and for their parent."""
    rng = np.random.default_rng(seed)
    targets = np.column_stack([waves(DAYS, 30, 50, phase) for phase in range(3)])
    measurement = np.vstack([SHARES, np.eye(3)]).repeat(kinds, axis=0)
    noise = rng.normal(size=(DAYS, 4 * kinds)) * rng.uniform(1, 8, 4 * kinds) + rng.normal(0, 2, (DAYS, 1))
    return targets @ measurement.T + noise, targets, measurement


def fit_second(method, kinds, *more):
    """The fit of `family(kinds)`, made together with that of another family."""
    sensors, targets, _ = map(np.stack, zip(family(kinds, seed=1), family(kinds), strict=True))
    fit = method(Window(sensors, targets, WANTED), *more)
    return fit.weights[1], fit.intercept[1], fit.tuning[1]


def forward_error(model, sensors, target, days):
    return sum((model.fit(sensors[:day], target[:day]).predict(sensors[[day]])[0] - target[day]) ** 2 for day in days)


def penalties(targets):
    return DAYS * np.mean(targets**2) / GRID_LEVEL**2 * ODDS_GRID


def kalman_weights(sensors, targets, measurement, alpha):
    errors = sensors - targets @ measurement.T
    covariance = (1 - alpha) * errors.T @ errors / len(errors) + alpha * np.eye(len(measurement))
    weighted = np.linalg.solve(covariance, measurement).T
    return np.linalg.solve(weighted @ measurement, weighted)


def test_regression_uses_each_places_own_sensors():
    sensors, targets, measurement = family(2)
    own = measurement.T == 1
    weights, intercept, _ = fit_second(regression, 2, own)
    for place, columns in enumerate(own):
        expected = LinearRegression().fit(sensors[:, columns], targets[:, place])
        np.testing.assert_allclose(weights[0, place, columns], expected.coef_)
        assert intercept[0, place] == pytest.approx(expected.intercept_)
    assert not weights[:, ~own].any()


@tall_and_wide
def test_ridge_agrees_with_scikit_learn_on_the_penalty_and_the_weights(kinds):
    sensors, targets, _ = family(kinds)
    weights, intercept, lam = fit_second(ridge, kinds)
    for lag, place in [(0, 0), (1, 2)]:
        target = targets[:, place]
        best = min(penalties(targets), key=lambda lam: forward_error(Ridge(lam), sensors, target, FOLDS[lag]))
        expected = Ridge(best).fit(sensors, target)
        assert lam[lag, place] == pytest.approx(best)
        np.testing.assert_allclose(weights[lag, place], expected.coef_, atol=1e-7)
        assert intercept[lag, place] == pytest.approx(expected.intercept_)


@tall_and_wide
def test_lasso_agrees_with_scikit_learn_on_the_penalty_and_the_weights(kinds):
    class SummedLasso(Lasso):
        """With the squares summed, where scikit-learn halves their mean."""

        def __init__(self, lam):
            super().__init__(tol=1e-12, max_iter=100_000)
            self.lam = lam

        def fit(self, sensors, target):
            self.alpha = self.lam / (2 * len(target))
            return super().fit(sensors, target)

    sensors, targets, _ = family(kinds)
    weights, intercept, lam = fit_second(lasso, kinds)
    for lag, place in [(0, 0), (1, 2)]:
        target = targets[:, place]
        grid = 2 * np.abs((target - target.mean()) @ sensors).max() * LAM_SHARES
        best = grid[np.argmin([forward_error(SummedLasso(value), sensors, target, FOLDS[lag]) for value in grid])]
        expected = SummedLasso(best).fit(sensors, target)
        assert lam[lag, place] == pytest.approx(best)
        np.testing.assert_allclose(weights[lag, place], expected.coef_, atol=1e-6)
        assert intercept[lag, place] == pytest.approx(expected.intercept_, abs=1e-4)


@tall_and_wide
def test_kf_sf_is_both_the_kalman_estimate_and_the_constrained_regression(kinds):
    sensors, targets, measurement = family(kinds)
    weights, _, alpha = fit_second(kf_sf, kinds, np.stack([measurement] * 2))
    for lag, value in enumerate(alpha[:, 0]):
        b = cp.Variable(measurement.shape)
        loss = cp.sum_squares(targets - sensors @ b) / DAYS + value / (1 - value) * cp.sum_squares(b)
        cp.Problem(cp.Minimize(loss), [measurement.T @ b == np.eye(3)]).solve(solver="CLARABEL")
        np.testing.assert_allclose(weights[lag], b.value.T, atol=1e-6)
        np.testing.assert_allclose(weights[lag], kalman_weights(sensors, targets, measurement, value), atol=1e-8)


@tall_and_wide
def test_kf_sf_chooses_alpha_by_forward_validation(kinds):
    sensors, targets, measurement = family(kinds)

    def error(penalty, day):
        weights = kalman_weights(sensors[:day], targets[:day], measurement, 1 / (1 + day / penalty))
        return ((weights @ sensors[day] - targets[day]) ** 2).sum()

    grid = np.append(np.inf, penalties(targets))
    best = [grid[np.argmin([sum(error(penalty, day) for day in days) for penalty in grid])] for days in FOLDS]
    _, _, alpha = fit_second(kf_sf, kinds, np.stack([measurement] * 2))
    np.testing.assert_allclose(alpha[:, 0], 1 / (1 + DAYS / np.array(best)))


def families_of(parent, population, leaves=200, history=None):
    places = known_of(np.ones((len(parent), 1)), parent=parent, population=population).places
    return choose_families(places, np.array(history or [80] * len(parent)), np.ones(len(parent)), leaves)


def test_the_most_populous_leaves_join_their_parent_and_the_rest_is_its_remainder():
    (only,), _ = families_of([NO_PLACE, 0, 0, 0], [100, 10, 50, 30], leaves=2)
    assert (only.members.tolist(), only.state.tolist()) == ([0, 2, 3], [2, 3, 4])
    np.testing.assert_allclose(only.measurement, [SHARES, *np.eye(3)])


def test_there_is_no_remainder_where_no_population_remains():
    (only,), _ = families_of([NO_PLACE, 0, 0], [100, 75, 25])
    assert (only.remainder, only.shares.tolist()) == (NO_PLACE, [0.75, 0.25])


def test_a_child_without_a_population_or_with_little_history_stands_alone():
    families, flags = families_of([NO_PLACE, 0, 0, 0], [100, 50, np.nan, 20], history=[80, 78, 80, 20])
    assert [family.members.tolist() for family in families] == [[2], [3], [0, 1]]
    assert [(flag.place, flag.flag) for flag in flags] == [(2, "fused_alone")]
