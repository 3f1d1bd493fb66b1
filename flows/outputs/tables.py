"""The tables that describe a run. Artifacts, `nowcast status` and the report all show these."""

from duckdb import DuckDBPyConnection

from flows.outputs.outlook import BAND_IN_UNIT, STORED_MEDIAN
from flows.outputs.summary import NO_MAIN_MODEL, Row, interval, summary_table, with_notes
from flows.outputs.terms import Terms, read_terms
from flows.outputs.text import Table
from nowcast.known import COUNTED, WEEK
from storage.rows import records, scalar

REVISION_SHARE = 0.25
REVISION_CASES = 10  # Smaller changes are noise, whatever their share.
MOST_REVISIONS = 20
FEED_CHECKS = ("stale_feed", "available")  # The table of freshness shows these.

# A run's own findings, those on the newest load it read from each source, and its flow run's failed sources.
_FINDINGS = """
    SELECT v.* FROM validations AS v JOIN runs AS r USING (run_id)
    WHERE run_id = $run
        OR load_id IN (
            SELECT max(load_id) FROM run_loads JOIN loads USING (load_id) WHERE run_id = $run GROUP BY source)
        OR name = 'available' AND flow_run_id = (SELECT flow_run_id FROM runs WHERE run_id = $run)"""
# What each run estimated, by day or by week. A settled newest week is in the summary alone.
_DAYS = "SELECT *, coalesce(count, value) AS size, true AS is_past FROM nowcast_versions WHERE method = 'nowcast'"
_WEEKS = f"""
    SELECT run_id, geo_value, as_of - lag::INTEGER AS time_value, size::DOUBLE AS size, lag > stale_days AS is_past
    FROM (
        SELECT run_id, geo_value, lag, {STORED_MEDIAN} AS size FROM internal.all_predictions WHERE days = 7
        UNION ALL SELECT run_id, geo_value, lag, expected FROM internal.summaries
    ) JOIN runs USING (run_id)"""


def queried(db: DuckDBPyConnection, title: str, query: str, empty: str = "None.", **parameters: object) -> Table:
    result = db.execute(query, parameters)
    return Table(title, [column[0] for column in result.description], result.fetchall(), empty)


def summary_rows(db: DuckDBPyConnection, run_id: int) -> list[Row]:
    """Return each place's row of the summary, with its notes."""
    flags = """
        SELECT geo_value, as_of - lag, flag FROM internal.flags JOIN runs USING (run_id)
        WHERE run_id = ? AND geo_value IS NOT NULL"""
    rows = records(db, "FROM internal.leads WHERE run_id = ?", run_id)
    return with_notes(rows, db.execute(flags, [run_id]).fetchall())


def summary(db: DuckDBPyConnection, run_id: int, places: int) -> Table:
    """Show the places whose newest week is highest."""
    return summary_table(summary_rows(db, run_id), read_terms(db, run_id), places)


def predictions(db: DuckDBPyConnection, run_id: int, places: int) -> Table:
    """For the places with most cases to come: the newest week, if it is not settled, and the next four."""
    weeks = ", ".join(f"any_value(band) FILTER (ahead = {WEEK * week})" for week in range(5))
    query = f"""
        WITH weeks AS (
            SELECT geo_value, stale_days + 1 - lag AS ahead, [{BAND_IN_UNIT}] AS band
            FROM internal.all_predictions JOIN runs USING (run_id) JOIN internal.places USING (run_id, geo_value)
            WHERE run_id = $run AND days = 7 AND ahead >= 0),
        shares AS (
            SELECT geo_value, format('{{:.0f}}%', 100 * arg_min(share, lag)) AS share
            FROM internal.completeness WHERE run_id = $run GROUP BY geo_value),
        trends AS (SELECT geo_value, trend FROM internal.leads WHERE run_id = $run)
        SELECT geo_value, trend, share, {weeks}
        FROM weeks LEFT JOIN shares USING (geo_value) LEFT JOIN trends USING (geo_value)
        GROUP BY geo_value, trend, share ORDER BY max(band[2]) FILTER (ahead = 7) DESC, geo_value LIMIT $places"""
    terms, found = read_terms(db, run_id), db.execute(query, {"run": run_id, "places": places}).fetchall()
    rows = [(*row[:3], *(own and interval(own[1], own[0], own[2], terms.unit) for own in row[3:])) for row in found]
    newest = scalar(db, "SELECT as_of - 1 - stale_days FROM runs WHERE run_id = ?", run_id)
    title = f"What the week to {newest} and the next four will settle at, with 90% intervals"
    share = f"newest {'week' if terms.period == WEEK else 'day'} in"
    columns = ["place", "trend", share, "newest week", *(f"week +{week}" for week in range(1, 5))]
    return Table(title, columns, rows, NO_MAIN_MODEL)


