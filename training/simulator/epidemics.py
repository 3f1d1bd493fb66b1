"""The illness in linked places: a pathogen, a row of outbreaks, or a stable level.

A pathogen is an SIRS model near its threshold, with seasons, variants and caution.
With I the week's infections and D the growth that immunity takes away,

    r(t) = forcing(t) − D(t) − caution · I(t)^½
    I(t + 1) = ((1 − travel) I(t) + travel · mean I(t)) exp r(t) + imports
    D(t + 1) = (1 − waning − escape(t)) D(t) + I(t + 1)
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nowcast.arrays import BoolArray, FloatArray, IntArray
from training.simulator.draws import Draws


class Kind(NamedTuple):
    """The ranges from which a pathogen is drawn. Rates are changes in the logarithm per week."""

    growth: tuple[float, float]
    season: tuple[float, float]
    immune_weeks: tuple[float, float]
    imports: tuple[float, float]
    shared_noise: tuple[float, float]
    local_noise: tuple[float, float]
    variants_a_year: tuple[float, float]
    caution: tuple[float, float]


KINDS = {
    "winter": Kind((0.22, 0.55), (0.2, 0.5), (25, 80), (3e-6, 3e-4), (0.03, 0.12), (0.04, 0.13), (0.1, 1), (0.02, 0.7)),
    "endemic": Kind((0.3, 1.4), (0.02, 0.15), (14, 50), (1e-5, 5e-4), (0.03, 0.1), (0.03, 0.09), (0.7, 3), (0.02, 0.4)),
    "pandemic": Kind((0.2, 0.9), (0.02, 0.25), (25, 200), (1e-6, 1e-4), (0.06, 0.2), (0.08, 0.25), (0.5, 2), (0.1, 2)),
    "slow": Kind((0.03, 0.3), (0.03, 0.25), (40, 200), (1e-5, 5e-4), (0.01, 0.07), (0.02, 0.1), (0.1, 0.5), (0.05, 1)),
}
WINTER, ENDEMIC, PANDEMIC, SLOW = range(len(KINDS))
LARGEST_RATE = 1.2
OUTBREAK_WEEKS = 40  # From one to the next, on average.


class Climate(NamedTuple):
    """What a world's pathogens share.

    winter : (worlds, places) the day of the year on which transmission is easiest.
    contacts : the effect of holidays and terms on growth. lockdown : (weeks, worlds, 1) whether spread is suppressed.
    unlike : (worlds, 1) how much the places differ, where 1 is usual.
    """

    winter: FloatArray
    contacts: FloatArray
    lockdown: BoolArray
    unlike: FloatArray


def draw_climate(draws: Draws) -> Climate:
    """Draw each world's seasons. Most have a northern winter, some a southern one, and the rest any time of year."""
    north, unlike = draws.chance(0.78), draws.log_uniform(0.5, 1.6)
    elsewhere = np.where(draws.chance(0.5), draws.uniform(150, 200), draws.uniform(0, 365))
    winter = np.where(north, draws.uniform(-18, 28), elsewhere) + 8 * unlike * draws.by_place()
    gatherings = draws.uniform(0, 0.25) * draws.around(draws.uniform(-18, -8), 9)
    school_break = draws.uniform(0.1, 0.5) * draws.around(draws.uniform(1, 9), 6) * np.exp(0.3 * draws.drift(20, True))
    new_year = draws.chance(np.where(north, 0.92, 0.4)) * (gatherings - school_break) * (1 + 0.3 * draws.by_place())
    terms = draws.uniform(0, 0.04) * draws.custom(1.2, shared=True) + draws.uniform(0, 0.03) * draws.custom(1.5)
    since = np.arange(draws.shape[0])[:, None, None] - draws.uniform(0, draws.shape[0])
    lockdown = draws.chance(0.25) & (since > 0) & (since < draws.uniform(40, 100))
    return Climate(winter, new_year + terms, lockdown, unlike)


