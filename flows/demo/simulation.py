"""These functions simulate an outbreak in an imaginary country, and write it as a data folder."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray
from nowcast.delay.fit import gamma_pmf

DELAY_MEAN, DELAY_SD, LONGEST_DELAY = 4.5, 2.2, 20
WEEKDAY_FACTORS = np.array([1.1, 1.2, 1.15, 1.1, 1.05, 0.75, 0.65])  # Monday first.
SHARES_IN = (0.45, 0.7, 0.84, 0.92, 0.97, 1.0)  # Of a day's cases, in the issues that follow it.
COUNTRY = "sim"
FIRST_DAY = date(2021, 9, 1)
EARLIER_WAVES = {1110: 0.6, 715: 0.95, 370: 0.75}  # Days from each peak to this winter's, and its size beside that.

# Code: name, population, days from the epidemic's peak to the end, and infections per 100,000 at that peak.
REGIONS = {
    "north": ("North", 2_400_000, -22, 70),
    "east": ("East", 1_100_000, -8, 45),
    "south": ("South", 3_200_000, 24, 50),
    "west": ("West", 800_000, 42, 60),
    "isles": ("Isles", 30_000, 10, 4),
}
# Each polygon's x and y by turns, in degrees of an empty ocean.
BORDERS = {
    "north": ["4 9 3 11 5 13 8 13 10 14 13 12 12 9 10 8 8 7 6 9"],
    "east": ["12 9 15 8 16 5 14 3 12 4 10 5 8 7 10 8"],
    "south": ["8 7 10 5 12 4 14 3 12 1 9 1 7 0 5 2 6 5"],
    "west": ["4 9 6 9 8 7 6 5 5 2 3 3 1 5 2 7"],
    "isles": ["16 11 17 12 18 11 17 10", "18 9 19 10 20 8 19 8"],
}


def simulate(end: date, days: int = 140, seed: int = 1) -> dict[str, pd.DataFrame]:
    """Return a data folder's tables with reports up to the day before `end`, and `truth`, the expected onsets.

    Reports vary by weekday. West reports nothing at weekends, and East once clears a backlog.
    """
    random = np.random.default_rng(seed)
    dates = pd.date_range(end=end, periods=days + LONGEST_DELAY + 1)[:-1]
    parts: dict[str, list[pd.DataFrame]] = {"cases": [], "linelist": [], "indicators": [], "truth": []}
    for code, (_, population, since_peak, peak) in REGIONS.items():
        rate = peak * (0.04 + np.exp(-0.5 * ((np.arange(-len(dates), 0) + since_peak) / 22) ** 2))
        onsets = rate * population / 1e5
        linelist = _linelist(random, dates, onsets, weekdays_only=code == "west")
        reports = linelist.groupby("report_date")["count"].sum().reindex(dates[LONGEST_DELAY:], fill_value=0)
        if code == "east":
            reports.iloc[-24] *= 3
        visits = (0.5 + 0.08 * rate) * random.lognormal(0, 0.04, len(dates))
        series = {"cases": reports, "truth": pd.Series(onsets, dates), "indicators": pd.Series(visits.round(3), dates)}
        for kind, values in series.items():
            parts[kind].append(
                pd.DataFrame({"geo_value": code, "time_value": values.index, "value": values.to_numpy()})
            )
        parts["linelist"].append(linelist.assign(geo_value=code))
    tables = {kind: pd.concat(frames, ignore_index=True) for kind, frames in parts.items()}
    tables["indicators"].insert(0, "signal", "clinic_visits")
    return tables | {"geography": _geography()}


def in_context(cases: pd.DataFrame, seed: int = 1) -> pd.DataFrame:
    """Add three earlier winters to the cases, and make West's last report far too high."""
    random, end = np.random.default_rng(seed), cases.time_value.max()
    dates = pd.date_range(FIRST_DAY, cases.time_value.min(), inclusive="left")
    parts = [cases.assign(value=cases.value * np.where((cases.geo_value == "west") & (cases.time_value == end), 4, 1))]
    for code, (_, population, since_peak, peak) in REGIONS.items():
        since_peaks = (dates - end).days.to_numpy() + since_peak + np.array(list(EARLIER_WAVES))[:, None]
        rate = peak * (0.04 + np.array(list(EARLIER_WAVES.values())) @ np.exp(-0.5 * (since_peaks / 22) ** 2))
        means = rate * population / 1e5 * WEEKDAY_FACTORS[dates.day_of_week]
        parts.append(pd.DataFrame({"geo_value": code, "time_value": dates, "value": random.poisson(means)}))
    return pd.concat(parts, ignore_index=True)


def in_versions(cases: pd.DataFrame, seed: int = 1) -> pd.DataFrame:
    """Turn the cases into versions, in which each day's cases come in over the next six issues."""
    random, shares = np.random.default_rng(seed), np.diff(SHARES_IN, prepend=0)
    arrived = random.multinomial(cases.value, random.dirichlet(150 * shares, len(cases))).cumsum(axis=1)
    issues = [
        cases.assign(value=counts, issue=cases.time_value + pd.Timedelta(days=lag))
        for lag, counts in enumerate(arrived.T, 1)
    ]
    versions = pd.concat(issues).sort_values(["geo_value", "time_value", "issue"])
    return versions[versions.issue <= cases.time_value.max() + pd.Timedelta(days=1)]


def outlines() -> dict[str, object]:
    """Return the regions' borders as GeoJSON."""
    features = []
    for code, polygons in BORDERS.items():
        rings = [np.array(polygon.split(), int).reshape(-1, 2) - (140, 10) for polygon in polygons]
        geometry = {"type": "MultiPolygon", "coordinates": [[[*ring.tolist(), ring[0].tolist()]] for ring in rings]}
        features.append({"type": "Feature", "id": code, "properties": {}, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def write_folder(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for kind in tables.keys() - {"truth"}:
        tables[kind].to_csv(folder / f"{kind}.csv", index=False)


def _linelist(
    random: np.random.Generator, dates: pd.DatetimeIndex, onsets: FloatArray, weekdays_only: bool
) -> pd.DataFrame:
    delays = np.arange(1, LONGEST_DELAY + 1)
    weekday = (dates.day_of_week.to_numpy()[:, None] + delays) % 7
    shares = gamma_pmf(DELAY_MEAN, DELAY_SD**2, 1, LONGEST_DELAY) * WEEKDAY_FACTORS[weekday]
    counts = random.poisson(onsets[:, None] * shares / shares.sum(axis=1, keepdims=True))
    waited = delays + np.where(weekdays_only & (weekday >= 5), 7 - weekday, 0)
    onset = dates.repeat(LONGEST_DELAY)
    rows = pd.DataFrame({"onset_date": onset, "report_date": onset + pd.to_timedelta(waited.ravel(), "D")})
    rows = rows.assign(count=counts.ravel())[rows.report_date.between(dates[LONGEST_DELAY], dates[-1])]
    return rows[rows["count"] > 0].groupby(["onset_date", "report_date"], as_index=False).sum()


def _geography() -> pd.DataFrame:
    rows = [(code, population, COUNTRY, f"{name} (simulated)") for code, (name, population, _, _) in REGIONS.items()]
    country = (COUNTRY, sum(row[1] for row in rows), None, "Whole country (simulated)")
    return pd.DataFrame([country, *rows], columns=["geo_value", "population", "parent", "name"])
