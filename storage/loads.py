"""A load adds rows to the inputs. Rows are only appended: a revision or a deletion is a newer row for the same key."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection

from storage.checksums import new_checksum
from storage.load_checks import (
    Deletions,
    Rewrite,
    has_same_numbers,
    lost_geography,
    repeated_withdrawn_loads,
    rewritten_places,
    staged_deletions,
)
from storage.newest import BY_ISSUE
from storage.rows import insert, next_id, records, registered, scalar, utc_now
from storage.source_sets import Feed, SourceSet, feeds_in, newest_source_set
from storage.staging import drop_repeats, move_to_store, stage_changes, stage_snapshot, stage_whole

SNAPSHOT_MODES = ("snapshot", "partial")  # These are the modes of a table without issues.
COUNTED = {"counts", "counted_rates"}  # Sources in these units can be one series.


@dataclass
class LoadOutcome:
    """A load outcome says what storing a table did.

    load : its row of `loads`, or None if neither its rows nor its unit were new.
    rewritten : the places whose settled values it changes implausibly.
    old_unit : the unit from which it converts the cases.
    repeated : the withdrawn loads that it repeats, whose rows were left out.
    """

    load: dict[str, Any] | None = None
    deletions: Deletions = field(default_factory=lambda: Deletions(0, 0))
    rewritten: list[Rewrite] = field(default_factory=list)
    old_unit: str | None = None
    repeated: list[int] = field(default_factory=list)


class FeedState(NamedTuple):
    """A feed's state says how far the store is up to date with it.

    load_date : the date of its newest poll.
    live : whether any poll was made on the day that it is dated by, rather than in a replay.
    newest_issue, version : the newest stored under the feed's present settings.
    """

    load_date: date | None
    live: bool
    newest_issue: date | None
    version: str | None

    def next_load_date(self, asked: date, today: date | None) -> date:
        """Return the date for the next load: `asked`, but not before the last poll, nor before today if live."""
        return max(asked, self.load_date or asked, today if today and self.live else asked)


def feed_state(db: DuckDBPyConnection, feed: Feed) -> FeedState:
    """Return the feed's state. An experiment that has loaded its own rows does not inherit production's version."""
    query = """
        WITH own AS (FROM internal.active_loads WHERE list_contains($feed_ids, feed_id))
        SELECT max(load_date), coalesce(bool_or(live), false),
            (SELECT max(last_issue) FROM own WHERE settings_hash = $hash),
            arg_max_null(
                if(settings_hash = $hash AND (feed_id = $id OR $id NOT IN (SELECT feed_id FROM own)), version, NULL),
                look_id)
        FROM internal.looks WHERE list_contains($feed_ids, feed_id)"""
    keys = {"feed_ids": feed.feed_ids, "id": feed.feed_id, "hash": feed.settings_hash}
    return FeedState(*db.execute(query, keys).fetchall()[0])


def record_poll(
    db: DuckDBPyConnection, feed: Feed, load_date: date, version: str | None, today: date | None = None
) -> None:
    """Record that the store is up to date with the feed as of `load_date`. `today` is the real day.

    A poll is one request to a source, whether or not it brought rows. On disk, polls are the table `looks`.
    """
    before = feed_state(db, feed)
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
    reload_withdrawn: bool = False,
) -> LoadOutcome:
    """Store what is new in a tidy table. Raises MassDeletion if the table lacks too many of its earlier rows."""
    load_date, own_unit = feed_state(db, feed).next_load_date(load_date, today), newest_unit(db, feed)
    described, stored = _stage(db, feed, frame, load_date, unit)
    is_new = scalar(db, "SELECT EXISTS (FROM staged)") or own_unit not in (unit, None)
    if is_new and not reload_withdrawn and (repeated := repeated_withdrawn_loads(db, feed, unit, "issue" in frame)):
        for load in repeated:
            others = "issue" in frame and load["rows_stored"]
            first, last = (pd.Timestamp(load[name]) for name in ("first_issue", "last_issue"))
            frame = frame[~frame.issue.between(first, last)] if others else frame[:0]
        described, stored = _stage(db, feed, frame, load_date, unit) if len(frame) else ({}, LoadOutcome())
        is_new, stored.repeated = bool(described.get("rows_stored")), [load["load_id"] for load in repeated]
    stored.deletions.refuse_mass(origin, max_deleted_share)
    record_poll(db, feed, load_date, "withdrawn" if stored.repeated else version, today)
    if is_new:
        move_to_store(db, feed.kind, next_id(db, "loads", "load_id"))
        stored.load = add_load(db, feed, described | {"origin": origin, "rows_read": rows_read})
    return stored


def newest_unit(db: DuckDBPyConnection, feed: Feed) -> str | None:
    """Return the unit of the feed's newest load that is not withdrawn, or None if there is none."""
    query = """
        SELECT arg_max(unit, coalesce(part_of, load_id)) FROM internal.active_loads WHERE list_contains(?, feed_id)"""
    return scalar(db, query, feed.feed_ids)


def empty_table(db: DuckDBPyConnection, feed: Feed, load_date: date) -> None:
    """Replace a table that is versioned by load with an empty one."""
    record_poll(db, feed, load_date, "withdrawn")  # The same file is then read again if it comes back.
    add_load(db, feed, {"origin": "withdrawn", "mode": "whole", "load_date": load_date})


