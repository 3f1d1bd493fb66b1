"""Mehrotra's interior-point method for the deconvolution: safe at any length, in time and memory linear in it.

With f the smooth part of the objective, z = D⁴x is split into `parts` p − q, both positive. The multiplier u of
z = D⁴x has `slacks` λ − u and λ + u. At the optimum ∇f + Dᵀu = 0, and each part times its slack is zero. Every
Newton step is one banded solve.
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray, compiled
from nowcast.paper.solvers.banded import Factor, add, clear, dot, empty_factor, factorise, substitute
from nowcast.paper.solvers.kernels import inner
from nowcast.paper.solvers.problem import ORDER, Problem

MOST_STEPS = 150
TO_BOUNDARY = 0.99
FIRST_PART = 0.01  # These three are for reports with a root mean square of 1.
LEAST_LAM = 1e-15
NEGLIGIBLE_OBJECTIVE = 1e-12


class _Fit(NamedTuple):
    """One series' problem. `taper` is multiplied by γ, and y is NaN where missing."""

    band: FloatArray
    taper: FloatArray
    y: FloatArray
    lam: float
    free: int


class _Point(NamedTuple):
    """An iterate or a step. parts, slacks : (2, days), by the day on which the difference ends."""

    x: FloatArray
    parts: FloatArray
    slacks: FloatArray


class _Scratch(NamedTuple):
    """hessian : the upper band of ∇²f. descent : −∇f. aim : the change wanted in each part times its slack."""

    hessian: FloatArray
    descent: FloatArray
    weight: FloatArray
    linear: FloatArray
    z: FloatArray
    aim: FloatArray
    best: FloatArray


def solve_banded(
    problem: Problem, reports: FloatArray, lam: float, gamma: float, tolerance: float
) -> tuple[FloatArray, float]:
    """One series' infections, and its relative distance from the optimum: at most `tolerance` on success."""
    days, width = problem.unknowns, max(problem.band.shape[1] - 1, 1)
    scale = np.sqrt(np.nansum(reports**2) / len(reports))
    if scale == 0:
        return np.zeros(days), 0.0
    fit = _Fit(problem.band, gamma * problem.taper, reports / scale, max(lam / scale, LEAST_LAM), problem.free)
    first_part = min(FIRST_PART, 1 / fit.lam)
    point = _Point(np.zeros(days + width), np.full((2, days), first_part), np.full((2, days), fit.lam))
    step = _Point(np.zeros(days + width), *np.zeros((2, 2, days)))
    factor = empty_factor(days, width)
    weight, linear, z, best = np.zeros((4, days))
    scratch = _Scratch(np.zeros_like(factor.band), np.zeros(days + width), weight, linear, z, np.zeros((2, days)), best)
    gap = _iterate(fit, point, step, factor, scratch, tolerance)
    return best * scale, gap


@compiled
def _iterate(fit: _Fit, point: _Point, step: _Point, factor: Factor, scratch: _Scratch, tolerance: float) -> float:
    _fill_hessian(fit, scratch.hessian)
    best_gap, lowest, pairs = np.inf, np.inf, 2 * max(len(scratch.z) - ORDER, 1)
    for _ in range(MOST_STEPS):
        objective = _evaluate(fit, point, scratch.descent)
        if objective < lowest:
            lowest = objective
            clear(scratch.best)
            add(scratch.best, 1.0, point.x[: len(scratch.best)])
        _prepare_newton(fit, point, factor, scratch)
        slackness = _slackness(point, step, 0.0)
        for corrector in range(2):
            centre = (_slackness(point, step, _reach(point, step)) / slackness) ** 3 * slackness / pairs
            _newton(fit, point, step, factor, scratch, centre if corrector else 0.0, float(corrector))
            if corrector:
                break
            # The first term bounds the gap where ∇f + Dᵀu = 0, and the second measures how far that is from true.
            gap = (slackness + _curvature(scratch.hessian, step.x)) / (objective + NEGLIGIBLE_OBJECTIVE)
            best_gap = gap if gap < best_gap else best_gap
            if not gap > tolerance:
                return best_gap
        length = min(1.0, TO_BOUNDARY * _reach(point, step, 2.0))
        add(point.x, length, step.x)
        for side in range(2):
            add(point.parts[side], length, step.parts[side])
            add(point.slacks[side], length, step.slacks[side])
    return best_gap


