"""Staging finds what is new in the table `incoming`, and leaves it in the temporary table `staged`."""

from datetime import date

from duckdb import DuckDBPyConnection

from storage.newest import BY_ISSUE, cache_newest_rows, newest_rows
from storage.rows import scalar
from storage.source_sets import Feed

SNAPSHOT_COVERAGE = 0.9
OWN_LOADS = "load_id IN (SELECT load_id FROM internal.active_loads WHERE list_contains($feed_ids, feed_id))"


def move_to_store(db: DuckDBPyConnection, kind: str, load_id: int) -> None:
    """Store the staged rows in the order of their days, so that a query for recent days can skip the rest."""
    keys = BY_ISSUE[kind].keys if kind in BY_ISSUE else ()
    order = f"ORDER BY {keys[-1]}, issue, {', '.join(keys[:-1])}" if keys else ""
    db.execute(f"INSERT INTO internal.{kind} BY NAME SELECT ? AS load_id, * FROM staged {order}", [load_id])
    db.execute("; ".join(f"DROP TABLE IF EXISTS temp.{table}" for table in ("staged", "held", "repeats")))


def stage_whole(db: DuckDBPyConnection, feed: Feed, newest: int | None) -> None:
    """Stage the whole incoming table, or nothing if it equals the load `newest`."""
    db.execute("INSERT INTO staged BY NAME FROM incoming")
    held = f"SELECT * EXCLUDE (load_id) FROM internal.{feed.kind} WHERE load_id = $1"
    if not scalar(db, f"SELECT count(*) FROM ((FROM staged EXCEPT {held}) UNION ({held} EXCEPT FROM staged))", newest):
        db.execute("DELETE FROM staged")


