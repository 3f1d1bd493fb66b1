"""Simulated feeds as the network's examples, each with a part of its past hidden."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.forecast.network.inputs import RECENT_WEEKS, Feed, network_inputs
from nowcast.forecast.network.layers import LATER_WEEKS
from nowcast.results import WEEKS_AHEAD
from training.simulator.feeds import simulate

SERIES = 1200  # In one batch of worlds.
PLACES = (1, 3, 5, 8, 10, 15, 24)
# The fewest and the most weeks of history that a batch's origins have, and how many origins lie between.
HISTORIES = (
    (1, 14, 14),
    (3, 26, 18),
    (8, 60, 24),
    (40, 120, 24),
    (60, 170, 24),
    (100, 220, 32),
    (100, 220, 32),
    (220, 380, 48),
)
LEADS = (1, 0, 0, -1, -1, -2)
SKIPPED = 52  # Weeks at the start, which only the indicator may show.


class Examples(NamedTuple):
    """One row for each place and origin. Outcomes are changes in log(1 + cases).

    ahead : of the weeks ahead. weight : of the row in the loss, which is larger near the height of a wave.
    weeks : how many later weeks are looked at. peak_week, peak : which is the highest, and its rise.
    """

    inputs: FloatArray
    ahead: FloatArray
    weight: FloatArray
    weeks: FloatArray
    peak_week: FloatArray
    peak: FloatArray


def examples(seed: int) -> Examples:
    """Simulate one batch of worlds, which share their number of places, origins and the indicator's lead."""
    random = np.random.default_rng((seed, 1))
    places, (least, most, count) = PLACES[seed % len(PLACES)], HISTORIES[seed % len(HISTORIES)]
    weeks, worlds = SKIPPED + most, SERIES // places
    feeds = simulate(seed, weeks + WEEKS_AHEAD + LATER_WEEKS, worlds, places)
    origins = SKIPPED - 1 + np.sort(random.choice(np.arange(least, most + 1), count, replace=False))
    cases, indicator = feeds.reported[..., :weeks].copy(), feeds.indicator[..., : weeks + 1].copy()
    cases[..., :SKIPPED], indicator[random.random(worlds) < 0.85, :, :SKIPPED] = np.nan, np.nan
    indicator[(random.random((worlds, 1)) < 0.6) | (random.random((worlds, places)) < 0.1)] = np.nan
    late = random.random((worlds, places, count)) < 0.15 * (random.random((worlds, 1, 1)) < 0.2)
    cases[..., origins] = np.where(late, np.nan, cases[..., origins])
    revisions = _revisions(random, late.shape)
    inputs, base = network_inputs(Feed(cases, indicator, random.choice(LEADS), feeds.day, origins, *revisions))
    future = np.log1p(feeds.settled)[..., origins[:, None] + 1 + np.arange(WEEKS_AHEAD + LATER_WEEKS)] - base[..., None]
    looked_at = random.integers(1, LATER_WEEKS + 1, (*base.shape, 1))
    later = future[..., WEEKS_AHEAD:] + random.normal(0, 0.02, (*base.shape, LATER_WEEKS))  # The noise breaks ties.
    later = np.where(np.arange(LATER_WEEKS) < looked_at, later - future[..., WEEKS_AHEAD - 1, None], -np.inf)
    size, usual = np.expm1(base), feeds.settled[..., origins[:, None] - np.arange(52)].mean(axis=-1) + 1
    weight = np.sqrt((size + 1) / (size + 20) * (size / usual + 0.1).clip(max=3))
    parts = inputs, future[..., :WEEKS_AHEAD], weight, looked_at, later.argmax(axis=-1), later.max(axis=-1)
    kept = random.random(base.shape) < weight  # Rows of little weight are thinned out.
    rows = Examples(*(part[kept].astype("f2") for part in parts))
    return rows._replace(weight=rows.weight.clip(1))


def _revisions(random: np.random.Generator, shape: tuple[int, int, int]) -> tuple[FloatArray, FloatArray]:
    """Return how unsettled the newest week is thought to be, and the errors of the recent weeks.

    Errors fade with age, and places share a part. Some feeds err or fall short without saying so.
    """
    world = shape[0], 1, 1
    size: FloatArray = (
        1.0 * (random.random(world) < 0.6) * np.exp(random.uniform(-4.5, -0.7, world) + random.normal(0, 0.5, shape))
    )
    newest = 0.7 * random.standard_t(4, shape).clip(-6, 6) + 0.5 * random.standard_normal((shape[0], 1, shape[2]))
    unsaid = (random.random(world) < 0.4) * random.uniform(0, 0.08, world)
    short = (random.random(world) < 0.06) * random.uniform(0, 0.15, world) * random.exponential(1, shape)
    fading = random.uniform(0.2, 0.7, (*world, 1)) ** np.arange(RECENT_WEEKS)
    errors = (
        (np.hypot(size, unsaid) * newest - short)[..., None] * fading * random.normal(1, 0.3, (*shape, RECENT_WEEKS))
    )
    return size * np.exp(random.normal(0, 0.3, world)), errors.astype("f4")
