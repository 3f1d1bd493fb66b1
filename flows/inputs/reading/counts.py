"""Counts, where they came as running totals, or as rates of places with populations."""

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, counted, listed
from nowcast.arrays import FloatArray
from nowcast.known import PER
from nowcast.tables.suppressed import BOUNDS

LEAST_RISES = 7  # Fewer say nothing about whether a series is a total.
MOST_FALLS_OF_A_TOTAL = 0.05  # As a share of its changes: totals are corrected now and then.
LEAST_FALLS_OF_COUNTS = 0.3
SURE_RISES = 40  # No wave rises for so long without a fall.
LEAST_WEEKS_RISING = 20  # A season can rise for fewer without a fall.


def per_period(rows: pd.DataFrame, values: str, weekly: bool, account: Account) -> pd.DataFrame:
    """What is new in each day or week. rows : sorted by place, day and issue."""
    if values == "cumulative" or not weekly or rows.time_value.nunique() >= LEAST_WEEKS_RISING:
        _warn_if_misdeclared(rows, values, "weekly" if weekly else "daily", account)
    return _differences(rows, account) if values == "cumulative" else rows


def _warn_if_misdeclared(rows: pd.DataFrame, values: str, rhythm: str, account: Account) -> None:
    place, day = rows.geo_value.cat.codes.to_numpy(), rows.time_value.to_numpy()
    newest = np.append((place[1:] != place[:-1]) | (day[1:] != day[:-1]), True)
    steps = np.diff(rows.value.to_numpy()[newest])[np.diff(place[newest]) == 0]
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    found = f"the values rise {counted(rises, 'time')} and fall {counted(falls, 'time')}"
    if values != "cumulative" and rises >= LEAST_RISES and falls <= MOST_FALLS_OF_A_TOTAL * (rises + falls):
        fix = f"If they are cumulative, set {account.spelled(values='cumulative')}."
        problem = f"{found}, like running totals, but are read as {rhythm} {values}. {fix}"
        likely = rises >= SURE_RISES * rows.geo_value.nunique()
        account.question("looks_cumulative", problem, {"values": "cumulative"} if likely else {})
    if values == "cumulative" and falls >= max(LEAST_RISES, LEAST_FALLS_OF_COUNTS * (rises + falls)):
        fix = f"If they are {rhythm}, set {account.spelled(values='counts')}."
        problem = f"{found}, like {rhythm} counts, but are read as running totals. {fix}"
        account.question("looks_daily", problem, {"values": "counts"})


def from_rates(rows: pd.DataFrame, geography: pd.DataFrame | None, account: Account) -> pd.DataFrame | None:
    """None if no place has a population."""
    populations = pd.Series(dtype=float) if geography is None else geography.set_index("geo_value").population
    population = populations.reindex(rows.geo_value.cat.categories).to_numpy(float)[rows.geo_value.cat.codes]
    lacking = ~(population > 0)
    places = listed(rows.geo_value[lacking].unique().tolist())
    if lacking.all():
        return None
    if lacking.any():
        why = f"of rates for places without a population: {places}"
        account.left_out("no_population", int(lacking.sum()), why, rows.line[lacking].min(), warning=True)
    amounts = rows.columns.intersection(["value", *BOUNDS])
    return rows.assign(**{name: rows[name] * population / PER for name in amounts})[~lacking]


def _differences(rows: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Issue by issue, each from the totals known then. A revised total changes the next day's count too."""
    day, days = pd.factorize(rows.time_value, sort=True)
    place, value = rows.geo_value.cat.codes.to_numpy(), rows.value.to_numpy()
    totals = np.full((len(rows.geo_value.cat.categories), len(days)), np.nan)
    counts, parts = totals.copy(), []
    issues = rows.groupby("issue").indices if "issue" in rows else {None: np.arange(len(rows))}
    for issue, given in sorted(issues.items()):
        totals[place[given], day[given]] = value[given]
        touched, within = np.unique(place[given], return_inverse=True)
        before, after = counts[touched], _steps(totals[touched])
        listed_now = (before != after) & ~(np.isnan(before) & np.isnan(after))
        listed_now[within, day[given]] |= ~np.isnan(after[within, day[given]]) | np.isnan(value[given])
        counts[touched] = after
        at_place, at_day = np.nonzero(listed_now)
        places = pd.Categorical.from_codes(touched[at_place], dtype=rows.geo_value.dtype)
        part = pd.DataFrame({"geo_value": places, "time_value": days[at_day], "value": after[listed_now]})
        parts.append(part if issue is None else part.assign(issue=np.datetime64(issue, "s")))
    if unknown := int((np.isnan(counts) & ~np.isnan(totals)).sum()):
        message = f"Left out the first total of {counted(unknown, 'place')}: it sums an unknown number of days."
        account.note("first_totals", message, unknown, warning=False)
        account.add("left out", counted(unknown, "first total"))
    daily = pd.concat(parts)
    return daily.sort_values(list(daily.columns.drop("value")))


def _steps(totals: FloatArray) -> FloatArray:
    """Each total less the one before it, across any gap. The first has no count, unless it is zero."""
    earlier = pd.DataFrame(totals.T).ffill().shift().to_numpy().T
    return np.where(np.isnan(earlier) & (totals == 0), 0, totals - earlier)
