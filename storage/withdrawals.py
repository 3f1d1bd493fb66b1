"""A withdrawal takes a load back without deleting it: later source sets lack the load, and earlier ones keep it."""

from collections.abc import Collection
from datetime import date
from typing import Any

from duckdb import DuckDBPyConnection

from storage.errors import StoreError
from storage.loads import SNAPSHOT_MODES, add_load, newest_unit, record_poll
from storage.newest import BY_ISSUE
from storage.rows import insert, next_id, records, scalar, utc_now
from storage.source_sets import Feed, SourceSet, copy_source_sets, feeds_in
from storage.staging import parts_of, same_values


def withdraw(db: DuckDBPyConnection, load_ids: Collection[int], reason: str) -> list[dict[str, Any]]:
    """Withdraw the loads, and return their rows of `loads`. Raises StoreError if one cannot be."""
    loads = [_withdrawable(db, load_id) for load_id in sorted(set(load_ids))]
    set_ids = copy_source_sets(db)
    feeds = {feed.feed_id: feed for set_id in set_ids for feed in feeds_in(db, SourceSet(set_id, 0))}
    for load in loads:
        row = {"load_id": load["load_id"], "withdrawn_at": utc_now(), "reason": reason, "first_sight_id": min(set_ids)}
        insert(db, "withdrawals", row)
        _carry_forward(db, load)
        for feed in feeds.values():
            if load["feed_id"] in feed.feed_ids:  # Its table is read again, even if it has not changed.
                record_poll(db, feed, load["load_date"], "withdrawn" if newest_unit(db, feed) else None)
    return loads


def dates_that_read(db: DuckDBPyConnection, load_ids: Collection[int]) -> list[date]:
    """Return the dates whose published nowcast read any of these loads."""
    query = """
        SELECT DISTINCT as_of
        FROM run_loads JOIN internal.current_runs USING (run_id) JOIN internal.loads USING (load_id)
        WHERE list_contains(?, coalesce(part_of, load_id)) ORDER BY as_of"""
    return [as_of for (as_of,) in db.execute(query, [list(load_ids)]).fetchall()]


def carried_rows(db: DuckDBPyConnection, after_load_id: int) -> list[dict[str, Any]]:
    """Return each active load to which rows were carried forward after `after_load_id`, and their number."""
    query = """
        SELECT part_of AS load_id, sum(rows_stored)::BIGINT AS rows FROM internal.active_loads
        WHERE part_of IS NOT NULL AND load_id > ? GROUP BY part_of ORDER BY part_of"""
    return records(db, query, after_load_id)


def _withdrawable(db: DuckDBPyConnection, load_id: int) -> dict[str, Any]:
    if not (found := records(db, "FROM internal.loads WHERE load_id = ?", load_id)):
        raise StoreError(f'There is no load {load_id}. `nowcast sql "FROM loads"` lists them. Nothing was withdrawn.')
    if whole := found[0]["part_of"]:
        raise StoreError(f"Load {load_id} is a part of load {whole}, so name that one. Nothing was withdrawn.")
    if when := scalar(db, "SELECT withdrawn_at FROM withdrawals WHERE load_id = ?", load_id):
        raise StoreError(f"Load {load_id} was withdrawn on {when:%Y-%m-%d} already. Nothing more was withdrawn.")
    return found[0]


def _carry_forward(db: DuckDBPyConnection, load: dict[str, Any]) -> None:
    """Give the source's next load what it would have stored if this one had never come: rows, or a change of unit."""
    query = "FROM internal.active_loads WHERE feed_id = ? AND load_id > ? AND part_of IS NULL ORDER BY load_id LIMIT 1"
    if not (found := records(db, query, load["feed_id"], load["load_id"])):
        return
    later, part_id = found[0], next_id(db, "loads", "load_id")
    part = {name: later[name] for name in ("origin", "mode", "load_date", "unit")} | {"part_of": later["load_id"]}
    if later["mode"] == "snapshot":
        part |= _carry_rows_forward(db, load, later, part_id)
    converted = scalar(
        db, f"SELECT count(unit_from) FROM internal.loads WHERE load_id IN ({parts_of('?')})", load["load_id"]
    )
    if converted and not later["unit_from"]:
        part["unit_from"] = later["load_date"] if later["mode"] in SNAPSHOT_MODES else later["first_issue"]
    if part.get("rows_stored") or part.get("unit_from"):
        identity = {name: later[name] for name in ("source", "kind", "settings_hash", "feed_id", "experiment")}
        add_load(db, Feed(**identity), part)


def _carry_rows_forward(
    db: DuckDBPyConnection, load: dict[str, Any], later: dict[str, Any], part_id: int
) -> dict[str, Any]:
    """Store, as a part of the snapshot `later`, the rows that it shared with the withdrawn load and so left out.

    They are dated as that snapshot would have dated them. Return their number and their first and last issues.
    """
    kind, keys = load["kind"], BY_ISSUE[load["kind"]].keys
    columns = ", ".join(keys)
    active = f"FROM internal.{kind} JOIN internal.active_loads USING (load_id) WHERE feed_id = $feed"
    query = f"""
        INSERT INTO internal.{kind} BY NAME
        WITH earlier AS (SELECT DISTINCT {columns}, true AS revises {active} AND coalesce(part_of, load_id) < $load),
        dated AS (
            SELECT new.* REPLACE ($part AS load_id, if(revises, greatest(issue, $day), issue) AS issue,
                if(revises, issue > $day, issue <> $day OR assumed) AS assumed)
            FROM (FROM internal.{kind} WHERE load_id IN ({parts_of("$load")})) AS new
                LEFT JOIN earlier AS old ON {same_values(keys)})
        FROM dated AS new ANTI JOIN (
            SELECT {columns}, issue, coalesce(part_of, load_id) AS whole_id {active} AND whole_id >= $later
        ) AS old ON {same_values(keys)} AND (whole_id = $later OR old.issue <= new.issue)"""
    given = {"feed": load["feed_id"], "load": load["load_id"], "later": later["load_id"], "day": later["load_date"]}
    db.execute(query, given | {"part": part_id})
    counts = "count(*) AS rows_stored, min(issue) AS first_issue, max(issue) AS last_issue"
    return records(db, f"SELECT {counts} FROM internal.{kind} WHERE load_id = ?", part_id)[0]
