"""Which methods are compared with which, and on what. Each function reads the relations of tasks.sql."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from flows.outputs.evaluation.peaks import score_peaks
from flows.outputs.evaluation.predictions import score_predictions
from flows.outputs.evaluation.scores import interval_scores, means, point_scores
from flows.outputs.evaluation.truth import Hindsight
from nowcast.known import NO_PLACE
from nowcast.settings import BASELINE, MAIN_MODEL, METHODS

ALL = "all"
FUSION = ["average", "regression", "ridge", "lasso", "kf_sf"]
SIGNAL_SETS = "without"  # The group of experiments that refit the fusion without some signals.
DELAY_LAGS = 45

_MAIN = "FROM main_errors WHERE list_contains($methods, method)"


class Comparison(NamedTuple):
    name: str
    stratum: str
    scores: pd.DataFrame


def compare(db: DuckDBPyConnection, hindsight: Hindsight) -> Iterator[Comparison]:
    stored = _column(
        db, "SELECT DISTINCT method FROM internal.all_estimates SEMI JOIN main_runs USING (run_id) ORDER BY 1"
    )
    signals = [method for method in stored if method not in METHODS]
    yield Comparison("methods", ALL, point_scores(db, _MAIN, {"methods": [*METHODS, BASELINE]}))
    if MAIN_MODEL in stored:
        yield Comparison("headline", ALL, point_scores(db, _MAIN, {"methods": [MAIN_MODEL, BASELINE]}))
        yield Comparison("headline", ALL, interval_scores(db, "FROM nowcast_levels", MAIN_MODEL))
        yield Comparison("forecasts", ALL, point_scores(db, "FROM forecast_errors", {}))
        yield Comparison("forecasts", ALL, interval_scores(db, "FROM forecast_levels", MAIN_MODEL))
        for name, score in (("predictions", score_predictions), ("peaks", score_peaks)):
            yield from (Comparison(name, *scored) for scored in score(db, hindsight.known.cases.is_level))
    if signals:
        yield Comparison("sensors", ALL, point_scores(db, _MAIN, {"methods": ["ntf", "ar3", "average", *signals]}))
    for signal in signals:
        yield Comparison("sensor", signal, point_scores(db, _MAIN, {"methods": ["ntf", signal]}))
    yield Comparison("availability", ALL, _availability(db, ["ar3", *signals]))
    yield Comparison("fusion", ALL, point_scores(db, _MAIN, {"methods": FUSION}))
    for size in _column(db, "SELECT DISTINCT size FROM region_sizes ORDER BY size DESC"):
        errors = f"{_MAIN} AND geo_value IN (SELECT geo_value FROM region_sizes WHERE size = $size)"
        yield Comparison("fusion", size, point_scores(db, errors, {"methods": FUSION, "size": size}))
    yield from _experiments(db, hindsight)


def _column(db: DuckDBPyConnection, query: str) -> list[str]:
    return [value for (value,) in db.execute(query).fetchall()]


def _availability(db: DuckDBPyConnection, sensors: list[str]) -> pd.DataFrame:
    """The share of places and dates at which each sensor has a value, and at which all have."""
    query = """
        WITH given AS (
            SELECT run_id, geo_value, lag, method FROM internal.all_estimates SEMI JOIN main_runs USING (run_id)
            WHERE list_contains($sensors, method)),
        counts AS (
            SELECT run_id, lag, method, count(*) AS total FROM (
                FROM given UNION ALL
                SELECT run_id, geo_value, lag, 'all sensors' FROM given GROUP BY ALL HAVING count(*) = len($sensors)
            ) GROUP BY ALL)
        SELECT as_of, method, lag, 'availability' AS metric, coalesce(total, 0) AS total, tasks, true AS pooled
        FROM (SELECT run_id, as_of, count(*) AS tasks FROM internal.places JOIN main_runs USING (run_id) GROUP BY ALL)
        CROSS JOIN (SELECT DISTINCT method FROM counts) CROSS JOIN (SELECT DISTINCT lag FROM counts)
        LEFT JOIN counts USING (run_id, lag, method)"""
    return means(db.execute(query, {"sensors": sensors}).df())


def _experiments(db: DuckDBPyConnection, hindsight: Hindsight) -> Iterator[Comparison]:
    """Experiments named GROUP:NAME meet the others of their group. Any other meets the published runs."""
    groups: dict[str, dict[str, str]] = {}
    for experiment in _column(db, "SELECT DISTINCT experiment FROM chosen WHERE experiment IS NOT NULL ORDER BY 1"):
        group, _, name = experiment.partition(":")
        groups.setdefault(group, {})[experiment] = name or group
    for experiment, name in groups.pop(SIGNAL_SETS, {}).items():
        own = "FROM run_errors WHERE experiment = $experiment AND NOT held_out"
        apart = {"sensors": ["nowcast", *FUSION[1:]], "fusion": None}
        for comparison, others in apart.items():
            errors = f"{own} AND {'NOT ' if others else ''}list_contains($methods, method)"
            scores = point_scores(db, errors, {"experiment": experiment, "methods": others or FUSION})
            yield Comparison(comparison, f"without {name}", scores)
    for group, labels in groups.items():
        entrants = labels if len(labels) > 1 else labels | {"": "published"}
        yield from _variants(db, f"experiment {group}", entrants)
        if hindsight.delays.from_linelist:
            yield Comparison(f"experiment {group}", "delay", _delay_errors(db, hindsight, entrants))


def _variants(db: DuckDBPyConnection, comparison: str, labels: dict[str, str]) -> Iterator[Comparison]:
    """A stratum for each method that all the variants have."""
    keys: dict[str, object] = {"names": list(labels), "labels": list(labels.values())}
    labelled = """
        SELECT *, $labels[list_position($names, coalesce(experiment, ''))] AS label FROM run_errors
        WHERE label IS NOT NULL"""
    query = f"SELECT method FROM ({labelled}) GROUP BY 1 HAVING count(DISTINCT label) = len($labels) ORDER BY 1"
    for (method,) in db.execute(query, keys).fetchall():
        errors = f"SELECT as_of, geo_value, lag, label AS method, error FROM ({labelled}) WHERE method = $method"
        yield Comparison(comparison, method, point_scores(db, errors, keys | {"method": method}))


def _delay_errors(db: DuckDBPyConnection, hindsight: Hindsight, labels: dict[str, str]) -> pd.DataFrame:
    """The L1 distance of each run's common delay distribution from the one seen with hindsight."""
    query = """
        SELECT as_of, coalesce(experiment, '') AS experiment, lag::INTEGER AS lag, probabilities,
            $today::DATE - as_of + lag AS age
        FROM internal.delays JOIN chosen USING (run_id)
        WHERE geo_value IS NULL AND lag <= $lags AND first_delay = $first AND len(probabilities) = $width
            AND list_contains($names, coalesce(experiment, '')) AND age BETWEEN $width + 1 AND $days
        QUALIFY count(*) OVER (PARTITION BY as_of, lag) = len($names)"""
    delays, known = hindsight.delays, hindsight.known
    final = delays.pmf[delays.owner == NO_PLACE][0]
    shape = {"lags": DELAY_LAGS, "first": delays.first_delay, "width": final.shape[1], "days": known.days}
    rows = db.execute(query, {"today": known.as_of, "names": list(labels), **shape}).df()
    distance = [np.abs(pmf - final[-age]).sum() for pmf, age in zip(rows.probabilities, rows.age, strict=True)]
    return means(
        rows.assign(method=rows.experiment.map(labels), metric="delay_l1", total=distance, tasks=1, pooled=True)
    )
