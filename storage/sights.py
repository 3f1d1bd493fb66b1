"""Whose loads a run reads.

Each source has a history of its own, a *feed*. A *sight* is the set of feeds that production or one experiment reads,
each in a *strand*. Feeds in one strand are versions of one table, as when a source takes another's place. Feeds in
different strands are different tables, so neither deletes the other's rows, and line lists add up.
"""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from storage.rows import insert, next_id, records, scalar

_COLUMNS = ("feed_id", "source", "kind", "settings_hash", "base", "strand", "configured", "experiment")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Feed:
    """A source, as the store knows it. `enrol` fills in the fields from `feed_id` on.

    lag : days after which a new row without an issue is assumed to have appeared.
    complete : whether a table without issues deletes by absence.
    base : the feed of production on whose history this experiment's builds.
    """

    source: str
    kind: str
    settings_hash: str = ""
    lag: int = 1
    complete: bool = True
    feed_id: int = 0
    base: int | None = None
    strand: int = 0
    configured: bool = True
    experiment: str | None = None

    @property
    def name(self) -> tuple[str, str]:
        return self.kind, self.source

    @property
    def settings(self) -> tuple[str, str]:
        return self.kind, self.settings_hash

    @property
    def history(self) -> list[int]:
        return [self.feed_id] if self.base is None else [self.base, self.feed_id]


class Sight(NamedTuple):
    """A sight's loads, up to a given one."""

    sight_id: int
    last_load_id: int


def newest_sight(db: DuckDBPyConnection, experiment: str | None = None) -> Sight:
    """An experiment that has never loaded anything reads what production does."""
    query = """
        SELECT coalesce(max(sight_id) FILTER (experiment = ?), (FROM internal.production), 0) FROM internal.sights"""
    sight_id = scalar(db, query, experiment)
    last_load = scalar(db, "SELECT max(load_id) FROM internal.sight_loads WHERE sight_id = ?", sight_id)
    return Sight(sight_id, last_load or 0)


def sight_of_run(db: DuckDBPyConnection, run_id: int) -> Sight:
    return Sight(**records(db, "SELECT sight_id, last_load_id FROM internal.runs WHERE run_id = ?", run_id)[0])


def feeds_in(db: DuckDBPyConnection, sight: Sight) -> list[Feed]:
    query = f"SELECT {', '.join(_COLUMNS)} FROM internal.sights WHERE sight_id = ? ORDER BY feed_id"
    return [Feed(**row) for row in records(db, query, sight.sight_id)]


def enrol(
    db: DuckDBPyConnection, sources: Sequence[Feed], experiment: str | None = None, hidden: Collection[str] = ()
) -> list[Feed]:
    """Make the newest sight that of these sources, and return them with their feeds.

    hidden : kinds of table that an experiment does not take from production.
    """
    ids, held = count(next_id(db, "sights", "feed_id")), feeds_in(db, newest_sight(db))
    feeds = _continue(held, sources, ids)
    if experiment is None:
        _tell_successions(held, feeds)
        earlier = held
    else:
        earlier = feeds_in(db, newest_sight(db, experiment))
        feeds = _branch(held, feeds, [feed for feed in earlier if feed.experiment], ids, hidden)
        feeds = [replace(feed, experiment=experiment) for feed in feeds]
    if (rows := _rows(feeds)) != _rows(earlier):
        sight_id = next_id(db, "sights", "sight_id")
        for row in rows:
            insert(db, "sights", row | {"sight_id": sight_id})
    configured = {feed.name: feed for feed in feeds if feed.configured}
    return [configured[source.name] for source in sources]


def renew_sights(db: DuckDBPyConnection) -> list[int]:
    """Give production and each experiment a copy of its newest sight, and return their ids."""
    first, query = next_id(db, "sights", "sight_id"), "SELECT max(sight_id) FROM internal.sights GROUP BY experiment"
    newest = sorted(sight_id for (sight_id,) in db.execute(query).fetchall())
    copy = "INSERT INTO internal.sights SELECT * REPLACE (? AS sight_id) FROM internal.sights WHERE sight_id = ?"
    db.executemany(copy, list(enumerate(newest, first)))
    return list(range(first, first + len(newest)))


def _rows(feeds: list[Feed]) -> list[dict[str, object]]:
    return [{name: getattr(feed, name) for name in _COLUMNS} for feed in sorted(feeds, key=lambda feed: feed.feed_id)]


def _continue(held: list[Feed], sources: Sequence[Feed], ids: Iterator[int]) -> list[Feed]:
    """Production's feeds once its settings name these sources.

    A source keeps its feed under its name or, if renamed, by its settings. A new one takes the strand of one that goes
    at the same time. Sources that are configured together have a strand each, unless they are the same table.
    """
    named = {source.name for source in sources}
    by_name, gone = {feed.name: feed for feed in held}, [feed for feed in held if feed.name not in named]
    for source in sources:
        if source.name not in by_name and (renamed := [feed for feed in gone if feed.settings == source.settings]):
            by_name[source.name] = renamed[-1]
            gone.remove(renamed[-1])
    feeds: list[Feed] = []
    for source in sorted(sources, key=lambda source: source.name not in by_name):
        own = by_name.get(source.name)
        twins = [feed.strand for feed in feeds if feed.settings == source.settings]
        taken = {feed.strand for feed in feeds if feed.kind == source.kind}
        wanted = [own] if own else [feed for feed in reversed(gone) if feed.kind == source.kind and feed.configured]
        unused = 1 + max((feed.strand for feed in held + feeds if feed.kind == source.kind), default=-1)
        strands = [*twins, *(feed.strand for feed in wanted if feed.strand not in taken), unused]
        feeds.append(replace(source, feed_id=own.feed_id if own else next(ids), strand=strands[0]))
    return feeds + [replace(feed, configured=False) for feed in gone]


def _branch(
    held: list[Feed], planned: list[Feed], earlier: list[Feed], ids: Iterator[int], hidden: Collection[str]
) -> list[Feed]:
    """An experiment's feeds, from those that production would have with its settings.

    A source that production has too builds on production's history. Any other starts its own, and then production's
    remaining sources of that kind are not read.
    """
    shared = {(feed.feed_id, feed.settings): feed for feed in held}
    feeds, replaced = [], set(hidden)
    for feed in (feed for feed in planned if feed.configured):
        if base := shared.get((feed.feed_id, feed.settings)):
            feeds.append(replace(base, strand=feed.strand, configured=False))
        else:
            replaced.add(feed.kind)
        own = replace(feed, base=base.feed_id if base else None)
        same = [old for old in earlier if old.configured and _identity(old) == _identity(own)]
        feeds.append(replace(own, feed_id=same[0].feed_id if same else next(ids)))
    return feeds + [feed for feed in planned if not feed.configured and feed.kind not in replaced]


def _identity(feed: Feed) -> tuple[object, ...]:
    return feed.name, feed.settings_hash, feed.base


def _tell_successions(held: list[Feed], feeds: list[Feed]) -> None:
    known = {feed.feed_id for feed in held}
    removed = {(feed.kind, feed.strand): feed.source for feed in feeds if not feed.configured}
    for feed in feeds:
        if feed.kind == "linelist" and feed.feed_id not in known and (old := removed.get((feed.kind, feed.strand))):
            message = "%s: it takes the place of %s, as the same people. If they are others, keep both as sources."
            log.warning(message, feed.source, old)
