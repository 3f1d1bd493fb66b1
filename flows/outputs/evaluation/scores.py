"""Scores of answers against truth. DuckDB sums them by nowcast date, and the bootstrap resamples those dates.

Dates are resampled whole, since the errors of one date's places and lags move together.
"""

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

RESAMPLES = 1000
CONFIDENCE = (0.025, 0.975)
COLUMNS = ["method", "lag", "metric", "value", "lower", "upper", "tasks"]


def point_scores(db: DuckDBPyConnection, errors: str, parameters: dict[str, object]) -> pd.DataFrame:
    """Mean absolute error and the distribution of ranks, on the tasks that every method answers.

    errors : SQL giving as_of, geo_value, lag, method and error. A method with no answer at a lag, as `ntf` at
        lag 1, is left out there. The row with a null lag pools the lags that all methods have.
    """
    query = f"""
        WITH errors AS ({errors}),
        entrants AS (SELECT lag, count(DISTINCT method) AS methods FROM errors GROUP BY lag),
        ranked AS (
            SELECT *, row_number() OVER (task ORDER BY error, hash(method, as_of, geo_value, lag)) AS rank
            FROM errors JOIN entrants USING (lag) WINDOW task AS (PARTITION BY as_of, geo_value, lag)
            QUALIFY count(*) OVER task = methods)
        SELECT as_of, method, lag, rank, methods = (SELECT max(methods) FROM entrants) AS pooled,
            sum(error) AS total, count(*) AS tasks
        FROM ranked GROUP BY ALL"""
    sums = db.execute(query, parameters).df()
    if sums.empty:
        return pd.DataFrame(columns=COLUMNS)
    ranks = _with_pooled(sums).groupby(["method", "lag", "rank"], dropna=False, as_index=False).tasks.sum()
    tasks = ranks.groupby(["method", "lag"], dropna=False).tasks.transform("sum")
    ranks = ranks.assign(metric="rank_" + ranks["rank"].astype(str), value=ranks.tasks / tasks, tasks=tasks)
    return pd.concat([means(sums.assign(metric="mae")), ranks.reindex(columns=COLUMNS)])


def interval_scores(db: DuckDBPyConnection, quantiles: str, method: str) -> pd.DataFrame:
    """Coverage, and the weighted interval score, which for symmetric levels is twice the mean pinball loss.

    quantiles : SQL giving as_of, geo_value, lag, level, value and truth.
    """
    query = f"""
        WITH tasks AS (
            SELECT as_of, lag, 2 * avg(((truth <= value)::INTEGER - level) * (value - truth)) AS wis,
                {_covered(0.25, 0.75)} AS coverage_50, {_covered(0.05, 0.95)} AS coverage_90
            FROM ({quantiles}) GROUP BY as_of, geo_value, lag)
        SELECT as_of, lag, metric, sum(score) AS total, count(*) AS tasks
        FROM (UNPIVOT tasks ON wis, coverage_50, coverage_90 INTO NAME metric VALUE score) GROUP BY ALL"""
    sums = db.execute(query).df()
    return means(sums.assign(method=method, pooled=sums.lag.notna()))


def means(sums: pd.DataFrame) -> pd.DataFrame:
    """From rows of as_of, method, lag, metric, total, tasks and pooled, the mean per task with its interval."""
    if sums.empty:
        return pd.DataFrame(columns=COLUMNS)
    by_date = _with_pooled(sums).groupby(["method", "lag", "metric", "as_of"], dropna=False)[["total", "tasks"]].sum()
    total, tasks = (by_date[name].unstack("as_of", fill_value=0) for name in ("total", "tasks"))
    dates = total.shape[1]
    draws = np.random.default_rng(0).multinomial(dates, np.full(dates, 1 / dates), RESAMPLES).T
    resampled = (total @ draws) / (tasks @ draws)
    several_dates = (tasks > 0).sum(axis=1) > 1
    lower, upper = (resampled.quantile(level, axis=1).where(several_dates) for level in CONFIDENCE)
    scores = {
        "value": total.sum(axis=1) / tasks.sum(axis=1),
        "lower": lower,
        "upper": upper,
        "tasks": tasks.sum(axis=1),
    }
    return pd.DataFrame(scores).reset_index()[COLUMNS]


def _with_pooled(sums: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([sums, sums[sums.pooled].assign(lag=None)]).astype({"lag": "Int64"})


def _covered(low: float, high: float) -> str:
    below, above = (f"any_value(value) FILTER (abs(level - {level}) < 1e-9)" for level in (low, high))
    return f"(any_value(truth) BETWEEN {below} AND {above})::DOUBLE"
