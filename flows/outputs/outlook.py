"""What the pages say of a place beside its summary: its weeks ahead, its thresholds and its season's peak."""

from collections import defaultdict
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from duckdb import DuckDBPyConnection

from nowcast.known import WEEK
from nowcast.results import GROWTH_QUANTILES, LIKELY, QUANTILES
from nowcast.settings import INTENSITIES

Band = tuple[float, float, float]  # The median, between the ends of the 90% interval.

# These are SQL for a band's entries in a stored list of quantiles, and for the same in the input's unit.
STORED_BAND = tuple(f"counts[{QUANTILES.index(level) + 1}]" for level in GROWTH_QUANTILES)
STORED_MEDIAN = STORED_BAND[1]
BAND_IN_UNIT = ", ".join(f"internal.as_value({entry}, unit, population)" for entry in STORED_BAND)
_OF_RUN = """
    JOIN internal.runs USING (run_id) JOIN internal.places USING (run_id, geo_value)
    WHERE run_id = $1 AND geo_value = coalesce($2, geo_value)"""


class Limit(NamedTuple):
    """A threshold. chances : by each week's last day, oldest first, that the week is above it."""

    name: str
    value: float
    chances: dict[date, float]

    @property
    def is_seasonal(self) -> bool:
        return self.name in INTENSITIES


class SeasonPeak(NamedTuple):
    """weeks : the last days of the earliest, the likely and the latest week. passed : the chance that it is over."""

    start: date
    end: date
    height: Band
    weeks: tuple[date, date, date]
    passed: float


def predicted_weeks(db: DuckDBPyConnection, run_id: int, code: str | None = None) -> dict[str, dict[date, Band]]:
    """Return the open and the coming weeks of each place, or of one, by their last days and in the input's unit."""
    query = f"""
        SELECT geo_value, as_of - lag::INTEGER, {BAND_IN_UNIT}
        FROM internal.all_predictions {_OF_RUN} AND days = 7 ORDER BY 2"""
    weeks: dict[str, dict[date, Band]] = defaultdict(dict)
    for place, day, lower, median, upper in db.execute(query, [run_id, code]).fetchall():
        weeks[place][day] = lower, median, upper
    return weeks


def limits(db: DuckDBPyConnection, run_id: int, code: str | None = None) -> dict[str, list[Limit]]:
    """Return the thresholds of each place, or of one, lowest first."""
    query = f"SELECT geo_value, as_of, name, value, lags, probabilities FROM internal.thresholds {_OF_RUN}"
    found = defaultdict(list)
    for place, as_of, name, value, lags, chances in db.execute(f"{query} ORDER BY 4, 3", [run_id, code]).fetchall():
        days = (as_of - timedelta(lag) for lag in lags)
        found[place].append(Limit(name, value, dict(zip(days, np.round(chances, 6).tolist(), strict=True))))
    return found


def season_peaks(db: DuckDBPyConnection, run_id: int, code: str | None = None) -> dict[str, SeasonPeak]:
    """Return the peak of each place that has one. Its likely week is the median, or once it is past, the mode."""
    query = f"""
        SELECT geo_value, season_start, season_end, as_of - first_lag, (first_lag - stale_days - 1) // 7 + 1,
            probabilities, {BAND_IN_UNIT}
        FROM internal.peaks {_OF_RUN}"""
    peaks = {}
    for place, start, end, first, past, chances, lower, median, upper in db.execute(query, [run_id, code]).fetchall():
        earliest, likely, latest = np.searchsorted(np.cumsum(chances), GROWTH_QUANTILES).tolist()
        if (passed := round(sum(chances[: max(past, 0)]), 6)) >= LIKELY:
            likely = int(np.argmax(chances[:past]))
        early, middle, late = (first + timedelta(WEEK * week) for week in (earliest, likely, latest))
        peaks[place] = SeasonPeak(start, end, (lower, median, upper), (early, middle, late), passed)
    return peaks
