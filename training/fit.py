"""Fitting the network with JAX: the pinball loss for the weeks ahead, and the likelihood for the later peak."""

import logging
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.stats import norm

from nowcast.forecast.history import LEVELS
from nowcast.forecast.network.layers import (
    BLOCKS,
    LATER_WEEKS,
    Weights,
    encode,
    encode_path,
    peak_logits,
    peak_rise,
    weeks_ahead,
)
from nowcast.results import WEEKS_AHEAD
from training.examples import Examples

WIDTH, PEAK_WIDTH = 256, 64
LEARNING_RATE, WEIGHT_DECAY = 2e-3, 0.05
PEAK_WEIGHT = 0.02
# The pinball loss is small in the tails and at short horizons, which these make up for in part.
LOSS_WEIGHTS = (np.arange(1, WEEKS_AHEAD + 1)[:, None] * norm.pdf(norm.ppf(LEVELS))) ** -0.5

log = logging.getLogger(__name__)


def initial_weights(inputs: int, seed: int) -> Weights:
    layers = {"in": (inputs, WIDTH, 1), "ahead": (WIDTH, WEEKS_AHEAD * len(LEVELS), 0.05)}
    layers |= {"state": (WIDTH, PEAK_WIDTH, 1), "path": (2 * WEEKS_AHEAD + 1, PEAK_WIDTH, 1)}
    layers |= {"mix": (PEAK_WIDTH, PEAK_WIDTH, 1), "peak": (PEAK_WIDTH, 3 * LATER_WEEKS, 0.1)}
    for block in range(BLOCKS):
        layers |= {f"up{block}": (WIDTH, WIDTH, 1.4), f"down{block}": (WIDTH, WIDTH, 0.3)}
    random, weights = np.random.default_rng(seed), {}
    for name, (rows, columns, gain) in layers.items():
        weights[name] = random.normal(0, gain / np.sqrt(rows), (rows, columns)).astype("f4")
        weights[f"{name}_bias"] = np.zeros(columns, "f4")
    return weights


def losses(weights: Weights, batch: Examples) -> tuple[jax.Array, jax.Array]:
    """Return the mean pinball loss of the weeks ahead, and the mean negative log likelihood of the peak."""
    inputs, ahead, weight, weeks, peak_week, peak = (part.astype("f4") for part in batch)
    state = encode(weights, inputs, jnp)
    miss = ahead[..., None] - weeks_ahead(weights, state, jnp)
    pinball = (jnp.maximum(LEVELS * miss, (LEVELS - 1) * miss) * LOSS_WEIGHTS).mean(axis=(1, 2))
    hidden = encode_path(weights, state, ahead, weeks, jnp)
    logits = jnp.where(np.arange(LATER_WEEKS) < weeks, peak_logits(weights, hidden).T, -1e9)
    chance = (jax.nn.one_hot(peak_week, LATER_WEEKS) * jax.nn.log_softmax(logits)).sum(axis=1)
    centre, scale = peak_rise(weights, hidden, peak_week.astype(int))
    likelihood = chance + jax.scipy.stats.logistic.logpdf(peak, centre, jnp.exp(scale))
    return jnp.average(pinball, weights=weight), -likelihood.mean()


def fit(batches: Iterator[Examples], steps: int, seed: int) -> Weights:
    """Run AdamW (Loshchilov & Hutter 2019), with a learning rate that warms up and then falls to nothing."""
    optimiser = optax.chain(
        optax.clip_by_global_norm(1),
        optax.adamw(
            optax.warmup_cosine_decay_schedule(0, LEARNING_RATE, steps // 30, steps), weight_decay=WEIGHT_DECAY
        ),
    )

    def objective(weights: Weights, batch: Examples) -> tuple[jax.Array, jax.Array]:
        ahead, peak = losses(weights, batch)
        return ahead + PEAK_WEIGHT * peak, jnp.array([ahead, peak])

    @jax.jit
    def step(weights: Weights, state: optax.OptState, batch: Examples) -> tuple[Weights, optax.OptState, jax.Array]:
        slopes, parts = jax.grad(objective, has_aux=True)(weights, batch)
        updates, state = optimiser.update(slopes, state, weights)
        return optax.apply_updates(weights, updates), state, parts

    weights = initial_weights(next(batches).inputs.shape[1], seed)
    state, recent = optimiser.init(weights), []
    for done, batch in zip(range(1, steps + 1), batches, strict=False):
        weights, state, parts = step(weights, state, batch)
        recent.append(parts)
        if done % max(steps // 10, 1) == 0:
            log.info("After %d of %d steps the losses are %.4f and %.3f.", done, steps, *np.mean(recent, axis=0))
            recent = []
    return weights