def spread(draws: Draws, climate: Climate, kind: IntArray) -> FloatArray:
    """Return the infections of one pathogen, over their mean. kind : (worlds, 1) its place in KINDS."""
    ranges = np.array(list(KINDS.values()))[kind[:, 0]]
    drawn = [draws.log_uniform(*pair.T[..., None]) for pair in ranges.swapaxes(0, 1)]
    own = dict(zip(Kind._fields, drawn, strict=True))
    shared = draws.drift(draws.log_uniform(1.5, 8), shared=True)
    shared = shared + 0.7 * draws.drift(40, shared=True) * (kind != ENDEMIC)
    local = draws.drift(draws.log_uniform(1.5, 6))
    season = draws.season(climate.winter + draws.uniform(-25, 25))
    season += np.where(kind == ENDEMIC, draws.uniform(0, 2), draws.uniform(0, 0.4)) * (2 * season**2 - 1)
    forcing = own["growth"] + own["season"] * season
    forcing += own["shared_noise"] * shared + climate.unlike * own["local_noise"] * local
    forcing += climate.contacts * np.where(kind == WINTER, 1, 0.5) - 0.7 * climate.lockdown * (kind == WINTER)
    escape = _escape(draws, own["variants_a_year"] / 52, climate.unlike)
    imports = own["imports"] * np.exp(0.6 * draws.drift(30, shared=True) + 0.6 * climate.unlike * draws.drift(15))
    kept, travel = 1 - 1 / own["immune_weeks"] - escape, draws.log_uniform(0.002, 0.05) / climate.unlike
    infections, now, immunity = np.empty(draws.shape, "f4"), imports[0], own["growth"] * draws.uniform(0.3, 1)
    for week in range(len(infections)):
        rate = (forcing[week] - immunity - own["caution"] * np.sqrt(now)).clip(-LARGEST_RATE, LARGEST_RATE)
        now = (now + travel * (now.mean(axis=1, keepdims=True) - now)) * np.exp(rate) + imports[week]
        infections[week], immunity = now, kept[week] * immunity + now
    return infections / infections.mean(axis=(0, 2))[:, None]


def _escape(draws: Draws, per_week: FloatArray, unlike: FloatArray) -> FloatArray:
    """Return the share of immunity that is lost in each week, as variants take over in one place after another."""
    sizes = draws.events(per_week, shared=True) * draws.uniform(0.1, 0.5) * np.exp(0.5 * draws.noise(shared=True))
    takeover = gaussian_filter1d(sizes, 3, axis=0).clip(max=0.3)
    arrival = np.arange(len(sizes))[:, None, None] + (2 * unlike * draws.drift(100)).round().astype(int)
    return np.take_along_axis(takeover, arrival.clip(0, len(sizes) - 1), axis=0)


def outbreaks(draws: Draws, unlike: FloatArray) -> FloatArray:
    """Return outbreaks that know no season. Each grows at a constant rate, turns without warning, and then declines.

    One that peaks at T with the height h is h / (exp(−rise (t − T) / s) + exp(fall (t − T) / s))^s, where s is how
    gradual the turn is. They are over their mean.
    """
    weeks = draws.shape[0]
    time = np.arange(weeks)[:, None, None] + draws.uniform(0, OUTBREAK_WEEKS)
    infections = np.zeros(draws.shape, "f4")
    for middle in range(0, weeks + 2 * OUTBREAK_WEEKS, OUTBREAK_WEEKS):
        rise = draws.log_uniform(0.12, 1.8) * np.exp(0.12 * unlike * draws.by_place())
        fall, gradual = draws.uniform(0.1, 0.35 + 0.3 * rise[:, :1]), rise * draws.log_uniform(0.4, 4)
        peak = middle + draws.uniform(-12, 12) + unlike * draws.by_place() / np.sqrt(rise)
        height = draws.log_uniform(0.03, 1) * np.exp(0.4 * unlike * draws.by_place())
        near = slice(max(middle - 3 * OUTBREAK_WEEKS, 0), middle + 2 * OUTBREAK_WEEKS)
        since = (time[near] - peak) / gradual
        infections[near] += height * np.exp(-gradual * np.logaddexp(-rise * since, fall * since, dtype="f4"))
    infections *= np.exp(draws.log_uniform(0.02, 0.4) * (draws.drift(15, shared=True) + 0.5 * draws.drift(15)))
    return infections / infections.mean(axis=(0, 2))[:, None]


def stable(draws: Draws) -> FloatArray:
    """Return a level that is constant, or else changes slowly and smoothly. It is over its mean."""
    swing = draws.chance(0.5) * draws.log_uniform(0.1, 4)
    level = np.exp(swing * gaussian_filter1d(draws.drift(80, shared=True), 8, axis=0))
    return level / level.mean(axis=0)
