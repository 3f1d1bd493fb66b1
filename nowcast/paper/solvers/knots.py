"""The deconvolution as a lasso: x is a polynomial plus θ_j times a cubic that starts at day j and points left.

Then θ is D⁴x, and the natural constraint holds by construction. Few θ_j are non-zero, which makes this fast, but
the basis is ill-conditioned, so every answer comes with a measure of how far it can be trusted.
"""

from collections.abc import Callable

import numpy as np

from nowcast.arrays import FloatArray, compiled
from nowcast.paper.solvers.active_set import lasso_paths
from nowcast.paper.solvers.problem import ORDER, Problem, integrate


class KnotBasis:
    """A problem's basis, shared by all series. Columns are the free polynomials, then the knots by day."""

    def __init__(self, problem: Problem) -> None:
        unknowns, free = problem.unknowns, problem.free
        self.free = free
        self.curves = integrate(np.eye(unknowns)[np.r_[unknowns - free : unknowns, : unknowns - ORDER]])
        # Taking from each knot what the polynomials can explain keeps the Gram matrix's entries small.
        reports = problem.expected_reports(self.curves)
        self.explained = np.einsum("kn,nf->kf", reports[free:], np.linalg.pinv(reports[:free]))
        for polynomial, shares in enumerate(self.explained.T):
            self.curves[free:] -= np.outer(shares, self.curves[polynomial])
            reports[free:] -= np.outer(shares, reports[polynomial])
        self.design = reports.T.copy()
        self.slopes = problem.tapered_slopes(self.curves).T.copy()

    def paths(
        self,
        reports: FloatArray,
        lam: FloatArray,
        gamma: FloatArray,
        knots: FloatArray,
        measure: Callable[[FloatArray], FloatArray],
    ) -> tuple[FloatArray, FloatArray]:
        """A linear `measure` of the solutions, and their violations; see `lasso_paths`, whose `start` is `knots`."""
        start = knots[:, : len(self.curves)].copy()
        answer = lasso_paths(self.design, self.slopes, self.free, reports, lam, gamma, start, measure(self.curves))
        knots[:, : len(self.curves)] = start
        return answer

    def solve(self, reports: FloatArray, lam: FloatArray, gamma: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Infections, and the relative duality gap of each series, computed afresh from its residuals."""
        theta = np.zeros((len(reports), len(self.curves)))
        no_probe = np.empty((len(self.curves), 0))
        lasso_paths(self.design, self.slopes, self.free, reports, lam[:, None], gamma[:, None], theta, no_probe)
        knots = theta[:, self.free :]
        polynomial = theta[:, : self.free] - np.einsum("sk,kf->sf", knots, self.explained)
        infections = integrate(np.hstack([knots, np.zeros((len(theta), ORDER - self.free)), polynomial]))
        return infections, self._gap(reports, theta, lam, gamma)

    def _gap(self, reports: FloatArray, theta: FloatArray, lam: FloatArray, gamma: FloatArray) -> FloatArray:
        """Return the relative duality gap. Shrunk until no knot's slope exceeds λ, the residuals are a dual point."""
        misfit = np.where(np.isnan(reports), 0, reports - _product(theta, self.design.T.copy()))
        slopes = _product(theta, self.slopes.T.copy())
        squares = (misfit**2).sum(axis=1) + gamma * (slopes**2).sum(axis=1)
        pull = 2 * (_product(misfit, self.design) - gamma[:, None] * _product(slopes, self.slopes))
        with np.errstate(all="ignore"):
            shrink = np.minimum(1, lam / np.abs(pull[:, self.free :]).max(axis=1, initial=0))
            penalty = lam * np.abs(theta[:, self.free :]).sum(axis=1)
            work = theta * pull
            gap = (1 - shrink) ** 2 * squares + penalty - shrink * work[:, self.free :].sum(axis=1)
            gap = np.abs(gap) + np.abs(work[:, : self.free]).sum(axis=1)
            return np.where(gap == 0, 0, gap / (squares + penalty))


def _product(left: FloatArray, right: FloatArray) -> FloatArray:
    """left @ right, skipping zeros. BLAS would wake its threads, and round a row differently in another batch."""
    product = np.zeros((len(left), right.shape[1]))
    _add_product(left, right, product)
    return product


@compiled
def _add_product(left: FloatArray, right: FloatArray, product: FloatArray) -> None:
    for i in range(len(left)):
        for k in range(len(right)):
            weight = left[i, k]
            if weight != 0:
                for j in range(right.shape[1]):
                    product[i, j] += weight * right[k, j]
