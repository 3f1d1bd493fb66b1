"""The `nowcast` command. Each command imports what it needs when it runs, so that the light ones start at once."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from flows.cli import exporting, files, pages, queries, research, running, status, withdrawing
from flows.cli.console import log_to_stderr, write_utf8
from flows.errors import describe

OBJECTS_PER_COLLECTION = 50_000  # At Python's default, a command spends up to half a second looking for garbage.

app = typer.Typer(
    help="Daily, versioned nowcasts of infections from delayed and revised case reports.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _command in (
    *(running.demo, files.init, files.check, files.estimate, running.run, running.backfill, running.serve),
    withdrawing.withdraw,
    *(status.status, queries.sql, pages.report, pages.brief, exporting.export, queries.lineage, queries.verify),
    *(research.evaluate, research.study),
):
    app.command()(_command)

log = logging.getLogger(__name__)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("infection-nowcast"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Always ends in SystemExit. NOWCAST_DEBUG=1 shows the traceback of a failure."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    write_utf8()
    log_to_stderr()
    try:
        app(arguments, prog_name="nowcast")
    except Exception as error:
        if os.environ.get("NOWCAST_DEBUG"):
            raise
        log.error("%s", describe(error))
        sys.exit(1)
    except BaseException as error:
        if type(error).__name__ != "TerminationSignal":  # Prefect's form of SIGTERM.
            raise
        sys.exit(128 + signal.SIGTERM)
