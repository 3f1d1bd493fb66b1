"""A source set says whose loads a run reads.

Each source has its own sequence of loads, a *feed*. A *source set* holds the feeds that production or one experiment
reads, and puts each in a *table history*. Feeds in one table history are versions of one table, as when a source takes
another's place. Feeds in different ones are different tables: neither deletes the other's rows, and line lists add up.
"""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from storage.rows import insert, next_id, records, scalar

# This maps each stored field of a Feed to its column.
_COLUMNS = {name: name for name in ("feed_id", "source", "kind", "settings_hash", "base", "configured", "experiment")}
_COLUMNS["table_history"] = "strand"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Feed:
    """A feed is a source as the store knows it. `register_sources` fills in the fields from `feed_id` on.

    lag : days after which a new row without an issue is assumed to have appeared.
    complete : whether a table without issues deletes the rows that it lacks.
    base : the production feed on whose loads an experiment's feed builds.
    table_history : the number of its table history among those of its kind. On disk, it is the column `strand`.
    configured : whether the settings name the source. What a removed source loaded still applies.
    """

    source: str
    kind: str
    settings_hash: str = ""
    lag: int = 1
    complete: bool = True
    feed_id: int = 0
    base: int | None = None
    table_history: int = 0
    configured: bool = True
    experiment: str | None = None

    @property
    def name(self) -> tuple[str, str]:
        return self.kind, self.source

    @property
    def settings(self) -> tuple[str, str]:
        return self.kind, self.settings_hash

    @property
    def feed_ids(self) -> list[int]:
        """Return the ids of the feeds whose loads count as this one's: its base, if any, and itself."""
        return [self.feed_id] if self.base is None else [self.base, self.feed_id]


class SourceSet(NamedTuple):
    """A source set selects the loads of its feeds, up to `last_load_id`.

    On disk, source sets are the table `sights`, and their id is the column `sight_id`.
    """

    set_id: int
    last_load_id: int

    def as_columns(self) -> dict[str, int]:
        """Return the columns that record this source set in a row of `runs` or `truths`."""
        return {"sight_id": self.set_id, "last_load_id": self.last_load_id}


def newest_source_set(db: DuckDBPyConnection, experiment: str | None = None) -> SourceSet:
    """Return the experiment's newest source set, or production's if no experiment is named or it has none."""
    query = """
        SELECT coalesce(max(sight_id) FILTER (experiment = ?), (FROM internal.production), 0) FROM internal.sights"""
    set_id = scalar(db, query, experiment)
    last_load = scalar(db, "SELECT max(load_id) FROM internal.source_set_loads WHERE sight_id = ?", set_id)
    return SourceSet(set_id, last_load or 0)


def source_set_of_run(db: DuckDBPyConnection, run_id: int) -> SourceSet:
    query = "SELECT sight_id, last_load_id FROM internal.runs WHERE run_id = ?"
    return SourceSet(*db.execute(query, [run_id]).fetchall()[0])


def feeds_in(db: DuckDBPyConnection, source_set: SourceSet) -> list[Feed]:
    fields = ", ".join(f"{column} AS {field}" for field, column in _COLUMNS.items())
    query = f"SELECT {fields} FROM internal.sights WHERE sight_id = ? ORDER BY feed_id"
    return [Feed(**row) for row in records(db, query, source_set.set_id)]


def register_sources(
    db: DuckDBPyConnection, sources: Sequence[Feed], experiment: str | None = None, hidden: Collection[str] = ()
) -> list[Feed]:
    """Make the newest source set match these sources, and return their feeds in the same order.

    hidden : kinds of table that an experiment does not take from production.
    """
    ids, current = count(next_id(db, "sights", "feed_id")), feeds_in(db, newest_source_set(db))
    feeds = _production_feeds(current, sources, ids)
    if experiment is None:
        _warn_of_replaced_linelists(current, feeds)
        earlier = current
    else:
        earlier = feeds_in(db, newest_source_set(db, experiment))
        feeds = _experiment_feeds(current, feeds, [feed for feed in earlier if feed.experiment], ids, hidden)
        feeds = [replace(feed, experiment=experiment) for feed in feeds]
    if (rows := _rows(feeds)) != _rows(earlier):
        set_id = next_id(db, "sights", "sight_id")
        for row in rows:
            insert(db, "sights", row | {"sight_id": set_id})
    configured = {feed.name: feed for feed in feeds if feed.configured}
    return [configured[source.name] for source in sources]