def stage_changes(db: DuckDBPyConnection, feed: Feed, every_row: bool) -> int:
    """Stage each row that this source has not brought before, or every row. Return how many alter a past issue."""
    keys, content = BY_ISSUE[feed.kind].keys, BY_ISSUE[feed.kind].content
    own = f"internal.{feed.kind} WHERE {OWN_LOADS} AND issue >= (SELECT min(issue)::DATE FROM incoming)"
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE staged AS
        SELECT new.* REPLACE (false AS assumed), old.issue IS NOT NULL AS reissued
        FROM ({typed_incoming(db)}) AS new
            LEFT JOIN ({newest_rows(db, feed.kind, own, per_issue=True)}) AS old ON {same_values((*keys, "issue"))}
        WHERE old.issue IS NULL OR NOT ({same_values(content)}) OR {every_row}""",
        {"feed_ids": feed.feed_ids},
    )
    return scalar(db, "SELECT count(*) FROM staged WHERE reissued")


def drop_repeats(db: DuckDBPyConnection, feed: Feed, ignore_stored: bool) -> bool:
    """Return whether the staged issues are whole snapshots, and if so drop each row that repeats its last version.

    They are snapshots if most rows repeat, or if some do and the newest issue has a row for nearly every key.
    Call this after `stage_changes`.

    ignore_stored : compare the staged rows only with each other.
    """
    keys, content = BY_ISSUE[feed.kind].keys, BY_ISSUE[feed.kind].content
    value, unchanged = (
        ", ".join(content),
        " AND ".join(f"{name} IS NOT DISTINCT FROM lag({name}) OVER versions" for name in content),
    )
    columns, same_version = ", ".join((*keys, "issue")), same_values((*keys, "issue"))
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE held AS
        SELECT old.* FROM ({_from_first_day(feed)}) AS old SEMI JOIN staged AS new ON {same_values(keys)}
        WHERE NOT {ignore_stored}
        QUALIFY row_number() OVER (PARTITION BY {columns} ORDER BY load_id DESC) = 1""",
        {"feed_ids": feed.feed_ids},
    )
    _restate_later_snapshots(db, feed)
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE repeats AS
        SELECT {columns} FROM (
            SELECT {columns}, {value}, {ignore_stored} OR NOT reissued AS added FROM staged UNION ALL
            SELECT {columns}, {value}, false FROM held AS old ANTI JOIN staged AS new ON {same_version})
        WINDOW versions AS (PARTITION BY {", ".join(keys)} ORDER BY issue)
        QUALIFY added AND row_number() OVER versions > 1 AND {unchanged}"""
    )
    db.execute("ALTER TABLE staged DROP reissued")
    repeats, rows = (scalar(db, f"SELECT count(*) FROM {table}") for table in ("repeats", "staged"))
    if whole := 2 * repeats > rows or (repeats > 0 and _newest_coverage(db, feed) >= SNAPSHOT_COVERAGE):
        kept = f"FROM staged AS new ANTI JOIN repeats AS old ON {same_version}"
        db.execute(f"CREATE OR REPLACE TEMP TABLE staged AS {kept}")
    return whole


def _from_first_day(feed: Feed) -> str:
    """Return SQL for the stored rows of the feeds $feed_ids, from the first day that is staged."""
    day = BY_ISSUE[feed.kind].keys[-1]
    return f"FROM internal.{feed.kind} WHERE {OWN_LOADS} AND {day} >= (SELECT min({day}) FROM staged)"


def _newest_coverage(db: DuckDBPyConnection, feed: Feed) -> float:
    keys = ", ".join(BY_ISSUE[feed.kind].keys)
    every = f"SELECT {keys} FROM staged UNION SELECT {keys} {_from_first_day(feed)}"
    newest = "SELECT count(*) FROM incoming WHERE issue = (SELECT max(issue) FROM incoming)"
    return db.execute(f"SELECT ({newest}) / count(*) FROM ({every})", {"feed_ids": feed.feed_ids}).fetchall()[0][0]


def _restate_later_snapshots(db: DuckDBPyConnection, feed: Feed) -> None:
    """Stage the next stored snapshot's value for each row that arrives out of order.

    That snapshot's own row may have been dropped as a repeat, and the late row would then outlast it.
    """
    keys = BY_ISSUE[feed.kind].keys
    if not scalar(db, "SELECT EXISTS (FROM held)"):  # The join would sort every staged row to find that out.
        return
    db.execute(
        f"""INSERT INTO staged BY NAME
        WITH later AS (
            SELECT DISTINCT unnest([issue, last_issue]) AS issue
            FROM internal.{feed.kind} JOIN internal.active_loads USING (load_id)
            WHERE mode = 'snapshots' AND list_contains($feed_ids, feed_id)),
        overlaid AS (
            SELECT DISTINCT {", ".join(keys)}, later.issue FROM staged ASOF JOIN later ON staged.issue < later.issue
            WHERE later.issue NOT IN (SELECT DISTINCT issue::DATE FROM incoming))
        SELECT old.* EXCLUDE (load_id, issue), new.issue, false AS reissued
        FROM overlaid AS new ASOF JOIN held AS old ON {same_values(keys)} AND new.issue >= old.issue
        WHERE old.issue < new.issue""",
        {"feed_ids": feed.feed_ids},
    )


def stage_snapshot(db: DuckDBPyConnection, feed: Feed, load_date: date, previous: date | None, every_row: bool) -> str:
    """Stage the differences from the source's last state. Returns the name of a table that holds that state.

    A change never gets an earlier issue than the row it replaces, which a replayed file dates in the future.
    A new row for a day that the table had passed comes with the changes, since it may take the place of deleted ones.
    every_row : the unchanged rows are staged too.
    """
    keys, content = BY_ISSUE[feed.kind].keys, BY_ISSUE[feed.kind].content
    held = cache_newest_rows(db, feed.kind, feed.feed_ids)
    reached = scalar(db, f"SELECT max({keys[-1]}) FROM {held} WHERE {content[0]} IS NOT NULL")
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE staged AS
        SELECT * EXCLUDE (dated, is_new), dated AS issue,
            dated <> $today OR (is_new AND coalesce($previous::DATE + 1 < $today, true)) AS assumed
        FROM (
            SELECT {", ".join(f"coalesce(new.{key}, old.{key}) AS {key}" for key in keys)},
                {", ".join(f"new.{name}" for name in content)},
                old.issue IS NULL AS is_new,
                CASE WHEN old.issue IS NOT NULL THEN greatest($today, old.issue)
                    WHEN $previous::DATE IS NULL THEN new.{keys[-1]} + $lag
                    WHEN new.{keys[-1]} < $reached::DATE THEN greatest(new.{keys[-1]} + $lag, $today)
                    ELSE greatest(new.{keys[-1]} + $lag, least($previous::DATE + 1, $today)) END AS dated
            FROM ({typed_incoming(db)}) AS new
                {"FULL" if feed.complete else "LEFT"} JOIN {held} AS old ON {same_values(keys)}
            WHERE NOT ({same_values(content)}){f" OR new.{content[0]} IS NOT NULL" * every_row}
        )""",
        {"today": load_date, "previous": previous, "lag": feed.lag, "reached": reached},
    )
    return held


def same_values(columns: tuple[str, ...]) -> str:
    """Return SQL for whether the rows `new` and `old` agree in these columns."""
    return " AND ".join(f"new.{column} IS NOT DISTINCT FROM old.{column}" for column in columns)


def typed_incoming(db: DuckDBPyConnection) -> str:
    """Return SQL for `incoming` in the columns and types of `staged`, with nulls for a column that it lacks."""
    given, staged = db.table("incoming").columns, db.table("staged")
    types = zip(staged.columns, staged.types, strict=True)
    cells = (f"{name if name in given else 'NULL'}::{own} AS {name}" for name, own in types)
    return f"SELECT {', '.join(cells)} FROM incoming"


def parts_of(load_id: str) -> str:
    """Return SQL for the id of a load, and the ids of the parts that were added to it later."""
    return f"SELECT load_id FROM internal.loads WHERE coalesce(part_of, load_id) = {load_id}"
