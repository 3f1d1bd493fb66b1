"""The command that takes a load back."""

import shlex
from datetime import date
from math import gcd
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options
from flows.cli.series import find_stores
from flows.outputs.text import printable

DATES_NAMED = 6


def withdraw(
    load_ids: Annotated[list[int], typer.Argument(metavar="LOAD_ID...", help="As in `nowcast lineage`.")],
    why: Annotated[str, typer.Option(metavar="TEXT", help="The reason, which is stored.")],
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
    series: options.Series = None,
) -> None:
    """Take a load back, so that later runs read as if it had never come.

    Nothing is deleted, and earlier runs still verify.
    """
    from storage import withdrawals
    from storage.rows import next_id

    if not why.strip():
        raise typer.BadParameter("The reason is empty.", param_hint="--why")
    chosen = find_stores(store, config, data, series).only("A load's id")
    chosen.require()
    with chosen.write() as draft:
        last_load = next_id(draft.db, "loads", "load_id") - 1
        loads = withdrawals.withdraw(draft.db, load_ids, why.strip())
        dates, repeats = withdrawals.dates_that_read(draft.db, load_ids), withdrawals.carried_rows(draft.db, last_load)
        draft.publish()
    for load in loads:
        line = "Withdrew load {load_id}: {rows_stored:,} rows of {source}, from {origin} on {load_date}.".format(**load)
        print(printable(line))
    for load in repeats:
        print(
            "Load {load_id} had {rows:,} of the same rows, which stay. If it is wrong too, withdraw it.".format(**load)
        )
    if not dates:
        print("No published nowcast saw it.")
        return
    where = {"--store": store, "--config": config, "--data": data, "--series": series}
    named = (
        ", ".join(map(str, dates))
        if len(dates) <= DATES_NAMED
        else f"{len(dates)} dates from {dates[0]} to {dates[-1]}"
    )
    print(f"The published nowcasts of {named} saw it.")
    print("Correct the source if you can. Then run them again, with any other options that your runs have:")
    print(f"  {_backfill_command(dates, where)}")


def _backfill_command(dates: list[date], where: dict[str, Path | str | None]) -> str:
    step = gcd(*((day - dates[0]).days for day in dates))
    span = {"--from": dates[0], "--to": dates[-1], "--every": step if step > 1 else None}
    return shlex.join(
        ["nowcast", "backfill", *(str(part) for pair in (span | where).items() if pair[1] for part in pair)]
    )
