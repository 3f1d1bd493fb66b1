"""Checksums tell whether a load is still as it was stored."""

from typing import Any

from duckdb import DuckDBPyConnection

from storage.rows import records, scalar, sql_identifier
from storage.source_sets import SourceSet


def new_checksum(db: DuckDBPyConnection, kind: str, load_id: int) -> dict[str, str]:
    """Return a new load's checksum and the columns that it covers, which leave out any added to the table later."""
    hashed = ",".join(db.sql(f"FROM internal.{kind}").columns)
    return {"hash": _checksum(db, kind, load_id, hashed), "hashed": hashed}


def altered_loads(db: DuckDBPyConnection, source_set: SourceSet) -> list[dict[str, Any]]:
    """Return the loads whose rows no longer have the checksum taken when they were stored."""
    query = "FROM internal.loads SEMI JOIN internal.visible_loads(?, ?) USING (load_id) ORDER BY load_id"
    loads = records(db, query, *source_set)
    return [load for load in loads if _checksum(db, load["kind"], load["load_id"], load["hashed"]) != load["hash"]]


def missing_loads(db: DuckDBPyConnection, source_set: SourceSet) -> list[int]:
    """Return the ids of the loads whose records are gone. Ids are given without gaps, so each gap is one."""
    query = "SELECT unnest(range(1, $1 + 1)) EXCEPT SELECT load_id FROM internal.loads ORDER BY 1"
    return [load_id for (load_id,) in db.execute(query, [source_set.last_load_id]).fetchall()]


def _checksum(db: DuckDBPyConnection, kind: str, load_id: int, hashed: str) -> str:
    """Sum the MD5 digests of a load's rows. The sum depends neither on their order nor on DuckDB's own hash."""
    columns = ", ".join(map(sql_identifier, hashed.split(",")))
    digest = f"(md5_number(concat_ws('|', {columns})) >> 64)::UBIGINT"  # md5_number_lower, in a third of its time.
    query = f"SELECT sum({digest}) FROM internal.{kind} WHERE load_id = ?"
    return f"{(scalar(db, query, load_id) or 0) % 2**64:016x}"
