"""Commands that only read the store."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from datetime import date
from typing import Annotated, Any

import typer

from flows.cli import options
from flows.cli.console import show
from flows.cli.series import Stores, find_stores, for_each
from flows.errors import NowcastError
from flows.outputs.text import plain_table, printable, write_csv

ROWS_SHOWN = 1000
ROWS_AT_ONCE = 10_000

log = logging.getLogger(__name__)

RunId = Annotated[int | None, typer.Argument(metavar="[RUN_ID]", show_default=False)]


def sql(
    query: str,
    csv: Annotated[bool, typer.Option("--csv", help="Print every row, as CSV.")] = False,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
    series: options.Series = None,
) -> None:
    """Run a read-only query.

    Over several series, each relation has a leading column `series`.
    """
    import duckdb

    stores = find_stores(store, config, data, series)
    with _read_all(stores) if stores.several else stores.only("A query").read() as db:
        try:
            result = db.execute(query)
            columns = [column[0] for column in (result.description if result else None) or ()]
            if not columns:
                raise NowcastError("The query is empty.")
            if csv:
                write_csv(sys.stdout, columns, _all_rows(result))
                return
            rows = result.fetchmany(ROWS_SHOWN + 1)
        except duckdb.Error as error:
            raise NowcastError(str(error)) from None
    print(plain_table(columns, rows[:ROWS_SHOWN]))
    if len(rows) > ROWS_SHOWN:
        print(f"… only the first {ROWS_SHOWN:,} rows are shown; --csv prints all.")


def lineage(
    run_id: RunId = None,
    as_of: options.Published = None,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
    series: options.Series = None,
) -> None:
    """Show what made a nowcast."""
    from flows.outputs import tables

    loads = """
        SELECT load_id, source, origin, mode, load_date, rows_stored, rows_deleted, issues_assumed, hash
        FROM run_loads JOIN loads USING (load_id) WHERE run_id = $run
        QUALIFY row_number() OVER (PARTITION BY source ORDER BY load_id DESC) <= 3 ORDER BY load_id"""

    def tell(db: Any, run: dict[str, Any]) -> None:
        run_id = run["run_id"]
        for field, value in tables.provenance(db, run_id).rows:
            print(f"{field:17} {printable(value)}")
        show([tables.sources(db, run_id), tables.queried(db, "Their newest loads", loads, run=run_id)])
        print("An assumed issue was not observed: it comes from the source's lag.")
        show(table for table in [tables.withdrawals(db, run_id)] if table.rows)
        show([tables.validation(db, run_id), tables.methods(db, run_id)])

    _each_run(find_stores(store, config, data, series), run_id, as_of, tell)


def verify(
    run_id: RunId = None,
    as_of: options.Published = None,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
    series: options.Series = None,
) -> None:
    """Recompute a nowcast from the store, and compare."""
    from flows.runs.verify import verify as recompute

    stores = find_stores(store, config, data, series)
    _each_run(stores, run_id, as_of, lambda db, run: print(printable(recompute(db, run))))


def _read_all(stores: Stores) -> AbstractContextManager[Any]:
    from storage.union import read_together

    found = {name: stores.of(name) for name in stores.names if stores.of(name).exists()}
    if not found:
        stores.of(stores.names[0]).require()
    for name in stores.names:
        if name not in found:
            log.warning("%s has no store yet, so it has no rows here.", name)
    return read_together(found)


def _each_run(stores: Stores, run_id: int | None, as_of: date | None, work: Callable[[Any, dict], None]) -> None:
    from storage.runs import find_run

    if run_id is not None and as_of:
        raise typer.BadParameter("Give a run's id or --as-of, not both.")
    if run_id is not None:
        stores.only("A run's id")

    def open_run(name: str | None) -> None:
        with stores.of(name).read() as db:
            work(db, find_run(db, run_id, as_of))

    for_each(stores.names, open_run)


def _all_rows(result: Any) -> Iterator[tuple]:
    while rows := result.fetchmany(ROWS_AT_ONCE):
        yield from rows