def freshness(db: DuckDBPyConnection, run_id: int) -> Table:
    query = f"""
        SELECT source AS feed, if(success, 'fresh', if(name = 'available', 'DOWN', 'LATE')) AS state, message
        FROM ({_FINDINGS}) WHERE name IN {FEED_CHECKS} ORDER BY success, source"""
    return queried(db, "Data freshness", query, "The run stopped before it read its inputs.", run=run_id)


def validation(db: DuckDBPyConnection, run_id: int, told: tuple[str, ...] = ()) -> Table:
    """List the failed checks. told : those that the same page tells of elsewhere, which are only counted."""
    query = f'SELECT severity, source, name AS "check", message, success FROM ({_FINDINGS}) ORDER BY ALL'
    checks = queried(db, "", query, run=run_id)
    failed = [row[:-1] for row in checks.rows if not row[-1]]
    title = f"Validation: {len(checks.rows) - len(failed)} of {len(checks.rows)} checks passed"
    rows = [row for row in dict.fromkeys(failed) if row[2] not in told]
    return Table(title, checks.columns[:-1], rows, "The others are described above." if failed else "All passed.")


def revisions(db: DuckDBPyConnection, run_id: int) -> Table:
    """Each place's largest change to a day, or to a weekly series' reported week, that the previous run estimated."""
    terms = read_terms(db, run_id)
    counted, weekly = terms.unit in COUNTED, terms.period == WEEK
    sizes = _WEEKS if weekly else _DAYS
    query = f"""
        WITH previous AS (
            SELECT arg_max(run_id, as_of) FROM internal.current_runs
            WHERE as_of < (SELECT as_of FROM runs WHERE run_id = $run)),
        comparable AS (FROM runs WHERE run_id = (FROM previous) AND unit = (SELECT unit FROM runs WHERE run_id = $run))
        SELECT geo_value, time_value AS "{"week to" if weekly else "time_value"}",
            old.size AS previous, new.size AS now,
            printf('%+.0f%%', 100 * (new.size - old.size) / greatest(old.size, {1 if counted else "new.size / 100"}))
                AS change
        FROM (FROM ({sizes}) WHERE run_id = $run AND is_past) AS new
            JOIN (FROM ({sizes}) SEMI JOIN comparable USING (run_id)) AS old USING (geo_value, time_value)
        WHERE abs(new.size - old.size) > greatest({REVISION_CASES if counted else 0}, {REVISION_SHARE} * old.size)
        QUALIFY row_number() OVER (PARTITION BY geo_value ORDER BY abs(new.size - old.size) DESC) = 1
        ORDER BY abs(new.size - old.size) DESC LIMIT {MOST_REVISIONS}"""
    least = f"{REVISION_SHARE:.0%}" + f" and {REVISION_CASES} {terms.things}" * counted
    title = f"Largest revisions since the previous nowcast (over {least})"
    return queried(db, title, query, run=run_id)


def accuracy(db: DuckDBPyConnection, terms: Terms) -> list[Table]:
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
    units = {"rate": f"{terms.things} per 100,000 and day", "count": f"{terms.things} per day"}
    title = f"Against {scalar(db, query_truth)}, in {units.get(unit, unit)}"
    return [queried(db, title, query, "The main model was not scored.")]


def sources(db: DuckDBPyConnection, run_id: int) -> Table:
    query = """
        SELECT source, kind, arg_max(origin, load_id) AS origin, count(*) AS loads, sum(rows_stored)::BIGINT AS rows,
            sum(issues_assumed)::BIGINT AS assumed_issues, max(load_date) AS last_change
        FROM run_loads JOIN loads USING (load_id) WHERE run_id = $run GROUP BY source, kind ORDER BY min(load_id)"""
    return queried(db, "Sources", query, run=run_id)


def withdrawals(db: DuckDBPyConnection, run_id: int) -> Table:
    query = """
        SELECT load_id, source, origin, load_date, strftime(withdrawn_at, '%Y-%m-%d %H:%M UTC') AS withdrawn_at,
            if(load_id IN (SELECT load_id FROM run_loads WHERE run_id = $run), 'yes', 'no') AS "seen by this run",
            reason
        FROM withdrawals JOIN loads USING (load_id) ORDER BY load_id"""
    return queried(db, "Withdrawn loads", query, run=run_id)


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
