"""How high a week is against past seasons and the user's own values: the relations `thresholds` and `exceedances`."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from nowcast.arrays import FloatArray
from nowcast.forecast.history import History
from nowcast.forecast.paths import Paths
from nowcast.known import NO_PLACE, Places, Season, Unit
from nowcast.results import LIKELY, THRESHOLD_LIKELY, Alert, Flag, Threshold
from nowcast.settings import INTENSITIES
from nowcast.wording import amount, as_given, chance, day_name

DEVIATIONS = ndtri([0.5, 0.9, 0.98])  # The thresholds are these one-sided limits of the past seasons' highest weeks.
HIGHEST_WEEKS, MOST_SEASONS = 3, 10
MIDDLE_WEEKS, WHOLE_SHARE = 32, 0.8  # A season is whole with reports for this share of its middle. Some skip summers.
ABSENT_SHARE = 0.05  # A season under this share of the median one had no epidemic, as flu had none in 2020-21.

Given = Mapping[str, float | Mapping[str, float]]


class Intensity(NamedTuple):
    """The values above which a week is moderate, high and very high, and the number of seasons behind them."""

    limits: FloatArray
    seasons: int


def intensity(history: History, place: int, paths: Paths, season: Season | None) -> Intensity:
    """Return the limits about the geometric mean of whole past seasons' highest weeks (Biggerstaff et al. 2018)."""
    highest = np.array([*_highest_weeks(history, place, season)] if season else [])
    if not len(highest):
        return Intensity(np.zeros(0), 0)
    logs = np.log(highest[highest[:, -1] >= ABSENT_SHARE * np.median(highest[:, -1])])
    limits = paths.case_in_week * np.exp(logs.mean() + DEVIATIONS * logs.std(ddof=1))
    return Intensity(limits.clip(max=paths.largest), len(logs))


def _highest_weeks(history: History, place: int, season: Season) -> Iterator[FloatArray]:
    """Yield the cases of each whole past season's highest weeks, in rising order. A zero has no logarithm."""
    first = int(season.end > history.end)
    for years in range(first, first + MOST_SEASONS):
        if (weeks := season.before(years).weeks(history.end))[-1] <= -history.level.shape[1]:
            return
        cases, margin = history.cases(place, weeks), max(len(weeks) - MIDDLE_WEEKS, 0) // 2
        highest = np.sort(np.nan_to_num(cases))[-HIGHEST_WEEKS:]
        if np.isfinite(cases[margin : len(cases) - margin]).mean() >= WHOLE_SHARE and highest[0] > 1e-6:
            yield highest


def own_thresholds(given: Given, places: Places) -> tuple[list[dict[str, float]], list[Flag]]:
    """Return the user's thresholds for each place, and a flag for each that names a place that the series lacks."""
    own, flags = [dict[str, float]() for _ in range(len(places))], []
    for name, values in given.items():
        by_place = values if isinstance(values, Mapping) else dict.fromkeys(places.geo_value, values)
        for text, value in by_place.items():
            if (place := places.find(text)) != NO_PLACE:
                own[place][name] = value
            else:
                detail = f"model.thresholds.{name} is not used for {text}, which is not the code or name of one place."
                flags.append(Flag(NO_PLACE, "threshold_unused", detail))
    return own, flags


def exceedances(place: int, paths: Paths, values: Mapping[str, float], scale: float, on_time: bool) -> list[Threshold]:
    """Return the share of the paths above each value, in the newest week and, unless that is long past, those ahead.

    scale : what turns the paths into the input's unit, which the values are in.
    """
    if not values:
        return []
    later = paths.whole_weeks()
    lags = np.append(paths.newest_lag, later[(later < paths.newest_lag) & on_time])
    draws = scale * paths.weeks(lags)
    draws = draws.round() if paths.is_counted and scale == paths.case_size == 1 else draws
    return [Threshold(place, name, value, lags, (draws > value).mean(axis=1)) for name, value in values.items()]


def likely_alerts(thresholds: list[Threshold], as_of: date, unit: Unit) -> Iterator[Alert]:
    """Yield each threshold that some week is more likely than not to pass. One that the level has passed is no news."""
    for place, name, value, lags, probabilities in thresholds:
        first, is_seasonal = int((probabilities >= LIKELY).argmax()), name in INTENSITIES
        if probabilities[first] >= LIKELY and (first or not is_seasonal):
            lag, written = int(lags[first]), (amount if is_seasonal else as_given)(value, unit)
            passed = f"passed in the week to {day_name(as_of - timedelta(lag))}"
            likely = f"is likely to {'be' if first else 'have been'} {passed} (chance: {chance(probabilities[first])})"
            detail = f"The {name} threshold of {written} {f'was {passed}' if probabilities[0] == 1 else likely}."
            yield Alert(place, lag, THRESHOLD_LIKELY, name, detail)
