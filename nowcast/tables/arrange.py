"""From tidy tables, as they stood on a date, to the arrays of `Known`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray, IntArray
from nowcast.known import (
    ALIAS_MARK,
    COUNTED,
    NO_PLACE,
    WEEK,
    Known,
    LineList,
    NotEnoughData,
    Places,
    Signal,
    Unit,
    Versions,
)
from nowcast.observation.listing import FIELD_CASES
from nowcast.observation.period import usual_wait, wait_between_samples, weekday_of_weeks, with_period
from nowcast.settings import SEASON_DAYS, WEEKLY_VERSION_DAYS, ModelSettings, SignalSettings
from nowcast.tables.as_of import VERSIONED, issued_by, rows_as_of
from nowcast.tables.columns import IMPORTED
from nowcast.tables.sums import sum_children
from nowcast.tables.suppressed import BOUNDS, expected_counts
from nowcast.tables.triangle import cases_by_onset_week, onset_weekday

ONLY_PLACE = "all"  # The code of a series that names no place.
LEAST_SURE_LEVEL = 5  # Reports a day. A line list that falls silent below this has had no cases; above it, it is late.
LEVEL_DAYS, LEVEL_REPORTS, LAST_DAYS = 7, 5, 2
COMPARED_DAYS, LARGEST_DISTANCE = 60, 0.05  # A line list is the series if it differs by no more of its last cases.


@dataclass(frozen=True)
class Tables:
    """The input tables in the data folder's columns, with or without issues. One that was never supplied is None.

    versions : by kind, every issue of a table that holds only its newest. They may have a column `assumed`.
    unit : of the cases.
    """

    cases: pd.DataFrame | None = None
    linelist: pd.DataFrame | None = None
    delay: pd.DataFrame | None = None
    indicators: pd.DataFrame | None = None
    geography: pd.DataFrame | None = None
    ascertainment: pd.DataFrame | None = None
    versions: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    unit: Unit = "counts"

    def as_of(self, day: date) -> "Tables":
        given = {kind: rows for kind in VERSIONED if (rows := getattr(self, kind)) is not None}
        issued = {kind: self.versions.get(kind, given[kind]) for kind in given.keys() & {"cases", "indicators"}}
        versions = {kind: issued_by(kind, rows, day) for kind, rows in issued.items() if "issue" in rows}
        return replace(self, versions=versions, **{kind: rows_as_of(kind, rows, day) for kind, rows in given.items()})


def known_as_of(as_of: date, tables: Tables, settings: ModelSettings, since: date | None = None) -> Known:
    """Arrange what was known on `as_of`: the settings' history, or all from `since` if that is given."""
    tables = tables.as_of(as_of)
    if tables.cases is None and tables.linelist is not None and (weekday := onset_weekday(tables.linelist)) is not None:
        by_week = cases_by_onset_week(tables.linelist.assign(geo_value=_place_codes(tables.linelist)), weekday)
        known = known_as_of(as_of, replace(tables, cases=by_week, linelist=None), settings, since)
        return replace(known, by_onset_week=True, imported_unused=_imported(tables.linelist) is not None)
    linelist = tables.linelist
    from_linelist = tables.cases is None and linelist is not None and not linelist.empty
    cases = _count_by_report_date(linelist) if from_linelist else tables.cases
    if cases is None or not cases.value.notna().any():
        raise NotEnoughData(f"No cases had been reported before {as_of}.")
    longest = (as_of - since).days if since else settings.history_days
    span = int(_lags(cases.time_value, as_of).max())
    days = min(span, longest or span)
    quiet_days = _quiet_days(linelist, cases, as_of) if from_linelist else 0
    if not quiet_days and (late := int(_lags(cases.time_value[cases.value.notna()], as_of).min())) > days:
        reach = f"A nowcast reads only the last {days}, whatever max_stale_days allows."
        raise NotEnoughData(f"The newest cases are from {late} days before {as_of}. {reach}")
    grid = _Grid(as_of, _places(cases, tables.geography), days)
    years = replace(grid, days=days if since else max(days, min(span, SEASON_DAYS)))
    series = _cases(cases, tables, grid, years, quiet_days)
    # Years of daily indicators would take more room than they are worth.
    signals = _indicators(tables, grid, SEASON_DAYS if series.period == WEEK and not since else days, settings)
    ascertainment, own_factors = _ascertainment(tables.ascertainment, years)
    listed, delay = _linelist(linelist, grid, series, from_linelist), _supplied_delay(tables.delay, grid)
    return Known(as_of, series, signals, listed, delay, ascertainment, own_factors, quiet_days)