@inner
def _fill_hessian(fit: _Fit, hessian: FloatArray) -> None:
    for day in range(len(fit.y)):
        if not np.isnan(fit.y[day]):
            for k in range(fit.band.shape[1]):
                add(hessian[day + k], 2 * fit.band[day, k], fit.band[day, k:])
    for k in range(len(fit.taper)):
        day = len(fit.y) - 2 + k
        hessian[day, 0] += 2 * fit.taper[k]
        hessian[day, 1] -= 2 * fit.taper[k]
        hessian[day + 1, 0] += 2 * fit.taper[k]


@inner
def _evaluate(fit: _Fit, point: _Point, descent: FloatArray) -> float:
    """Set descent = −∇f, and return the objective."""
    x, objective = point.x, 0.0
    clear(descent)
    for day in range(len(fit.y)):
        if not np.isnan(fit.y[day]):
            misfit = fit.y[day] - dot(fit.band[day], x[day:])
            add(descent[day:], 2 * misfit, fit.band[day])
            objective += misfit**2
    for k in range(len(fit.taper)):
        day = len(fit.y) - 2 + k
        pull = fit.taper[k] * (x[day + 1] - x[day])
        descent[day] += 2 * pull
        descent[day + 1] -= 2 * pull
        objective += pull * (x[day + 1] - x[day])
    for day in range(ORDER, point.parts.shape[1]):
        objective += fit.lam * abs(point.parts[0, day] - point.parts[1, day])
    return objective


@inner
def _curvature(hessian: FloatArray, x: FloatArray) -> float:
    total = 0.0
    for day in range(len(x) - hessian.shape[1] + 1):
        total += x[day] * (2 * dot(hessian[day], x[day:]) - hessian[day, 0] * x[day])
    return abs(total)


@inner
def _prepare_newton(fit: _Fit, point: _Point, factor: Factor, scratch: _Scratch) -> None:
    parts, slacks = point.parts, point.slacks
    for day in range(len(scratch.weight)):
        scratch.weight[day] = 1 / (parts[0, day] / slacks[0, day] + parts[1, day] / slacks[1, day])
        for k in range(factor.band.shape[1]):
            factor.band[day, k] = scratch.hessian[day, k]
    factorise(factor, scratch.weight, fit.free)


@inner
def _newton(
    fit: _Fit, point: _Point, step: _Point, factor: Factor, scratch: _Scratch, centre: float, correction: float
) -> None:
    """Replace `step` by the one towards parts × slacks = centre, less `correction` times its second-order term."""
    parts, slacks, aim, linear = point.parts, point.slacks, scratch.aim, scratch.linear
    for day in range(ORDER, len(linear)):
        for side in range(2):
            second_order = step.parts[side, day] * step.slacks[side, day]
            aim[side, day] = centre - parts[side, day] * slacks[side, day] - correction * second_order
        shift = aim[0, day] / slacks[0, day] - aim[1, day] / slacks[1, day]
        linear[day] = (slacks[1, day] - slacks[0, day]) / 2 - scratch.weight[day] * shift
    substitute(factor, scratch.descent, linear, fit.free, step.x, scratch.z)
    for day in range(ORDER, len(linear)):
        shift = aim[0, day] / slacks[0, day] - aim[1, day] / slacks[1, day]
        change = scratch.weight[day] * (scratch.z[day] - shift)
        for side in range(2):
            step.slacks[side, day] = change if side else -change
            step.parts[side, day] = (aim[side, day] - parts[side, day] * step.slacks[side, day]) / slacks[side, day]


@inner
def _reach(point: _Point, step: _Point, most: float = 1.0) -> float:
    """The longest step, up to `most`, that keeps parts and slacks positive."""
    for side in range(2):
        for day in range(ORDER, point.parts.shape[1]):
            if point.parts[side, day] + most * step.parts[side, day] < 0:
                most = -point.parts[side, day] / step.parts[side, day]
            if point.slacks[side, day] + most * step.slacks[side, day] < 0:
                most = -point.slacks[side, day] / step.slacks[side, day]
    return most


@inner
def _slackness(point: _Point, step: _Point, length: float) -> float:
    """The sum of parts × slacks after a step of this length."""
    total = 0.0
    for side in range(2):
        for day in range(ORDER, point.parts.shape[1]):
            part = point.parts[side, day] + length * step.parts[side, day]
            total += part * (point.slacks[side, day] + length * step.slacks[side, day])
    return total
