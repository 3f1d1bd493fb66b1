"""The command that writes a store's results as files."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from flows.cli import options
from flows.cli.series import find_stores, for_each, within


def export(
    form: Annotated[Literal["csv", "parquet", "hubverse"], typer.Option("--format", case_sensitive=False)] = "csv",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to put the files.")] = Path("export"),
    as_of: options.Published = None,
    every_date: Annotated[bool, typer.Option("--all", help="Every published date.")] = False,
    model_id: Annotated[str, typer.Option(metavar="TEAM-MODEL", help="For hubverse files.")] = "team-nowcast",
    tasks: Annotated[Path | None, typer.Option(metavar="FILE", help="The tasks.json of a hub to submit to.")] = None,
    target: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="One of that hub's. Repeatable. Default: hub_targets.")
    ] = None,
    hub_round: Annotated[date | None, options.date_option("--round", "Default: the one open on that date.")] = None,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
    series: options.Series = None,
) -> None:
    """Write nowcasts as CSV, Parquet or hubverse files, or a submission to a forecast hub.

    Several series get a folder each, but share a submission.
    """
    from flows.outputs.export import export_hub, export_tables
    from storage.runs import find_run, published_dates

    if every_date and (as_of or hub_round):
        raise typer.BadParameter(f"Give {'--as-of' if as_of else '--round'} or --all, not both.")
    if (tasks or target or hub_round) and not (tasks and form == "hubverse"):
        raise typer.BadParameter("A submission needs --format hubverse and --tasks FILE.")
    if tasks:
        from flows.cli.hub_targets import assign_targets
        from flows.outputs.hub.submission import Dates, Entry, submit
        from flows.outputs.hub.tasks import read_hub

        stores, assigned = assign_targets(store, config, data, series, target or [], read_hub(tasks).targets)
        entries = [Entry(name, stores.of(name), targets, bool(target)) for name, targets in assigned.items()]
        print(*submit(entries, Dates(as_of, every_date, hub_round), tasks, out, model_id), sep="\n")
        return
    stores = find_stores(store, config, data, series)

    def write(name: str | None) -> None:
        folder = within(out, name) if stores.several else out
        with stores.of(name).read() as db:
            newest = find_run(db, as_of=as_of)["as_of"]
            dates = published_dates(db) if every_date else [newest]
            if form == "hubverse":
                files = export_hub(db, dates, folder, model_id)
            else:
                files = export_tables(db, dates, folder, form)
        print(*files, sep="\n")

    for_each(stores.names, write, headed=False)
