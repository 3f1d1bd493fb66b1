"""Sensors: each indicator, and the curve's own past, regressed onto the scale of infections (Jahja et al., 5.1).

    minimise  Σ_s w_s (x_s − β₀ − βᵀz_s)²  +  shrinkage · Σ_s w_s · Σ_j var(z_j) β_j²

Arrays by day run oldest first and end at lag 1.
"""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import FloatArray, IntArray

AR = "ar3"
AR_ORDER = 3
AR_SHRINKAGE = 1.0  # Unshrunk, the model reproduces the piecewise cubic that it is fitted to.
LEAST_POINTS = 7
LEAST_TRAINING_DAYS = 14
LEAST_WEIGHT = 0.001  # Keeps enough days in the fit when delays are short.
LEAST_SPREAD = 1e-9  # A feature that varies less than this, relative to its size, is constant.


@dataclass(frozen=True)
class Sensor:
    """One linear model per place. Where it has none, all but `points` are NaN.

    values : (places, days) its estimates of infections.
    coefficients : (places, features).
    points : the number of days it was fitted to.
    """

    values: FloatArray
    intercept: FloatArray
    coefficients: FloatArray
    points: IntArray


def training_weights(delay_pmf: FloatArray, first_delay: int, days: int) -> FloatArray:
    """Return (places, days) weights from each place's latest delay. Lag k has P(delay ≥ k − 1), up to the longest."""
    width = delay_pmf.shape[1]
    trained = min(max(width - 1, LEAST_TRAINING_DAYS), days - first_delay)
    survival = 1 - np.pad(delay_pmf, ((0, 0), (1, trained))).cumsum(axis=1)[:, :trained]
    return np.pad(survival.clip(LEAST_WEIGHT), ((0, 0), (first_delay, days - first_delay - trained)))[:, ::-1]


def indicator_sensor(infections: FloatArray, indicator: FloatArray, weights: FloatArray) -> Sensor:
    """Regress infections on an indicator. Arrays are (places, days), and a constant indicator makes no sensor."""
    return _regress(infections, indicator[..., None], weights, shrinkage=0)


def autoregressive_sensor(infections: FloatArray, weights: FloatArray) -> Sensor:
    """Regress each day on the three before it. The first coefficient is yesterday's."""
    padded = np.pad(infections, ((0, 0), (AR_ORDER, 0)), constant_values=np.nan)
    earlier = np.stack([padded[:, AR_ORDER - back : -back] for back in range(1, AR_ORDER + 1)], axis=-1)
    return _regress(infections, earlier, weights, AR_SHRINKAGE)


def average(values: FloatArray) -> FloatArray:
    """Return the mean of the sensors that are present in a (places, sensors, days) array."""
    present = (~np.isnan(values)).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(present > 0, present, np.nan)


def _regress(infections: FloatArray, features: FloatArray, weights: FloatArray, shrinkage: float) -> Sensor:
    used = (weights > 0) & ~np.isnan(infections + features.sum(axis=-1))
    points = used.sum(axis=1)
    shares = used * weights
    shares /= np.where(points > 0, shares.sum(axis=1), 1)[:, None]
    x, z = np.where(used, infections, 0), np.where(used[..., None], features, 0)
    x_mean, z_mean = np.einsum("pd,pd->p", shares, x), np.einsum("pd,pdf->pf", shares, z)
    z -= z_mean[:, None]
    weighted = (shares[..., None] * z).mT
    covariance = weighted @ z
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    varies = variance > (LEAST_SPREAD * z_mean) ** 2
    penalty = np.where(varies, shrinkage * variance, 1)[..., None] * np.eye(z.shape[-1])
    pull = varies[..., None] * (weighted @ (x - x_mean[:, None])[..., None])
    coefficients = np.linalg.solve(covariance * varies[:, None] + penalty, pull)[..., 0]
    coefficients[(points < LEAST_POINTS) | ~(varies.all(axis=1) | (shrinkage > 0))] = np.nan
    intercept = x_mean - (coefficients * z_mean).sum(axis=1)
    return Sensor(intercept[:, None] + np.einsum("pdf,pf->pd", features, coefficients), intercept, coefficients, points)
