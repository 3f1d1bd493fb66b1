"""Commands that work on files, without a store."""

import logging
import sys
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from flows.cli import options
from flows.cli.console import PLACES_SHOWN, heading, show
from flows.cli.series import page_beside
from flows.errors import ConfigError, NowcastError
from flows.imports import import_quickly
from flows.outputs.text import write_csv

if TYPE_CHECKING:
    from flows.cli.table_flags import Files
    from flows.inputs.files import Input
    from flows.outputs.report.overview import Column
    from flows.runs.estimate import Estimate
    from flows.settings.installation import Settings
    from flows.settings.sources import SourceSettings

READY = "`nowcast check` tries its sources, `nowcast run` publishes today, and `nowcast serve` does so daily."

log = logging.getLogger(__name__)


def _table_option(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description)


_file = partial(_table_option, "FILE")


Cases = Annotated[Path | None, _file("Reported cases, rates or shares, by day or week.")]
LineList = Annotated[Path | None, _file("Onset and report dates, or onsets only. Alone, it gives the cases too.")]
Delay = Annotated[Path | None, _file("A delay distribution, instead of a line list.")]
Geography = Annotated[Path | None, _file("Populations and parents.")]
Indicators = Annotated[Path | None, _file("Auxiliary signals.")]
Ascertainment = Annotated[Path | None, _file("Infections per reported case.")]
Texts = list[str] | None
Columns = Annotated[Texts, _table_option("OURS=THEIRS", "A column's name in the file, such as value=Fälle.")]
Values = Annotated[Texts, _table_option("UNIT", "counts, cumulative, rates, percent, proportion, level or increments.")]
DateOrder = Annotated[Texts, _table_option("dmy|mdy|ymd", "For dates that could be read two ways.")]
Decimal = Annotated[Texts, _table_option(".|,", "The decimal mark.")]
Encoding = Annotated[Texts, _table_option("NAME", "Such as cp1252.")]
Sheet = Annotated[Texts, _table_option("NAME", "A workbook's sheet, or an archive's member.")]
Across = Annotated[Texts, _table_option("places|signals", "The table has a column for each of these.")]
Signal = Annotated[Texts, _table_option("NAME", "The name of an indicator in a table without names.")]
OnsetIf = Annotated[Texts, _table_option("COLUMN=VALUE", "An onset counts only in such rows.")]
Imported = Annotated[Texts, _table_option("COLUMN=VALUE", "Such cases can infect others, but were infected elsewhere.")]
Weeks = Annotated[Texts, _table_option("iso|mmwr", "The calendar of week codes.")]
DatedBy = Annotated[Texts, _table_option("first|last", "Which day of its week a row's date is.")]
Where = Annotated[Texts, _table_option("COLUMN=VALUE", "Read only such rows.")]
By = Annotated[Texts, _table_option("COLUMN", "A series for each of its groups, such as ages or pathogens.")]
SumOver = Annotated[Texts, _table_option("COLUMN", "Add up its groups, such as ages.")]
Absent = Annotated[Texts, _table_option("missing|zero", "What a row that is not there means.")]
Zeros = Annotated[Texts, _table_option("missing|zero", "What a value of 0 means.")]
Unlisted = Annotated[Texts, _table_option("keep|drop", "The rows of places that the geography lacks.")]
Suppressed = Annotated[Texts, _table_option("MARK=RANGE", "What a mark or code stands for, such as '*=1-4'.")]
Strays = Annotated[Texts, _table_option("keep|drop", "Rows dated after today, or far from the rest.")]
MaxUnusable = Annotated[Texts, _table_option("SHARE", "Of a column's cells that may be set aside. Default: 0.05.")]


