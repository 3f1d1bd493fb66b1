"""Predicted peaks beside the highest week that each season came to have."""

from collections.abc import Iterator

import pandas as pd
from duckdb import DuckDBPyConnection

from flows.outputs.evaluation.predictions import TOTALS
from flows.outputs.evaluation.scores import interval_scores, means
from nowcast.settings import MAIN_MODEL

STILL_TO_COME = 0.01  # A season that has not ended is scored once the newest run gives its open weeks less than this.

_TASKS = f"""
    CREATE OR REPLACE TEMP TABLE peak_tasks AS
    WITH settled AS (SELECT geo_value, max(time_value) AS until FROM reported GROUP BY ALL),
    seasons AS (SELECT DISTINCT run_id, geo_value, season_start, season_end FROM internal.peaks),
    decided AS (
        SELECT geo_value, season_start, season_end FROM peak_weeks JOIN seasons USING (run_id, geo_value)
        JOIN settled USING (geo_value) WHERE as_of = (SELECT max(as_of) FROM internal.current_runs)
        GROUP BY ALL HAVING sum(probability * (time_value > until)::INTEGER) < {STILL_TO_COME}),
    weeks AS (
        SELECT run_id, as_of, geo_value, time_value, probability, total, scale
        FROM peak_weeks SEMI JOIN main_runs USING (run_id) JOIN seasons USING (run_id, geo_value)
        JOIN settled USING (geo_value) LEFT JOIN reported USING (geo_value, time_value)
        LEFT JOIN (FROM ({TOTALS.format(keys="geo_value", table="reported")}) WHERE days = 7)
            USING (geo_value, time_value)
        WHERE season_end <= until OR EXISTS (
            FROM decided AS d WHERE d.geo_value = seasons.geo_value AND seasons.season_end > d.season_start
                AND seasons.season_start < d.season_end))
    SELECT *, sum(probability) OVER (task ORDER BY time_value) AS by_then, max(total) OVER task AS peak,
        first(time_value ORDER BY total DESC NULLS LAST, time_value) OVER task AS peak_week
    FROM weeks WINDOW task AS (PARTITION BY run_id, geo_value) QUALIFY peak IS NOT NULL"""


def score_peaks(db: DuckDBPyConnection, share: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the scores of the height, and the week's ranked probability score (Epstein 1969), in weeks.

    It reads the relations of tasks.sql. share : a week is a mean, not a total.
    """
    db.execute(_TASKS, {"share": share})
    quantiles = """
        SELECT as_of, geo_value, NULL::INTEGER AS lag, unnest(levels) AS level, unnest(counts) * scale AS value,
            peak * scale AS truth
        FROM (SELECT run_id, as_of, geo_value, peak, max(scale) AS scale FROM peak_tasks GROUP BY ALL)
        JOIN internal.peaks USING (run_id, geo_value) CROSS JOIN internal.levels"""
    weeks = f"""
        SELECT as_of, '{MAIN_MODEL}' AS method, NULL::INTEGER AS lag, 'rps' AS metric, false AS pooled,
            sum((by_then - (time_value >= peak_week)::INTEGER) ** 2) AS total, count(DISTINCT geo_value) AS tasks
        FROM peak_tasks GROUP BY ALL"""
    yield "height", interval_scores(db, quantiles, MAIN_MODEL)
    yield "week", means(db.execute(weeks).df())
