"""What the values of the cases are: counts, rates or shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, quoted
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.names import unit_named
from nowcast.known import WHOLE

LARGEST: dict[str, float] = dict([*WHOLE.items(), ("rates", np.inf)])
NOUNS = {"percent": "percentages", "proportion": "proportions", "rates": "rates"}


class Suspicion(NamedTuple):
    """That values are not counts. strong : little else could explain them."""

    unit: str
    why: str
    strong: bool


def suspected_unit(values: pd.Series, labels: Sequence[str]) -> Suspicion | None:
    """labels : what the file calls these values."""
    sizes = values[values > 0]
    fractions = 2 * (sizes % 1 != 0).sum() > len(sizes)
    for label in labels:
        unit = unit_named(label)
        if unit and not sizes.max() > LARGEST[unit] and (fractions or unit == "percent"):
            return Suspicion(unit, f"they are called {quoted(label)}", True)
    if not fractions:
        return None
    if sizes.max() <= LARGEST["proportion"]:
        return Suspicion("proportion", "they are fractions from 0 to 1", True)
    return Suspicion("percent" if sizes.max() <= LARGEST["percent"] else "rates", "few are whole numbers", False)


def question_counts(rows: pd.DataFrame, labels: Sequence[str], weekly: bool, account: Account) -> None:
    """For values of which nothing is declared. Daily ones are often averaged counts, so they only get a warning."""
    suspicion = suspected_unit(rows.value, labels)
    if suspicion is None or (suspicion.unit == "rates" and not suspicion.strong and not weekly):
        return
    unit, why, strong = suspicion
    others = ", ".join(name for name in NOUNS if name != unit)
    found = f"values look like {NOUNS[unit]}, not counts: {why}."
    fix = f"Say what they are, with {account.spelled(values=unit)}, or with {others} or counts."
    if strong and weekly:
        raise account.unsettled(f"the {found} {fix}", {"values": unit})
    account.note("looks_like_shares", f"The {found} They were read as counts. {fix}")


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
    rule = "cannot be negative" if unit == "rates" else f"lie from 0 to {LARGEST[unit]}"
    found = f"{NOUNS[unit]} {rule}, but {quoted(first.geo_value)} has {first.value:g} for {first.time_value:%F}."
    fix = "Correct it, or the values setting."
    if unit == "proportion" and outside.value.between(0, LARGEST["percent"]).all():
        fix = f"Correct it or, if these are percentages, set {account.spelled(values='percent')}."
    raise account.error(f"{found} {fix}", first.line)
