"""Banded least squares with weights on fourth differences, stable however large the weights.

    minimise  ½ xᵀA x − bᵀx + Σ_j (½ w_j z_j² + h_j z_j),   z = D⁴x,   A banded

A Cholesky factor of A + DᵀWD loses A once w nears 1e15, and long stretches without a knot need such weights. So
this is a Riccati recursion instead. The days up to j are summarised by the state s = (x, ∇x, ∇²x, ∇³x) at j, and

    the state a day earlier = (s₀ − s₁, s₁ − s₂, s₂ − s₃, s₃ − z).

Each step substitutes that into the cost so far and minimises over z, so that w only ever adds to a pivot. The cost
so far is a quadratic in the state and the next `width` values of x. Time is O(n d²) and memory O(n d).
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.paper.solvers.kernels import inner

STATE = 4
LEAST_PIVOT = 1e-14  # Relative to the diagonal of A nearby. Directions that nothing determines are left alone.


class Factor(NamedTuple):
    """Day j's z meets the state through `state[j]` and the following x through `ahead[j]`, with pivot 1 / `inverse[j]`.

    band : (days + width, width + 1) the upper band of A, which `factorise` overwrites.
    cost, cross : the cost's blocks state × state and state × x.
    linear, pushed : the linear terms in the state and in z.
    """

    band: FloatArray
    state: FloatArray
    ahead: FloatArray
    inverse: FloatArray
    cost: FloatArray
    cross: FloatArray
    linear: FloatArray
    pushed: FloatArray


def empty_factor(days: int, width: int) -> Factor:
    return Factor(
        band=np.zeros((days + width, width + 1)),
        state=np.zeros((days, STATE)),
        ahead=np.zeros((days, width)),
        inverse=np.zeros(days),
        cost=np.zeros((STATE, STATE)),
        cross=np.zeros((STATE, days + width)),
        linear=np.zeros(STATE),
        pushed=np.zeros(days),
    )


@inner
def clear(values: FloatArray) -> None:
    for i in range(len(values)):
        values[i] = 0


@inner
def add(total: FloatArray, weight: float, values: FloatArray) -> None:
    for i in range(len(values)):
        total[i] += weight * values[i]


@inner
def dot(left: FloatArray, right: FloatArray) -> float:
    """Return the dot product over the length of `left`."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inner
def factorise(factor: Factor, weight: FloatArray, free: int) -> None:
    """Factorise the system, given the weight w of the difference that ends on each day after the fourth."""
    band, cost, cross = factor.band, factor.cost, factor.cross
    days, width = factor.ahead.shape
    for i in range(STATE):
        clear(cost[i])
        clear(cross[i])
    for day in range(days):
        floor = LEAST_PIVOT * (cost[0, 0] + band[day, 0])
        pivot = cost[3, 3] + weight[day]
        _advance(factor, day)
        if day < STATE:  # Nothing depends on the days before the first.
            continue
        inverse = factor.inverse[day] = 1 / max(pivot, floor, 1e-300)
        state, ahead = factor.state[day], factor.ahead[day]
        for i in range(STATE):
            add(cost[i], -inverse * state[i], state)
            add(cross[i, day + 1 :], -inverse * state[i], ahead)
        for k in range(width):
            add(band[day + 1 + k], -inverse * ahead[k], ahead[k:])
    _factorise_last_state(cost, factor.linear, free)


@inner
def _factorise_last_state(cost: FloatArray, floor: FloatArray, free: int) -> None:
    """Factorise the free part of the last state as LDLᵀ, in place."""
    for i in range(free):
        floor[i] = LEAST_PIVOT * (cost[0, 0] + cost[i, i])
    for i in range(free):
        cost[i, i] = max(cost[i, i], floor[i], 1e-300)
        for j in range(i + 1, free):
            for k in range(j, free):
                cost[j, k] -= cost[i, j] * cost[i, k] / cost[i, i]


@inner
def _advance(factor: Factor, day: int) -> None:
    """Write the cost in terms of this day's state and z, and add this day's row of A."""
    band, cost, cross, state, ahead = factor.band, factor.cost, factor.cross, factor.state[day], factor.ahead[day]
    width = len(ahead)
    for i in range(STATE):
        for j in range(STATE - 1, 0, -1):
            cost[i, j] -= cost[i, j - 1]
    for j in range(STATE):
        state[j] = -cost[3, j]
    state[0] -= cross[3, day]
    clear(ahead)
    add(ahead, -1.0, cross[3, day + 1 : day + 1 + width])
    for i in range(STATE - 1, 0, -1):
        add(cost[i], -1.0, cost[i - 1])
        add(cross[i, day:], -1.0, cross[i - 1, day : day + width])
    for i in range(STATE):
        cost[i, 0] += cross[i, day]
        cost[0, i] += cross[i, day]
    for i in range(STATE):  # No step would damp an asymmetry from rounding, so it would grow with a power of n.
        for j in range(i):
            cost[i, j] = cost[j, i]
    cost[0, 0] += band[day, 0]
    add(cross[0, day + 1 :], 1.0, band[day, 1:])


@inner
def substitute(factor: Factor, b: FloatArray, h: FloatArray, free: int, x: FloatArray, z: FloatArray) -> None:
    """Solve for x, (days + width,) with zeros at the end like b, and for z, indexed like the weights."""
    days, s = len(factor.ahead), factor.linear
    clear(s)
    clear(x)
    add(x, 1.0, b)
    for day in range(days):
        pushed = factor.pushed[day] = -s[3] - h[day]
        s[0], s[1], s[2], s[3] = s[0] + x[day], s[1] - s[0], s[2] - s[1], s[3] - s[2]
        if day >= STATE:
            add(s, -pushed * factor.inverse[day], factor.state[day])
            add(x[day + 1 :], -pushed * factor.inverse[day], factor.ahead[day])
    _solve_last_state(factor.cost, s, free)
    clear(x)
    for day in range(days - 1, -1, -1):
        x[day], z[day] = s[0], 0.0
        if day >= STATE:
            known = dot(factor.state[day], s) + dot(factor.ahead[day], x[day + 1 :])
            z[day] = (factor.pushed[day] - known) * factor.inverse[day]
        s[0], s[1], s[2], s[3] = s[0] - s[1], s[1] - s[2], s[2] - s[3], s[3] - z[day]


@inner
def _solve_last_state(cost: FloatArray, s: FloatArray, free: int) -> None:
    for i in range(free):
        for j in range(i + 1, free):
            s[j] -= cost[i, j] / cost[i, i] * s[i]
    clear(s[free:])
    for i in range(free - 1, -1, -1):
        s[i] = (s[i] - dot(s[i + 1 :], cost[i, i + 1 :])) / cost[i, i]
