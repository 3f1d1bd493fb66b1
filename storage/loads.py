"""Adding to the inputs. Rows are only ever appended: a revision or a deletion is a newer row for the same key."""

from datetime import date
from typing import Any, NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection

from storage.checksums import seal
from storage.errors import MassDeletion
from storage.newest import BY_ISSUE
from storage.rows import insert, next_id, records, registered, scalar, utc_now
from storage.sights import Feed, Sight, feeds_in, newest_sight
from storage.staging import drop_repeats, move_to_store, stage_changes, stage_snapshot, stage_whole

FEW_DELETIONS = 10  # So few are never held back, whatever share of a small table they are.


class Reach(NamedTuple):
    """How far a feed's history goes. The last two hold for its present settings only.

    live : it has been loaded on the day that the load was dated by.
    """

    load_date: date | None
    live: bool
    newest_issue: date | None
    version: str | None

    def next_load_date(self, asked: date, today: date | None) -> date:
        """A replay is dated as asked. But what a live feed brings now was not there on an earlier day."""
        return max(asked, self.load_date or asked, today if today and self.live else asked)


def reach(db: DuckDBPyConnection, feed: Feed) -> Reach:
    """What production has seen says nothing of an experiment that has loaded rows over it."""
    query = """
        WITH own AS (FROM internal.loads WHERE list_contains($history, feed_id))
        SELECT max(load_date), coalesce(bool_or(live), false),
            (SELECT max(last_issue) FROM own WHERE settings_hash = $hash),
            arg_max_null(
                if(settings_hash = $hash AND (feed_id = $id OR $id NOT IN (SELECT feed_id FROM own)), version, NULL),
                look_id)
        FROM internal.looks WHERE list_contains($history, feed_id)"""
    keys = {"history": feed.history, "id": feed.feed_id, "hash": feed.settings_hash}
    return Reach(*db.execute(query, keys).fetchall()[0])


def record_look(
    db: DuckDBPyConnection, feed: Feed, load_date: date, version: str | None, today: date | None = None
) -> None:
    """Remember that the store is up to date with the feed as of `load_date`. `today` is the real day."""
    before = reach(db, feed)
    load_date = before.next_load_date(load_date, today)
    live = before.live or (today is not None and load_date >= today)
    if (load_date, version, live) != (before.load_date, before.version, before.live):
        row = {"look_id": next_id(db, "looks", "look_id"), "load_date": load_date, "version": version, "live": live}
        insert(db, "looks", row | _identity(feed))


def store_load(
    db: DuckDBPyConnection,
    feed: Feed,
    frame: pd.DataFrame,
    load_date: date,
    *,
    today: date | None = None,
    origin: str = "",
    rows_read: int = 0,
    version: str | None = None,
    unit: str = "counts",
    max_deleted_share: float = 1.0,
) -> dict[str, Any] | None:
    """Store what is new in a tidy table. Returns its row of `loads`, or None if nothing was new, nor its unit."""
    before = reach(db, feed)
    load_date = before.next_load_date(load_date, today)
    db.execute(f"CREATE OR REPLACE TEMP TABLE fresh AS SELECT * EXCLUDE (load_id) FROM internal.{feed.kind} LIMIT 0")
    counts: dict[str, Any] = {}
    with registered(db, "incoming", frame):
        if feed.kind not in BY_ISSUE:
            mode = "whole"
            newest = _newest_load(db, feed)
            counts["rows_deleted"], held = _lost_places(db, newest) if feed.kind == "geography" else (0, 0)
            _refuse_mass_deletion(origin, counts["rows_deleted"], held, max_deleted_share)
            stage_whole(db, feed, newest)
        elif "issue" in frame:
            counts["rows_reissued"] = stage_changes(db, feed)
            newest_issue = scalar(db, "SELECT max(issue) FROM fresh")
            mode = "snapshots" if drop_repeats(db, feed) else "changes"
            counts |= _issue_counts(db, feed) | {"last_issue": newest_issue}
        else:
            mode = "snapshot" if feed.complete else "partial"
            held = stage_snapshot(db, feed, load_date, before.load_date)
            counts |= _issue_counts(db, feed)
            _refuse_mass_deletion(origin, counts["rows_deleted"], held, max_deleted_share)
    record_look(db, feed, load_date, version, today)
    last_unit = "SELECT arg_max(unit, load_id) FROM internal.loads WHERE list_contains(?, feed_id)"
    if not (stored := scalar(db, "SELECT count(*) FROM fresh")) and scalar(db, last_unit, feed.history) in (unit, None):
        return None
    load_id = next_id(db, "loads", "load_id")
    move_to_store(db, feed.kind, load_id)
    described = {"origin": origin, "mode": mode, "load_date": load_date, "rows_read": rows_read, "rows_stored": stored}
    return _add_load(db, feed, described | counts | {"unit": unit})


def withdraw(db: DuckDBPyConnection, feed: Feed, load_date: date) -> None:
    """Replace a table that is versioned by load with an empty one."""
    record_look(db, feed, load_date, "withdrawn")  # So that the same file is read again if it comes back.
    _add_load(db, feed, {"origin": "withdrawn", "mode": "whole", "load_date": load_date})


def held_feeds(db: DuckDBPyConnection, sight: Sight) -> list[Feed]:
    """The sources whose rows a run would read."""
    query = """
        SELECT feed_id FROM internal.loads SEMI JOIN internal.seen(?, ?) USING (load_id)
        QUALIFY rows_stored > 0 AND load_id = max(load_id) OVER (PARTITION BY kind, if(mode = 'whole', 0, feed_id))"""
    held = {feed_id for (feed_id,) in db.execute(query, sight).fetchall()}
    return [feed for feed in feeds_in(db, sight) if feed.feed_id in held]


def _add_load(db: DuckDBPyConnection, feed: Feed, described: dict[str, Any]) -> dict[str, Any]:
    load_id = next_id(db, "loads", "load_id")
    load: dict[str, Any] = {"load_id": load_id, "loaded_at": utc_now(), "experiment": feed.experiment}
    load |= dict.fromkeys(["rows_read", "rows_stored", "rows_deleted", "rows_reissued", "issues_assumed"], 0)
    load |= described | _identity(feed) | seal(db, feed.kind, load_id)
    insert(db, "loads", load)
    return load


def _identity(feed: Feed) -> dict[str, Any]:
    return {"feed_id": feed.feed_id, "source": feed.source, "kind": feed.kind, "settings_hash": feed.settings_hash}


def _newest_load(db: DuckDBPyConnection, feed: Feed) -> int | None:
    """Of the feed's kind, from any source that is read beside it."""
    query = "SELECT max(load_id) FROM internal.sight_loads WHERE sight_id = ? AND kind = ?"
    return scalar(db, query, newest_sight(db, feed.experiment).sight_id, feed.kind)


def _lost_places(db: DuckDBPyConnection, newest: int | None) -> tuple[int, int]:
    """How many of the stored geography's places the incoming one lacks, and how many there are."""
    query = """
        SELECT count(*) FILTER (geo_value NOT IN (SELECT geo_value FROM incoming)), count(*)
        FROM internal.geography WHERE load_id = ?"""
    return db.execute(query, [newest]).fetchall()[0]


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
