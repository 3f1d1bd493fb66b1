"""The kinds of table, and what a user can declare about one."""

import re
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from nowcast.settings import Section

# In the order of loading: the geography first, since reading the others consults it.
Kind = Literal["geography", "cases", "linelist", "delay", "indicators", "ascertainment"]
KINDS: tuple[Kind, ...] = get_args(Kind)

# The columns that are usually of one kind of table, to which a --column then goes.
OWN_COLUMNS: dict[Kind, tuple[str, ...]] = {
    "linelist": ("onset_date", "report_date", "count", "case_id"),
    "delay": ("delay", "probability"),
    "geography": ("population", "parent", "name", "geo_type", "aliases"),
    "indicators": ("signal",),
}

MAX_UNUSABLE = 0.05

_TEXT = (".csv", ".tsv", ".txt", ".jsonl", ".ndjson", ".json")
SUFFIXES = (*_TEXT, *(f"{suffix}.gz" for suffix in _TEXT), ".parquet", ".xlsx", ".xls", ".ods", ".zip", ".csv.zip")

Texts = Annotated[tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str | int) else given)]
Where = dict[str, Annotated[Texts, Field(min_length=1)]]
Small = Annotated[str, AfterValidator(str.lower)]

_NUMBER = r"(?:0\.\d{3}\d*|\d{1,18}(?:[.,]\d{1,2}|\.\d{4,9})?)"  # Three other decimals could be thousands.
_BELOW, _UP_TO = "<|＜|less than|fewer than|under|below", "<=|=<|≤|⩽|up to|at most"
RANGE = rf"(?:{_UP_TO}|{_BELOW}) ?{_NUMBER}|{_NUMBER} ?(?:[-–—]|to|\.\.) ?{_NUMBER}"  # For both re and Arrow.


def range_of(text: str) -> tuple[float, float, bool] | None:
    """Its ends, and whether the upper one is included. A single number is both."""
    if re.fullmatch(rf"-?{_NUMBER}", text):
        return (number := float(text.replace(",", "."))), number, True
    if not re.fullmatch(RANGE, text, re.IGNORECASE):
        return None
    *first, most = (float(number.replace(",", ".")) for number in re.findall(r"\d+(?:[.,]\d+)?", text))
    least, included = first[0] if first else 0, bool(first or re.match(_UP_TO, text, re.IGNORECASE))
    return (least, most, included) if least < most else None


def _checked_meaning(text: str) -> str:
    if (text := text.strip().lower()) != "missing" and range_of(text) is None:
        raise ValueError("it must be a range such as 1-4 or <5, a number, or missing")
    return text


class TableOptions(Section):
    """What cannot, or should not, be guessed from the file."""

    columns: dict[Small, str] = Field({})  # Our name -> the file's, or "" to do without it.
    values: Literal["counts", "cumulative", "rates", "percent", "proportion", "level", "increments"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None  # A workbook's sheet, or a zip archive's member.
    across: Literal["places", "signals"] | None = None  # The table has a column of values for each of these.
    signal: str | None = None  # The name of the one indicator in a table without a signal column.
    onset_if: dict[str, str] = Field({})  # An onset counts only where these columns hold these values.
    imported: Where = Field({})  # A line list's rows with one of these values were infected elsewhere.
    weeks: Literal["iso", "mmwr"] | None = None  # The calendar of week codes.
    dated_by: Literal["first", "last"] | None = None  # Which day of its week a row's date is.
    where: Where = Field({})  # Only rows with one of these values are read.
    by: str | None = Field(None, min_length=1)  # A column, each of whose groups is a series of its own.
    sum_over: Texts = ()  # Columns whose groups are added up.
    absent: Literal["missing", "zero"] | None = None  # What it means that a place has no row for a day or week.
    zeros: Literal["missing", "zero"] | None = None  # What a value of 0 means.
    unlisted: Literal["keep", "drop"] | None = None  # What becomes of the rows of places that the geography lacks.
    # What marks and codes stand for.
    suppressed: dict[str, Annotated[str, AfterValidator(_checked_meaning)]] = Field({})
    strays: Literal["keep", "drop"] | None = None  # Rows dated after today, or far from the rest.
    max_unusable: float = Field(MAX_UNUSABLE, ge=0, le=1)  # The share of a column's cells that may be set aside.

    def of_group(self, group: str) -> Self:
        """Return the options that read one of the groups in the column `by`, or these if there is no such column."""
        if self.by is None:
            return self
        where = {name: values for name, values in self.where.items() if name.casefold() != self.by.casefold()}
        return self.model_copy(update={"by": None, "where": where | {self.by: (group,)}})
