"""The numbers in the report, read from the store. Series run oldest first, and are counts if the cases are."""

from typing import Any

import numpy as np
from duckdb import DuckDBPyConnection

from flows.outputs.tables import Table, queried
from flows.runs.history import read_reports
from nowcast.arrays import FloatArray
from nowcast.habits.gaps import daily_values
from nowcast.known import COUNTED, Known
from storage.rows import records, scalar
from storage.sights import sight_of_run

DAYS = 84
EARLIER_NOWCASTS = 5
DAYS_BETWEEN_EARLIER = 3
MOST_FLAGS = 12


def _rounded(value: str) -> str:
    """SQL for a number cut to the digits that a reader can use, which halves the file."""
    return f"round({value}::DOUBLE, if({value} < 10, 2, 1) + $digits)"


def _bands(order: str) -> str:
    """SQL for five lists, from a row's 23 quantiles: 5%, 25%, the median, 75% and 95%."""
    return ", ".join(f"list({_rounded(f'counts[{entry}]')} ORDER BY {order})" for entry in (3, 7, 12, 17, 21))


_TREND = ", ".join(f"list(round({name}::DOUBLE, 3) ORDER BY lag DESC)" for name in ("rt_lower", "rt", "rt_upper"))

_PLACES = f"""
    SELECT geo_value AS code, coalesce(g.name, geo_value) AS name, g.parent,
        if($counted, p.population, NULL) AS population, nowcast, forecast, rt, growth, growing, grew,
        coalesce(flags, []) AS flags, coalesce(low, false) AS low, coalesce(earlier, []) AS earlier
    FROM (FROM internal.places WHERE run_id = $run) AS p
    LEFT JOIN geography AS g USING (geo_value)
    LEFT JOIN (
        SELECT geo_value, [{_bands("lag DESC")}] AS nowcast FROM internal.quantiles WHERE run_id = $run GROUP BY 1
    ) USING (geo_value)
    LEFT JOIN (
        SELECT geo_value, [{_bands("horizon")}] AS forecast FROM internal.forecasts WHERE run_id = $run GROUP BY 1
    ) USING (geo_value)
    LEFT JOIN (
        SELECT geo_value, [{_TREND}] AS rt, round(arg_min_null(probability_growing, lag)::DOUBLE, 3) AS growing,
            round(any_value(probability_growing) FILTER (lag = 8)::DOUBLE, 3) AS grew,
            [round(arg_min_null(growth_rate_lower, lag)::DOUBLE, 4),
                round(arg_min_null(growth_rate, lag)::DOUBLE, 4),
                round(arg_min_null(growth_rate_upper, lag)::DOUBLE, 4)] AS growth
        FROM internal.growth WHERE run_id = $run GROUP BY 1
    ) USING (geo_value)
    LEFT JOIN (
        SELECT geo_value, list([flag, lag::VARCHAR, detail] ORDER BY lag NULLS FIRST, flag)[:{MOST_FLAGS}] AS flags,
            bool_or(flag = 'low_count') AS low
        FROM internal.flags WHERE run_id = $run GROUP BY 1
    ) USING (geo_value)
    LEFT JOIN (
        SELECT geo_value, list({{age: age, counts: counts}} ORDER BY age DESC) AS earlier FROM (
            SELECT geo_value, $as_of::DATE - as_of AS age,
                list({_rounded("coalesce(count, value)")} ORDER BY lag DESC) AS counts
            FROM nowcast_versions WHERE method = 'nowcast' AND run_id IN (SELECT unnest($earlier::INTEGER[]))
            GROUP BY 1, 2
        ) GROUP BY 1
    ) USING (geo_value)
    ORDER BY code"""


