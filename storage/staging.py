"""Finding what is new in the table `incoming`. It is left in the temporary table `fresh`."""

from datetime import date

from duckdb import DuckDBPyConnection

from storage.newest import BY_ISSUE, newest_rows, remember_newest
from storage.rows import scalar
from storage.sights import Feed

WHOLE_SHARE = 0.9
OWN = "load_id IN (SELECT load_id FROM internal.standing_loads WHERE list_contains($history, feed_id))"


def move_to_store(db: DuckDBPyConnection, kind: str, load_id: int) -> None:
    """In the order of their days, so that a query for recent ones can skip the rest."""
    keys = BY_ISSUE[kind].keys if kind in BY_ISSUE else ()
    order = f"ORDER BY {keys[-1]}, issue, {', '.join(keys[:-1])}" if keys else ""
    db.execute(f"INSERT INTO internal.{kind} BY NAME SELECT ? AS load_id, * FROM fresh {order}", [load_id])
    db.execute("; ".join(f"DROP TABLE IF EXISTS temp.{table}" for table in ("fresh", "held", "repeats")))


def stage_whole(db: DuckDBPyConnection, feed: Feed, newest: int | None) -> None:
    db.execute("INSERT INTO fresh BY NAME FROM incoming")
    held = f"SELECT * EXCLUDE (load_id) FROM internal.{feed.kind} WHERE load_id = $1"
    if not scalar(db, f"SELECT count(*) FROM ((FROM fresh EXCEPT {held}) UNION ({held} EXCEPT FROM fresh))", newest):
        db.execute("DELETE FROM fresh")


