"""The options that commands share."""

import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

OTHER_FORMATS = re.compile(r"\.(pdf|docx?|odt|rtf|pptx?|xlsx?|csv|json|md|png|jpe?g|svg)", re.IGNORECASE)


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
Series = Annotated[str | None, typer.Option("--series", metavar="NAME", help="Only this one. Default: every series.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting, such as model.max_delay=30.")
]
Experiment = Annotated[
    str | None,
    typer.Option("--experiment", parser=_parse_name, metavar="NAME", help="Keep the results out of `nowcasts`."),
]
ConfirmDeletions = Annotated[
    bool, typer.Option("--confirm-deletions", help="Accept a snapshot that was held back for what it deletes.")
]
First = Annotated[date, date_option("--from", "The first nowcast date.")]
Last = Annotated[date, date_option("--to", "The last nowcast date.")]
Published = Annotated[date | None, date_option("--as-of", "The nowcast date. Default: the newest.")]


def require_page(path: Path | None, option: str) -> None:
    """Refuse to write HTML under a name that promises another kind of file."""
    if path and OTHER_FORMATS.fullmatch(path.suffix):
        advice = f"Name it {path.with_suffix('.html').name}, which a browser can print to PDF."
        raise typer.BadParameter(f"The report is an HTML page, not {path.suffix}. {advice}", param_hint=option)


def flow_parameters(
    config: Path | None, data: Path | None, store: Path | None, overrides: list[str] | None, series: str | None
) -> dict:
    """Checked before Prefect starts, and with whole paths, since a scheduled run may start elsewhere.

    One series' own settings are checked only in its turn, so that a mistake in them does not stop the others.
    """
    from flows.settings.loading import config_file, kind_with_cases, load_settings, refuse_secrets, wanted_series

    refuse_secrets(overrides or ())
    settings = load_settings(config, data, store, overrides or ())
    paths = {"config": config_file(config, data), "data": settings.data, "store": settings.store}
    if wanted_series(config, data, series, overrides or ()):
        paths["data"] = data  # A series may have its own.
    else:
        kind_with_cases(settings)
    chosen = {"overrides": overrides, "series": series}
    return {name: path and str(path.resolve()) for name, path in paths.items()} | chosen
