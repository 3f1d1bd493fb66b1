"""Several stores as one database, whose relations have a leading column `series`."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

import duckdb
from duckdb import DuckDBPyConnection

from storage.rows import records, scalar
from storage.store import Store, configured

_TAKEN = ("information_schema", "pg_catalog", "main", "internal", "memory", "system", "temp")
_VIEWS = "SELECT view_name FROM duckdb_views() WHERE database_name = ? AND schema_name = 'main' AND NOT internal"
_MACROS = """
    SELECT schema_name, function_name, parameters, macro_definition AS sql FROM duckdb_functions()
    WHERE database_name = ? AND function_type = 'table_macro' AND NOT internal"""


@contextmanager
def read_together(stores: Mapping[str, Store]) -> Iterator[DuckDBPyConnection]:
    """Each store is also attached under its name, unless DuckDB has a use for it."""
    with ExitStack() as stack:
        db = stack.enter_context(configured(duckdb.connect()))
        for name, store in stores.items():
            own = stack.enter_context(store.read())  # Migrated, and kept from going away.
            path = scalar(own, "SELECT path FROM duckdb_databases() WHERE database_name = current_database()")
            db.execute(f"ATTACH {_text(path)} AS {_identifier(_alias(name))} (READ_ONLY)")
        names = list(stores)
        views = [view for (view,) in db.execute(_VIEWS, [_alias(names[0])]).fetchall()]
        for view in views:
            db.execute(f"CREATE VIEW {view} AS {_union(names, view)}")
        _add_macros(db, names, views)
        yield db


def _alias(name: str) -> str:
    return f"{name} store" if name.lower() in _TAKEN else name


def _text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _union(names: list[str], relation: str, suffix: str = "") -> str:
    return " UNION ALL ".join(
        f"SELECT {_text(name)} AS series, * FROM {_identifier(name + suffix if suffix else _alias(name))}.{relation}"
        for name in names
    )


def _add_macros(db: DuckDBPyConnection, names: list[str], views: list[str]) -> None:
    """A macro looks up its tables in the current database, so each store's are copied, naming their own."""
    macros = records(db, _MACROS, _alias(names[0]))
    called = re.compile(rf"\binternal\.({'|'.join(macro['function_name'] for macro in macros)})\(")
    tables = re.compile(rf"(?<=FROM |JOIN )(internal\.|(?:{'|'.join(views)})\b)")
    for macro in sorted(macros, key=lambda macro: (macro["schema_name"] == "main", bool(called.search(macro["sql"])))):
        call = f"{macro['function_name']}({', '.join(macro['parameters'])})"
        marked = macro["sql"].replace("{", "{{").replace("}", "}}")
        marked = tables.sub(r"{store}.\1", called.sub(r"{schema}.\1(", marked))
        for name in names:
            store, schema = _identifier(_alias(name)), _identifier(f"{name} macros")
            body = marked.format(store=store, schema=schema)
            db.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}; CREATE MACRO {schema}.{call} AS TABLE {body}")
        if macro["schema_name"] == "main":
            db.execute(f"CREATE MACRO {call} AS TABLE {_union(names, call, ' macros')}")
