"""Reading the inputs as they stood on a date, from the loads of one sight."""

from collections.abc import Collection
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection

from storage.newest import BY_ISSUE, newest_rows, versions_in
from storage.rows import records, scalar
from storage.sights import Sight, feeds_in

BEGINNING = date(1900, 1, 1)
LATELY = timedelta(28)  # A table's end is looked for here first, which spares its old rows.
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


def newest_as_of(db: DuckDBPyConnection, sight: Sight) -> date:
    """The first date as of which every case is known."""
    query = f"""
        SELECT greatest(
            (SELECT max(greatest(issue, time_value + 1)) FROM {_seen("cases")}),
            (SELECT max(greatest(issue, report_date + 1)) FROM {_seen("linelist")}))"""
    return scalar(db, query, *sight)


def count_places(db: DuckDBPyConnection, sight: Sight) -> int:
    """Roughly, and at least 1."""
    tables = " UNION ".join(f"SELECT geo_value FROM {_seen(kind)}" for kind in ("cases", "linelist", "geography"))
    return max(1, scalar(db, f"SELECT count(*) FROM ({tables})", *sight))


def signals(db: DuckDBPyConnection, sight: Sight) -> set[str]:
    return {row["signal"] for row in records(db, f"SELECT DISTINCT signal FROM {_seen('indicators')}", *sight)}


def loaded_kinds(db: DuckDBPyConnection, sight: Sight) -> dict[str, int]:
    """Each kind of table that has been loaded, and its newest load."""
    query = "SELECT kind, max(load_id) FROM internal.sight_loads WHERE sight_id = ? AND load_id <= ? GROUP BY kind"
    return dict(db.execute(query, sight).fetchall())


def cases_unit(db: DuckDBPyConnection, as_of: date, sight: Sight) -> Any:
    """Return the unit that the cases had on that date."""
    return scalar(
        db, "SELECT coalesce(arg_max(unit, whole_id), 'counts') FROM internal.seen_cases(?, ?, ?)", as_of, *sight
    )


def source_units(db: DuckDBPyConnection, sight: Sight) -> dict[str, str]:
    """Of each source of cases that the settings name."""
    query = """
        SELECT source, arg_max(unit, coalesce(part_of, load_id))
        FROM internal.loads JOIN internal.seen(?, ?) USING (load_id)
        WHERE kind = 'cases' AND list_contains(?, source) GROUP BY source ORDER BY source"""
    return dict(
        db.execute(query, [*sight, [feed.source for feed in feeds_in(db, sight) if feed.configured]]).fetchall()
    )


def inputs_as_of(
    db: DuckDBPyConnection, as_of: date, sight: Sight, days: int | None, without: Collection[str] = ()
) -> dict[str, pd.DataFrame]:
    """Each kind of table that has been loaded, with at least its last `days` days (None: all of them)."""
    return {
        kind: _by_issue(db, kind, as_of, sight, days) if kind in BY_ISSUE else _by_load(db, kind, newest)
        for kind, newest in loaded_kinds(db, sight).items()
        if kind not in without
    }


def versions_as_of(db: DuckDBPyConnection, kind: str, as_of: date, sight: Sight, days: int | None) -> pd.DataFrame:
    """Every version of the last `days` days of cases or indicators that had been seen by that date.

    A row whose issue was assumed is dated by its load, since all that is known is that it was there by then.
    Cases in another unit than that date's are no versions of it.
    """
    load_dates = np.full(sight.last_load_id + 1, None, "datetime64[D]")
    loads, unit = _loads_read(db, kind, as_of, sight), cases_unit(db, as_of, sight)
    for load_id, load_date, own in db.execute(
        f"SELECT load_id, load_date, unit FROM {_seen('loads')}", sight
    ).fetchall():
        if load_id in loads or (own == unit and load_id < min(loads, default=0)):
            load_dates[load_id] = load_date
    # Without a join, rows come in the order in which they were stored. Sorting would hold millions of them twice more.
    schema = VERSIONS if kind == "cases" else VERSIONS.append(VERSIONS.field("geo_value").with_name("signal"))
    query = f"""
        SELECT {", ".join(schema.names)}, load_id FROM internal.{kind}
        WHERE time_value >= $1 AND time_value < $2 AND issue <= $2 AND load_id <= $3"""
    since = BEGINNING if days is None else as_of - timedelta(days)
    batches = db.sql(query, params=[since, as_of, sight.last_load_id]).to_arrow_reader(BATCH_ROWS)
    table = pa.Table.from_batches((_as_seen(batch, schema, load_dates, as_of) for batch in batches), schema)
    frame = table.to_pandas(date_as_object=False, split_blocks=True, self_destruct=True)
    pa.default_memory_pool().release_unused()
    return frame


