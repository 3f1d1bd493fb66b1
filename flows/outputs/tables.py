"""The tables that describe a run. Artifacts, `nowcast status` and the report all show these."""

from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from nowcast.known import COUNTED
from storage.rows import scalar

REVISION_SHARE = 0.25
REVISION_CASES = 10  # Smaller changes are noise, whatever their share.
MOST_REVISIONS = 20

# A run's own findings, those on the newest load it read from each source, and its flow run's failed sources.
_FINDINGS = """
    SELECT v.* FROM validations AS v JOIN runs AS r USING (run_id)
    WHERE run_id = $run
        OR load_id IN (
            SELECT max(load_id) FROM run_loads JOIN loads USING (load_id) WHERE run_id = $run GROUP BY source)
        OR name = 'available' AND flow_run_id = (SELECT flow_run_id FROM runs WHERE run_id = $run)"""


class Table(NamedTuple):
    """`empty` is what to say if there are no rows."""

    title: str
    columns: list[str]
    rows: list[tuple[Any, ...]]
    empty: str = "None."


def queried(db: DuckDBPyConnection, title: str, query: str, empty: str = "None.", **parameters: object) -> Table:
    result = db.execute(query, parameters)
    return Table(title, [column[0] for column in result.description], result.fetchall(), empty)


def unit_label(db: DuckDBPyConnection, run_id: int) -> str | None:
    """What a run's estimates are, unless they are cases a day."""
    unit = scalar(db, "SELECT unit FROM runs WHERE run_id = ?", run_id)
    return None if unit in COUNTED else "rate per day" if unit == "rates" else unit


def _in_words(label: str | None) -> tuple[str, str]:
    """SQL for the median and the 90% interval, which are entries 12, 3 and 21 of the quantiles."""
    if label is None:
        median, lower, upper = map(_three_digits, ("round(counts[12])", "floor(counts[3])", "ceil(counts[21])"))
        return f"format('{{:.0f}}', {median})", f"format('{{:.0f}} to {{:.0f}}', {lower}, {upper})"
    lower, median, upper = (
        f"if({value} < 100, format('{{:.3g}}', {value}), format('{{:.0f}}', {value}))"
        for value in ("counts[3]", "counts[12]", "counts[21]")
    )
    return median, f"{lower} || ' to ' || {upper}"


def _three_digits(count: str) -> str:
    """SQL for a count without the digits that no estimate can vouch for."""
    return f"round({count}::DOUBLE, 2 - floor(log10(greatest({count}, 100)))::INTEGER)"


def latest(db: DuckDBPyConnection, run_id: int, places: int) -> Table:
    """The places with most infections."""
    label = unit_label(db, run_id)
    rate = "" if label else 'counts[12] * 1e5 / population AS "per 100,000",'
    level = "counts[12]::DOUBLE" if label else _three_digits("round(counts[12])")
    query = f"""
        SELECT geo_value AS place, {level} AS "{label or "cases a day"}", {_in_words(label)[1]} AS "90% interval",
            {rate} format('{{:.2f}}', rt) AS "Rt", format('{{:.0f}}%', 100 * probability_growing) AS "chance of growth"
        FROM internal.all_quantiles JOIN internal.places USING (run_id, geo_value)
            JOIN internal.all_growth USING (run_id, geo_value, lag)
        WHERE run_id = $run AND lag = 1 ORDER BY counts[12] DESC, place LIMIT $places"""
    day = scalar(db, "SELECT as_of - 1 FROM runs WHERE run_id = ?", run_id)
    title = f"New infections on {day}" if has_delay(db, run_id) else f"The series' level on {day}"
    return queried(db, title, query, "This run has no headline.", run=run_id, places=places)


def has_delay(db: DuckDBPyConnection, run_id: int) -> bool:
    return scalar(db, "SELECT EXISTS (FROM internal.delays WHERE run_id = ?)", run_id)


