"""These functions read the inputs as they stood on a date, from the loads of one source set."""

from collections.abc import Collection
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection

from storage.newest import BY_ISSUE, newest_rows, versions_in
from storage.rows import records, scalar
from storage.source_sets import SourceSet, feeds_in

BEGINNING = date(1900, 1, 1)
RECENT = timedelta(28)  # A table's last day is sought in this window first, to avoid scanning old rows.
BATCH_ROWS = 1 << 18
VERSIONS = pa.schema(
    {
        "geo_value": pa.dictionary(pa.int32(), pa.string()),
        "time_value": pa.date32(),
        "issue": pa.date32(),
        "value": pa.float64(),
        "assumed": pa.bool_(),
    }
)


def newest_as_of(db: DuckDBPyConnection, source_set: SourceSet) -> date:
    """Return the first date as of which every stored case is known."""
    query = f"""
        SELECT greatest(
            (SELECT max(greatest(issue, time_value + 1)) FROM {_visible_rows("cases")}),
            (SELECT max(greatest(issue, report_date + 1)) FROM {_visible_rows("linelist")}))"""
    return scalar(db, query, *source_set)


def count_places(db: DuckDBPyConnection, source_set: SourceSet) -> int:
    """Return roughly how many places the inputs name, and at least 1."""
    kinds = ("cases", "linelist", "geography")
    tables = " UNION ".join(f"SELECT geo_value FROM {_visible_rows(kind)}" for kind in kinds)
    return max(1, scalar(db, f"SELECT count(*) FROM ({tables})", *source_set))


def signals(db: DuckDBPyConnection, source_set: SourceSet) -> set[str]:
    query = f"SELECT DISTINCT signal FROM {_visible_rows('indicators')}"
    return {row["signal"] for row in records(db, query, *source_set)}


def loaded_kinds(db: DuckDBPyConnection, source_set: SourceSet) -> dict[str, int]:
    """Return the id of the newest load of each kind of table that has been loaded."""
    query = "SELECT kind, max(load_id) FROM internal.source_set_loads WHERE sight_id = ? AND load_id <= ? GROUP BY kind"
    return dict(db.execute(query, source_set).fetchall())


def source_units(db: DuckDBPyConnection, source_set: SourceSet) -> dict[str, str]:
    """Return the unit of each source of cases that the settings name."""
    query = """
        SELECT source, arg_max(unit, coalesce(part_of, load_id))
        FROM internal.loads JOIN internal.visible_loads(?, ?) USING (load_id)
        WHERE kind = 'cases' AND list_contains(?, source) GROUP BY source ORDER BY source"""
    configured = [feed.source for feed in feeds_in(db, source_set) if feed.configured]
    return dict(db.execute(query, [*source_set, configured]).fetchall())


class InputsAsOf:
    """A reader of the inputs as they stood on one date. It looks up which loads the date reads only once."""

    def __init__(self, db: DuckDBPyConnection, as_of: date, source_set: SourceSet) -> None:
        self._db, self._as_of, self._source_set = db, as_of, source_set
        self.kinds = loaded_kinds(db, source_set)

    @cached_property
    def unit(self) -> Any:
        """The unit that the cases had on the date."""
        query = "SELECT coalesce(arg_max(unit, whole_id), 'counts') FROM internal.visible_case_loads(?, ?, ?)"
        return scalar(self._db, query, self._as_of, *self._source_set)

    def tables(self, days: int | None, without: Collection[str] = ()) -> dict[str, pd.DataFrame]:
        """Return each loaded kind of table, with at least its last `days` days, or all if that is None."""
        return {
            kind: self._by_issue(kind, days) if kind in BY_ISSUE else _by_load(self._db, kind, newest)
            for kind, newest in self.kinds.items()
            if kind not in without
        }

    def versions(self, kind: str, days: int | None) -> pd.DataFrame:
        """Return every version that was known of the last `days` days of cases or indicators.

        A row whose issue was assumed is dated by its load, since all that is known is that it was there by then.
        Cases in another unit than the date's are left out.
        """
        as_of, last_load, read = self._as_of, self._source_set.last_load_id, self._histories(kind)
        load_dates, first = np.full(last_load + 1, None, "datetime64[D]"), min(read, default=0)
        for load in self._loads:
            if load["load_id"] in read or (load["load_id"] < first and load["unit"] == self.unit):
                load_dates[load["load_id"]] = load["load_date"]
        # Without a join, rows come in the order in which they were stored. Sorting would hold millions twice more.
        schema = VERSIONS if kind == "cases" else VERSIONS.append(VERSIONS.field("geo_value").with_name("signal"))
        query = f"""
            SELECT {", ".join(schema.names)}, load_id FROM internal.{kind}
            WHERE time_value >= $1 AND time_value < $2 AND issue <= $2 AND load_id <= $3"""
        since = BEGINNING if days is None else as_of - timedelta(days)
        batches = self._db.sql(query, params=[since, as_of, last_load]).to_arrow_reader(BATCH_ROWS)
        table = pa.Table.from_batches((_dated_versions(batch, schema, load_dates, as_of) for batch in batches), schema)
        frame = table.to_pandas(date_as_object=False, split_blocks=True, self_destruct=True)
        pa.default_memory_pool().release_unused()
        return frame

    @cached_property
    def _loads(self) -> list[dict[str, Any]]:
        query = f"""
            SELECT load_id, kind, strand, load_date, unit,
                kind <> 'cases' OR load_id IN (SELECT load_id FROM {_loads_read_sql("cases")}) AS is_read
            FROM internal.visible_loads($1, $2) JOIN internal.loads USING (load_id)"""
        return records(self._db, query, *self._source_set, self._as_of)

    def _histories(self, kind: str) -> dict[int, int]:
        """Return the table history of each load of this kind that the date reads, by load id."""
        return {load["load_id"]: load["strand"] for load in self._loads if load["kind"] == kind and load["is_read"]}

    def _by_issue(self, kind: str, days: int | None) -> pd.DataFrame:
        db, as_of, layout, since = self._db, self._as_of, BY_ISSUE[kind], BEGINNING
        day, histories, parameters = layout.keys[-1], self._histories(kind), (*self._source_set, as_of)
        known = f"load_id IN (SELECT load_id FROM {_loads_read_sql(kind)}) AND issue <= $3 AND {day} < $3"
        if days is not None and kind != "ascertainment":  # A factor holds until the next, however old it is.
            # The days count from the table's own end: a line list that stopped long ago still describes the delay.
            query = f"SELECT max({day}) FROM internal.{kind} WHERE {known} AND {day} >= $4"
            end = scalar(db, query, *parameters, as_of - RECENT) or scalar(db, query, *parameters, BEGINNING)
            since = (end or as_of) - timedelta(days)
        if len(set(histories.values())) > 1:
            rows = f"FROM internal.{kind}_at($3, $1, $2)"
        else:  # This gives the same rows as the macro, far more quickly.
            versions = versions_in(db, kind, list(histories), as_of)
            rows = newest_rows(db, kind, f"{versions} WHERE {known} AND {day} >= $4")
        columns = ", ".join((*layout.keys, *layout.content))
        query = f"SELECT {columns} FROM ({rows}) WHERE {day} >= $4 AND {layout.value} IS NOT NULL"
        return _frame(db, query, *parameters, since)


