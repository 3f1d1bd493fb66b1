"""The newest scores as tables for a terminal."""

from collections.abc import Iterator

from duckdb import DuckDBPyConnection

from flows.outputs.tables import Table

LAGS = (1, 2, 4, 7, 10)
SHOWN_LAGS: dict[str, tuple[int, ...]] = {"forecasts": (-1, -7, -14), "peaks": ()}
WEEKS_AHEAD = (-7, -14, -21, -28)
COMPARISONS = ["methods", "headline", "predictions", "peaks", "forecasts", "fusion", "sensors", "availability"]
METRICS = ["mae", "delay_l1", "availability", "coverage_50", "coverage_90", "wis", "rps"]


def score_tables(db: DuckDBPyConnection) -> Iterator[Table]:
    query = """
        SELECT DISTINCT comparison, stratum, unit FROM scores WHERE comparison <> 'sensor'
        ORDER BY list_position(?, comparison) NULLS LAST, comparison, stratum"""
    for comparison, stratum, unit in db.execute(query, [COMPARISONS]).fetchall():
        lags = WEEKS_AHEAD if stratum == "weeks ahead" else SHOWN_LAGS.get(comparison, LAGS)
        by_lag = "".join(f'any_value(value) FILTER (lag = {lag}) AS "{_label(lag)}", ' for lag in lags)
        query = f"""
            SELECT method, metric, {by_lag} any_value(value) FILTER (lag IS NULL) AS "all",
                any_value(printf('%.3g to %.3g', lower, upper)) FILTER (lag IS NULL) AS "95% interval",
                any_value(tasks) FILTER (lag IS NULL) AS tasks
            FROM scores WHERE comparison = $1 AND stratum = $2 AND list_contains($3, metric)
            GROUP BY method, metric ORDER BY list_position($3, metric), "all", method"""
        result = db.execute(query, [comparison, stratum, METRICS])
        columns, rows = [column[0] for column in result.description], result.fetchall()
        errors = f" (errors in cases{' per 100,000' * (unit == 'rate')})" * (rows[0][1] == "mae")
        yield Table(f"{comparison}, {stratum}{errors}", columns, rows)


def _label(lag: int) -> str:
    return f"lag {lag}" if lag > 0 else f"{-lag} ahead"
