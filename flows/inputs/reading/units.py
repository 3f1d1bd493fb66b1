"""What the values of the cases are: counts, rates, shares or levels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, quoted
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.names import names_level, unit_named
from nowcast.known import WHOLE
from nowcast.tables.levels import course_of_levels

LARGEST: dict[str, float] = dict([*WHOLE.items(), ("rates", np.inf), ("level", np.inf)])
NOUNS = {"percent": "percentages", "proportion": "proportions", "rates": "rates", "level": "levels"}


class Suspicion(NamedTuple):
    """That values are not counts. strong : little else could explain them."""

    unit: str
    why: str
    strong: bool


def suspected_unit(values: pd.Series, labels: Sequence[str], weekly: bool = False) -> Suspicion | None:
    """labels : what the file calls these values."""
    sizes = values[values > 0]
    fractions = 2 * (sizes % 1 != 0).sum() > len(sizes)
    for label in labels:
        unit = unit_named(label)
        if unit != "percent" and names_level(label, weekly):
            return Suspicion("level", f"they are called {quoted(label)}", fractions)
        if unit and not sizes.max() > LARGEST[unit] and (fractions or unit == "percent"):
            return Suspicion(unit, f"they are called {quoted(label)}", True)
    if not fractions:
        return None
    if sizes.max() <= LARGEST["proportion"]:
        return Suspicion("proportion", "they are fractions from 0 to 1", True)
    return Suspicion("percent" if sizes.max() <= LARGEST["percent"] else "rates", "few are whole numbers", False)


def question_counts(
    rows: pd.DataFrame, labels: Sequence[str], declared: str | None, weekly: bool, account: Account
) -> None:
    """Ask whether values are what they are read as. Daily fractions are often averaged counts, and are not refused.

    declared : None, or "rates", which can be levels too if they are sums over the last days.
    """
    suspicion = suspected_unit(rows.value, labels, weekly)
    named = suspicion is not None and (suspicion.strong or suspicion.unit == "level")
    if not named and (why := course_of_levels(rows, weekly, counted=suspicion is None and not declared)):
        suspicion, named = Suspicion("level", why, False), True
    if (
        suspicion is None
        or (declared and suspicion.unit != "level")
        or (not named and suspicion.unit == "rates" and not weekly)
    ):
        return
    (unit, why, strong), as_levels = suspicion, account.spelled(values="level")
    found = f"the values look like {NOUNS[unit]}, not {declared or 'counts'}: {why}."
    level = f"If each is measured on its day, like a concentration or a rolling sum, set {as_levels}."
    if unit == "level":
        fix = f"{level} Otherwise say which they are: counts, rates, percent or proportion."
        account.question("looks_like_level", f"{found} {fix}", {"values": unit})
        return
    others = ", ".join(name for name in ("percent", "proportion", "rates") if name != unit)
    fix = f"Say what they are, with {account.spelled(values=unit)}, or with {others} or counts."
    if named:
        account.question("looks_like_shares", f"{found} {fix}", {"values": unit}, sure=strong and weekly)
    else:  # Whatever they are, their size is kept if they are read as levels.
        account.question("looks_like_shares", f"{found} {level} {fix.replace('Say', 'Or say')}", {"values": "level"})


def question_column(rows: pd.DataFrame, unit: str, layout: Layout, account: Account) -> None:
    """Whole numbers under a plain name may be the counts, beside a column of the shares or rates that were meant."""
    others = [name for name in layout.ignored if unit_named(name) == unit]
    if others and not any(map(unit_named, layout.labels)) and not (rows.value % 1 > 0).any():
        found = f"The values are whole numbers, but were read as {NOUNS[unit]}."
        fix = f"If {quoted(others[0])} was meant, set {account.spelled(columns={'value': others[0]})}."
        account.note("looks_like_counts", f"{found} {fix}")


def require_in_range(rows: pd.DataFrame, unit: str, account: Account) -> None:
    outside = rows[(rows.value < 0) | (rows.value > LARGEST[unit])]
    if outside.empty:
        return
    first = outside.loc[outside.line.idxmin()]
    rule = "cannot be negative" if LARGEST[unit] == np.inf else f"lie from 0 to {LARGEST[unit]}"
    found = f"{NOUNS[unit]} {rule}, but {quoted(first.geo_value)} has {first.value:g} for {first.time_value:%F}."
    fix = "Correct it, or the values setting."
    if unit == "proportion" and outside.value.between(0, LARGEST["percent"]).all():
        fix = f"Correct it or, if these are percentages, set {account.spelled(values='percent')}."
        raise account.unsettled(f"{found} {fix}", {"values": "percent"}, first.line)
    raise account.error(f"{found} {fix}", first.line)