def stage_changes(db: DuckDBPyConnection, feed: Feed, every_row: bool) -> int:
    """Stage each row that this source has not brought before, or every row. Returns how many alter a past issue."""
    keys, content = BY_ISSUE[feed.kind].keys, BY_ISSUE[feed.kind].content
    own = f"internal.{feed.kind} WHERE {OWN} AND issue >= (SELECT min(issue)::DATE FROM incoming)"
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE fresh AS
        SELECT new.* REPLACE (false AS assumed), old.issue IS NOT NULL AS reissued
        FROM ({typed_incoming(db)}) AS new
            LEFT JOIN ({newest_rows(db, feed.kind, own, per_issue=True)}) AS old ON {same_in((*keys, "issue"))}
        WHERE old.issue IS NULL OR NOT ({same_in(content)}) OR {every_row}""",
        {"history": feed.history},
    )
    return scalar(db, "SELECT count(*) FROM fresh WHERE reissued")


def drop_repeats(db: DuckDBPyConnection, feed: Feed, afresh: bool) -> bool:
    """After `stage_changes`. If the issues are whole snapshots, drop each row that repeats the version before it.

    They are if most rows repeat, or if some do and the newest issue has a row for nearly every key.
    afresh : the rows are compared with each other alone, and not with those that are stored.
    """
    keys, content = BY_ISSUE[feed.kind].keys, BY_ISSUE[feed.kind].content
    value, unchanged = (
        ", ".join(content),
        " AND ".join(f"{name} IS NOT DISTINCT FROM lag({name}) OVER versions" for name in content),
    )
    columns = ", ".join((*keys, "issue"))
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE held AS
        SELECT old.* FROM ({_from_first_day(feed)}) AS old SEMI JOIN fresh AS new ON {same_in(keys)} WHERE NOT {afresh}
        QUALIFY row_number() OVER (PARTITION BY {columns} ORDER BY load_id DESC) = 1""",
        {"history": feed.history},
    )
    _restate_later_snapshots(db, feed)
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE repeats AS
        SELECT {columns} FROM (
            SELECT {columns}, {value}, {afresh} OR NOT reissued AS added FROM fresh UNION ALL
            SELECT {columns}, {value}, false FROM held AS old ANTI JOIN fresh AS new ON {same_in((*keys, "issue"))})
        WINDOW versions AS (PARTITION BY {", ".join(keys)} ORDER BY issue)
        QUALIFY added AND row_number() OVER versions > 1 AND {unchanged}"""
    )
    db.execute("ALTER TABLE fresh DROP reissued")
    repeats, rows = (scalar(db, f"SELECT count(*) FROM {table}") for table in ("repeats", "fresh"))
    if whole := 2 * repeats > rows or (repeats > 0 and _newest_coverage(db, feed) >= WHOLE_SHARE):
        kept = f"FROM fresh AS new ANTI JOIN repeats AS old ON {same_in((*keys, 'issue'))}"
        db.execute(f"CREATE OR REPLACE TEMP TABLE fresh AS {kept}")
    return whole


def _from_first_day(feed: Feed) -> str:
    """The rows of the feeds $history, from the first day that is staged."""
    day = BY_ISSUE[feed.kind].keys[-1]
    return f"FROM internal.{feed.kind} WHERE {OWN} AND {day} >= (SELECT min({day}) FROM fresh)"


def _newest_coverage(db: DuckDBPyConnection, feed: Feed) -> float:
    keys = ", ".join(BY_ISSUE[feed.kind].keys)
    every = f"SELECT {keys} FROM fresh UNION SELECT {keys} {_from_first_day(feed)}"
    newest = "SELECT count(*) FROM incoming WHERE issue = (SELECT max(issue) FROM incoming)"
    return db.execute(f"SELECT ({newest}) / count(*) FROM ({every})", {"history": feed.history}).fetchall()[0][0]


def _restate_later_snapshots(db: DuckDBPyConnection, feed: Feed) -> None:
    """A row that arrives out of order must not outlast the next stored snapshot, whose own row may be dropped."""
    keys = BY_ISSUE[feed.kind].keys
    if not scalar(db, "SELECT EXISTS (FROM held)"):  # The join would sort every staged row to find that out.
        return
    db.execute(
        f"""INSERT INTO fresh BY NAME
        WITH later AS (
            SELECT DISTINCT unnest([issue, last_issue]) AS issue
            FROM internal.{feed.kind} JOIN internal.standing_loads USING (load_id)
            WHERE mode = 'snapshots' AND list_contains($history, feed_id)),
        overlaid AS (
            SELECT DISTINCT {", ".join(keys)}, later.issue FROM fresh ASOF JOIN later ON fresh.issue < later.issue
            WHERE later.issue NOT IN (SELECT DISTINCT issue::DATE FROM incoming))
        SELECT old.* EXCLUDE (load_id, issue), new.issue, false AS reissued
        FROM overlaid AS new ASOF JOIN held AS old ON {same_in(keys)} AND new.issue >= old.issue
        WHERE old.issue < new.issue""",
        {"history": feed.history},
    )


def stage_snapshot(db: DuckDBPyConnection, feed: Feed, load_date: date, previous: date | None, every_row: bool) -> str:
    """Stage the differences from the source's last state. Returns the name of a table that holds that state.

    A change never gets an earlier issue than the row it replaces, which a replayed file dates in the future.
    A new row for a day that the table had passed comes with the changes, since it may take the place of deleted ones.
    every_row : the unchanged rows are staged too.
    """
    keys, content = BY_ISSUE[feed.kind].keys, BY_ISSUE[feed.kind].content
    held = remember_newest(db, feed.kind, feed.history)
    reached = scalar(db, f"SELECT max({keys[-1]}) FROM {held} WHERE {content[0]} IS NOT NULL")
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE fresh AS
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
                {"FULL" if feed.complete else "LEFT"} JOIN {held} AS old ON {same_in(keys)}
            WHERE NOT ({same_in(content)}){f" OR new.{content[0]} IS NOT NULL" * every_row}
        )""",
        {"today": load_date, "previous": previous, "lag": feed.lag, "reached": reached},
    )
    return held


def same_in(columns: tuple[str, ...]) -> str:
    """SQL for whether the rows `new` and `old` agree in these columns."""
    return " AND ".join(f"new.{column} IS NOT DISTINCT FROM old.{column}" for column in columns)


def typed_incoming(db: DuckDBPyConnection) -> str:
    """`incoming` in the columns and types of `fresh`, with nulls where it lacks one."""
    given, fresh = db.table("incoming").columns, db.table("fresh")
    types = zip(fresh.columns, fresh.types, strict=True)
    cells = (f"{name if name in given else 'NULL'}::{own} AS {name}" for name, own in types)
    return f"SELECT {', '.join(cells)} FROM incoming"


def parts_of(load_id: str) -> str:
    """SQL for the id of a load, and for those of the loads that were added to it later."""
    return f"SELECT load_id FROM internal.loads WHERE coalesce(part_of, load_id) = {load_id}"
