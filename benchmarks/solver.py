"""One tuned 90-day deconvolution against Clarabel's 110 solves, and how exact its answers are."""

import sys
import time

import numpy as np

from benchmarks.figures import Figure, shared_tool, show
from nowcast.paper.deconvolution import GAMMA_GRID, LAM_GRID, deconvolve

SERIES = 300
REPEATS = 5
LEAST_SPEEDUP = 2000
MOST_EXCESS = 1e-6
CHECKED_EVERY = 10  # Of the tuned fits.


def measure() -> list[Figure]:
    rates, delay_pmf = shared_tool("clarabel_baseline").windows()
    return [_speed(rates[:SERIES], delay_pmf), _exactness(rates[:SERIES], delay_pmf)]


def _speed(rates: np.ndarray, delay_pmf: np.ndarray) -> Figure:
    """The two take turns, so that a change in the machine's speed falls on both."""
    deconvolve(rates, delay_pmf)  # Compiles the solver, or loads it.
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        deconvolve(rates, delay_pmf)
        ours = (time.process_time() - start) / len(rates)
        seconds.append((ours, shared_tool("clarabel_baseline").tuned_fit_seconds()))
    ours, clarabel = np.median(seconds, axis=0).tolist()
    return Figure(
        work=f"One tuned 90-day deconvolution, {len(rates)} series at once",
        measured=f"{ours * 1e3:.2f} ms of CPU, {clarabel / ours:,.0f} times faster",
        baseline=f"Clarabel's 110 solves, {clarabel * 1e3:.0f} ms",
        target=f"{LEAST_SPEEDUP:,} times faster",
        met=clarabel / ours >= LEAST_SPEEDUP,
    )


def _exactness(rates: np.ndarray, delay_pmf: np.ndarray) -> Figure:
    """Some of the tuned fits, and every pair of the two grids on a window of its own."""
    lam, gamma = (grid.ravel() for grid in np.meshgrid(LAM_GRID, GAMMA_GRID))
    fits = [
        (deconvolve(rates, delay_pmf), range(0, len(rates), CHECKED_EVERY)),
        (deconvolve(rates[: len(lam)], delay_pmf, lam=lam, gamma=gamma), range(len(lam))),
    ]
    excess = []
    for fit, rows in fits:
        for row in rows:
            reference = shared_tool("clarabel_baseline").solve(rates[row], delay_pmf, fit.lam[row], fit.gamma[row])
            excess.append(reference.objective(fit.infections[row]) / reference.minimum - 1)
    return Figure(
        work=f"The objective of {len(excess)} fits to real windows",
        measured=f"at worst {max(excess):+.0e}, relatively",
        baseline="Clarabel's optimum",
        target=f"at most {MOST_EXCESS:+.0e}",
        met=max(excess) <= MOST_EXCESS,
    )


if __name__ == "__main__":
    sys.exit(not show(measure()))
