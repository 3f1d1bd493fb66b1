"""The trend-filtering deconvolution problem (Jahja et al., sections 3.3 and 4.1).

    minimise  ‖y − P x‖² + λ ‖D⁴ x‖₁ + γ Σ_k (Δx)_k² / F(k)

y holds n days of reports and x the n + d − 1 days of infections that they can stem from. Row s of P is the delay
distribution of report day s. (Δx)_k is the k-th first difference from the end, and F the CDF of the last day's delay.
A natural problem also has the last four values of x on a line.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast.arrays import FloatArray, compiled

ORDER = 4  # Of the penalised differences, so x is piecewise cubic.
LEAST_CDF = 0.001
KEPT_BITS = 48  # Of a float's 53, so that fourth differences of rounding errors round to zero.


@dataclass(frozen=True)
class Problem:
    """One deconvolution problem. `delay_pmf` is (n, d) from a delay of one day, and methods take a series a row."""

    delay_pmf: FloatArray
    natural: bool

    @property
    def unknowns(self) -> int:
        return sum(self.delay_pmf.shape) - 1

    @property
    def free(self) -> int:
        """The dimension of the polynomials that are neither penalised by λ nor forbidden."""
        return 2 if self.natural else ORDER

    @cached_property
    def band(self) -> FloatArray:
        """(n, d): row s holds P[s, s : s + d]."""
        return np.array(self.delay_pmf[:, ::-1], order="C")

    @cached_property
    def taper(self) -> FloatArray:
        """(d,) the weights 1 / F(k) of the last d squared differences, oldest first."""
        return (1 / self.delay_pmf[-1].cumsum().clip(LEAST_CDF))[::-1].copy()

    def expected_reports(self, infections: FloatArray, days: slice = slice(None)) -> FloatArray:
        """Return the expected reports P x on those report days."""
        chosen = np.arange(len(self.band))[days].copy()
        reports = np.empty((len(infections), len(chosen)))
        _convolve(self.band, np.ascontiguousarray(infections), chosen, reports)
        return reports

    def tapered_slopes(self, infections: FloatArray) -> FloatArray:
        """The values whose squares γ multiplies."""
        return np.diff(infections[:, -len(self.taper) - 1 :]) * np.sqrt(self.taper)

    def objective(self, reports: FloatArray, infections: FloatArray, lam: FloatArray, gamma: FloatArray) -> FloatArray:
        misfit = np.where(np.isnan(reports), 0, reports - self.expected_reports(infections))
        roughness = np.abs(np.diff(infections, ORDER)).sum(axis=1)
        return (misfit**2).sum(axis=1) + lam * roughness + gamma * (self.tapered_slopes(infections) ** 2).sum(axis=1)


def integrate(differences: FloatArray) -> FloatArray:
    """Series from their fourth differences followed by −Δ³x, Δ²x, −Δx and x at the end."""
    series = np.array(differences, order="C")
    _sum_backwards(series)
    return series


@compiled
def _sum_backwards(series: FloatArray) -> None:
    for row in range(len(series)):
        for order in range(ORDER):
            total = 0.0
            for day in range(series.shape[1] - ORDER + order, -1, -1):
                total = series[row, day] = total + series[row, day]


def without_rounding_noise(infections: FloatArray) -> FloatArray:
    """Nearly the same series, on a binary grid where differences that should vanish are exactly zero.

    Otherwise a huge λ would multiply rounding errors into a visible part of the objective.
    """
    differences = infections.copy()
    for order in range(ORDER):
        differences[:, : -1 - order] = -np.diff(differences[:, : infections.shape[1] - order])
    grid = np.ldexp(1.0, np.frexp(np.abs(infections).max(axis=1, keepdims=True))[1] - KEPT_BITS)
    return integrate(np.round(differences / grid) * grid)


@compiled
def _convolve(band: FloatArray, infections: FloatArray, days: np.ndarray, reports: FloatArray) -> None:
    for series in range(len(infections)):
        for column in range(len(days)):
            day, total = np.uint64(days[column]), 0.0
            for k in range(band.shape[1]):
                total += band[day, k] * infections[series, day + np.uint64(k)]
            reports[series, column] = total
