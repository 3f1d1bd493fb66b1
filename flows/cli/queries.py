"""Commands that only read the store."""

import sys
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from flows.cli import options
from flows.cli.console import show
from flows.errors import NowcastError
from flows.outputs.text import plain_table, printable, write_csv

ROWS_SHOWN = 1000
ROWS_AT_ONCE = 10_000

RunId = Annotated[int | None, typer.Argument(metavar="[RUN_ID]", show_default=False)]


def sql(
    query: str,
    csv: Annotated[bool, typer.Option("--csv", help="Print every row, as CSV.")] = False,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
) -> None:
    """Run a read-only query."""
    import duckdb

    with options.find_store(store, config, data).read() as db:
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


def status(
    max_age: Annotated[int, typer.Option(min=0, metavar="DAYS", help="Of the newest nowcast, if healthy.")] = 1,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
) -> None:
    """Show the newest run. Exit 1 if it failed or is overdue."""
    from flows.outputs import tables
    from flows.service.health import health
    from flows.settings.loading import load_settings
    from storage.store import Store

    settings = load_settings(config, data, store, with_sources=False)
    with Store(settings.store).read() as db:
        healthy, message, run_id = health(db, settings.today(), max_age)
        print(f"{'OK' if healthy else 'PROBLEM'}: {printable(message)}")
        if run_id is not None:
            show([tables.latest(db, run_id, 10)])
            show(table(db, run_id) for table in (tables.freshness, tables.validation, tables.revisions))
    raise typer.Exit(0 if healthy else 1)


def lineage(
    run_id: RunId = None,
    as_of: options.Published = None,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
) -> None:
    """Show what made a nowcast."""
    from flows.outputs import tables

    loads = """
        SELECT load_id, source, origin, mode, load_date, rows_stored, rows_deleted, issues_assumed, hash
        FROM run_loads JOIN loads USING (load_id) WHERE run_id = $run
        QUALIFY row_number() OVER (PARTITION BY source ORDER BY load_id DESC) <= 3 ORDER BY load_id"""
    with options.find_store(store, config, data).read() as db:
        run_id = _find_run(db, run_id, as_of)["run_id"]
        for field, value in tables.provenance(db, run_id).rows:
            print(f"{field:17} {printable(value)}")
        show([tables.sources(db, run_id), tables.queried(db, "Their newest loads", loads, run=run_id)])
        print("An assumed issue was not observed: it comes from the source's lag.")
        show([tables.validation(db, run_id), tables.methods(db, run_id)])


def verify(
    run_id: RunId = None,
    as_of: options.Published = None,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
) -> None:
    """Recompute a nowcast from the store, and compare."""
    from flows.runs.verify import verify as recompute

    with options.find_store(store, config, data).read() as db:
        print(printable(recompute(db, _find_run(db, run_id, as_of))))


def report(
    as_of: options.Published = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: report.html in the store.")] = None,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
) -> None:
    """Write the report, one HTML file that works offline."""
    from flows.outputs.report.page import write_report

    found = options.find_store(store, config, data)
    out = out or found.folder / (f"report-{as_of}.html" if as_of else "report.html")
    with found.read() as db:
        write_report(db, out, as_of)
    print(out)


def export(
    form: Annotated[Literal["csv", "parquet", "hubverse"], typer.Option("--format")] = "csv",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to put the files.")] = Path("export"),
    as_of: options.Published = None,
    every_date: Annotated[bool, typer.Option("--all", help="Every published date.")] = False,
    model_id: Annotated[str, typer.Option(metavar="TEAM-MODEL", help="For hubverse files.")] = "team-nowcast",
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
) -> None:
    """Write nowcasts as CSV, Parquet or hubverse files."""
    from flows.outputs.export import export_hub, export_tables
    from storage.runs import published_dates

    if every_date and as_of:
        raise typer.BadParameter("Give --as-of or --all, not both.")
    with options.find_store(store, config, data).read() as db:
        newest = _find_run(db, None, as_of)["as_of"]
        dates = published_dates(db) if every_date else [newest]
        files = export_hub(db, dates, out, model_id) if form == "hubverse" else export_tables(db, dates, out, form)
    print(*files, sep="\n")


def _find_run(db: Any, run_id: int | None, as_of: date | None) -> dict[str, Any]:
    from storage.runs import find_run

    if run_id is not None and as_of:
        raise typer.BadParameter("Give a run's id or --as-of, not both.")
    return find_run(db, run_id, as_of)


def _all_rows(result: Any) -> Iterator[tuple]:
    while rows := result.fetchmany(ROWS_AT_ONCE):
        yield from rows