def _dated_versions(rows: pa.RecordBatch, schema: pa.Schema, load_dates: np.ndarray, as_of: date) -> pa.RecordBatch:
    """Keep the rows that were known on `as_of`, and replace each assumed issue by the date of its load.

    load_dates : indexed by load id, and NaT for a load that is not read.
    """
    issue, assumed = (rows[name].to_numpy(zero_copy_only=False) for name in ("issue", "assumed"))
    loaded = load_dates[rows["load_id"].to_numpy()]
    seen = np.where(assumed, (issue <= loaded) & (loaded <= np.datetime64(as_of)), ~np.isnat(loaded))
    columns = {name: rows[name] for name in schema.names} | {"issue": np.where(assumed, loaded, issue)}
    return pa.record_batch(columns).filter(seen).cast(schema)


def newest_geography(db: DuckDBPyConnection, source_set: SourceSet) -> pd.DataFrame | None:
    newest = loaded_kinds(db, source_set).get("geography")
    return None if newest is None else _by_load(db, "geography", newest)


def disagreements(db: DuckDBPyConnection, source_set: SourceSet, kind: str) -> list[dict[str, Any]]:
    """Return a row for each two configured sources whose newest values differ, with a count and the latest key."""
    if len({feed.table_history for feed in feeds_in(db, source_set) if feed.kind == kind and feed.configured}) < 2:
        return []
    keys = BY_ISSUE[kind].keys
    query = f"""
        WITH newest AS MATERIALIZED (
            FROM internal.{kind} JOIN internal.source_set_loads USING (load_id)
            WHERE sight_id = ? AND load_id <= ? AND NOT removed
            QUALIFY row_number() OVER (PARTITION BY {", ".join(keys)}, strand ORDER BY issue DESC, load_id DESC) = 1)
        SELECT one.source, other.source AS other_source, one.value, other.value AS other_value,
            concat_ws(', ', {", ".join(keys)}) AS key, count(*) OVER pair AS keys
        FROM newest AS one JOIN newest AS other USING ({", ".join(keys)})
        WHERE one.strand < other.strand AND one.value <> other.value
        WINDOW pair AS (PARTITION BY one.source, other.source)
        QUALIFY row_number() OVER (pair ORDER BY {keys[-1]} DESC, key) = 1 ORDER BY 1, 2"""
    return records(db, query, *source_set)


def _visible_rows(kind: str) -> str:
    """Return SQL for a table's rows in the source set that the parameters $1 and $2 give."""
    return f"internal.{kind} SEMI JOIN internal.visible_loads($1, $2) USING (load_id)"


def _loads_read_sql(kind: str) -> str:
    """Return SQL for the loads that the date $3 reads, in the source set that $1 and $2 give."""
    return "internal.visible_case_loads($3, $1, $2)" if kind == "cases" else "internal.visible_loads($1, $2)"


def _by_load(db: DuckDBPyConnection, kind: str, load_id: int) -> pd.DataFrame:
    return _frame(db, f"SELECT * EXCLUDE (load_id) FROM internal.{kind} WHERE load_id = ?", load_id)


def _frame(db: DuckDBPyConnection, query: str, *parameters: object) -> pd.DataFrame:
    # Going through Arrow makes no Python object per string.
    return db.sql(query, params=parameters).to_arrow_table().to_pandas(date_as_object=False)
