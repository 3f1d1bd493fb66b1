"""Adding to the inputs. Rows are only ever appended: a revision or a deletion is a newer row for the same key."""

from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection

from storage.errors import MassDeletion
from storage.rows import insert, next_id, records, registered, scalar, utc_now

FEW_DELETIONS = 10  # So few are never held back, whatever share of a small table they are.


class Layout(NamedTuple):
    """A table that is versioned by issue. The last of its keys is the day that a row describes."""

    keys: tuple[str, ...]
    value: str = "value"


BY_ISSUE = {
    "cases": Layout(("geo_value", "time_value")),
    "ascertainment": Layout(("geo_value", "time_value")),
    "indicators": Layout(("signal", "geo_value", "time_value")),
    "linelist": Layout(("geo_value", "onset_date", "report_date"), "count"),
}


@dataclass(frozen=True)
class Feed:
    """A source, as the store knows it.

    lag : days after which a new row without an issue is assumed to have appeared.
    complete : whether a table without issues deletes by absence.
    """

    source: str
    kind: str
    settings_hash: str = ""
    lag: int = 1
    complete: bool = True


class Reach(NamedTuple):
    """How far a feed's history goes. The last two hold for its present settings only."""

    load_date: date | None
    newest_issue: date | None
    version: str | None


def reach(db: DuckDBPyConnection, feed: Feed) -> Reach:
    own = "source = $1 AND kind = $2"
    query = f"""
        SELECT max(load_date),
            (SELECT max(last_issue) FROM internal.loads WHERE {own} AND settings_hash = $3),
            arg_max_null(if(settings_hash = $3, version, NULL), look_id)
        FROM internal.looks WHERE {own}"""
    return Reach(*db.execute(query, [feed.source, feed.kind, feed.settings_hash]).fetchall()[0])


def record_look(db: DuckDBPyConnection, feed: Feed, load_date: date, version: str | None) -> None:
    """Remember that the store is up to date with the feed as of `load_date`."""
    before = reach(db, feed)
    load_date = max(load_date, before.load_date or load_date)
    if (load_date, version) != (before.load_date, before.version):
        row = {"look_id": next_id(db, "looks", "look_id"), "load_date": load_date, "version": version}
        insert(db, "looks", row | _identity(feed))


def store_load(
    db: DuckDBPyConnection,
    feed: Feed,
    frame: pd.DataFrame,
    load_date: date,
    *,
    origin: str = "",
    rows_read: int = 0,
    version: str | None = None,
    max_deleted_share: float = 1.0,
) -> dict[str, Any] | None:
    """Store what is new in a tidy table. Returns its row of `loads`, or None if nothing was new."""
    previous = reach(db, feed).load_date
    load_date = max(load_date, previous or load_date)
    db.execute(f"CREATE OR REPLACE TEMP TABLE fresh AS SELECT * EXCLUDE (load_id) FROM internal.{feed.kind} LIMIT 0")
    counts: dict[str, Any] = {}
    with registered(db, "incoming", frame):
        if feed.kind not in BY_ISSUE:
            mode = "whole"
            counts["rows_deleted"], held = _lost_places(db) if feed.kind == "geography" else (0, 0)
            _refuse_mass_deletion(origin, counts["rows_deleted"], held, max_deleted_share)
            _stage_whole(db, feed)
        elif "issue" in frame:
            mode = "changes"
            counts |= {"rows_reissued": _stage_changes(db, feed)} | _issue_counts(db, feed)
        else:
            mode = "snapshot" if feed.complete else "partial"
            held = _stage_snapshot(db, feed, load_date, previous)
            counts |= _issue_counts(db, feed)
            _refuse_mass_deletion(origin, counts["rows_deleted"], held, max_deleted_share)
    record_look(db, feed, load_date, version)
    if not (stored := scalar(db, "SELECT count(*) FROM fresh")):
        return None
    load_id = next_id(db, "loads", "load_id")
    db.execute(f"INSERT INTO internal.{feed.kind} BY NAME SELECT ? AS load_id, * FROM fresh", [load_id])
    described = {"origin": origin, "mode": mode, "load_date": load_date, "rows_read": rows_read, "rows_stored": stored}
    return _add_load(db, feed, described | counts)


