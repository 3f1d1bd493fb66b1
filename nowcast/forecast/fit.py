"""The next four weeks by regression over all places and past weeks, and how far to trust it against the headline."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from nowcast.arrays import BoolArray, FloatArray, in_parallel
from nowcast.forecast.clues import Clue, Seasons, common_change, fading_mean, filled, over_places, recent_clues
from nowcast.forecast.weeks import read_weeks, shifted, steady
from nowcast.habits.weekdays import ratio
from nowcast.known import WEEK, Known, days_since_last
from nowcast.regression import robust_ridge
from nowcast.results import AHEAD, LACKING_DAYS

WEEKS_AHEAD = AHEAD // WEEK
RIDGE, COMMON_RIDGE = 0.05, 0.02  # The second is per place.
MOST_ROWS = 40_000  # With more, only some of the places are learned from.
LEAST_WEEKS = 4  # Of outcomes. With fewer, the headline forecasts alone.
FOLDS = 4
ROUGHNESS_HALF_LIFE = 8
EVEN_WEEKS = 18  # With so many weeks of history, the regression and the headline start out with equal weights.
PRIOR_WEEKS = 100  # Hindsight over so many weeks counts as much as that start.
WEIGHTS = np.linspace(0, 1, 11)


@dataclass(frozen=True)
class Forecast:
    """centre, spread : (places, WEEKS_AHEAD) the steady level, and its mean absolute error. NaN where there is none.

    usual : (places,) what the level is relative to. weight : of this against the headline.
    """

    centre: FloatArray
    spread: FloatArray
    usual: FloatArray
    weight: float


def forecast_weeks(known: Known, reports: FloatArray, foreseen: FloatArray) -> Forecast:
    """reports : completed. foreseen : as in `Outlook`."""
    weeks = read_weeks(known, reports)
    level = filled(weeks.level, common_change(weeks.level, weeks.usual_cases))
    common = common_change(level, weeks.usual_cases)
    recent, seasons = list(recent_clues(level, common, weeks.signals)), Seasons(weeks, level)
    signs = _signs_of_spread(level, common)
    taught = np.arange(len(level)) % ((~np.isnan(weeks.level)).sum() // MOST_ROWS + 1) == 0
    outcomes = np.stack([shifted(weeks.level, -ahead) for ahead in range(1, WEEKS_AHEAD + 1)], axis=-1)
    fitted, spread = np.full(outcomes.shape, np.nan), np.full((len(level), WEEKS_AHEAD), np.nan)
    usable = taught[:, None, None] & ~np.isnan(outcomes + (weeks.level + shifted(level, 1))[..., None])
    if usable[..., -1].any(axis=0).sum() < LEAST_WEEKS:
        return Forecast(spread, spread, weeks.usual, 0)

    def fit_horizons(part: slice) -> None:
        for ahead in range(WEEKS_AHEAD)[part]:
            rows, outcome = usable[..., ahead], outcomes[..., ahead]
            fitted[..., ahead] = level + _regress([*recent, *seasons.clues(ahead + 1)], outcome - level, rows)
            spread[:, ahead] = signs[:, -1] @ nnls(signs[rows], abs(outcome - fitted[..., ahead])[rows])[0]

    in_parallel(fit_horizons, WEEKS_AHEAD, 1 if level.size > MOST_ROWS else WEEKS_AHEAD)
    late = days_since_last(weeks.level)[:, None]
    spread *= np.where(late * WEEK <= LACKING_DAYS, np.sqrt(1 + late / np.arange(1, WEEKS_AHEAD + 1)), np.nan)
    theirs = steady(ratio(foreseen, weeks.usual[:, None, None], np.nan))
    span = min(theirs.shape[1], level.shape[1])
    weight = _weight(fitted[:, -span:], theirs[:, -span:], outcomes[:, -span:], int(usable.any(axis=(0, 2)).sum()))
    return Forecast(fitted[:, -1], spread, weeks.usual, weight)


def _regress(clues: list[Clue], change: FloatArray, rows: BoolArray) -> FloatArray:
    """The change of every place and week. Weeks that teach get it from the other folds, so their errors are fair."""
    columns = np.stack([np.broadcast_to(np.nan_to_num(clue.values), change.shape) for clue in clues], axis=-1)
    penalty = RIDGE + COMMON_RIDGE * rows.any(axis=1).sum() * np.array([clue.common for clue in clues])
    fitted = columns @ robust_ridge(columns[rows], change[rows], penalty)
    for fold in np.array_split(np.flatnonzero(rows.any(axis=0)), FOLDS):
        others = rows & ~np.isin(np.arange(rows.shape[1]), fold)
        fitted[:, fold] = columns[:, fold] @ robust_ridge(columns[others], change[others], penalty)
    return fitted


def _signs_of_spread(level: FloatArray, common: FloatArray) -> FloatArray:
    """(places, weeks, 3) a constant, how rough the place has lately been, and how fast all places are changing."""
    change = level - shifted(level, 1)
    roughness = fading_mean(abs(change - shifted(change, 1)), ROUGHNESS_HALF_LIFE)
    roughness = np.where(np.isnan(roughness), over_places(roughness), roughness)
    return np.stack(np.broadcast_arrays(1, roughness, abs(common)), axis=-1)


def _weight(ours: FloatArray, theirs: FloatArray, outcomes: FloatArray, weeks: int) -> float:
    """The one that would have missed least, shrunk to one that grows with the history."""
    prior = weeks**2 / (weeks**2 + EVEN_WEEKS**2)
    judged = ~np.isnan(ours + theirs + outcomes)
    ours, theirs, outcomes = ours[judged], theirs[judged], outcomes[judged]
    best = WEIGHTS[np.argmin([abs(theirs + weight * (ours - theirs) - outcomes).sum() for weight in WEIGHTS])]
    evidence = judged.any(axis=(0, 2)).sum()
    return float((evidence * best + PRIOR_WEEKS * prior) / (evidence + PRIOR_WEEKS))
