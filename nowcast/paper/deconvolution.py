"""Real-time deconvolution by tapered natural trend filtering, and its tuning (Jahja et al., section 4.1)."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from nowcast.arrays import FloatArray, in_parallel
from nowcast.paper.arguments import LEAST_DAYS, checked_delay, checked_penalty, checked_reports
from nowcast.paper.solvers.exact import ExactSolver
from nowcast.paper.solvers.problem import Problem

# The authors' grids. Theirs for λ suits series near GRID_LEVEL, so it is scaled to each series' level.
LAM_GRID = np.r_[np.logspace(1, 3.5, 10), 5000, 8000, 15000]
GAMMA_GRID = np.r_[np.logspace(0, 0.2, 6) - 1, 1, 5, 10, 50]
GRID_LEVEL = 30
FOLDS = 3
FORWARD_FOLDS = 7
TIE = 1e-9  # Validation errors this close, relatively, are equal, and the smoother fit wins.
PROMISED_GAP = 1e-6
LEAST_BATCH = 400  # Series that share one set of Gram matrices.


@dataclass(frozen=True)
class Deconvolution:
    """One entry per place. A place without any report is NaN throughout.

    infections : (places, d + n − 1), from d days before the first report to the day before the last; unclipped.
    lam, gamma : the penalties used, for `reports` in their own units.
    objective : its value at `infections`.
    gap : the solver's measure of how far that lies above the minimum, relatively.
    """

    infections: FloatArray
    lam: FloatArray
    gamma: FloatArray
    objective: FloatArray
    gap: FloatArray


def deconvolve(
    reports: ArrayLike,
    delay_pmf: ArrayLike,
    *,
    lam: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
    natural: bool = True,
    tapered: bool = True,
) -> Deconvolution:
    """Infections x from reports y: the exact minimiser of

        ‖y − P x‖² + λ ‖D⁴ x‖₁ + γ Σ_{k=1..d} (Δx)_k² / F(k)

    Row s of P holds day s's delay distribution, (Δx)_k is the k-th first difference from the end, and F is the CDF
    of the last day's delay, floored at 0.001.

    reports : (places, n), oldest day first. NaN is a missing report, whose row is dropped.
    delay_pmf : (d,) or (n, d), by report day; entry 0 is a delay of one day.
    lam : a number or one per place. By default chosen by 3-fold cross-validation with γ = 0.
    gamma : likewise. By default chosen by 7-fold forward validation at that λ.
    natural : keep the last four values of x on a line.
    tapered : False leaves out the γ term.
    """
    y = checked_reports(reports)
    problem = Problem(checked_delay(delay_pmf, y.shape[1]), natural)
    if not tapered and gamma is not None:
        raise ValueError("gamma weighs the taper, so it cannot be given with tapered=False.")
    lams, gammas = checked_penalty("lam", lam, len(y)), checked_penalty("gamma", gamma if tapered else 0, len(y))
    fit = fit_problem(problem, y, lams, gammas)
    if (inexact := np.flatnonzero(fit.gap > PROMISED_GAP)).size:
        message = f"Row {inexact[0]} of reports may be {fit.gap[inexact[0]]:.0e} above its optimum; try a larger lam."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return fit


def fit_problem(
    problem: Problem, reports: FloatArray, lam: FloatArray | None, gamma: FloatArray | None
) -> Deconvolution:
    """Do what `deconvolve` does, without its checks. A penalty is one per series, or None to tune it."""
    fit = Deconvolution(np.full((len(reports), problem.unknowns), np.nan), *np.full((4, len(reports)), np.nan))
    solver = ExactSolver(problem, len(reports))
    kept_days = range(len(problem.delay_pmf) - 1, LEAST_DAYS - 1, -1)[: FORWARD_FOLDS if gamma is None else 0]
    earlier = [ExactSolver(Problem(problem.delay_pmf[:days], problem.natural), len(reports)) for days in kept_days]
    missing = np.isnan(reports)
    order = np.lexsort(np.packbits(missing, axis=1).T)  # Neighbours with the same gaps share their Gram matrices.
    order = order[~missing[order].all(axis=1)]

    def fit_batch(batch: slice) -> None:
        rows = order[batch]
        y = reports[rows]
        lams = _cross_validate(solver, y) if lam is None else lam[rows]
        gammas = _forward_validate(problem, earlier, y, lams) if gamma is None else gamma[rows]
        fit.lam[rows], fit.gamma[rows] = lams, gammas
        fit.infections[rows], fit.gap[rows] = solver.solve(y, lams, gammas)
        fit.objective[rows] = problem.objective(y, fit.infections[rows], lams, gammas)

    in_parallel(fit_batch, len(order), LEAST_BATCH if solver.basis else 1)
    return fit


def _cross_validate(solver: ExactSolver, reports: FloatArray) -> FloatArray:
    """Choose each series' λ by holding out every third report in turn."""
    level = np.nanmean(np.abs(reports), axis=1)
    lam = np.outer(np.where(level > 0, level / GRID_LEVEL, 1), LAM_GRID[::-1])
    errors, knots = np.zeros(lam.shape), np.zeros((len(reports), solver.problem.unknowns))
    for fold in range(FOLDS):
        held_out, training = slice(fold, None, FOLDS), reports.copy()
        training[:, held_out] = np.nan
        measure = partial(solver.problem.expected_reports, days=held_out)
        errors += _squared_error(solver.predict(training, lam, 0 * lam, measure, knots), reports[:, held_out])
    return lam[np.arange(len(lam)), _first_best(errors)]


def _forward_validate(problem: Problem, earlier: list[ExactSolver], reports: FloatArray, lam: FloatArray) -> FloatArray:
    """Choose each series' γ by predicting each of the last reports from those before it."""
    lams, gammas = np.broadcast_arrays(lam[:, None], GAMMA_GRID[::-1])
    errors, knots = np.zeros(lams.shape), np.zeros((len(reports), problem.unknowns))
    for solver in earlier:
        day = len(solver.problem.delay_pmf)
        predicted = solver.predict(reports[:, :day], lams, gammas, partial(_next_report, problem, day), knots)
        errors += _squared_error(predicted, reports[:, day : day + 1])
    return GAMMA_GRID[::-1][_first_best(errors)]


def _next_report(problem: Problem, day: int, infections: FloatArray) -> FloatArray:
    """The report expected on `day` from infections that end one day too early, and so continue along their line."""
    extended = np.column_stack([infections[:, day:], 2 * infections[:, -1] - infections[:, -2]])
    return (extended * problem.band[day]).sum(axis=1, keepdims=True)


def _squared_error(predicted: FloatArray, reports: FloatArray) -> FloatArray:
    misfit = predicted - reports[:, None]
    series, day = np.nonzero(np.isnan(reports))
    misfit[series, :, day] = 0
    return np.einsum("spd,spd->sp", misfit, misfit)


def _first_best(errors: FloatArray) -> np.ndarray:
    return (errors <= errors.min(axis=1, keepdims=True) * (1 + TIE)).argmax(axis=1)
