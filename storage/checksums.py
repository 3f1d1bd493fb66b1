"""Telling whether a load is still as it was stored."""

from typing import Any

from duckdb import DuckDBPyConnection

from storage.rows import records, scalar
from storage.sights import Sight


def seal(db: DuckDBPyConnection, kind: str, load_id: int) -> dict[str, str]:
    """A new load's checksum and the columns that it covers. Those added later stay outside it."""
    hashed = ",".join(db.sql(f"FROM internal.{kind}").columns)
    return {"hash": _checksum(db, kind, load_id, hashed), "hashed": hashed}


def altered_loads(db: DuckDBPyConnection, sight: Sight) -> list[dict[str, Any]]:
    """The loads whose rows no longer have the checksum taken when they were stored."""
    loads = records(db, "FROM internal.loads SEMI JOIN internal.seen(?, ?) USING (load_id) ORDER BY load_id", *sight)
    return [load for load in loads if _checksum(db, load["kind"], load["load_id"], load["hashed"]) != load["hash"]]


def missing_loads(db: DuckDBPyConnection, sight: Sight) -> list[int]:
    """Ids are given without gaps, so a gap is a load whose record is gone."""
    query = "SELECT unnest(range(1, $1 + 1)) EXCEPT SELECT load_id FROM internal.loads ORDER BY 1"
    return [load_id for (load_id,) in db.execute(query, [sight.last_load_id]).fetchall()]


def _checksum(db: DuckDBPyConnection, kind: str, load_id: int, hashed: str) -> str:
    """The sum of the rows' MD5 digests, which depends neither on their order nor on DuckDB's own hash."""
    columns = ", ".join('"' + name.replace('"', '""') + '"' for name in hashed.split(","))
    digest = f"(md5_number(concat_ws('|', {columns})) >> 64)::UBIGINT"  # md5_number_lower, in a third of its time.
    query = f"SELECT sum({digest}) FROM internal.{kind} WHERE load_id = ?"
    return f"{(scalar(db, query, load_id) or 0) % 2**64:016x}"
