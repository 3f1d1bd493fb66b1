"""Commands that run flows."""

import logging
import signal
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from flows.cli import options
from flows.cli.console import PLACES_SHOWN, heading, show, silence_prefect
from flows.cli.series import within
from flows.errors import NowcastError, describe
from flows.runs.series import SeriesFailed, each_series

log = logging.getLogger(__name__)


def run(
    as_of: Annotated[date | None, options.date_option("--as-of", "Default: today, after any missed days.")] = None,
    data: options.Data = None,
    config: options.Config = None,
    store: options.StoreFolder = None,
    experiment: options.Experiment = None,
    confirm_deletions: options.ConfirmDeletions = False,
    overrides: options.Overrides = None,
    series: options.Series = None,
) -> None:
    """Load every source, and publish one day's nowcast. Alerts and failures go to the webhook, if one is set."""
    try:
        parameters = options.flow_parameters(config, data, store, overrides, series)
        _run(as_of, experiment, confirm_deletions, parameters)
    except Exception as error:
        if not experiment:
            _send_failure(error, config, data)
        raise


def backfill(
    first: options.First,
    last: options.Last,
    every: Annotated[int, typer.Option(min=1, metavar="N", help="Days between dates.")] = 1,
    data: options.Data = None,
    config: options.Config = None,
    store: options.StoreFolder = None,
    experiment: options.Experiment = None,
    confirm_deletions: options.ConfirmDeletions = False,
    overrides: options.Overrides = None,
    series: options.Series = None,
) -> None:
    """Nowcast many dates, each from its own past. Resumable."""
    from flows.settings.dates import date_range

    dates = date_range(first, last, every)
    parameters = options.flow_parameters(config, data, store, overrides, series)

    def publish() -> Any:
        from flows.backfill import backfill as flow

        return flow(first, last, every, experiment=experiment, confirm_deletions=confirm_deletions, **parameters)

    def show_count(name: str | None, made: int) -> None:
        print(f"Published {made} of {len(dates)} dates{'.' if made == len(dates) else '; the rest were already done.'}")

    _run_flow(publish, show_count)


def serve(
    data: options.Data = None,
    config: options.Config = None,
    store: options.StoreFolder = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="Of the UI, on loopback.")] = 4200,
    name: Annotated[str, typer.Option(help="Of the deployment. Each store on one server needs its own.")] = "daily",
    overrides: options.Overrides = None,
    series: options.Series = None,
) -> None:
    """Run the daily schedule, with the Prefect server and its UI."""
    from flows.service.server import prefect_api
    from flows.settings.loading import kind_with_cases, load_settings, wanted_series

    if not (name.isascii() and name.replace("-", "").isalnum() and name == name.lower()):
        raise typer.BadParameter("Use small letters, digits and dashes.", param_hint="--name")
    parameters = options.flow_parameters(config, data, store, overrides, series)
    settings = load_settings(config, data, store, overrides or ())
    wanted = wanted_series(config, data, series, overrides or ())
    each_series(
        [own.series for own in wanted if own.series],
        lambda name: kind_with_cases(load_settings(config, data, store, overrides or (), series=name)),
    )
    names = [name for own in wanted for name in own.held(settings.store) or [own.name_of("")]]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with prefect_api(settings.store / "prefect", port):
        from flows.service.schedule import serve_daily

        serve_daily(name, settings, parameters, names)


def demo(
    folder: Annotated[Path, typer.Option(metavar="DIR", help="Where to put its files.")] = Path("demo"),
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new store. Default: store in that folder.")
    ] = None,
) -> None:
    """Nowcast two weeks of a simulated outbreak, offline."""
    from flows.service.server import prefect_api

    store = store or folder / "store"
    silence_prefect()
    with prefect_api():
        from flows.demo.run import run_demo

        run_id = run_demo(folder, store)
    print("A SIMULATED outbreak: no place or case here is real.")
    _show_run(store, run_id)
    print(f'Query:  nowcast sql --store {store} "FROM nowcasts LIMIT 5"')


def _send_failure(error: Exception, config: Path | None, data: Path | None) -> None:
    from flows.outputs.webhook import call_webhook
    from flows.settings.loading import webhook_of

    try:
        if webhook := webhook_of(config, data):
            cause = " `nowcast status` gives the cause." * isinstance(error, SeriesFailed)
            call_webhook(webhook, f"Nowcast: a run failed. {describe(error)}{cause}")
    except NowcastError as further:
        log.warning("The failure was not sent. %s", further)


def _run(as_of: date | None, experiment: str | None, confirm_deletions: bool, parameters: dict[str, Any]) -> None:
    folder = Path(parameters["store"])

    def publish() -> Any:
        from flows.daily import daily

        return daily(as_of, experiment=experiment, confirm_deletions=confirm_deletions, **parameters)

    def show_run(name: str | None, run_id: int | None) -> None:
        if run_id is not None:
            _show_run(within(folder, name), run_id)

    _run_flow(publish, show_run, None if experiment else folder / "report.html")


def _run_flow(flow: Callable[[], Any], tell: Callable[[str | None, Any], None], overview: Path | None = None) -> None:
    """`tell` is given each series' result, even if another has failed."""
    from flows.service.server import prefect_api

    silence_prefect()
    failure = None
    try:
        with prefect_api():
            results = flow()
    except SeriesFailed as error:
        failure, results = error, error.done
    for name, result in results.items() if isinstance(results, dict) else [(None, results)]:
        heading(name)
        tell(name, result)
    if isinstance(results, dict) and overview and overview.exists():
        print(f"\nOverview: {overview}")
    if failure:
        raise failure


def _show_run(folder: Path, run_id: int) -> None:
    from flows.outputs import tables
    from flows.outputs.alerts import alert_table, standing_alerts
    from storage.runs import find_run
    from storage.store import Store

    with Store(folder).read() as db:
        run, places = find_run(db, run_id), max(row[1] for row in tables.methods(db, run_id).rows)
        print(f"Published run {run_id} as of {run['as_of']}, for {places:,} place{'s' * (places > 1)}.")
        show([alert_table(alerts, PLACES_SHOWN)] if (alerts := standing_alerts(db, run_id)) else [])
        show([tables.summary(db, run_id, PLACES_SHOWN)])
    if (report := folder / "report.html").exists() and not run["experiment"]:
        print(f"\nReport: {report}")
