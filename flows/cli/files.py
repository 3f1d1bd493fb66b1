"""Commands that work on files, without a store."""

import logging
import sys
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from flows.cli import options
from flows.errors import ConfigError
from flows.outputs.text import plain_table, printable, write_csv

if TYPE_CHECKING:
    from flows.inputs.files import Files
    from flows.inputs.reading.result import Reading
    from flows.settings.installation import Settings

ROWS_SHOWN = 5

log = logging.getLogger(__name__)


def _table_option(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description)


_file = partial(_table_option, "FILE")


Cases = Annotated[Path | None, _file("Reported cases, rates or shares, by day or week.")]
LineList = Annotated[Path | None, _file("Onset and report dates. Alone, it gives the cases too.")]
Delay = Annotated[Path | None, _file("A delay distribution, instead of a line list.")]
Geography = Annotated[Path | None, _file("Populations and parents.")]
Indicators = Annotated[Path | None, _file("Auxiliary signals.")]
Ascertainment = Annotated[Path | None, _file("Infections per reported case.")]
Texts = list[str] | None
Columns = Annotated[Texts, _table_option("OURS=THEIRS", "A column's name in the file, such as value=Fälle.")]
Values = Annotated[Texts, _table_option("UNIT", "counts, cumulative, rates, percent or proportion.")]
DateOrder = Annotated[Texts, _table_option("dmy|mdy|ymd", "For dates that could be read two ways.")]
Decimal = Annotated[Texts, _table_option(".|,", "The decimal mark.")]
Encoding = Annotated[Texts, _table_option("NAME", "Such as cp1252.")]
Sheet = Annotated[Texts, _table_option("NAME", "A workbook's sheet, or an archive's member.")]
Across = Annotated[Texts, _table_option("places|signals", "The table has a column for each of these.")]
Signal = Annotated[Texts, _table_option("NAME", "The name of an indicator in a table without names.")]
OnsetIf = Annotated[Texts, _table_option("COLUMN=VALUE", "An onset counts only in such rows.")]
Weeks = Annotated[Texts, _table_option("iso|mmwr", "The calendar of week codes.")]
DatedBy = Annotated[Texts, _table_option("first|last", "Which day of its week a row's date is.")]
Where = Annotated[Texts, _table_option("COLUMN=VALUE", "Read only such rows.")]
SumOver = Annotated[Texts, _table_option("COLUMN", "Add up its groups, such as ages.")]
Absent = Annotated[Texts, _table_option("missing|zero", "What a row that is not there means.")]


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
    column: Columns = None,
    values: Values = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    across: Across = None,
    signal: Signal = None,
    onset_if: OnsetIf = None,
    weeks: Weeks = None,
    dated_by: DatedBy = None,
    where: Where = None,
    sum_over: SumOver = None,
    absent: Absent = None,
    data: options.Data = None,
    config: options.Config = None,
    overrides: options.Overrides = None,
) -> None:
    """Print one nowcast as CSV, straight from files.

    An option on how to read can name its table, as in --date-order linelist:dmy.
    """
    from flows.cli.table_flags import named_files
    from flows.inputs.validation.findings import warn
    from flows.runs import estimate as one_off

    if (delay_mean is None) != (delay_sd is None):
        raise typer.BadParameter("Give --delay-mean and --delay-sd together.")
    given = [] if delay_mean is None else [f"model.delay.mean={delay_mean}", f"model.delay.sd={delay_sd}"]
    files, settings = named_files(context.params, [*(overrides or ()), *given])
    if not files.keys() & {"cases", "linelist"}:
        raise ConfigError("Give --cases or --linelist.")
    if {"cases", "linelist"} <= files.keys() and settings.model.delay:
        log.warning("The line list is not used: the delay's mean and standard deviation are given too.")
    nowcast, findings = one_off.estimate(files, as_of, settings)
    for finding in findings:
        if finding.name == "usable_delays" and finding.success:
            log.info("%s", finding)
    warn(findings)
    for message in one_off.warnings(nowcast):
        log.warning("%s", message)
    if predictions:
        write_csv(sys.stdout, one_off.PREDICTION_COLUMNS, one_off.prediction_rows(nowcast))
    else:
        write_csv(sys.stdout, one_off.COLUMNS, one_off.rows(nowcast))


