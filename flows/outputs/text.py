"""Keeping users' text as text in spreadsheets, Markdown and terminals."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

FORMULA_START = r"^[=+\-@\t\r]"

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_MARKUP = re.compile(r"[^\w ,%/']|_|:", re.ASCII)
_INLINE_MARKUP = re.compile(r"[\\`*_\[\]|~$#@]|:(?=//)|(?<=www)\.|(?<=\])\(", re.IGNORECASE)


class Table(NamedTuple):
    """`empty` is what to say if there are no rows."""

    title: str
    columns: list[str]
    rows: list[tuple[Any, ...]]
    empty: str = "None."


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return _CONTROLS.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def markdown(value: object) -> str:
    """With every mark that Markdown, HTML or a table could act on as a character reference."""
    text = " ".join(str(value).split())
    return _MARKUP.sub(lambda match: f"&#{ord(match[0])};" if match[0].isascii() else match[0], text)


def markdown_prose(text: str) -> str:
    """Escape only the marks that could act within a line, so that the file itself can be read and pasted."""
    escaped = _INLINE_MARKUP.sub(r"\\\g<0>", printable(" ".join(text.split())))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and re.match(FORMULA_START, value) else value


def write_csv(stream: TextIO, columns: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> None:
    """Without `columns`, the rows continue a table."""
    writer = csv.writer(stream, lineterminator="\n")
    if columns is not None:
        writer.writerow(map(cell, columns))
    writer.writerows(map(cell, row) for row in rows)


def replace_file(path: Path, text: str) -> None:
    """In one step, so a reader never sees half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(text, "utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def shown(value: object, exact: bool = False) -> str:
    """A value as a person reads it in a table: three digits of a number, or all before the point."""
    if isinstance(value, float) and exact:
        return f"{value:.15g}"
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() or abs(value) >= 99.95 else f"{value:#.3g}"
    return "" if value is None else printable(str(value))


def plain_table(columns: Sequence[str], rows: Sequence[Sequence[object]], exact: bool = False) -> str:
    """Aligned columns, numbers to the right. Nothing is cut off, so it can be searched and pasted."""
    cells = [list(map(printable, columns)), *([shown(value, exact) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [any(isinstance(row[i], int | float) for row in rows) for i in range(len(columns))]
    cells.insert(1, ["─" * width for width in widths])
    pads = [str.rjust if right else str.ljust for right in numeric]
    lines = ("  ".join(pad(text, width) for text, pad, width in zip(row, pads, widths, strict=True)) for row in cells)
    return "\n".join(line.rstrip() for line in lines)


def markdown_table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    body = [[markdown(shown(value)) for value in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in [columns, ["---"] * len(columns), *body])
