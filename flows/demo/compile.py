"""Compile the kernels by using each once, so that other processes find them in numba's cache.

They come in the order in which a demo that starts beside this process will need them.
"""

from datetime import date

import numpy as np

from nowcast.paper.deconvolution import deconvolve
from nowcast.paper.solvers.interior_point import solve_banded
from nowcast.paper.solvers.problem import Problem

AS_OF = date(2025, 3, 14)


def compile_model() -> None:
    """Fit the model once. Its libraries load only now, so that the slowest kernel is compiled without delay."""
    from flows.demo.simulation import simulate
    from nowcast.model import fit_nowcast
    from nowcast.settings import ModelSettings
    from nowcast.tables.arrange import Tables, known_as_of

    tables = {kind: rows for kind, rows in simulate(AS_OF).items() if kind != "truth"}
    settings = ModelSettings(completeness=(0.5,))
    fit_nowcast(known_as_of(AS_OF, Tables(**tables), settings), settings)


if __name__ == "__main__":
    reports, delay_pmf = np.arange(30.0), np.full((30, 4), 0.25)
    deconvolve(reports[None], delay_pmf)
    compile_model()
    solve_banded(Problem(delay_pmf, True), reports, 1.0, 1.0, 1e-6)