@dataclass(frozen=True)
class _Grid:
    """The place and day axes."""

    as_of: date
    places: Places
    days: int

    def find(self, geo_values: pd.Series) -> IntArray:
        """Return each code's index among the places, or NO_PLACE."""
        codes, distinct = pd.factorize(geo_values, use_na_sentinel=False)
        return pd.Index(self.places.geo_value).get_indexer(distinct).astype(np.int64)[codes]

    def spread(self, rows: pd.DataFrame) -> FloatArray:
        place, lag = self.find(rows.geo_value), _lags(rows.time_value, self.as_of)
        inside = (place != NO_PLACE) & (lag >= 1) & (lag <= self.days)
        values = np.full((len(self.places), self.days), np.nan)
        values[place[inside], -lag[inside]] = rows.value.to_numpy(float)[inside]
        return values

    def carry(self, dated: pd.DataFrame) -> FloatArray:
        """Spread rows that are indexed by date over the days. Each holds until the next, and the first also before."""
        days = pd.date_range(end=self.as_of, periods=self.days + 1)[:-1]
        return dated.to_numpy(float)[(dated.index.searchsorted(days, side="right") - 1).clip(0)]


def _lags(days: pd.Series, as_of: date) -> IntArray:
    return (np.datetime64(as_of) - days.to_numpy("datetime64[D]")).view(np.int64)


def _cases(rows: pd.DataFrame, tables: Tables, grid: _Grid, years: _Grid, quiet_days: int) -> Signal:
    history, suppressed = years.spread(rows), None
    weekday = _weekday(rows, exactly=tables.unit == "level")
    versions = _versions(tables.versions.get("cases"), grid, years.days if weekday is not None else 0)
    if "at_most" in rows and rows.at_most.notna().any():
        least, most = (years.spread(rows.assign(value=rows[name])) for name in BOUNDS)
        stated, suppressed = history, ~np.isnan(most[:, -grid.days :])
        history = expected_counts(stated, least, most) if tables.unit == "counts" else stated
        if versions:  # Or the step from a range's middle to its count would be a revision.
            cell = versions.place, versions.day - grid.days
            versions = replace(versions, value=np.where(versions.value == stated[cell], history[cell], versions.value))
    if quiet_days:
        history[grid.find(rows.geo_value), -min(quiet_days, grid.days) :] = 0
    signal = with_period(Signal(grid.places, history, grid.days, 1, tables.unit, versions), weekday, grid.as_of)
    history, sums = signal.history.copy(), {}
    if tables.unit in COUNTED:  # A parent can have had rows of its own in one part and not in the other.
        sum_children(history[:, : -grid.days], grid.places, signal.period)
        sums = sum_children(history[:, -grid.days :], grid.places, signal.period)
    wait = max(usual_wait(signal.versions, signal.period), wait_between_samples(signal) if signal.is_sampled else 0)
    return replace(signal, history=history, sums=sums, usual_wait=wait, suppressed=suppressed)


def _weekday(rows: pd.DataFrame, exactly: bool = False) -> int | None:
    return weekday_of_weeks(rows.time_value[rows.value.notna()], least_weeks=2, exactly=exactly)


