"""What the values of the cases are: counts, rates, shares or levels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, quoted
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.names import names_level, unit_named
from nowcast.arrays import FloatArray
from nowcast.known import WEEK, WHOLE
from nowcast.tables.as_of import newest_rows

LARGEST: dict[str, float] = dict([*WHOLE.items(), ("rates", np.inf), ("level", np.inf)])
NOUNS = {"percent": "percentages", "proportion": "proportions", "rates": "rates", "level": "levels"}

PLACES_STUDIED, ROWS_STUDIED = 20, 365
LEAST_DAYS, LEAST_SAMPLES, LEAST_MEAN = 35, 12, 5
CARRIED = 1.9  # Bends over three days have the variance of those over one, or 3 times it if noise is carried on.
BELOW_CHANCE = (0.02, 0.5)  # Of Poisson's variance. Less is a smooth curve that was rounded.
ECHO = -0.3  # In a 7-day sum, each day's noise comes back a week later with the other sign.
SAMPLE_NOISE = 0.15  # The least deviation of a sample's logarithm,
TIMES_CHANCE = {False: 3, True: 20}  # and that over Poisson's, by whether the rows are weekly.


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
    if not named and (why := _course_of_levels(rows, weekly, counted=suspicion is None and not declared)):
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


def _course_of_levels(rows: pd.DataFrame, weekly: bool, counted: bool) -> str | None:
    """Return why the values of most of the largest places do not run as counts of separate periods do."""
    places = rows.value.groupby(rows.geo_value, observed=True).sum().nlargest(PLACES_STUDIED).index
    newest = newest_rows("cases", rows[rows.geo_value.isin(places)]).sort_values("time_value")
    reasons = []
    for _, own in newest.groupby("geo_value", observed=True):
        values, waits = own.value.to_numpy()[-ROWS_STUDIED:], own.time_value.diff().dt.days.to_numpy()[-ROWS_STUDIED:]
        if len(values) < LEAST_SAMPLES or (counted and np.median(values) < LEAST_MEAN):
            continue
        if np.nanmedian(waits) == 1:
            reasons += ["each day shares most of its noise with the next"] * _carries_noise_on(values, counted) or [""]
        else:
            sampled = (counted or not weekly) and _scatter_as_samples(values, waits, weekly, counted)
            reasons += ["they scatter as samples do, whatever the time since the last"] * sampled or [""]
    found = [*filter(None, reasons)]
    return found[0] if 2 * len(found) > len(reasons) else None


def _bends(values: FloatArray, step: int = 1) -> FloatArray:
    """Return the second differences over so many rows, with the wild ones cut back."""
    bends = values[2 * step :] - 2 * values[step:-step] + values[: -2 * step]
    reach = 4.5 * np.median(abs(bends))
    return bends.clip(-reach, reach)


def _carries_noise_on(values: FloatArray, counted: bool) -> bool:
    """Judge the roots, in which Poisson's chance has a variance of 1. Running totals, which seldom fall, pass."""
    roots = 2 * np.sqrt(values.clip(0))
    near, far = _bends(roots), _bends(roots, 3)
    if len(values) < LEAST_DAYS or not near.any() or (np.diff(values) < 0).mean() < 0.1:
        return False
    rough, echo = (near[lag:] @ near[:-lag] / (near @ near) for lag in (1, WEEK))
    smooth = counted and BELOW_CHANCE[0] < np.mean(near**2) / 6 < BELOW_CHANCE[1]
    return bool(np.mean(far**2) > CARRIED * np.mean(near**2) and rough < -0.15 and (smooth or echo < ECHO))


def _scatter_as_samples(values: FloatArray, waits: FloatArray, weekly: bool, counted: bool) -> bool:
    """Counts that come in batches are smoother for being divided by their waits, and levels are not."""
    if (kept := (values > 0) & (waits > 0)).sum() < LEAST_SAMPLES - 1:
        return False
    noise, by_day = (np.sqrt(np.mean(_bends(np.log(own[kept])) ** 2) / 6) for own in (values, values / waits))
    chance = TIMES_CHANCE[weekly] * counted / np.sqrt(np.median(values[kept]))
    return bool(max(SAMPLE_NOISE, chance) < noise <= by_day * 1.001)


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
