"""What surveillance shows of simulated epidemics: mixed with other illness, noisy, and with a feed's faults."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from training.simulator.draws import Draws
from training.simulator.epidemics import (
    ENDEMIC,
    PANDEMIC,
    SLOW,
    WINTER,
    Climate,
    draw_climate,
    outbreaks,
    spread,
    stable,
)

BURN_IN = 30  # Weeks.
OUTBREAK_SHARE, STABLE_SHARE = 0.11, 0.08  # These worlds have outbreaks or a stable level, and none of SERIES.
TIDY_SHARE = 0.08  # These feeds, and those of a stable level, have little noise but that of counting.
# The share of worlds, three pathogens with their largest weights, and the range of the weight of other illness.
SERIES = {
    "influenza": (0.28, (WINTER, WINTER, WINTER), (1, 0.7, 0.2), (0.01, 0.15)),
    "one winter virus": (0.08, (WINTER, WINTER, WINTER), (1, 0.2, 0), (0.003, 0.1)),
    "syndrome": (0.3, (WINTER, WINTER, ENDEMIC), (1, 1, 0.7), (0.7, 14)),
    "endemic": (0.17, (ENDEMIC, ENDEMIC, WINTER), (1, 0.3, 0.05), (0.01, 0.3)),
    "pandemic": (0.11, (PANDEMIC, PANDEMIC, ENDEMIC), (1, 0.3, 0.02), (0.001, 0.05)),
    "slow": (0.06, (SLOW, SLOW, PANDEMIC), (1, 0.5, 0.1), (0.01, 20)),
}


class Feeds(NamedTuple):
    """Simulated weekly series. Each array is (worlds, places, weeks).

    settled : the counts in the end. reported : the same with the faults that cleaning leaves, and NaN for gaps.
    indicator : another view of the same illness, in the series' size. day : (worlds, 1, weeks) as in `Draws`.
    """

    settled: FloatArray
    reported: FloatArray
    indicator: FloatArray
    day: FloatArray


def simulate(seed: int, weeks: int, worlds: int, places: int) -> Feeds:
    """Simulate feeds from a seed. In half of the worlds with several places, the first place is their total."""
    draws = Draws(seed, weeks + BURN_IN, worlds, places)
    climate, new = draw_climate(draws), draws.chance(OUTBREAK_SHARE)
    illness, syndromic = _illness(draws, climate)
    illness = np.where(new, outbreaks(draws, climate.unlike) + draws.log_uniform(1e-5, 0.03), illness)
    calm = draws.chance(STABLE_SHARE)
    illness, syndromic = np.where(calm, stable(draws), illness), syndromic & ~new
    rough = np.where(calm | draws.chance(TIDY_SHARE), draws.uniform(0, 0.7) ** 3, 1)
    size = draws.log_uniform(8, np.where(new, 1e5, 5000)) * np.where(syndromic, 4, 1)
    size = size * np.exp(draws.uniform(0.3, 1.4) * draws.by_place())
    lag = draws.uniform(0, 0.9)
    mean = size * (illness + lag * (np.roll(illness, 1, axis=0) - illness)) * _ascertainment(draws, syndromic) ** rough
    settled = _counts(draws, mean, rough)
    other = size * illness ** draws.uniform(0.7, 1.1) * _ascertainment(draws, syndromic)
    other = np.where(draws.chance(0.15), np.roll(other, 1, axis=0), other)
    other = np.where(draws.chance(0.1), np.roll(other, 1, axis=1), other)  # Another world's, which says nothing.
    sampled = draws.log_uniform(0.5, 30)
    indicator, total = _counts(draws, sampled * other, rough) / sampled, draws.chance(0.5 * (places > 2))[:, 0]
    for counts in (settled, indicator):
        counts[:, total, 0] = counts[:, total, 1:].sum(axis=-1)
    unit = np.where(draws.chance(0.25), np.exp(0.7 * draws.by_place()), 1)  # A rate does not tell its count.
    parts = unit * settled, unit * _faults(draws, settled), unit * indicator, draws.day
    return Feeds(*(np.ascontiguousarray(np.moveaxis(part[BURN_IN:], 0, -1), "f4") for part in parts))


def _illness(draws: Draws, climate: Climate) -> tuple[FloatArray, BoolArray]:
    """Return the sum of three pathogens and of other illness, with a mean near 1, and whether it is a syndrome."""
    shares, kinds, weights, others = map(np.array, zip(*SERIES.values(), strict=True))
    series = draws.random.choice(len(shares), (draws.shape[1], 1), p=shares)
    other = draws.uniform(0.05, 0.6) * draws.season(climate.winter + draws.uniform(-5, 30))
    other -= draws.uniform(0, 0.5) * draws.around(climate.winter + 215, 25)  # The summer holidays.
    other += draws.uniform(0, 0.08) * draws.custom(1.5, shared=True) + draws.uniform(0, 0.08) * draws.custom(1.5)
    other += draws.uniform(0.03, 0.15) * (draws.drift(12, shared=True) + climate.unlike * draws.drift(12))
    illness = draws.log_uniform(*others.T[:, series]) * np.exp(other + 0.4 * draws.by_place() - 0.6 * climate.lockdown)
    for index in range(kinds.shape[1]):
        severity = draws.uniform(0.1, 0.5) * draws.drift(60, shared=True) + 0.2 * climate.unlike * draws.drift(60)
        weight = weights[series, index] * (draws.uniform(0, 1) if index else 1)
        illness += weight * np.exp(severity) * spread(draws, climate, kinds[series, index])
    return illness / illness.mean(axis=(0, 2))[:, None], series == list(SERIES).index("syndrome")


def _ascertainment(draws: Draws, syndromic: BoolArray) -> FloatArray:
    """Return a factor that drifts, jumps as sites join or leave, and follows the holidays."""
    years = (np.arange(draws.shape[0])[:, None, None] - draws.shape[0] / 2) / 52
    trend = draws.chance(0.3) * draws.uniform(-0.7, 0.2) * years
    jumps = (draws.events(draws.log_uniform(1e-4, 0.01)) * draws.noise()).cumsum(axis=0) * 0.4
    closed = np.where(syndromic, draws.uniform(-0.6, 0.25), draws.uniform(-0.2, 0.1)) * (1 + 0.5 * draws.by_place())
    holidays = closed * draws.around(draws.uniform(-3, 3), 5) + draws.uniform(0, 0.15) * syndromic * draws.around(11, 6)
    holidays += draws.uniform(-0.05, 0.3) * np.where(syndromic, 0.3, 1) * draws.around(draws.uniform(-3, 4), 6)
    holidays += closed * 0.5 * draws.events(0.03, shared=True) + draws.uniform(0, 0.03) * draws.custom(0.5)
    wander = draws.log_uniform(0.02, 0.2) * draws.drift(draws.log_uniform(3, 30))
    return np.exp(trend + jumps - jumps.mean(axis=0) + holidays + wander)


def _counts(draws: Draws, mean: FloatArray, rough: FloatArray) -> FloatArray:
    """Add noise with heavy tails, of which a part is shared, and then count."""
    scale = rough * draws.log_uniform(0.012, 0.13) * np.exp(0.4 * draws.by_place())
    noise = draws.noise() * np.exp(0.4 * draws.noise()) + draws.uniform(0, 0.5) * draws.noise(shared=True)
    clusters = 1 + rough * draws.chance(0.6) * draws.uniform(0, 2)
    return clusters * draws.random.poisson((mean * np.exp(scale * noise) / clusters).clip(max=1e9))


def _faults(draws: Draws, settled: FloatArray) -> FloatArray:
    """Add wild values, placeholders, missing weeks, silent spells and summers off, and zeros before a late start."""
    dirty, week = draws.chance(0.5) * draws.log_uniform(0.001, 0.03), np.arange(draws.shape[0])[:, None, None]
    values = settled * np.where(draws.events(dirty / 2), np.exp(draws.noise()), 1) * ~draws.events(dirty / 6)
    values *= week >= draws.chance(0.1) * draws.uniform(0, len(week)) + 5 * draws.by_place()
    summer = draws.chance(0.1) & (draws.by_place() > 0) & (draws.around(210, 60) > 0.5)
    silent = draws.chance(0.3) & (draws.drift(20) > 2)
    return np.where(draws.events(dirty) | summer | silent, np.nan, values)