def _versions(rows: pd.DataFrame | None, grid: _Grid, weekly_days: int) -> Versions | None:
    """Arrange a signal's versions. There can be tens of millions, so they are copied only to be put in order.

    weekly_days : the length of the signal's history if it is weekly, and else 0.
    """
    if rows is None:
        return None
    place = grid.find(rows.geo_value).astype(np.int32)
    day, issue = (grid.days - _lags(rows[name], grid.as_of).astype(np.int32) for name in ("time_value", "issue"))
    assumed = rows.assumed.to_numpy(bool) if "assumed" in rows else np.zeros(len(rows), bool)
    columns: list[np.ndarray] = [place, day, issue, rows.value.to_numpy(float), assumed]
    inside = (place != NO_PLACE) & (day >= min(grid.days - min(weekly_days, WEEKLY_VERSION_DAYS), 0))
    if not inside.all() or (issue[1:] < issue[:-1]).any():
        order = np.flatnonzero(inside)[np.argsort(issue[inside], kind="stable")]
        columns = [column[order] for column in columns]
    return Versions(*columns) if inside.any() else None


def _place_codes(linelist: pd.DataFrame) -> pd.Series:
    return linelist.geo_value.astype("str").fillna(ONLY_PLACE if linelist.geo_value.isna().all() else "unknown")


def _count_by_report_date(linelist: pd.DataFrame) -> pd.DataFrame:
    """Count a line list's cases by day of report. Between its first and last, a day without rows had no cases."""
    counts = linelist["count"].groupby([linelist.report_date, _place_codes(linelist)]).sum().unstack(fill_value=0)
    counts = counts.asfreq("D", fill_value=0).rename_axis(index="time_value", columns="geo_value")
    return counts.stack().rename("value").reset_index()


def _quiet_days(linelist: pd.DataFrame, cases: pd.DataFrame, as_of: date) -> int:
    """Return the days since a line list's last report, if its reports had become so few that none is plausible.

    A list of onsets alone cannot show that it is late.
    """
    daily = cases.groupby("time_value").value.sum()
    level = np.fmin(daily.tail(LEVEL_DAYS).mean(), daily[daily > 0].tail(LEVEL_REPORTS).median())
    if daily.sum() <= FIELD_CASES:  # A small outbreak can end within days.
        level = min(level, daily.tail(LAST_DAYS).mean())
    quiet = level < LEAST_SURE_LEVEL or (linelist.onset_date == linelist.report_date).all()
    return int(_lags(cases.time_value, as_of).min()) - 1 if quiet else 0


def _places(cases: pd.DataFrame, geography: pd.DataFrame | None) -> Places:
    if geography is None:
        geography = pd.DataFrame(columns=["geo_value", "population", "parent"])
    codes = pd.Index(sorted({*cases.geo_value.unique(), *geography.geo_value, *geography.parent.dropna()}))
    described = geography.set_index("geo_value").reindex(codes)
    population = described.population.to_numpy(float, copy=True)
    names = described.name.dropna().to_dict() if "name" in described else {}
    aliases = described.aliases.dropna().astype("str").str.split(ALIAS_MARK).to_dict() if "aliases" in described else {}
    places = Places(tuple(codes), population, codes.get_indexer(described.parent).astype(np.int64), names, aliases)
    for parent, children in places.families_upwards():
        if np.isnan(population[parent]):
            population[parent] = population[children].sum()
    population[population <= 0] = np.nan
    return places


def _indicators(tables: Tables, grid: _Grid, longest: int, settings: ModelSettings) -> dict[str, Signal]:
    """Arrange each indicator that is used. It can go further back than the cases, up to `longest` days."""
    signals, issued = {}, tables.versions.get("indicators")
    for name, rows in () if tables.indicators is None else tables.indicators.groupby("signal"):
        if settings.use_signals is not None and name not in settings.use_signals:
            continue
        own, span = settings.signals.get(name, SignalSettings()), int(_lags(rows.time_value, grid.as_of).max())
        values = replace(grid, days=max(grid.days, min(span, longest))).spread(rows)
        values[:, max(values.shape[1] - own.least_lag + 1, 0) :] = np.nan
        seen = ~np.isnan(values)
        if own.fill_zero:  # Only where the place is covered and the day was published: an outage is not a zero.
            values[~seen & seen[:, -grid.days :].any(axis=1, keepdims=True) & seen.any(axis=0)] = 0
        if seen[:, -grid.days :].any():
            weekday, own_issues = _weekday(rows), None if issued is None else issued[issued.signal == name]
            versions = _versions(own_issues, grid, values.shape[1] if weekday is not None else 0)
            signals[name] = with_period(Signal(grid.places, values, grid.days, 1, None, versions), weekday, grid.as_of)
    return signals


