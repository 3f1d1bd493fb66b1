"""The options that commands share."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from storage.store import Store


def _parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2021-01-14.") from None


def date_option(name: str, description: str) -> Any:
    return typer.Option(name, parser=_parse_date, metavar="DATE", help=description)


def _parse_name(text: str) -> str:
    if not text.strip():
        raise typer.BadParameter("The name is empty.")
    return text


Config = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="Settings. Default: ./nowcast.toml.")]
Data = Annotated[Path | None, typer.Option("--data", metavar="DIR", help="A folder with cases.csv and the like.")]
StoreFolder = Annotated[Path | None, typer.Option("--store", metavar="DIR", help="The store. Default: ./store.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting, such as model.max_delay=30.")
]
Experiment = Annotated[
    str | None,
    typer.Option("--experiment", parser=_parse_name, metavar="NAME", help="Keep the results out of `nowcasts`."),
]
ConfirmDeletions = Annotated[
    bool, typer.Option("--confirm-deletions", help="Accept a snapshot that deletes much of its history.")
]
First = Annotated[date, date_option("--from", "The first nowcast date.")]
Last = Annotated[date, date_option("--to", "The last nowcast date.")]
Published = Annotated[date | None, date_option("--as-of", "The nowcast date. Default: the newest.")]


def find_store(folder: Path | None, config: Path | None, data: Path | None) -> "Store":
    """The one that `run` would use with the same options."""
    from storage.store import Store

    if folder is None:
        from flows.settings.loading import load_settings

        folder = load_settings(config, data, with_sources=False).store
    return Store(folder)


def flow_parameters(config: Path | None, data: Path | None, store: Path | None, overrides: list[str] | None) -> dict:
    """Checked before Prefect starts, and with whole paths, since a scheduled run may start elsewhere."""
    from flows.settings.loading import config_file, kind_with_cases, load_settings, refuse_secrets

    refuse_secrets(overrides or ())
    settings = load_settings(config, data, store, overrides or ())
    kind_with_cases(settings)
    paths = {"config": config_file(config, data), "data": settings.data, "store": settings.store}
    return {name: path and str(path.resolve()) for name, path in paths.items()} | {"overrides": overrides}
