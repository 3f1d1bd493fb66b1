"""What a run's values are called, so that every page and sentence names them alike."""

import re
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from nowcast.known import WEEK

DEFAULT_LABEL = "cases"
MEANS = {"percent": "share", "proportion": "share", "level": "level"}  # The units whose week is a mean, not a total.

_WORD = re.compile(r"(?<![\w./`-])cases(?![\w/`]|\.\w)")


class Terms(NamedTuple):
    """label : the setting of that name. delayed : a delay is known, so the trend is that of infections."""

    unit: str
    label: str | None
    delayed: bool
    period: int

    @property
    def things(self) -> str:
        return self.label or DEFAULT_LABEL

    @property
    def is_mean(self) -> bool:
        return self.unit in MEANS

    @property
    def per(self) -> str:
        """What follows a rate."""
        return "" if self.is_mean or self.unit == "counts" else " per 100,000"

    @property
    def name(self) -> str:
        """What the series is, as a title."""
        return capitalised(self.unit if self.is_mean and not self.label else self.things)

    @property
    def quantity(self) -> str:
        """What a value is, with its unit."""
        shows_unit = self.label and self.unit in ("percent", "proportion")
        return f"{self.name} ({self.unit})" if shows_unit else self.name + self.per

    @property
    def measure(self) -> str:
        """What a value is, as the subject of a sentence, such as "rate of flu admissions"."""
        kind = MEANS.get(self.unit, "number" if self.unit == "counts" else "rate")
        return kind if self.is_mean and not self.label else f"{kind} of {self.things}"

    @property
    def few(self) -> str:
        """The note on a place whose values are too small for a sure trend."""
        return "small values" if self.is_mean else f"few {self.things}"

    def axis(self, period: int) -> str:
        return self.quantity + ("" if self.is_mean else " a week" if period == WEEK else " a day")

    def relabelled(self, text: str) -> str:
        """Put the label into one of the model's messages, but not into a file's or a setting's name."""
        return _WORD.sub(lambda _: "values" if self.is_mean else self.things, text)


def capitalised(text: str) -> str:
    """Start with a capital, and leave the rest as it is written."""
    return text[:1].upper() + text[1:]


def read_terms(db: DuckDBPyConnection, run_id: int, label: str | None = None) -> Terms:
    """Without a label from the settings, an earlier date is given that of the newest run."""
    query = """
        SELECT unit, (SELECT arg_max_null(label, run_id) FROM internal.runs WHERE kind <> 'experiment' OR run_id = $1),
            EXISTS (FROM internal.delays WHERE run_id = $1),
            (SELECT max(period) FROM internal.summaries WHERE run_id = $1)
        FROM runs WHERE run_id = $1"""
    [(unit, stored, delayed, period)] = db.execute(query, [run_id]).fetchall()
    return Terms(unit, label or stored, delayed, period or 1)