def withdraw(db: DuckDBPyConnection, feed: Feed, load_date: date) -> None:
    """Replace a table that is versioned by load with an empty one."""
    record_look(db, feed, load_date, "withdrawn")  # So that the same file is read again if it comes back.
    _add_load(db, feed, {"origin": "withdrawn", "mode": "whole", "load_date": load_date})


def held_feeds(db: DuckDBPyConnection) -> list[Feed]:
    """The sources whose rows a run would read."""
    query = """
        SELECT source, kind FROM internal.loads
        QUALIFY rows_stored > 0 AND load_id = max(load_id) OVER (PARTITION BY kind, if(mode = 'whole', '', source))
        ORDER BY load_id"""
    return [Feed(*row) for row in db.execute(query).fetchall()]


def _add_load(db: DuckDBPyConnection, feed: Feed, described: dict[str, Any]) -> dict[str, Any]:
    load_id = next_id(db, "loads", "load_id")
    load: dict[str, Any] = {"load_id": load_id, "loaded_at": utc_now(), "hash": _checksum(db, feed.kind, load_id)}
    load |= dict.fromkeys(["rows_read", "rows_stored", "rows_deleted", "rows_reissued", "issues_assumed"], 0)
    load |= described | _identity(feed)
    insert(db, "loads", load)
    return load


def altered_loads(db: DuckDBPyConnection, last_load_id: int) -> list[dict[str, Any]]:
    """The loads whose rows no longer have the checksum taken when they were stored."""
    loads = records(db, "FROM loads WHERE load_id <= ? ORDER BY load_id", last_load_id)
    return [load for load in loads if _checksum(db, load["kind"], load["load_id"]) != load["hash"]]


def _identity(feed: Feed) -> dict[str, Any]:
    return {"source": feed.source, "kind": feed.kind, "settings_hash": feed.settings_hash}


def _same(columns: tuple[str, ...]) -> str:
    return " AND ".join(f"new.{column} IS NOT DISTINCT FROM old.{column}" for column in columns)


def _newest_held(feed: Feed, per: tuple[str, ...], where: str = "true") -> str:
    """The newest row of the source $source for each value of the columns `per`."""
    return f"""
        SELECT * FROM internal.{feed.kind}
        WHERE load_id IN (SELECT load_id FROM internal.loads WHERE source = $source) AND {where}
        QUALIFY row_number() OVER (PARTITION BY {", ".join(per)} ORDER BY issue DESC, load_id DESC) = 1"""


def _stage_whole(db: DuckDBPyConnection, feed: Feed) -> None:
    db.execute("INSERT INTO fresh BY NAME FROM incoming")
    held = f"""
        SELECT * EXCLUDE (load_id) FROM internal.{feed.kind}
        WHERE load_id = (SELECT max(load_id) FROM internal.loads WHERE kind = $1)"""
    if not scalar(db, f"SELECT count(*) FROM ((FROM fresh EXCEPT {held}) UNION ({held} EXCEPT FROM fresh))", feed.kind):
        db.execute("DELETE FROM fresh")


def _lost_places(db: DuckDBPyConnection) -> tuple[int, int]:
    """How many of the stored geography's places the incoming one lacks, and how many there are."""
    query = "SELECT count(*) FILTER (geo_value NOT IN (SELECT geo_value FROM incoming)), count(*) FROM geography"
    return db.execute(query).fetchall()[0]