def places(db: DuckDBPyConnection, run: dict[str, Any]) -> list[dict[str, Any]]:
    counted = run["unit"] in COUNTED
    digits = 0 if counted else 4 if run["unit"] == "proportion" else 2  # More than for counts.
    keys = {"run": run["run_id"], "as_of": run["as_of"], "earlier": _earlier_runs(db, run)}
    keys |= {"counted": counted, "digits": digits}
    rows = db.sql(_PLACES, params=keys).to_arrow_table().to_pylist()
    known = read_reports(db, run["as_of"], sight_of_run(db, run["run_id"]), DAYS)
    reports = dict(zip(known.places.geo_value, _by_day(known).round(2 + digits), strict=True))
    for row in rows:
        values = reports.get(row["code"], np.array([])).tolist()
        row["reports"] = [None if value != value else int(value) if value.is_integer() else value for value in values]
    return rows


def _by_day(known: Known) -> FloatArray:
    """A week's days share its total, or have its share, as its estimates do."""
    if known.step == 1:
        return known.reports
    values, unknown = daily_values(known)
    return np.where(unknown, np.nan, values)


def _earlier_runs(db: DuckDBPyConnection, run: dict[str, Any]) -> list[int]:
    """What was said on the previous date, and on some before it, a few days apart."""
    query = """
        SELECT run_id, $1::DATE - as_of FROM runs SEMI JOIN internal.runs_of_record USING (run_id)
        WHERE $1::DATE - as_of BETWEEN 1 AND $2 ORDER BY as_of DESC"""
    chosen: dict[int, int] = {}
    for run_id, age in db.execute(query, [run["as_of"], DAYS]).fetchall():
        if not chosen or age >= max(chosen) + DAYS_BETWEEN_EARLIER:
            chosen[age] = run_id
    return list(chosen.values())[:EARLIER_NOWCASTS]


def delay_history(db: DuckDBPyConnection, run_id: int) -> list[dict[str, Any]]:
    """The common delay's mean, and its 10% and 90% points, by day."""
    query = """
        SELECT time_value::VARCHAR AS day, round(sum(delay * probability), 2) AS mean,
            min(delay) FILTER (reached >= 0.1) AS low, min(delay) FILTER (reached >= 0.9) AS high
        FROM (
            SELECT *, sum(probability) OVER (PARTITION BY time_value ORDER BY delay) AS reached
            FROM delays WHERE run_id = ? AND geo_value IS NULL
        ) GROUP BY time_value ORDER BY time_value"""
    return records(db, query, run_id)


def accuracy(db: DuckDBPyConnection) -> list[Table]:
    """From the newest evaluation, if there has been one."""
    unit = scalar(db, "SELECT any_value(unit) FROM scores")
    if unit is None:
        return []
    query = """
        SELECT lag AS "days back",
            any_value(value) FILTER (method = 'nowcast' AND metric = 'mae') AS "mean error",
            any_value(value) FILTER (method = 'mean7' AND metric = 'mae') AS "error of the 7-day mean",
            (100 * any_value(value) FILTER (metric = 'coverage_50'))::INTEGER AS "% within the 50% band",
            (100 * any_value(value) FILTER (metric = 'coverage_90'))::INTEGER AS "% within the 90% band",
            max(tasks) AS "nowcasts scored"
        FROM scores WHERE comparison = 'headline' AND lag > 0 GROUP BY lag ORDER BY lag"""
    query_truth = (
        "SELECT truth || ' infections as of ' || as_of FROM finalized SEMI JOIN scores USING (truth_id) LIMIT 1"
    )
    units = {"rate": "cases per 100,000 and day", "count": "cases per day"}
    title = f"Against {scalar(db, query_truth)}, in {units.get(unit, unit)}"
    return [queried(db, title, query, "The headline was not scored.")]


def later_failure(db: DuckDBPyConnection, run: dict[str, Any]) -> dict[str, Any] | None:
    query = """
        FROM runs WHERE status = 'failed' AND kind <> 'experiment' AND run_id > ? AND as_of >= ?
        ORDER BY run_id DESC LIMIT 1"""
    return next(iter(records(db, query, run["run_id"], run["as_of"])), None)
