"""The command that says whether the service is keeping up, and what needs a look."""

import json
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli import options
from flows.cli.console import heading, show
from flows.cli.series import find_stores
from flows.outputs.text import Table, printable

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

    from storage.store import Store

PLACES_SHOWN, ALERTS_SHOWN = 10, 10

State = dict[str, Any]


def status(
    max_age: Annotated[int, typer.Option(min=0, metavar="DAYS", help="Of the newest nowcast, if healthy.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, for a monitor.")] = False,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
    series: options.Series = None,
) -> None:
    """Show the newest run and its alerts. Exit 1 if it failed or is overdue, in any series."""
    from flows.settings.loading import config_file, load_settings

    today = load_settings(config, data, store, with_sources=False).today()
    stores = find_stores(store, config_file(config, data), data, series)
    names: list[str | None] = [*stores.names] or [None]
    found = [_read(stores.of(name), name, today, max_age, as_json) for name in names]
    states = sorted((state for state, _ in found), key=lambda state: state["healthy"])
    healthy = all(state["healthy"] for state in states)
    if as_json:
        print(json.dumps({"healthy": healthy, "series": [state for state, _ in found]}, default=str, indent=2))
    else:
        _print_lead(states)
        for state, tables in found:
            heading(state["series"] if tables else None)
            show(tables)
    raise typer.Exit(0 if healthy else 1)


def _read(store: "Store", name: str | None, today: date, max_age: int, as_json: bool) -> tuple[State, list[Table]]:
    """Return a series' state, and unless it is for a monitor, its tables. Alerts are of the last date published."""
    from flows.outputs.alerts import standing_alerts
    from flows.service.health import health
    from storage.errors import StoreError
    from storage.runs import find_run, is_published

    state: State = {"series": name, "healthy": False, "message": "", "run_id": None, "as_of": None}
    state |= {"alerts": [], "warnings": [], "summary": []}
    try:
        with store.read() as db:
            state["healthy"], state["message"], newest = health(db, today, max_age)
            if is_published(db):
                run = find_run(db)
                alerts = [alert._asdict() | {"line": alert.line} for alert in standing_alerts(db, run["run_id"])]
                state |= {"run_id": run["run_id"], "as_of": run["as_of"], "alerts": alerts}
            if as_json:
                return state | _for_monitor(db, state, newest), []
            return state, [] if newest is None else _tables(db, newest)
    except StoreError as error:
        if name is None and not as_json:
            raise
        return state | {"message": str(error)}, []


def _tables(db: "DuckDBPyConnection", run_id: int) -> list[Table]:
    from flows.outputs import tables

    checks = tables.validation(db, run_id, tables.FEED_CHECKS)
    return [
        tables.summary(db, run_id, PLACES_SHOWN),
        tables.freshness(db, run_id),
        checks,
        tables.revisions(db, run_id),
    ]


def _for_monitor(db: "DuckDBPyConnection", state: State, newest: int | None) -> State:
    from flows.outputs import tables
    from storage.rows import records

    checks = Table("", [], []) if newest is None else tables.validation(db, newest)
    keys = ("geo_value", "name", "time_value", "kind", "detail", "raised_on")
    query = "SELECT * EXCLUDE (run_id, as_of) FROM summary WHERE run_id = ? ORDER BY geo_value"
    return {
        "alerts": [{key: alert[key] for key in keys} for alert in state["alerts"]],
        "warnings": [dict(zip(checks.columns, row, strict=True)) for row in checks.rows],
        "summary": records(db, query, state["run_id"]),
    }


def _print_lead(states: list[State]) -> None:
    prefixes = [f"{state['series']}: " if state["series"] else "" for state in states]
    for prefix, state in zip(prefixes, states, strict=True):
        print(f"{'OK' if state['healthy'] else 'PROBLEM'}: {printable(prefix + state['message'])}")
    for prefix, state in zip(prefixes, states, strict=True):
        for alert in state["alerts"][:ALERTS_SHOWN]:
            print(printable(f"ALERT: {prefix}{alert['line']}"))
        if more := len(state["alerts"][ALERTS_SHOWN:]):
            print(printable(f"ALERT: {prefix}There are {more:,} more, which the report and --json list."))