def _stage_changes(db: DuckDBPyConnection, feed: Feed) -> int:
    """Stage each row that this source has not brought before. Returns how many alter a past issue."""
    keys, value = BY_ISSUE[feed.kind]
    held = _newest_held(feed, (*keys, "issue"), "issue >= (SELECT min(issue)::DATE FROM incoming)")
    db.execute("INSERT INTO fresh BY NAME SELECT *, false AS assumed FROM incoming")
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE fresh AS
        SELECT new.*, old.issue IS NOT NULL AS reissued
        FROM fresh AS new LEFT JOIN ({held}) AS old ON {_same((*keys, "issue"))}
        WHERE old.issue IS NULL OR new.{value} IS DISTINCT FROM old.{value}
        ORDER BY new.{keys[-1]}, new.issue, new.{keys[0]}, new.geo_value""",
        {"source": feed.source},
    )
    reissued = scalar(db, "SELECT count(*) FROM fresh WHERE reissued")
    db.execute("ALTER TABLE fresh DROP reissued")
    return reissued


def _stage_snapshot(db: DuckDBPyConnection, feed: Feed, load_date: date, previous: date | None) -> int:
    """Stage the differences from the source's last state. Returns how many rows that state had.

    A change never gets an earlier issue than the row it replaces, which a replayed file dates in the future.
    """
    keys, value = BY_ISSUE[feed.kind]
    db.execute("INSERT INTO fresh BY NAME SELECT *, true AS assumed FROM incoming")
    db.execute(f"CREATE OR REPLACE TEMP TABLE held AS {_newest_held(feed, keys)}", {"source": feed.source})
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE fresh AS
        SELECT * EXCLUDE (dated, is_new), dated AS issue,
            dated <> $today OR (is_new AND coalesce($previous::DATE + 1 < $today, true)) AS assumed
        FROM (
            SELECT {", ".join(f"coalesce(new.{key}, old.{key}) AS {key}" for key in keys)}, new.{value},
                old.issue IS NULL AS is_new,
                CASE WHEN old.issue IS NOT NULL THEN greatest($today, old.issue)
                    WHEN $previous::DATE IS NULL THEN new.{keys[-1]} + $lag
                    ELSE greatest(new.{keys[-1]} + $lag, least($previous::DATE + 1, $today)) END AS dated
            FROM fresh AS new {"FULL" if feed.complete else "LEFT"} JOIN held AS old ON {_same(keys)}
            WHERE new.{value} IS DISTINCT FROM old.{value}
        ) ORDER BY {keys[-1]}, {keys[0]}, geo_value""",
        {"today": load_date, "previous": previous, "lag": feed.lag},
    )
    return scalar(db, f"SELECT count({value}) FROM held")


def _issue_counts(db: DuckDBPyConnection, feed: Feed) -> dict[str, Any]:
    query = f"""
        SELECT count(*) - count({BY_ISSUE[feed.kind].value}) AS rows_deleted,
            count(*) FILTER (assumed) AS issues_assumed, min(issue) AS first_issue, max(issue) AS last_issue
        FROM fresh"""
    return records(db, query)[0]


def _refuse_mass_deletion(origin: str, deleted: int, held: int, max_share: float) -> None:
    if deleted > max(FEW_DELETIONS, max_share * held):
        raise MassDeletion(
            f"{origin} lacks {deleted:,} of the {held:,} rows that it had before, so it was held back. "
            "If they are really gone, run again with --confirm-deletions. "
            "If it holds only recent or changed rows, set complete = false for its source. "
            "If it is another data set, give it its own --store."
        )


def _checksum(db: DuckDBPyConnection, kind: str, load_id: int) -> str:
    """The sum of the rows' MD5 digests, which depends neither on their order nor on DuckDB's own hash."""
    query = f"""
        SELECT coalesce(sum(md5_number_lower(concat_ws('|', *COLUMNS(*)))), 0)
        FROM internal.{kind} WHERE load_id = ?"""
    return f"{scalar(db, query, load_id) % 2**64:016x}"