def _as_seen(rows: pa.RecordBatch, schema: pa.Schema, load_dates: np.ndarray, as_of: date) -> pa.RecordBatch:
    """load_dates : by id, NaT for a load that is not in the sight."""
    issue, assumed = (rows[name].to_numpy(zero_copy_only=False) for name in ("issue", "assumed"))
    loaded = load_dates[rows["load_id"].to_numpy()]
    seen = np.where(assumed, (issue <= loaded) & (loaded <= np.datetime64(as_of)), ~np.isnat(loaded))
    columns = {name: rows[name] for name in schema.names} | {"issue": np.where(assumed, loaded, issue)}
    return pa.record_batch(columns).filter(seen).cast(schema)


def newest_geography(db: DuckDBPyConnection, sight: Sight) -> pd.DataFrame | None:
    newest = loaded_kinds(db, sight).get("geography")
    return None if newest is None else _by_load(db, "geography", newest)


def disagreements(db: DuckDBPyConnection, sight: Sight, kind: str) -> list[dict[str, Any]]:
    """For each two configured sources whose newest values differ for some keys: how many, and the last of them."""
    if len({feed.strand for feed in feeds_in(db, sight) if feed.kind == kind and feed.configured}) < 2:
        return []
    keys = BY_ISSUE[kind].keys
    query = f"""
        WITH newest AS MATERIALIZED (
            FROM internal.{kind} JOIN internal.sight_loads USING (load_id)
            WHERE sight_id = ? AND load_id <= ? AND NOT removed
            QUALIFY row_number() OVER (PARTITION BY {", ".join(keys)}, strand ORDER BY issue DESC, load_id DESC) = 1)
        SELECT one.source, other.source AS other_source, one.value, other.value AS other_value,
            concat_ws(', ', {", ".join(keys)}) AS key, count(*) OVER pair AS keys
        FROM newest AS one JOIN newest AS other USING ({", ".join(keys)})
        WHERE one.strand < other.strand AND one.value <> other.value
        WINDOW pair AS (PARTITION BY one.source, other.source)
        QUALIFY row_number() OVER (pair ORDER BY {keys[-1]} DESC, key) = 1 ORDER BY 1, 2"""
    return records(db, query, *sight)


def _seen(kind: str) -> str:
    """SQL for a table's rows in the sight $1, $2."""
    return f"internal.{kind} SEMI JOIN internal.seen($1, $2) USING (load_id)"


def _read(kind: str) -> str:
    """SQL for the loads that the date $3 reads, of the sight $1, $2."""
    return "internal.seen_cases($3, $1, $2)" if kind == "cases" else "internal.seen($1, $2)"


def _loads_read(db: DuckDBPyConnection, kind: str, as_of: date, sight: Sight) -> dict[int, int]:
    """Return each load of that kind which the date reads, and its strand."""
    query = f"""
        SELECT load_id, strand FROM {_read(kind)} JOIN internal.loads USING (load_id)
        WHERE kind = $4 AND $3::DATE IS NOT NULL"""
    return dict(db.execute(query, [*sight, as_of, kind]).fetchall())


def _by_issue(db: DuckDBPyConnection, kind: str, as_of: date, sight: Sight, days: int | None) -> pd.DataFrame:
    layout, since = BY_ISSUE[kind], BEGINNING
    day = layout.keys[-1]
    known = f"load_id IN (SELECT load_id FROM {_read(kind)}) AND issue <= $3 AND {day} < $3"
    if days is not None and kind != "ascertainment":  # A factor holds until the next, however old it is.
        # Counted from the table's own end: a line list that stopped long ago still describes the delay.
        query = f"SELECT max({day}) FROM internal.{kind} WHERE {known} AND {day} >= $4"
        end = scalar(db, query, *sight, as_of, as_of - LATELY) or scalar(db, query, *sight, as_of, BEGINNING)
        since = (end or as_of) - timedelta(days)
    strands = _loads_read(db, kind, as_of, sight)
    if len(set(strands.values())) > 1:
        rows = f"FROM internal.{kind}_at($3, $1, $2)"
    else:  # The same rows, far more quickly.
        rows = newest_rows(db, kind, f"{versions_in(db, kind, list(strands), as_of)} WHERE {known} AND {day} >= $4")
    columns = ", ".join((*layout.keys, *layout.content))
    query = f"SELECT {columns} FROM ({rows}) WHERE {day} >= $4 AND {layout.value} IS NOT NULL"
    return _frame(db, query, *sight, as_of, since)


def _by_load(db: DuckDBPyConnection, kind: str, load_id: int) -> pd.DataFrame:
    return _frame(db, f"SELECT * EXCLUDE (load_id) FROM internal.{kind} WHERE load_id = ?", load_id)


def _frame(db: DuckDBPyConnection, query: str, *parameters: object) -> pd.DataFrame:
    # Through Arrow, which makes no Python object per string.
    return db.sql(query, params=parameters).to_arrow_table().to_pandas(date_as_object=False)