def estimate(
    context: typer.Context,
    cases: Cases = None,
    linelist: LineList = None,
    delay: Delay = None,
    delay_mean: Annotated[float | None, typer.Option(metavar="DAYS", help="From onset to report.")] = None,
    delay_sd: Annotated[float | None, typer.Option(metavar="DAYS", help="Its standard deviation.")] = None,
    geography: Geography = None,
    indicators: Indicators = None,
    ascertainment: Ascertainment = None,
    as_of: Annotated[date | None, options.date_option("--as-of", "Default: when the newest cases were known.")] = None,
    predictions: Annotated[
        bool, typer.Option("--predictions", help="Print what recent days and the next four weeks will settle at.")
    ] = False,
    summary: Annotated[
        bool, typer.Option("--summary", help="Print each place's newest week, next week and trend.")
    ] = False,
    report: Annotated[Path | None, _file("Also write the report, as one HTML file.")] = None,
    column: Columns = None,
    values: Values = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    across: Across = None,
    signal: Signal = None,
    onset_if: OnsetIf = None,
    imported: Imported = None,
    weeks: Weeks = None,
    dated_by: DatedBy = None,
    where: Where = None,
    by: By = None,
    sum_over: SumOver = None,
    absent: Absent = None,
    zeros: Zeros = None,
    unlisted: Unlisted = None,
    suppressed: Suppressed = None,
    strays: Strays = None,
    max_unusable: MaxUnusable = None,
    series: options.Series = None,
    data: options.Data = None,
    config: options.Config = None,
    overrides: options.Overrides = None,
) -> None:
    """Print one nowcast as CSV, straight from files, and its summary on stderr.

    An option on how to read can name its table, as in --date-order linelist:dmy.
    """
    import_quickly("flows.runs.estimate")
    from flows.cli.table_flags import for_each_series
    from flows.outputs.alerts import alert_table, estimated_alerts
    from flows.outputs.summary import estimate_table
    from flows.runs import estimate as one_off

    if (delay_mean is None) != (delay_sd is None):
        raise typer.BadParameter("Give --delay-mean and --delay-sd together.")
    options.require_page(report, "--report")
    if predictions and summary:
        raise typer.BadParameter("Give --predictions or --summary, not both.")
    columns, rows_of = one_off.FORMS["summary" if summary else "predictions" if predictions else "nowcasts"]
    given = [] if delay_mean is None else [f"model.delay.mean={delay_mean}", f"model.delay.sd={delay_sd}"]
    header: list[list[str]] = []
    pages: list[tuple[Column, Path]] = []

    def print_rows(files: "Files", several: bool) -> None:
        estimated, name = _estimate(*files, as_of), files.settings.series if several else None
        if report:
            pages.extend(_write_report(estimated, files.settings, report, name))
        lead = {} if name is None else {"series": name}
        write_csv(
            sys.stdout, None if header else [*lead, *columns], ([*lead.values(), *row] for row in rows_of(estimated))
        )
        header.append(columns)
        if not summary:
            sys.stdout.flush()
            heading(name, sys.stderr)
            show([alert_table(alerts, PLACES_SHOWN)] if (alerts := estimated_alerts(estimated)) else [], sys.stderr)
            show([estimate_table(estimated, files.settings.label, PLACES_SHOWN)], sys.stderr)

    try:
        for_each_series(context.params, [*(overrides or ()), *given], print_rows, headed=False)
    finally:
        if report and pages:
            from flows.outputs.report.overview import write_columns

            write_columns(pages, report)
            log.info("Overview: %s", report)


