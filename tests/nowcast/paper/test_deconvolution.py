import numpy as np
import pytest

from nowcast import deconvolve
from nowcast.paper.deconvolution import GAMMA_GRID, GRID_LEVEL, LAM_GRID
from nowcast.paper.solvers import active_set, exact
from tests.nowcast.reference import MOST_EXCESS, convolution, excess, gamma_delay, noisy_reports
from tests.real_data import needs_data, real_known

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DELAY = gamma_delay()


def some_reports(places=4, days=90, seed=0):
    rng = np.random.default_rng(seed)
    return np.array([noisy_reports(rng, days, DELAY, phase=place)[0] for place in range(places)])


def rough_problem(seed):
    """Zeros, spikes, corrections and gaps at any scale, under a smooth, a ragged or a changing delay."""
    rng = np.random.default_rng(seed)
    days, longest = rng.choice([14, 45, 90, 180]), rng.choice([2, 7, 21, 45])
    smooth = gamma_delay(rng.uniform(1, longest), rng.uniform(1, longest / 2), longest)
    delay_pmf = [smooth, rng.dirichlet(np.ones(longest)), rng.dirichlet(np.ones(longest), days)][seed % 3]
    reports, _ = noisy_reports(rng, days, delay_pmf, level=10 ** rng.uniform(0, 3))
    reports[rng.random(days) < rng.choice([0, 0.3])] = 0
    reports[rng.integers(days)] += rng.choice([-50, 0, 50]) * reports.mean()
    reports[rng.random(days) < rng.choice([0, 0.2])] = np.nan
    reports[(start := rng.integers(days)) : start + rng.choice([0, days // 4])] = np.nan
    return rng, reports * 10.0 ** (seed % 9 - 3) / np.nanmean(np.abs(reports)), delay_pmf


@pytest.mark.parametrize("seed", range(54))
def test_rough_problems_are_solved_exactly_whether_tuned_or_fixed(seed):
    rng, reports, delay_pmf = rough_problem(seed)
    natural = seed % 4 > 0
    for penalties in ({}, {"lam": rng.choice(LAM_GRID), "gamma": rng.choice(GAMMA_GRID)}):
        fit = deconvolve([reports], delay_pmf, natural=natural, **penalties)
        assert excess(fit.infections[0], reports, delay_pmf, fit.lam[0], fit.gamma[0], natural) <= MOST_EXCESS


@needs_data
def test_real_windows_are_solved_exactly_across_both_grids():
    known = real_known("us-states", "2021-03-20")
    lam, gamma = (grid.ravel() for grid in np.meshgrid(LAM_GRID, GAMMA_GRID))
    rates = np.resize(known.reports[:, -90:] / known.places.population[:, None] * 1e5, (len(lam), 90))
    delay_pmf = known.supplied_delay[-1][-90:, 1:]
    delay_pmf = delay_pmf / delay_pmf.sum(axis=1, keepdims=True)
    fit = deconvolve(rates, delay_pmf, lam=lam, gamma=gamma)
    assert max(excess(fit.infections[i], rates[i], delay_pmf, lam[i], gamma[i]) for i in range(len(lam))) <= MOST_EXCESS


@pytest.mark.parametrize("natural", [True, False])
def test_without_a_penalty_on_knots_the_fit_is_least_squares(natural):
    reports = some_reports(1)[0]
    fit = deconvolve([reports], DELAY, lam=0, gamma=5, natural=natural)
    assert excess(fit.infections[0], reports, DELAY, 0, 5, natural) <= MOST_EXCESS


def test_the_safe_solver_takes_over_and_agrees_when_the_fast_one_goes_wrong(monkeypatch):
    reports = some_reports(2)
    expected = deconvolve(reports, DELAY)

    def broken(*arguments):
        outputs, violation = active_set.lasso_paths(*arguments)
        arguments[6][:] *= 1.01
        return outputs * np.nan, violation * np.nan

    monkeypatch.setattr("nowcast.paper.solvers.knots.lasso_paths", broken)
    fit = deconvolve(reports, DELAY)
    np.testing.assert_array_equal([fit.lam, fit.gamma], [expected.lam, expected.gamma])
    np.testing.assert_allclose(fit.objective, expected.objective, rtol=1e-7)


def test_an_answer_that_cannot_be_vouched_for_comes_with_a_warning(monkeypatch):
    monkeypatch.setattr(exact, "MOST_DENSE_UNKNOWNS", 0)
    monkeypatch.setattr(exact, "BANDED_GAP", 0.1)
    with pytest.warns(RuntimeWarning, match="Row 0 of reports may be .* above its optimum"):
        deconvolve(some_reports(1), DELAY, lam=300, gamma=1)


def test_lam_is_the_best_at_predicting_every_third_report():
    reports = some_reports(1, seed=3)[0]
    grid, errors = LAM_GRID * reports.mean() / GRID_LEVEL, 0
    for fold in range(3):
        training = np.where(np.arange(90) % 3 == fold, np.nan, reports)
        infections = deconvolve([training] * len(grid), DELAY, lam=grid, gamma=0).infections
        errors += ((infections @ convolution(DELAY, 90).T - reports)[:, fold::3] ** 2).sum(axis=1)
    assert deconvolve([reports], DELAY).lam[0] == pytest.approx(grid[errors.argmin()])


def test_gamma_is_the_best_at_predicting_each_of_the_last_seven_reports():
    reports, errors = some_reports(6), np.zeros((6, len(GAMMA_GRID)))
    for day in range(83, 90):
        for step, gamma in enumerate(GAMMA_GRID):
            x = deconvolve(reports[:, :day], DELAY, lam=1000, gamma=gamma).infections
            extended = np.column_stack([x, 2 * x[:, -1] - x[:, -2]])
            errors[:, step] += (extended[:, :-46:-1] @ DELAY - reports[:, day]) ** 2
    np.testing.assert_array_equal(deconvolve(reports, DELAY, lam=1000).gamma, GAMMA_GRID[errors.argmin(axis=1)])


def test_a_fixed_delay_only_shifts_a_line_and_nothing_is_clipped():
    fit = deconvolve([np.arange(20.0)], [0, 0, 1], lam=1, gamma=0)
    np.testing.assert_allclose(fit.infections, [np.arange(22.0)], atol=1e-6)
    np.testing.assert_allclose(deconvolve([-np.ones(20)], [0, 0, 1]).infections, -1)


def test_simulated_infections_are_recovered():
    reports, infections = noisy_reports(np.random.default_rng(1), 90, DELAY, level=1000)
    np.testing.assert_allclose(deconvolve([reports], DELAY).infections[0, 45:-7], infections[45:-7], rtol=0.06)


@pytest.mark.parametrize("scale", [0.001, 100_000])
def test_tuning_does_not_depend_on_the_unit(scale):
    fit, scaled = (deconvolve(some_reports() * factor, DELAY) for factor in (1, scale))
    np.testing.assert_allclose(scaled.infections[:, 45:], fit.infections[:, 45:] * scale, rtol=1e-6)
    np.testing.assert_allclose(scaled.lam, fit.lam * scale)


def test_a_fit_is_the_same_to_the_bit_whatever_is_fitted_with_it():
    reports = some_reports(320)
    reports[::7, 40] = np.nan
    together, few = deconvolve(reports, DELAY), deconvolve(reports[::-50], DELAY)
    np.testing.assert_array_equal(few.infections, together.infections[::-50])


def test_no_reports_give_nan_and_zeros_give_zero():
    fit = deconvolve([np.full(30, np.nan), np.zeros(30)], DELAY)
    np.testing.assert_array_equal(fit.infections, [np.full(74, np.nan), np.zeros(74)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reports": np.ones(9)}, r"shape \(places, days\); it has \(9,\). For one series"),
        ({"reports": [[1, 2, 3]]}, "at least 4 days; it covers 3"),
        ({"reports": [[1, 2, np.inf, 4]]}, r"reports\[0, 2\] is inf"),
        ({"reports": [["a"] * 9]}, "reports must be an array of numbers"),
        ({"delay_pmf": [0.5, 0.43]}, "must sum to 1; it sums to 0.93"),
        ({"delay_pmf": [1.5, -0.5]}, "probabilities; it holds -0.5"),
        ({"delay_pmf": [np.nan, 1]}, "probabilities; it holds nan"),
        ({"delay_pmf": np.full((8, 2), 0.5)}, r"shape \(d,\) or \(9, d\)"),
        ({"lam": -1}, "lam must be finite and not negative; it holds -1"),
        ({"gamma": [1, 2]}, "gamma must be a number or one per place"),
        ({"gamma": 1, "tapered": False}, "cannot be given with tapered=False"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        deconvolve(**{"reports": np.ones((1, 9)), "delay_pmf": [0.5, 0.5], **arguments})