def feeds_with_rows(db: DuckDBPyConnection, source_set: SourceSet) -> list[Feed]:
    """Return the feeds whose rows a run would read."""
    query = """
        SELECT feed_id FROM internal.loads SEMI JOIN internal.visible_loads(?, ?) USING (load_id)
        QUALIFY rows_stored > 0 AND load_id = max(load_id) OVER (PARTITION BY kind, if(mode = 'whole', 0, feed_id))"""
    held = {feed_id for (feed_id,) in db.execute(query, source_set).fetchall()}
    return [feed for feed in feeds_in(db, source_set) if feed.feed_id in held]


def add_load(db: DuckDBPyConnection, feed: Feed, described: dict[str, Any]) -> dict[str, Any]:
    """Record the next load with its checksum. Its rows must be stored already."""
    load_id = next_id(db, "loads", "load_id")
    load: dict[str, Any] = {"load_id": load_id, "loaded_at": utc_now(), "experiment": feed.experiment}
    load |= dict.fromkeys(["rows_read", "rows_stored", "rows_deleted", "rows_reissued", "issues_assumed"], 0)
    load |= described | _identity(feed) | new_checksum(db, feed.kind, load_id)
    insert(db, "loads", load)
    return load


def _stage(
    db: DuckDBPyConnection, feed: Feed, frame: pd.DataFrame, load_date: date, unit: str
) -> tuple[dict[str, Any], LoadOutcome]:
    """Put the new rows in the table `staged`, and return their columns of `loads` and what storing them would do."""
    db.execute(f"CREATE OR REPLACE TEMP TABLE staged AS SELECT * EXCLUDE (load_id) FROM internal.{feed.kind} LIMIT 0")
    load: dict[str, Any] = {"load_date": load_date, "unit": unit}
    stored, held, own_unit = LoadOutcome(), None, newest_unit(db, feed)
    with registered(db, "incoming", frame):
        # The same numbers under another unit only correct how the table is read, on every date.
        converted = own_unit not in (unit, None) and not has_same_numbers(db, feed)
        if feed.kind not in BY_ISSUE:
            newest = _newest_load(db, feed)
            stored.deletions = lost_geography(db, newest) if feed.kind == "geography" else stored.deletions
            stage_whole(db, feed, newest)
            load |= {"mode": "whole", "rows_deleted": stored.deletions.rows}
        elif "issue" in frame:
            load["rows_reissued"] = stage_changes(db, feed, converted) * (not converted)
            newest_issue = scalar(db, "SELECT max(issue) FROM staged")
            load["mode"] = "snapshots" if drop_repeats(db, feed, converted) else "changes"
            load |= _issue_counts(db, feed) | {"last_issue": newest_issue}
        else:
            held = stage_snapshot(db, feed, load_date, _previous_poll(db, feed), converted)
            load |= {"mode": "snapshot" if feed.complete else "partial"} | _issue_counts(db, feed)
            stored.deletions = staged_deletions(db, feed.kind, held)
    if old_unit := _converted_from(db, feed, unit, own_unit, converted):
        stored.old_unit, load["unit_from"] = old_unit, load_date if held and own_unit else load["first_issue"]
    elif own_unit and not converted:
        stored.rewritten = rewritten_places(db, feed, held)
    return load | {"rows_stored": scalar(db, "SELECT count(*) FROM staged")}, stored


def _converted_from(db: DuckDBPyConnection, feed: Feed, unit: str, own_unit: str | None, converted: bool) -> str | None:
    """Return the series' old unit, if this source changes it by converting its own rows, or by being new."""
    if feed.kind != "cases" or not (converted or own_unit is None):
        return None
    query = "SELECT arg_max(unit, whole_id) FROM internal.source_set_loads WHERE sight_id = ? AND kind = 'cases'"
    old_unit = scalar(db, query, newest_source_set(db, feed.experiment).set_id)
    return None if old_unit == unit or (own_unit is None and {old_unit, unit} <= COUNTED) else old_unit


def _previous_poll(db: DuckDBPyConnection, feed: Feed) -> date | None:
    """Return the last day on which the store was up to date with the feed, ignoring days under a withdrawn load."""
    query = """
        WITH own AS (FROM internal.loads WHERE list_contains($feed_ids, feed_id) AND part_of IS NULL),
        active AS (FROM own SEMI JOIN internal.active_loads USING (load_id)),
        wrong AS (FROM own WHERE load_id > (SELECT coalesce(max(load_id), 0) FROM active))
        SELECT greatest(max(load_date), (SELECT max(load_date) FROM active)) FROM internal.looks
        WHERE list_contains($feed_ids, feed_id) AND load_date < ALL (SELECT load_date FROM wrong)"""
    return db.execute(query, {"feed_ids": feed.feed_ids}).fetchall()[0][0]


def _identity(feed: Feed) -> dict[str, Any]:
    return {"feed_id": feed.feed_id, "source": feed.source, "kind": feed.kind, "settings_hash": feed.settings_hash}


def _newest_load(db: DuckDBPyConnection, feed: Feed) -> int | None:
    """Return the id of the newest load of the feed's kind, from any source in the feed's source set."""
    query = "SELECT max(load_id) FROM internal.source_set_loads WHERE sight_id = ? AND kind = ?"
    return scalar(db, query, newest_source_set(db, feed.experiment).set_id, feed.kind)


def _issue_counts(db: DuckDBPyConnection, feed: Feed) -> dict[str, Any]:
    query = f"""
        SELECT count(*) - count({BY_ISSUE[feed.kind].value}) AS rows_deleted,
            count(*) FILTER (assumed) AS issues_assumed, min(issue) AS first_issue, max(issue) AS last_issue
        FROM staged"""
    return records(db, query)[0]
