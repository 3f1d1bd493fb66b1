"""The kinds of table, and what a user can declare about one."""

from typing import Literal, get_args

from pydantic import Field

from nowcast.settings import Section

# In the order of loading: the geography first, since reading the others consults it.
Kind = Literal["geography", "cases", "linelist", "delay", "indicators", "ascertainment"]
KINDS: tuple[Kind, ...] = get_args(Kind)

_TEXT = (".csv", ".tsv", ".txt", ".jsonl", ".ndjson", ".json")
SUFFIXES = (*_TEXT, *(f"{suffix}.gz" for suffix in _TEXT), ".parquet", ".xlsx", ".xls", ".ods", ".zip", ".csv.zip")


class TableOptions(Section):
    """What cannot, or should not, be guessed from the file."""

    columns: dict[str, str] = Field({})  # Our name -> the file's, or "" to do without it.
    values: Literal["counts", "cumulative", "rates"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None  # A workbook's sheet, or a zip archive's member.
    across: Literal["places", "signals"] | None = None  # The table has a column of values for each of these.
    signal: str | None = None  # The name of the one indicator in a table without a signal column.
    onset_if: dict[str, str] = Field({})  # An onset counts only where these columns hold these values.
