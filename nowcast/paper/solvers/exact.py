"""The fast solver where its answer passes the optimality conditions, and the safe one everywhere else."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

from nowcast.arrays import FloatArray
from nowcast.paper.solvers.interior_point import solve_banded
from nowcast.paper.solvers.knots import KnotBasis
from nowcast.paper.solvers.problem import Problem, without_rounding_noise

MOST_DENSE_UNKNOWNS = 450  # The knot basis takes quadratic memory, and loses digits as it grows.
MOST_SHARED_UNKNOWNS = 700  # Up to here it still pays if MANY_SERIES share it.
MANY_SERIES = 16
MOST_GAP = 1e-7  # Relative to the objective.
BANDED_GAP = 1e-9
MOST_VALIDATION_VIOLATION = 0.03  # A bound, relative to λ. The objective's error is of second order in it.
BANDED_VALIDATION_GAP = 1e-6


class ExactSolver:
    """Solves one problem for many series. Threads may share it."""

    def __init__(self, problem: Problem, series: int) -> None:
        self.problem = problem
        most = MOST_SHARED_UNKNOWNS if series >= MANY_SERIES else MOST_DENSE_UNKNOWNS
        self.basis = KnotBasis(problem) if problem.unknowns <= most else None

    def solve(self, reports: FloatArray, lam: FloatArray, gamma: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Infections, (series, unknowns), and each one's relative gap to the optimum."""
        if self.basis:
            infections, gap = self.basis.solve(reports, lam, gamma)
        else:
            infections, gap = np.empty((len(reports), self.problem.unknowns)), np.full(len(reports), np.inf)
        for row in np.flatnonzero(~(gap <= MOST_GAP)):
            infections[row], gap[row] = self._solve_safely(reports[row], lam[row], gamma[row], BANDED_GAP)
        cleaned = without_rounding_noise(infections)
        before, after = (self.problem.objective(reports, x, lam, gamma) for x in (infections, cleaned))
        return np.where((after < before * (1 - BANDED_GAP))[:, None], cleaned, infections), gap

    def predict(
        self,
        reports: FloatArray,
        lam: FloatArray,
        gamma: FloatArray,
        measure: Callable[[FloatArray], FloatArray],
        knots: FloatArray,
    ) -> FloatArray:
        """(series, steps, outputs): a linear `measure` of the solutions along each series' path of λ and γ.

        knots : (series, at least unknowns) zeros, or what a call on a similar problem left there to start from.
        """
        if self.basis:
            outputs, violation = self.basis.paths(reports, lam, gamma, knots, measure)
        else:
            outputs = np.empty((*lam.shape, measure(np.zeros((1, self.problem.unknowns))).shape[1]))
            violation = np.full(lam.shape, np.inf)
        for row, step in zip(*np.nonzero(~(violation <= MOST_VALIDATION_VIOLATION)), strict=True):
            x, _ = self._solve_safely(reports[row], lam[row, step], gamma[row, step], BANDED_VALIDATION_GAP)
            outputs[row, step] = measure(x[None])[0]
        return outputs

    def _solve_safely(self, reports: FloatArray, lam: float, gamma: float, gap: float) -> tuple[FloatArray, float]:
        if lam > 0:
            return solve_banded(self.problem, reports, lam, gamma, gap)
        return _least_squares(self.problem, reports, gamma), 0.0


def _least_squares(problem: Problem, reports: FloatArray, gamma: float) -> FloatArray:
    """Return the shortest of the minimisers for λ = 0, of which there are usually many."""
    identity, seen = np.eye(problem.unknowns), ~np.isnan(reports)
    allowed = null_space(np.diff(identity, 2, axis=0)[-2:]).T if problem.natural else identity
    design = np.hstack([problem.expected_reports(allowed)[:, seen], np.sqrt(gamma) * problem.tapered_slopes(allowed)])
    return np.linalg.lstsq(design.T, np.pad(reports[seen], (0, len(problem.taper))))[0] @ allowed
