"""These checks compare a staged load with its source's stored rows: what it deletes, rewrites or repeats."""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from storage.errors import MassDeletion
from storage.newest import BY_ISSUE, newest_rows
from storage.rows import records, registered, scalar
from storage.source_sets import Feed
from storage.staging import OWN_LOADS, parts_of, same_values, typed_incoming

FEW_DELETIONS = 10  # This many deleted rows are always accepted, whatever their share of a small table.
RECENT = timedelta(28)
ROLLING_WINDOW = timedelta(180)  # A table that keeps at least this span may drop its oldest days.
LOST_SHARE = 0.02  # A snapshot is held back if it loses places with more than this share of the recent cases.
COMPARED = timedelta(120)  # The days between this and RECENT have usually settled.
# A place is rewritten if its settled values move by REWRITTEN_SHARE of their total, over at least REWRITTEN_ROWS rows.
# Fewer rows must move LONE_CHANGE_TIMES as much. The move must also exceed NOTABLE_SHARE of all places' total.
REWRITTEN_SHARE, REWRITTEN_ROWS, LONE_CHANGE_TIMES, NOTABLE_SHARE = 0.3, 3, 10, 0.005
PLACES_NAMED = 3


class Deletions(NamedTuple):
    """Deletions count the rows that a snapshot lacks.

    held : the rows that its source had before.
    trimmed : the missing rows that are old and precede the snapshot's first day.
    rows : all other missing rows, of which `recent` are from the last weeks.
    places : the places that lose every recent row, which had this `share` of the recent values.
    """

    held: int
    rows: int
    trimmed: int = 0
    recent: int = 0
    places: tuple[str, ...] = ()
    share: float = 0.0

    def named_places(self) -> str:
        more = len(self.places) - PLACES_NAMED
        return ", ".join(self.places[:PLACES_NAMED]) + f" and {more:,} more" * (more > 0)

    def refuse_mass(self, origin: str, max_share: float) -> None:
        """Raise MassDeletion if the loss is large. A `max_share` of 1 accepts any."""
        if self.rows <= FEW_DELETIONS or max_share >= 1:
            return
        if self.rows > max_share * self.held:
            lost = f"lacks {self.rows:,} of the {self.held:,} rows that it had before"
        elif self.share > LOST_SHARE:
            lost = f"has lost the recent rows of {self.named_places()}, with {self.share:.0%} of the recent cases"
        else:
            return
        raise MassDeletion(
            f"{origin} {lost}, so it was held back. "
            "If they are really gone, run again with --confirm-deletions. "
            "If it holds only recent or changed rows, set complete = false for its source. "
            "If it is another data set, give it its own --store."
        )


class Rewrite(NamedTuple):
    """A rewrite gives the total of a place's settled values before a load and after it."""

    place: str
    before: float
    after: float


def staged_deletions(db: DuckDBPyConnection, kind: str, held: str) -> Deletions:
    """Count the staged deletions against `held`, the table of the source's last state."""
    day, value = BY_ISSUE[kind].keys[-1], BY_ISSUE[kind].value
    [(rows, newest)] = db.execute(f"SELECT count(*), max({day}) FROM {held} WHERE {value} IS NOT NULL").fetchall()
    if not scalar(db, f"SELECT EXISTS (FROM staged WHERE {value} IS NULL)"):
        return Deletions(rows, 0)
    query = f"""
        SELECT count(*), count(*) FILTER ({day} < least($1, (SELECT min({day})::DATE FROM incoming))),
            count(*) FILTER ({day} > $2)
        FROM staged WHERE {value} IS NULL"""
    [(deleted, trimmed, recent)] = db.execute(query, [newest - ROLLING_WINDOW, newest - RECENT]).fetchall()
    query = f"""
        FROM (
            SELECT geo_value, sum(abs({value})) / nullif(sum(sum(abs({value}))) OVER (), 0) AS share FROM {held}
            WHERE {day} > $1 AND {value} IS NOT NULL GROUP BY geo_value
        ) ANTI JOIN (FROM ({typed_incoming(db)}) WHERE {day} > $1 AND {value} IS NOT NULL) USING (geo_value)
        WHERE geo_value IS NOT NULL ORDER BY share DESC, geo_value"""
    lost = dict(db.execute(query, [newest - RECENT]).fetchall())
    share = sum(filter(None, lost.values())) if kind in ("cases", "linelist") else 0  # Other tables are not added up.
    return Deletions(rows, deleted - trimmed, trimmed, recent, tuple(lost), share)


def lost_geography(db: DuckDBPyConnection, newest: int | None) -> Deletions:
    """Count the places of the load `newest` that the incoming geography lacks."""
    query = """
        SELECT count(*), count(*) FILTER (geo_value NOT IN (SELECT geo_value FROM incoming))
        FROM internal.geography WHERE load_id = ?"""
    return Deletions(*db.execute(query, [newest]).fetchall()[0])


