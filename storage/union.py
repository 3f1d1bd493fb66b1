"""Several stores can be read as one database, whose relations have a leading column `series`."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

import duckdb
from duckdb import DuckDBPyConnection

from storage.rows import records, scalar, sql_identifier, sql_string
from storage.store import Store, configured

_RESERVED = ("information_schema", "pg_catalog", "main", "internal", "memory", "system", "temp")
_VIEWS = "SELECT view_name FROM duckdb_views() WHERE database_name = ? AND schema_name = 'main' AND NOT internal"
_MACROS = """
    SELECT schema_name, function_name, parameters, macro_definition AS sql FROM duckdb_functions()
    WHERE database_name = ? AND function_type = 'table_macro' AND NOT internal"""


@contextmanager
def read_together(stores: Mapping[str, Store]) -> Iterator[DuckDBPyConnection]:
    """Yield one database over all the stores. Each is also attached under its name, unless DuckDB reserves it."""
    with ExitStack() as stack:
        db = stack.enter_context(configured(duckdb.connect()))
        for name, store in stores.items():
            own = stack.enter_context(store.read())  # This migrates the store, and holds its file open.
            path = scalar(own, "SELECT path FROM duckdb_databases() WHERE database_name = current_database()")
            db.execute(f"ATTACH {sql_string(path)} AS {sql_identifier(_alias(name))} (READ_ONLY)")
        names = list(stores)
        views = [view for (view,) in db.execute(_VIEWS, [_alias(names[0])]).fetchall()]
        for view in views:
            db.execute(f"CREATE VIEW {view} AS {_union(names, view)}")
        _add_macros(db, names, views)
        yield db


def _alias(name: str) -> str:
    return f"{name} store" if name.lower() in _RESERVED else name


def _union(names: list[str], relation: str, suffix: str = "") -> str:
    owners = {name: sql_identifier(name + suffix if suffix else _alias(name)) for name in names}
    return " UNION ALL ".join(
        f"SELECT {sql_string(name)} AS series, * FROM {owners[name]}.{relation}" for name in names
    )


def _add_macros(db: DuckDBPyConnection, names: list[str], views: list[str]) -> None:
    """Add each public macro over all stores.

    A macro looks up its tables in the current database, so each store gets copies that name its own tables.
    """
    macros = records(db, _MACROS, _alias(names[0]))
    called = re.compile(rf"\binternal\.({'|'.join(macro['function_name'] for macro in macros)})\(")
    tables = re.compile(rf"(?<=FROM |JOIN )(internal\.|(?:{'|'.join(views)})\b)")
    for macro in sorted(macros, key=lambda macro: (macro["schema_name"] == "main", bool(called.search(macro["sql"])))):
        call = f"{macro['function_name']}({', '.join(macro['parameters'])})"
        marked = macro["sql"].replace("{", "{{").replace("}", "}}")
        marked = tables.sub(r"{store}.\1", called.sub(r"{schema}.\1(", marked))
        for name in names:
            store, schema = sql_identifier(_alias(name)), sql_identifier(f"{name} macros")
            body = marked.format(store=store, schema=schema)
            db.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}; CREATE MACRO {schema}.{call} AS TABLE {body}")
        if macro["schema_name"] == "main":
            db.execute(f"CREATE MACRO {call} AS TABLE {_union(names, call, ' macros')}")