def copy_source_sets(db: DuckDBPyConnection) -> list[int]:
    """Give production and each experiment a copy of its newest source set, and return the copies' ids."""
    first, query = next_id(db, "sights", "sight_id"), "SELECT max(sight_id) FROM internal.sights GROUP BY experiment"
    newest = sorted(set_id for (set_id,) in db.execute(query).fetchall())
    copy = "INSERT INTO internal.sights SELECT * REPLACE (? AS sight_id) FROM internal.sights WHERE sight_id = ?"
    db.executemany(copy, list(enumerate(newest, first)))
    return list(range(first, first + len(newest)))


def _rows(feeds: list[Feed]) -> list[dict[str, object]]:
    ordered = sorted(feeds, key=lambda feed: feed.feed_id)
    return [{column: getattr(feed, field) for field, column in _COLUMNS.items()} for feed in ordered]


def _production_feeds(current: list[Feed], sources: Sequence[Feed], ids: Iterator[int]) -> list[Feed]:
    """Return the feeds that production has once its settings name these sources.

    A source keeps its feed by its name or, if renamed, by its settings. A new source takes the table history of one
    that is removed at the same time. Sources configured together have a history each, unless they are the same table.
    """
    named = {source.name for source in sources}
    by_name, gone = {feed.name: feed for feed in current}, [feed for feed in current if feed.name not in named]
    for source in sources:
        if source.name not in by_name and (renamed := [feed for feed in gone if feed.settings == source.settings]):
            by_name[source.name] = renamed[-1]
            gone.remove(renamed[-1])
    feeds: list[Feed] = []
    for source in sorted(sources, key=lambda source: source.name not in by_name):
        own = by_name.get(source.name)
        same_table = [feed.table_history for feed in feeds if feed.settings == source.settings]
        taken = {feed.table_history for feed in feeds if feed.kind == source.kind}
        wanted = [own] if own else [feed for feed in reversed(gone) if feed.kind == source.kind and feed.configured]
        unused = 1 + max((feed.table_history for feed in current + feeds if feed.kind == source.kind), default=-1)
        histories = [*same_table, *(feed.table_history for feed in wanted if feed.table_history not in taken), unused]
        feeds.append(replace(source, feed_id=own.feed_id if own else next(ids), table_history=histories[0]))
    return feeds + [replace(feed, configured=False) for feed in gone]


def _experiment_feeds(
    current: list[Feed], planned: list[Feed], earlier: list[Feed], ids: Iterator[int], hidden: Collection[str]
) -> list[Feed]:
    """Return an experiment's feeds, given the `planned` ones that production would have with its settings.

    A source that production has too builds on production's loads. Any other starts its own feed, and then
    production's remaining sources of that kind are not read.
    """
    shared = {(feed.feed_id, feed.settings): feed for feed in current}
    feeds, replaced = [], set(hidden)
    for feed in (feed for feed in planned if feed.configured):
        if base := shared.get((feed.feed_id, feed.settings)):
            feeds.append(replace(base, table_history=feed.table_history, configured=False))
        else:
            replaced.add(feed.kind)
        own = replace(feed, base=base.feed_id if base else None)
        same = [old for old in earlier if old.configured and _identity(old) == _identity(own)]
        feeds.append(replace(own, feed_id=same[0].feed_id if same else next(ids)))
    return feeds + [feed for feed in planned if not feed.configured and feed.kind not in replaced]


def _identity(feed: Feed) -> tuple[object, ...]:
    return feed.name, feed.settings_hash, feed.base


def _warn_of_replaced_linelists(current: list[Feed], feeds: list[Feed]) -> None:
    known = {feed.feed_id for feed in current}
    removed = {(feed.kind, feed.table_history): feed.source for feed in feeds if not feed.configured}
    for feed in feeds:
        if (
            feed.kind == "linelist"
            and feed.feed_id not in known
            and (old := removed.get((feed.kind, feed.table_history)))
        ):
            message = "%s: it takes the place of %s, as the same people. If they are others, keep both as sources."
            log.warning(message, feed.source, old)