def rewritten_places(db: DuckDBPyConnection, feed: Feed, held: str | None) -> list[Rewrite]:
    """Return the places whose settled values the staged rows change implausibly, the largest change first.

    held : the table of the source's last state, if there is one already.
    """
    if feed.kind not in ("cases", "indicators"):
        return []
    query = f"SELECT max(time_value) FROM internal.{feed.kind} WHERE {OWN_LOADS}"
    [(newest,)] = db.execute(query, {"feed_ids": feed.feed_ids}).fetchall()
    settled = f"time_value BETWEEN DATE '{newest - COMPARED}' AND DATE '{newest - RECENT}'" if newest else "false"
    if not scalar(db, f"SELECT EXISTS (FROM staged WHERE {settled} AND value IS NOT NULL)"):
        return []
    keys = BY_ISSUE[feed.kind].keys
    stored = newest_rows(db, feed.kind, f"internal.{feed.kind} WHERE {OWN_LOADS} AND {settled}")
    query = f"""
        SELECT place, before, after FROM (
            SELECT concat_ws(' in ', {", ".join(f"old.{key}" for key in keys[:-1])}) AS place,
                sum(old.value) AS before, sum(coalesce(new.value, old.value)) AS after, sum(abs(old.value)) AS size,
                sum(abs(new.value - old.value)) AS moved, count(*) FILTER (new.value <> old.value) AS changed
            FROM ({f"FROM {held} WHERE {settled}" if held else stored}) AS old LEFT JOIN (
                SELECT {", ".join(keys)}, arg_max_null(value, issue) AS value, max(issue) AS issue FROM staged
                WHERE {settled} GROUP BY ALL
            ) AS new ON {same_values(keys)} AND new.issue >= old.issue WHERE old.value IS NOT NULL GROUP BY place)
        QUALIFY moved > {NOTABLE_SHARE} * sum(size) OVER ()
            AND moved > {REWRITTEN_SHARE} * size * if(changed >= {REWRITTEN_ROWS}, 1, {LONE_CHANGE_TIMES})
        ORDER BY moved DESC, place"""
    return [Rewrite(*row) for row in db.execute(query, {} if held else {"feed_ids": feed.feed_ids}).fetchall()]


def has_same_numbers(db: DuckDBPyConnection, feed: Feed) -> bool:
    """Return whether most of the incoming cases, other than zeros, are numbers that the source has given before."""
    query = f"""
        SELECT avg(same::INTEGER) > 0.5 FROM (
            SELECT bool_or(new.value = old.value) AS same
            FROM ({typed_incoming(db)}) AS new JOIN (FROM internal.cases WHERE {OWN_LOADS}) AS old
                USING (geo_value, time_value)
            WHERE new.value <> 0 AND old.value IS NOT NULL GROUP BY geo_value, time_value)"""
    return bool(db.execute(query, {"feed_ids": feed.feed_ids}).fetchall()[0][0])


def repeated_withdrawn_loads(db: DuckDBPyConnection, feed: Feed, unit: str, with_issues: bool) -> list[dict[str, Any]]:
    """Return the withdrawn loads that the staged rows repeat. With issues, only those of each load are compared."""
    query = """
        FROM internal.loads SEMI JOIN internal.withdrawals USING (load_id)
        WHERE list_contains(?, feed_id) AND unit = ? ORDER BY load_id"""
    dating = ("assumed", *["issue"] * (not with_issues))
    columns = ", ".join(name for name in db.table("staged").columns if name not in dating)

    def is_repeated(load: dict[str, Any]) -> bool:
        old = f"SELECT {columns} FROM internal.{feed.kind} WHERE load_id IN ({parts_of(str(load['load_id']))})"
        span = f"issue BETWEEN (SELECT min(issue) FROM ({old})) AND (SELECT max(issue) FROM ({old}))"
        new = f"SELECT {columns} FROM staged WHERE {span if with_issues and load['rows_stored'] else 'true'}"
        differ = scalar(db, f"SELECT EXISTS (({new} EXCEPT {old}) UNION ALL ({old} EXCEPT {new}))")
        return not differ

    return list(filter(is_repeated, records(db, query, feed.feed_ids, unit)))


def are_stored(db: DuckDBPyConnection, feed: Feed, rows: pd.DataFrame) -> np.ndarray:
    """Return which of these rows the source has given before, with the same value."""
    columns, held = (*BY_ISSUE[feed.kind].keys, BY_ISSUE[feed.kind].value), np.zeros(len(rows), bool)
    query = f"""
        SELECT position FROM asked AS new
        SEMI JOIN (FROM internal.{feed.kind} WHERE {OWN_LOADS}) AS old ON {same_values(columns)}"""
    with registered(db, "asked", rows[list(columns)].assign(position=np.arange(len(rows)))):
        held[db.execute(query, {"feed_ids": feed.feed_ids}).fetchnumpy()["position"]] = True
    return held
