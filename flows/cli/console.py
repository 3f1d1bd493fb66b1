"""Results go to stdout; progress, warnings and errors go to stderr."""

import io
import logging
import os
import sys
from collections.abc import Iterable
from typing import TextIO

from flows.outputs.text import Table, plain_table, printable
from flows.runs.series import series_prefix

PLACES_SHOWN = 15


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        text = self.format(record) if os.environ.get("NOWCAST_DEBUG") else record.getMessage()
        print(label + series_prefix() + printable(text), file=sys.stderr, flush=True)


_HANDLER = _Stderr()


def log_to_stderr() -> None:
    for package in ("flows", "nowcast", "storage"):
        logger = logging.getLogger(package)
        logger.setLevel(logging.INFO)
        logger.addHandler(_HANDLER)
        logger.propagate = False


def write_utf8() -> None:
    """Whatever the locale, so that no place's name can fail to print, and a redirected CSV is always UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")


def silence_prefect() -> None:
    """Its account of a flow, tracebacks included, still goes to the server. Call this before importing it."""
    if not os.environ.get("NOWCAST_DEBUG"):
        for handler in ("CONSOLE", "DEBUG"):
            os.environ.setdefault(f"PREFECT_LOGGING_HANDLERS_{handler}_LEVEL", "CRITICAL")


def heading(series: str | None, stream: TextIO | None = None) -> None:
    """Above one series' part of the output."""
    if series:
        print(f"\n══ {series} ══", file=stream)


def show(tables: Iterable[Table], stream: TextIO | None = None) -> None:
    for table in tables:
        body = plain_table(table.columns, table.rows) if table.rows else table.empty
        print(f"\n{printable(table.title)}\n{body}", file=stream)
