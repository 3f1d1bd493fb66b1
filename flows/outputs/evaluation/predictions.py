"""Predictions beside the values that the series settled at, and beside those that each run had seen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from flows.outputs.evaluation.scores import interval_scores, point_scores
from flows.outputs.outlook import STORED_MEDIAN
from flows.runs.history import read_reports
from nowcast.known import WEEK
from nowcast.settings import BASELINE, MAIN_MODEL
from storage.rows import registered, scalar
from storage.source_sets import source_set_of_run

SEEN = "seen"
SCORED_LAGS = 28
SETTLED_WITHIN = 0.02

TOTALS = """
    SELECT {keys}, time_value, days, if($share, avg(count) OVER period, sum(count) OVER period) AS total
    FROM {table} CROSS JOIN (VALUES (1), (7)) AS lengths (days)
    WINDOW period AS (PARTITION BY {keys}, days ORDER BY time_value RANGE INTERVAL (days - 1) DAY PRECEDING)"""

# A week that lies ahead takes as its lag the days from the newest one reported, with a minus.
_TASKS = f"""
    CREATE OR REPLACE TEMP TABLE prediction_tasks AS
    WITH periods AS (
        SELECT as_of, geo_value, as_of - lag::INTEGER AS time_value, days, counts, lag <= stale_days AS ahead,
            if(ahead, lag - stale_days - 1, lag)::INTEGER AS step
        FROM internal.all_predictions JOIN main_runs USING (run_id) JOIN runs USING (run_id, as_of)
        WHERE lag <= {SCORED_LAGS})
    SELECT as_of, geo_value, step AS lag, if(ahead, 'weeks ahead', if(days = 1, 'days', 'weeks')) AS stratum, counts,
        settled.total AS truth, if(ahead, if($share, 1, {WEEK}) * baseline.reports, seen.total) AS rival, scale
    FROM periods JOIN reported USING (geo_value, time_value)
    JOIN ({TOTALS.format(keys="geo_value", table="reported")}) AS settled USING (geo_value, time_value, days)
    LEFT JOIN ({TOTALS.format(keys="as_of, geo_value", table="seen_days")}) AS seen
        USING (as_of, geo_value, time_value, days)
    JOIN baseline USING (as_of, geo_value) WHERE rival IS NOT NULL"""


def unsettled_days(db: DuckDBPyConnection, run_id: int) -> int:
    """The lags at which that run found the series still short of its settled values, or beyond them."""
    query = """
        SELECT coalesce(max(lag), 0) FROM (
            SELECT lag FROM internal.completeness WHERE run_id = ? GROUP BY lag HAVING abs(1 - avg(share)) > ?)"""
    return scalar(db, query, run_id, SETTLED_WITHIN)


def score_predictions(db: DuckDBPyConnection, share: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    """Strata and their scores. It reads the relations of tasks.sql. share : a week is a mean, not a total."""
    _set_seen_days(db)
    db.execute(_TASKS, {"share": share})
    for stratum, rival in (("days", SEEN), ("weeks", SEEN), ("weeks ahead", BASELINE)):
        tasks = f"FROM prediction_tasks CROSS JOIN internal.levels WHERE stratum = '{stratum}'"
        errors = f"""
            SELECT as_of, geo_value, lag, unnest(['{MAIN_MODEL}', '{rival}']) AS method,
                abs(unnest([{STORED_MEDIAN}, rival]) - truth) * scale AS error {tasks}"""
        quantiles = f"""
            SELECT as_of, geo_value, lag, unnest(levels) AS level, unnest(counts) * scale AS value,
                truth * scale AS truth {tasks}"""
        yield stratum, point_scores(db, errors, {})
        yield stratum, interval_scores(db, quantiles, MAIN_MODEL)


def _set_seen_days(db: DuckDBPyConnection) -> None:
    """The recent days as each run that completed them saw them."""
    db.execute("CREATE OR REPLACE TEMP TABLE seen_days (as_of DATE, geo_value VARCHAR, time_value DATE, count DOUBLE)")
    query = """
        SELECT run_id, as_of, list(DISTINCT geo_value) FROM main_runs JOIN internal.completeness USING (run_id)
        GROUP BY ALL"""
    for run_id, as_of, revised in db.execute(query).fetchall():
        known = read_reports(db, as_of, source_set_of_run(db, run_id), SCORED_LAGS + WEEK)
        codes = np.array(known.places.geo_value)
        place, day = np.nonzero(~np.isnan(known.reports) & np.isin(codes, revised)[:, None])
        rows = pd.DataFrame({"code": codes[place], "lag": known.days - day, "count": known.reports[place, day]})
        with registered(db, "seen_rows", rows):
            db.execute("INSERT INTO seen_days SELECT $1, code, $1::DATE - lag::INTEGER, count FROM seen_rows", [as_of])