def predictions(db: DuckDBPyConnection, run_id: int, places: int) -> Table:
    """For the places with most cases to come: the newest week, if it is not settled, and the next four."""
    weeks = ", ".join(
        f'any_value(words) FILTER (ahead = {7 * week}) AS "{f"week +{week}" if week else "newest week"}"'
        for week in range(5)
    )
    median, interval = _in_words(unit_label(db, run_id))
    query = f"""
        WITH weeks AS (
            SELECT geo_value, stale_days + 1 - lag AS ahead, counts[12] AS median,
                format('{{}} ({{}})', {median}, {interval}) AS words
            FROM internal.all_predictions JOIN runs USING (run_id) WHERE run_id = $run AND days = 7 AND ahead >= 0),
        shares AS (
            SELECT geo_value, format('{{:.0f}}%', 100 * arg_min(share, lag)) AS share
            FROM internal.completeness WHERE run_id = $run GROUP BY geo_value),
        trends AS (SELECT geo_value, trend FROM growth WHERE run_id = $run AND lag = 1)
        SELECT geo_value AS place, trend, share AS "newest day in", {weeks}
        FROM weeks LEFT JOIN shares USING (geo_value) LEFT JOIN trends USING (geo_value)
        GROUP BY geo_value, trend, share ORDER BY max(median) FILTER (ahead = 7) DESC, place LIMIT $places"""
    newest = scalar(db, "SELECT as_of - 1 - stale_days FROM runs WHERE run_id = ?", run_id)
    title = f"What the week to {newest} and the next four will settle at, with 90% intervals"
    return queried(db, title, query, "This run has no headline.", run=run_id, places=places)


def freshness(db: DuckDBPyConnection, run_id: int) -> Table:
    query = f"""
        SELECT source AS feed, if(success, 'fresh', if(name = 'available', 'DOWN', 'LATE')) AS state, message
        FROM ({_FINDINGS}) WHERE name IN ('stale_feed', 'available') ORDER BY success, source"""
    return queried(db, "Data freshness", query, "The run stopped before it read its inputs.", run=run_id)


def validation(db: DuckDBPyConnection, run_id: int) -> Table:
    [(checks,)] = db.execute(f"SELECT count(*) FROM ({_FINDINGS})", {"run": run_id}).fetchall()
    query = f"""
        SELECT severity, source, name AS "check", message FROM ({_FINDINGS}) WHERE NOT success ORDER BY ALL"""
    table = queried(db, "", query, "All passed.", run=run_id)
    return table._replace(title=f"Validation: {checks - len(table.rows)} of {checks} checks passed")


def revisions(db: DuckDBPyConnection, run_id: int) -> Table:
    """Each place's largest change to a day that the previous nowcast had also estimated."""
    label = unit_label(db, run_id)
    sizes = "SELECT *, coalesce(count, value) AS size FROM nowcast_versions WHERE method = 'nowcast'"
    query = f"""
        WITH previous AS (
            SELECT arg_max(run_id, as_of) FROM internal.current_runs
            WHERE as_of < (SELECT as_of FROM runs WHERE run_id = $run))
        SELECT geo_value, time_value, old.size AS previous, new.size AS now,
            printf('%+.0f%%', 100 * (new.size - old.size) / greatest(old.size, {"new.size / 100" if label else 1}))
                AS change
        FROM ({sizes} AND run_id = $run) AS new JOIN ({sizes} AND run_id = (FROM previous)) AS old
            USING (geo_value, time_value)
        WHERE abs(new.size - old.size) > greatest({0 if label else REVISION_CASES}, {REVISION_SHARE} * old.size)
        QUALIFY row_number() OVER (PARTITION BY geo_value ORDER BY abs(new.size - old.size) DESC) = 1
        ORDER BY abs(new.size - old.size) DESC LIMIT {MOST_REVISIONS}"""
    least = f"{REVISION_SHARE:.0%}" + ("" if label else f" and {REVISION_CASES} cases")
    title = f"Largest revisions since the previous nowcast (over {least})"
    return queried(db, title, query, run=run_id)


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


def sources(db: DuckDBPyConnection, run_id: int) -> Table:
    query = """
        SELECT source, kind, arg_max(origin, load_id) AS origin, count(*) AS loads, sum(rows_stored)::BIGINT AS rows,
            sum(issues_assumed)::BIGINT AS assumed_issues, max(load_date) AS last_change
        FROM run_loads JOIN loads USING (load_id) WHERE run_id = $run GROUP BY source, kind ORDER BY min(load_id)"""
    return queried(db, "Sources", query, run=run_id)


def methods(db: DuckDBPyConnection, run_id: int) -> Table:
    query = """
        SELECT method, count(DISTINCT geo_value) AS places, min(lag) AS first_lag, max(lag) AS last_lag
        FROM internal.all_estimates WHERE run_id = $run GROUP BY method ORDER BY method <> 'nowcast', method"""
    return queried(db, "Published", query, run=run_id)


def provenance(db: DuckDBPyConnection, run_id: int) -> Table:
    query = """
        UNPIVOT (
            SELECT COLUMNS(* EXCLUDE (last_load_id))::VARCHAR
            FROM (SELECT * REPLACE (strftime(published_at, '%Y-%m-%d %H:%M UTC') AS published_at) FROM runs)
            WHERE run_id = $run
        ) ON COLUMNS(*) INTO NAME field VALUE value"""
    return queried(db, f"Run {run_id}", query, run=run_id)
