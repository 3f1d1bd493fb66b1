"""A store has a format version, and migrations bring an older store up to the newest."""

from importlib.resources import files

from duckdb import DuckDBPyConnection

from storage.errors import StoreError


def migrations() -> list[str]:
    """Return the scripts in order: entry n − 1 makes format n. A released script is never edited."""
    scripts = sorted(files("storage").joinpath("migrations").iterdir(), key=lambda script: script.name)
    return [script.read_text("utf-8") for script in scripts if script.name.endswith(".sql")]


def format_version(db: DuckDBPyConnection) -> int:
    """Return the store's format, or 0 for an empty database."""
    tables = db.execute("SELECT schema_name, table_name FROM duckdb_tables()").fetchall()
    if not tables:
        return 0
    if ("internal", "format") not in tables:
        raise StoreError("nowcast.duckdb is not a nowcast store. Choose another folder with --store.")
    [(version,)] = db.execute("SELECT max(version) FROM internal.format").fetchall()
    if version > (newest := len(migrations())):
        raise StoreError(f"The store has format {version}, but this release reads up to {newest}. Upgrade it.")
    return version


def migrate(db: DuckDBPyConnection) -> None:
    version = format_version(db)
    pending = migrations()[version:]
    if not pending:
        return
    db.execute("CREATE SCHEMA IF NOT EXISTS internal; CREATE TABLE IF NOT EXISTS internal.format (version INTEGER)")
    for number, script in enumerate(pending, version + 1):
        db.execute(script)
        db.execute("INSERT INTO internal.format VALUES (?)", [number])
    db.execute(files("storage").joinpath("relations.sql").read_text("utf-8"))
