"""A simulated steady feed, and the ways in which one of its issues can be wrong."""

import numpy as np
import pandas as pd

LEVEL = 400  # A day, in each place.
PLACES = ("east", "north", "west")


def steady_issues(last, period, issues, seed=0, shares=()):
    """Each issue's whole table, by its day. shares : what is in of the newest periods."""
    days = pd.date_range(
        end=pd.Timestamp(last) - pd.Timedelta(days=1), periods=60 if period == 1 else 30, freq=f"{period}D"
    )
    values, tables = np.random.default_rng(seed).poisson(LEVEL * period, (len(days), len(PLACES))), {}
    for stop in range(len(days) - issues + 1, len(days) + 1):
        shown = values[:stop] * np.pad(shares[::-1], (stop - len(shares), 0), constant_values=1)[:, None]
        table = pd.DataFrame(shown.round(), days[:stop].rename("time_value"), pd.Index(PLACES, name="geo_value"))
        tables[days[stop - 1] + pd.Timedelta(days=1)] = table.unstack().rename("value").reset_index()
    return tables


def with_issues(issues):
    """One table, with an `issue` column."""
    return pd.concat(rows.assign(issue=day) for day, rows in issues.items())


def _scaled(factor, where=lambda rows: rows.value.notna()):
    return lambda rows: rows.assign(value=rows.value.mask(where(rows), (rows.value * factor).round()))


def _newest(rows, periods=1):
    return rows.time_value.isin(rows.time_value.drop_duplicates().nlargest(periods))


FAULTS = {
    "zeros": _scaled(0),
    "halved": _scaled(0.5),
    "thousandfold": _scaled(1000),
    "per 100,000": _scaled(0.01),
    "cumulative": lambda rows: rows.assign(value=rows.groupby("geo_value").value.cumsum()),
    "one place of zeros": _scaled(0, lambda rows: rows.geo_value == "west"),
    "a typo": _scaled(1000, lambda rows: _newest(rows) & (rows.geo_value == "east")),
    "a dropped digit": _scaled(0.1, lambda rows: _newest(rows) & (rows.geo_value == "east")),
    "placeholders": _scaled(0, _newest),
    "three periods of zeros": _scaled(0, lambda rows: _newest(rows, 3)),
    "half reported": _scaled(0.3, _newest),
    "the last place lost": lambda rows: rows[rows.geo_value != "west"],
    "the last periods lost": lambda rows: rows[~_newest(rows, 3)],
}
