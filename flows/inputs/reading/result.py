"""A table as it was understood."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from flows.settings.tables import Kind
from nowcast.known import Unit


class Note(NamedTuple):
    """Something that was merged, left out or looks wrong, and the number of rows it concerns."""

    check: str
    message: str
    rows: int = 0
    warning: bool = True


@dataclass(frozen=True)
class Reading:
    """A tidy table with one row per key (and issue).

    Text is `str`, dates are `datetime64`, and numbers are float64, except `delay`, which is int64. Every column
    is present, null where the input had none, except `issue`, which is present only if the input had it:

    cases, ascertainment : geo_value, time_value, value, [issue]. A null value with an issue is a deletion.
    indicators : signal, and the same. If any value of these two is suppressed, at_least and at_most give its range.
    linelist : geo_value (nullable), onset_date (nullable), report_date, count, [issue], [imported_count].
    delay : geo_value (nullable), time_value (nullable), delay, probability.
    geography : geo_value, population, parent, name, geo_type, [aliases] (all but the first nullable).

    origin : the file name or request, free of keys.
    understood : what was detected, as labels and values for a person to check.
    unit : what the values of the cases are.
    """

    kind: Kind
    origin: str
    frame: pd.DataFrame
    rows_read: int
    understood: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    unit: Unit = "counts"
