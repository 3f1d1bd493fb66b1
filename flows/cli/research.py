"""Commands that score nowcasts."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from flows.cli import options
from flows.cli.console import show, silence_prefect
from flows.cli.series import find_stores, for_each, within
from flows.outputs.text import printable

Truth = Annotated[
    Literal["finalized", "observed"],
    typer.Option(case_sensitive=False, help="Deconvolved with hindsight, or the onsets of a complete line list."),
]
Since = Annotated[date | None, options.date_option("--since", "The first report that the truth uses. Default: all.")]
Figures = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: figures in the store.")]
SignalSets = Annotated[
    list[str] | None,
    typer.Option("--without", metavar="SIGNAL,...", help="Also refit the fusion without these signals. Repeatable."),
]


def evaluate(
    truth: Truth = "finalized",
    since: Since = None,
    without: SignalSets = None,
    figures: Figures = None,
    hub: Annotated[Path | None, typer.Option(metavar="FOLDER", help="A clone of a forecast hub to rank among.")] = None,
    target: Annotated[str | None, typer.Option(metavar="NAME", help="The one of that hub's to rank by.")] = None,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
    series: options.Series = None,
) -> None:
    """Score the stored nowcasts, and draw the paper's figures. With --hub, rank the predictions among its models."""
    if hub or target:
        if not hub or truth != "finalized" or since or without:
            raise typer.BadParameter("A leaderboard takes --hub and --target, but not --truth, --since or --without.")
        _rank(hub, target, figures, (store, config, data, series))
        return
    from flows.outputs.evaluation.evaluate import evaluate as score

    stores = find_stores(store, config, data, series)

    def evaluate_one(name: str | None) -> None:
        found = stores.of(name)
        found.require()
        if without:
            from flows.service.server import prefect_api
            from flows.settings.loading import load_settings

            settings = load_settings(config, data, with_sources=False).model_copy(update={"store": found.folder})
            silence_prefect()
            with prefect_api():
                from flows.outputs.evaluation.study import refit_without

                refit_without(settings, without)
        score(found, truth, since)
        _show_scores(found.folder, figures and within(figures, name))

    for_each(stores.names, evaluate_one)


def study(
    first: options.First,
    last: options.Last,
    only: Annotated[
        Literal["regularisation", "window", "truncation"] | None,
        typer.Option(case_sensitive=False, help="Run only this group of variants."),
    ] = None,
    truth: Truth = "finalized",
    since: Since = None,
    without: SignalSets = None,
    figures: Figures = None,
    data: options.Data = None,
    config: options.Config = None,
    store: options.StoreFolder = None,
    overrides: options.Overrides = None,
    series: options.Series = None,
) -> None:
    """Redo the paper's study: replay, variants and scores.

    Every tenth date compares the variants of the deconvolution, and the rest compare the methods. Resumable.
    """
    from flows.outputs.evaluation.evaluate import evaluate as score
    from flows.service.server import prefect_api
    from flows.settings.dates import date_range
    from flows.settings.loading import load_settings, wanted_series
    from storage.store import Store

    dates = date_range(first, last, 1)

    def study_one(name: str | None) -> None:
        parameters = options.flow_parameters(config, data, store, overrides, name)
        settings = load_settings(config, data, store, overrides or (), series=name)
        silence_prefect()
        with prefect_api():
            from flows.backfill import backfill
            from flows.outputs.evaluation.study import VARIANT_STEP, refit_without, run_variants

            backfill(first, last, **parameters)
            run_variants(settings, dates[::VARIANT_STEP], only)
            refit_without(settings, without or [], leave_out=dates[::VARIANT_STEP])
        score(Store(settings.store), truth, since, leave_out=dates[::VARIANT_STEP])
        _show_scores(settings.store, figures and within(figures, name))

    wanted = wanted_series(config, data, series, overrides or ())
    if any(own.grouped and own.group is None for own in wanted):
        raise typer.BadParameter("The study is of one group at a time. Name it with --series.")
    for_each([own.name for own in wanted], study_one)


def _rank(
    hub: Path, target: str | None, figures: Path | None, where: tuple[Path | None, Path | None, Path | None, str | None]
) -> None:
    """where : the options store, config, data and series."""
    from flows.cli.hub_targets import assign_targets
    from flows.inputs.reading.account import listed
    from flows.outputs.hub.folder import tasks_path
    from flows.outputs.hub.tasks import read_hub
    from flows.outputs.leaderboard.board import leaderboard
    from flows.outputs.leaderboard.showing import board_tables, notes, write_board

    offered = read_hub(tasks_path(hub)).targets
    if target is None:
        raise typer.BadParameter(f"Name one of the hub's targets: {listed(offered)}.", param_hint="--target")
    stores, [series] = assign_targets(*where, [target], offered)
    with stores.of(series).read() as db:
        board = leaderboard(db, hub, target)
    show(board_tables(board))
    print(
        "",
        *map(printable, notes(board)),
        "",
        *write_board(board, figures or stores.of(series).folder / "figures"),
        sep="\n",
    )


def _show_scores(folder: Path, figures: Path | None) -> None:
    from flows.outputs.evaluation.figures import draw_figures
    from flows.outputs.evaluation.summary import score_tables
    from storage.store import Store

    with Store(folder).read() as db:
        show(score_tables(db))
        drawn = draw_figures(db, figures or folder / "figures")
    print(f"\nThe relation scores has every figure, with its interval. {len(drawn)} plots are in {drawn[0].parent}.")