def check(
    context: typer.Context,
    cases: Cases = None,
    linelist: LineList = None,
    delay: Delay = None,
    geography: Geography = None,
    indicators: Indicators = None,
    ascertainment: Ascertainment = None,
    rows: Annotated[bool, typer.Option("--rows", help="Only print the table as it was read, as CSV.")] = False,
    column: Columns = None,
    values: Values = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    across: Across = None,
    signal: Signal = None,
    onset_if: OnsetIf = None,
    weeks: Weeks = None,
    dated_by: DatedBy = None,
    where: Where = None,
    sum_over: SumOver = None,
    absent: Absent = None,
    data: options.Data = None,
    config: options.Config = None,
    overrides: options.Overrides = None,
) -> None:
    """Show how files are read, and what validation finds.

    Without files, it checks the settings and the files that they name. Nothing is stored.
    An option on how to read can name its table, as in --date-order linelist:dmy.
    """
    from flows.cli.table_flags import named_files
    from flows.inputs.files import read_files

    files, settings = named_files(context.params, overrides or ())
    if rows:
        readings = [reading for reading in read_files(files) if reading.kind != "geography" or len(files) == 1]
        if len(readings) != 1:
            raise ConfigError("--rows prints one table. Name one file, and a geography if you wish.")
        write_csv(sys.stdout, list(readings[0].frame), _plain_rows(readings[0].frame))
    elif not files and not settings.sources:
        raise ConfigError("Name a file, as in --cases cases.csv, or a folder with --data.")
    elif not _check_files(files, settings):
        raise typer.Exit(1)


def init(
    preset: Annotated[Literal["paper"] | None, typer.Option(help="The paper's sources, for replay.")] = None,
    config: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path("nowcast.toml"),
) -> None:
    """Write a commented nowcast.toml."""
    from importlib.resources import files

    if config.exists():
        raise ConfigError(f"{config} exists, and was left as it is. Move it, or name another with --config.")
    config.write_bytes(files("flows.settings").joinpath("presets", f"{preset or 'default'}.toml").read_bytes())
    print(f"Wrote {config}. Edit it, then try `nowcast check` and `nowcast run`.")


def _check_files(files: "Files", settings: "Settings") -> bool:
    from flows.inputs.files import read_files
    from flows.inputs.validation.findings import failed
    from flows.inputs.validation.inputs import check_input
    from flows.inputs.validation.suite import run_suite

    if settings.sources:
        print(f"Settings, where they differ from the defaults:\n{printable(settings.summary())}\n")
    usable, geography = True, None
    for reading in read_files(files):
        geography = reading.frame if reading.kind == "geography" else geography
        findings = check_input(reading.origin, reading, geography, settings.model, run_suite)
        _show_reading(reading)
        notes = {note.check for note in reading.notes} | {"usable_delays"}
        for finding in findings:
            if not finding.success or finding.name in notes:
                print(f"  {'note' if finding.success else finding.severity}: {printable(finding.message)}")
        errors = failed(findings, "error")
        usable &= not errors
        passed = sum(finding.success for finding in findings)
        print(f"  {passed} of {len(findings)} checks passed. A run would {'reject' if errors else 'accept'} it.\n")
    return usable


def _show_reading(reading: "Reading") -> None:
    from flows.inputs.reading.names import SERIES
    from flows.inputs.reading.rhythm import REST_OF_WEEK, weekly_rows

    print(f"{printable(reading.origin)}, as {reading.kind}")
    for label, value in reading.understood.items():
        print(f"  {label}: {printable(value)}")
    first = reading.frame.head(ROWS_SHOWN)
    if reading.kind in SERIES and "weeks" in reading.understood:
        starts = first.time_value.mask(weekly_rows(reading.frame, 1)[:ROWS_SHOWN], first.time_value - REST_OF_WEEK)
        first = first.assign(covers=starts.dt.strftime("%a %F to ") + first.time_value.dt.strftime("%a %F"))
    head = plain_table(list(first), _plain_rows(first))
    print("", *(f"    {line}" for line in head.splitlines()), "", sep="\n")


def _plain_rows(frame: Any) -> list[list[object]]:
    days = {name: column.dt.date for name, column in frame.select_dtypes("datetime").items()}
    return frame.assign(**days).astype(object).where(frame.notna(), None).to_numpy().tolist()
