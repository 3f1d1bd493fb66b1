"""An extended Kalman filter on the log infections of the last few weeks."""

import numpy as np

from nowcast.arrays import FloatArray, IntArray, compiled


@compiled
def design(pmf, span, weekday, width):
    """(days, width): entry (t, k) is the share of the infections k days before t that are in the report of day t."""
    rows = np.zeros((len(span), width))
    for day in range(len(span)):
        for back in range(max(span[day], 1)):
            source = max(day - back, 0)
            for delay in range(pmf.shape[1]):
                rows[day, min(back + delay, width - 1)] += weekday[source] * pmf[source, delay]
    return rows


@compiled
def _deviance(count, mean, noise):
    size = 1 / noise
    return 2 * (count * np.log(count / mean) - (count + size) * np.log((count + size) / (mean + size)))


@compiled
def _mode(count, prior, variance, noise, weight):
    shift = 0.0
    for _ in range(20):
        mean = prior * np.exp(shift)
        slope = weight * (count - mean) / (1 + noise * mean) - shift / variance
        curve = weight * mean * (1 + noise * count) / (1 + noise * mean) ** 2 + 1 / variance
        step = max(-1.0, min(1.0, slope / curve))
        shift += step
        if abs(step) < 1e-2:
            break
    return shift


@compiled
def _observe(count, prior, variance, noise, limit):
    shift = _mode(count, prior, variance, noise, 1.0)
    mean = prior * np.exp(shift)
    surprise = _deviance(count, mean, noise) + shift**2 / variance
    weight, information = 1.0, 1 / (1 / mean + noise)
    evidence = -0.5 * np.log(variance * information + 1) - 0.5 * np.log(1 + noise * count)
    if surprise > limit:
        weight = limit / surprise
        shift = _mode(count, prior, variance, noise, weight)
        surprise = limit * (1 - np.log(weight))
    return shift, weight * information, evidence - surprise / 2


@compiled
def run_filter(rows, counts, noise, start, model, lags):
    step, damping, jitter, drift, memory, scale, limit, slow = (
        model[0],
        model[1],
        model[2],
        model[3],
        model[4],
        model[5],
        model[6],
        model[7],
    )
    days, width = rows.shape
    size = (width + 3 + 7) // 8 * 8
    growth, effort, trend = width, width + 1, width + 2
    state, cov = np.zeros(size), np.zeros((size, size))
    level, share, gain = np.zeros(size), np.zeros(size), np.zeros(size)
    means, variances = np.zeros((days, lags)), np.zeros((days, lags))
    evidence, expected, spread, settled = np.zeros(days), np.zeros(days), np.zeros(days), np.zeros(days)
    state[:width] = start
    g0 = 0.05**2
    for i in range(width):
        for j in range(width):
            cov[i, j] = 4.0 + g0 * (i - width + 1) * (j - width + 1)
        cov[i, growth] = cov[growth, i] = g0 * (i - width + 1)
    cov[growth, growth] = g0
    cov[effort, effort] = drift**2
    if slow > 0:
        cov[trend, trend] = 0.03**2
    for day in range(days):
        new, old = day % width, (day - 1) % width
        state[growth] *= damping
        state[effort] *= memory
        for i in range(size):
            cov[growth, i] *= damping
            cov[effort, i] *= memory
        for i in range(size):
            cov[i, growth] *= damping
            cov[i, effort] *= memory
        cov[growth, growth] += step**2
        cov[trend, trend] += slow**2
        cov[effort, effort] += drift**2 * (1 - memory**2)
        state[new] = state[old] + state[growth] + state[trend]
        for i in range(size):
            cov[new, i] = cov[old, i] + cov[growth, i] + cov[trend, i]
        for i in range(size):
            cov[i, new] = cov[i, old] + cov[i, growth] + cov[i, trend]
        cov[new, new] += jitter**2
        total = 0.0
        for age in range(width):
            i = new - age + (width if age > new else 0)
            share[i] = rows[day, age]
        for i in range(width):
            v = max(-30.0, min(30.0, state[i] - state[new])) / 64
            v = 1 + v * (1 + v * (0.5 + v * (1 / 6 + v / 24)))
            v *= v
            v *= v
            v *= v
            v *= v
            v *= v
            v *= v
            share[i] *= v
            total += share[i]
        for i in range(width):
            share[i] /= total
        share[effort] = 1.0
        variance = 0.0
        for i in range(size):
            v = 0.0
            for j in range(size):
                v += cov[i, j] * share[j]
            gain[i] = v
            variance += v * share[i]
        expected[day], spread[day] = np.log(total) + state[new] + state[effort], variance
        if counts[day] > 0:
            shift, information, evidence[day] = _observe(
                counts[day], np.exp(expected[day]), variance, noise[day] * scale, limit
            )
            shrink = information / (1 + variance * information)
            for i in range(size):
                state[i] += gain[i] * shift / variance
                v = gain[i] * shrink
                for j in range(size):
                    cov[i, j] -= v * gain[j]
        for age in range(lags):
            i = new - age + (width if age > new else 0)
            means[day, age], variances[day, age] = state[i], cov[i, i]
    return means, variances, evidence, expected, spread