def _linelist(every: pd.DataFrame | None, grid: _Grid, series: Signal, alone: bool) -> LineList | None:
    if every is None or (rows := every[every.onset_date.notna()]).empty:
        return None
    onset_lag, report_lag = _lags(rows.onset_date, grid.as_of), _lags(rows.report_date, grid.as_of)
    cells = grid.find(rows.geo_value), onset_lag, onset_lag - report_lag, rows["count"].to_numpy(float)
    placed, is_series = bool(rows.geo_value.notna().any()), alone or _is_series(every, grid, series)
    return LineList(*cells, int(report_lag.min()), placed, is_series, alone, _imported(rows))


def _imported(rows: pd.DataFrame) -> FloatArray | None:
    return rows[IMPORTED].fillna(0).to_numpy(float) if IMPORTED in rows and rows[IMPORTED].any() else None


def _is_series(rows: pd.DataFrame, grid: _Grid, series: Signal) -> bool:
    """Return whether the list's rows by day of report are the series, and are less like it without same-day reports."""
    if series.unit not in COUNTED or series.period != 1:
        return False
    reports, lag = (
        series.values[grid.places.parent == NO_PLACE, ::-1][:, :COMPARED_DAYS],
        _lags(rows.report_date, grid.as_of),
    )
    total, count = np.nansum(reports, axis=0), rows["count"].to_numpy(float)

    def distance(counts: FloatArray) -> float:
        listed = np.bincount(lag.clip(max=len(total) + 1), counts, len(total) + 2)[1:-1]
        return float(abs(listed - total)[~np.isnan(reports).all(axis=0)].sum())

    later = (rows.onset_date != rows.report_date).to_numpy()
    return distance(count) <= min(LARGEST_DISTANCE * float(total.sum()), distance(count * later))


def _supplied_delay(rows: pd.DataFrame | None, grid: _Grid) -> dict[int, FloatArray]:
    if rows is None:
        return {}
    rows = rows.fillna({"time_value": pd.Timestamp(1900, 1, 1)})
    rows = rows[rows.time_value < pd.Timestamp(grid.as_of)]
    supplied = {}
    for geo_value, part in rows.groupby("geo_value", dropna=False):
        if pd.isna(geo_value) or geo_value in grid.places.geo_value:
            wide = part.pivot(index="time_value", columns="delay", values="probability")
            wide = wide.reindex(columns=range(int(part.delay.max()) + 1)).fillna(0)
            supplied[NO_PLACE if pd.isna(geo_value) else grid.places.geo_value.index(geo_value)] = grid.carry(wide)
    return supplied


def _ascertainment(rows: pd.DataFrame | None, grid: _Grid) -> tuple[FloatArray | None, frozenset[int]]:
    """Arrange the factors. A place without any takes its parent's, or else those without a place, or else 1."""
    if rows is None or (rows := rows.dropna(subset="value")).empty:
        return None, frozenset()
    wide = rows.pivot(index="time_value", columns="geo_value", values="value").ffill().bfill()
    given = dict(zip(wide.columns, grid.carry(wide).T, strict=True))
    places, factors = grid.places, np.ones((len(grid.places), grid.days))
    for place in np.argsort(places.depth()):
        parent = places.parent[place]
        inherited = given.get(ONLY_PLACE, 1.0) if parent == NO_PLACE else factors[parent]
        factors[place] = given.get(places.geo_value[place], inherited)
    return factors, frozenset(np.flatnonzero(np.isin(places.geo_value, list(given))).tolist())
