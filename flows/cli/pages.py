"""The commands that write pages for people to read."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from flows.cli import options
from flows.cli.series import Stores, configured, configured_series, find_stores, for_each, page_beside


def report(
    as_of: options.Published = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: report.html in the store.")] = None,
    map_file: Annotated[
        Path | None, typer.Option("--map", metavar="FILE", help="GeoJSON of the places. Default: the setting map.")
    ] = None,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
    series: options.Series = None,
) -> None:
    """Write the report, one HTML file that works offline. Several series get one each, and an overview."""
    from flows.outputs.report.overview import write_overview
    from flows.outputs.report.page import ReportOptions, write_report

    options.require_page(out, "--out")
    stores, usual = find_stores(store, config, data, series), f"report-{as_of}.html" if as_of else "report.html"
    overview = out if out and stores.several else stores.folder / usual
    is_linked = stores.several or (bool(stores.names) and out is None and overview.exists())

    def page(name: str | None) -> Path:
        if out is None:
            return stores.of(name).folder / usual
        return page_beside(out, name) if name and stores.several else out

    def report_options(name: str | None) -> ReportOptions:
        own = configured(stores, name, config, data)
        return ReportOptions(name, map_file or own.map, own.label, overview if is_linked else None)

    def write(name: str | None) -> None:
        with stores.of(name).read() as db:
            write_report(db, page(name), report_options(name), as_of)
        print(page(name))

    try:
        for_each(stores.names, write, headed=False)
    finally:
        if stores.several:
            pages, labels = {name: page(name) for name in stores.names}, _labels(stores, config, data)
            write_overview(stores.folder, pages, overview, as_of, report_options(None).map_file, labels)
            print(overview)


def brief(
    place: Annotated[str | None, typer.Option(metavar="CODE", help="Its code or name. One place needs none.")] = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to put the files.")] = Path("brief"),
    as_of: Annotated[date | None, options.date_option("--as-of", "Brief as on that day. Default: the newest.")] = None,
    store: options.StoreFolder = None,
    config: options.Config = None,
    data: options.Data = None,
    series: options.Series = None,
) -> None:
    """Write a page on one place across all series, as Markdown and HTML, with charts as PNG."""
    from flows.outputs.brief.document import write_brief
    from flows.outputs.brief.reading import read_sections

    if out.is_file() or out.suffix.lower() == ".html" or options.OTHER_FORMATS.fullmatch(out.suffix):
        advice = "It will hold brief.md, the charts, and brief.html, which a browser can print to PDF."
        raise typer.BadParameter(f"Name a folder, not the file {out.name}. {advice}", param_hint="--out")
    stores = find_stores(store, config, data, series)
    names: list[str | None] = [*stores.names] or [None]
    labels = _labels(stores, config, data)
    sections = read_sections([(name, stores.of(name), labels.get(name)) for name in names], place, as_of)
    print(*write_brief(sections, out), sep="\n")


def _labels(stores: Stores, config: Path | None, data: Path | None) -> dict[Any, str | None]:
    return {name: own.label for name, own in configured_series(stores, config, data).items()}
