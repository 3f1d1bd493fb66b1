"""The kinds of table, and what a user can declare about one."""

from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from nowcast.settings import Section

# In the order of loading: the geography first, since reading the others consults it.
Kind = Literal["geography", "cases", "linelist", "delay", "indicators", "ascertainment"]
KINDS: tuple[Kind, ...] = get_args(Kind)

_TEXT = (".csv", ".tsv", ".txt", ".jsonl", ".ndjson", ".json")
SUFFIXES = (*_TEXT, *(f"{suffix}.gz" for suffix in _TEXT), ".parquet", ".xlsx", ".xls", ".ods", ".zip", ".csv.zip")

Texts = Annotated[tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str | int) else given)]
Where = dict[str, Annotated[Texts, Field(min_length=1)]]


class TableOptions(Section):
    """What cannot, or should not, be guessed from the file."""

    columns: dict[str, str] = Field({})  # Our name -> the file's, or "" to do without it.
    values: Literal["counts", "cumulative", "rates", "percent", "proportion"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None  # A workbook's sheet, or a zip archive's member.
    across: Literal["places", "signals"] | None = None  # The table has a column of values for each of these.
    signal: str | None = None  # The name of the one indicator in a table without a signal column.
    onset_if: dict[str, str] = Field({})  # An onset counts only where these columns hold these values.
    weeks: Literal["iso", "mmwr"] | None = None  # The calendar of week codes.
    dated_by: Literal["first", "last"] | None = None  # Which day of its week a row's date is.
    where: Where = Field({})  # Only rows with one of these values are read.
    sum_over: Texts = ()  # Columns whose groups are added up.
    absent: Literal["missing", "zero"] | None = None  # What it means that a place has no row for a day or week.
    zeros: Literal["missing", "zero"] | None = None  # What a value of 0 means.
    unlisted: Literal["keep", "drop"] | None = None  # What becomes of the rows of places that the geography lacks.