def check(
    context: typer.Context,
    cases: Cases = None,
    linelist: LineList = None,
    delay: Delay = None,
    geography: Geography = None,
    indicators: Indicators = None,
    ascertainment: Ascertainment = None,
    rows: Annotated[bool, typer.Option("--rows", help="Only print the table as it was read, as CSV.")] = False,
    offline: Annotated[bool, typer.Option("--offline", help="Leave out the sources on the network.")] = False,
    column: Columns = None,
    values: Values = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    across: Across = None,
    signal: Signal = None,
    onset_if: OnsetIf = None,
    imported: Imported = None,
    weeks: Weeks = None,
    dated_by: DatedBy = None,
    where: Where = None,
    by: By = None,
    sum_over: SumOver = None,
    absent: Absent = None,
    zeros: Zeros = None,
    unlisted: Unlisted = None,
    suppressed: Suppressed = None,
    strays: Strays = None,
    max_unusable: MaxUnusable = None,
    series: options.Series = None,
    data: options.Data = None,
    config: options.Config = None,
    overrides: options.Overrides = None,
) -> None:
    """Show how tables are read, and what validation finds.

    Without files, it checks the settings, and fetches each of their sources. Nothing is stored.
    An option on how to read can name its table, as in --date-order linelist:dmy.
    """
    from flows.cli.checking import check_inputs, plain_rows
    from flows.cli.table_flags import chosen_series, for_each_series
    from flows.inputs.files import log_notes, read_files, sample_input

    header: list[list[str]] = []
    chosen = chosen_series(context.params, overrides or ())

    def check_one(files: "Files", several: bool) -> None:
        (inputs, others, settings), name = files, files.settings.series
        for own, source in others.items():
            if source.remote and (offline or (rows and not name)):
                log.warning("The source %s is left out, since it is on the network.", own)
            else:
                inputs.append(sample_input(own, source, settings.today()))
        if rows:
            readings = [reading for reading in read_files(inputs) if reading.kind != "geography" or len(inputs) == 1]
            if len(readings) != 1:
                raise ConfigError("--rows prints one table. Name one file, and a geography if you wish.")
            log_notes(replace(readings[0], notes=[note for note in readings[0].notes if note.warning]))
            frame = readings[0].frame
            if several and name not in [own.series for own in chosen]:
                frame.insert(0, "series", name)
            write_csv(sys.stdout, None if header else list(frame), plain_rows(frame))
            header.append(list(frame))
        elif not inputs and not settings.sources:
            raise ConfigError("Name a file, as in --cases cases.csv, or a folder with --data.")
        elif not check_inputs(inputs, settings):
            raise NowcastError("A run would fail.") if name else typer.Exit(1)

    if rows and len(chosen) > 1:
        raise ConfigError("--rows prints one table. Choose a series with --series, or name a file.")
    for_each_series(context.params, overrides or (), check_one, headed=not rows)


def init(
    preset: Annotated[
        Literal["us", "germany", "europe", "paper"] | None,
        typer.Option(case_sensitive=False, help="Today's feeds, or the paper's, for replay."),
    ] = None,
    config: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path("nowcast.toml"),
) -> None:
    """Write a commented nowcast.toml."""
    from importlib.resources import files

    if config.exists():
        raise ConfigError(f"{config} exists, and was left as it is. Move it, or name another with --config.")
    config.write_bytes(files("flows.settings").joinpath("presets", f"{preset or 'default'}.toml").read_bytes())
    steps = "Edit it, then try `nowcast check` and `nowcast run`." if preset in (None, "paper") else READY
    print(f"Wrote {config}. {steps}")


def _write_report(
    estimated: "Estimate", settings: "Settings", path: Path, name: str | None
) -> list[tuple["Column", Path]]:
    """Write one series' page. If it is one of several, return its part of their overview."""
    from flows.outputs.report.overview import estimated_column
    from flows.outputs.report.page import ReportOptions, in_memory, write_estimate

    page = path if name is None else page_beside(path, name)
    with in_memory(estimated, settings) as db:
        write_estimate(
            db, estimated, page, ReportOptions(settings.series, settings.map, settings.label, path if name else None)
        )
        log.info("Report: %s", page)
        return [] if name is None else [(estimated_column(db, estimated, settings), page)]


def _estimate(
    inputs: list["Input"], others: dict[str, "SourceSettings"], settings: "Settings", as_of: date | None
) -> "Estimate":
    from flows.inputs.files import source_input
    from flows.runs import estimate as one_off
    from nowcast.checks.findings import warn
    from nowcast.notebook.once import flag_messages

    kinds = {table.kind for table in inputs}
    for name, source in others.items():
        if source.kind in kinds or (source.remote and not settings.series):
            what = "table" if settings.series else "local file"
            log.warning("The source %s is left out: this command reads one %s of each kind.", name, what)
        else:
            inputs.append(source_input(name, source, as_of or settings.today(), settings.today()))
            kinds.add(source.kind)
    if not kinds & {"cases", "linelist"}:
        raise ConfigError("Give --cases or --linelist.")
    if {"cases", "linelist"} <= kinds and settings.model.delay:
        log.warning("The line list is not used: the delay's mean and standard deviation are given too.")
    estimated = one_off.estimate(inputs, as_of, settings)
    for finding in estimated.findings:
        if finding.name == "usable_delays" and finding.success:
            log.info("%s", finding)
    warn(estimated.findings, log)
    for message in flag_messages(estimated.nowcast, "After `nowcast run`, the relation flags has them all."):
        log.warning("%s", message)
    return estimated
