"""One headline nowcast straight from files: no store, no Prefect, and the same checks without Great Expectations."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

from flows.errors import InputError
from flows.inputs.files import Input, read_files
from flows.inputs.validation.checks import run_plainly
from flows.inputs.validation.findings import Finding, errors
from flows.inputs.validation.inputs import check_input
from flows.runs.freshness import check_freshness
from flows.settings.installation import Settings
from nowcast.arrays import FloatArray
from nowcast.known import COUNTED, NO_PLACE, Unit
from nowcast.model import Nowcast, fit_nowcast
from nowcast.results import QUANTILES, Flag
from nowcast.settings import HEADLINE
from nowcast.tables.arrange import Tables, known_as_of
from nowcast.tables.as_of import VERSIONED, newest_rows

COLUMNS = ["geo_value", "time_value", "lag", "rate", "count", "lower_50", "upper_50", "lower_90", "upper_90"]
COLUMNS += ["growth_rate", "rt", "rt_lower", "rt_upper", "probability_growing", "value", "listed"]
PREDICTION_COLUMNS = ["as_of", "geo_value", "time_value", "days", "quantile", "value"]
BOUNDS = [QUANTILES.index(level) for level in (0.25, 0.75, 0.05, 0.95)]
FLAGS_SHOWN = 5  # Of each kind.


def estimate(files: Sequence[Input], as_of: date | None, settings: Settings) -> tuple[Nowcast, list[Finding]]:
    frames: dict[str, pd.DataFrame] = {}
    findings: list[Finding] = []
    unit: Unit = "counts"
    for reading in read_files(files):
        frames[reading.kind], unit = reading.frame, reading.unit if reading.kind == "cases" else unit
        findings += check_input(reading.origin, reading, frames.get("geography"), settings.model, run_plainly)
        _raise_errors(findings)
    if as_of is None:
        as_of, ignored = _default_date(frames, settings.max_stale_days)
        findings += ignored
    model = settings.model.model_copy(update={"methods": (HEADLINE,)})
    known = known_as_of(as_of, Tables(**frames, unit=unit), model)
    findings += check_freshness(known, settings.max_stale_days)
    _raise_errors(findings)
    return fit_nowcast(known, model), findings


def rows(nowcast: Nowcast) -> Iterator[list[object]]:
    """In the order of COLUMNS, oldest day first. The bounds are counts, or without any, in the unit of the value."""
    fit, counts = nowcast.headline, nowcast.estimates[HEADLINE]
    assert fit is not None
    counted = counts if nowcast.unit in COUNTED else np.full(counts.shape, np.nan)
    rates = counts if nowcast.unit == "rates" else counted * 1e5 / nowcast.places.population[:, None]
    trend = [fit.growth_rate[..., 1], fit.rt[..., [1, 0, 2]], fit.probability_growing]
    values = np.dstack(
        [rates, counted, fit.quantiles[..., BOUNDS], *trend, counts * _to_input_unit(nowcast), nowcast.listed]
    )
    for place in np.flatnonzero(nowcast.wanted & ~np.isnan(counts).all(axis=1)):
        for lag in range(counts.shape[1], 0, -1):
            numbers = [None if np.isnan(value) else float(f"{value:.6g}") for value in values[place, lag - 1]]
            yield [nowcast.places.geo_value[place], nowcast.as_of - timedelta(lag), lag, *numbers]


def prediction_rows(nowcast: Nowcast) -> Iterator[list[object]]:
    """In the order of PREDICTION_COLUMNS: each place's days, and then its weeks, oldest first."""
    assert nowcast.predictions is not None
    *periods, values = nowcast.predictions
    values = values * _to_input_unit(nowcast)[nowcast.predictions.place]
    for place, lag, days, quantiles in zip(*(part.tolist() for part in (*periods, values)), strict=True):
        period = [nowcast.as_of, nowcast.places.geo_value[place], nowcast.as_of - timedelta(lag), days]
        yield from ([*period, level, float(f"{value:.7g}")] for level, value in zip(QUANTILES, quantiles, strict=True))


def warnings(nowcast: Nowcast) -> Iterator[str]:
    """The model's flags, newest first within each kind."""
    by_kind: dict[str, list[Flag]] = {}
    for flag in sorted(nowcast.flags, key=lambda flag: flag.lag or 0):
        by_kind.setdefault(flag.flag, []).append(flag)
    for kind, flags in by_kind.items():
        alike = {(flag.detail, flag.lag) for flag in flags} == {(flags[0].detail, None)}
        if alike and len(flags) > max(min(FLAGS_SHOWN, nowcast.wanted.sum() - 1), 1):
            yield f"{kind} in {len(flags):,} places: {flags[0].detail}"
            continue
        for flag in flags[:FLAGS_SHOWN]:
            place = "" if flag.place == NO_PLACE else f" in {nowcast.places.geo_value[flag.place]}"
            day = "" if flag.lag is None else f" on {nowcast.as_of - timedelta(flag.lag)}"
            yield f"{kind}{place}{day}: {flag.detail}"
        if len(flags) > FLAGS_SHOWN:
            yield f"{kind}: {len(flags) - FLAGS_SHOWN:,} more. After `nowcast run`, the relation flags has them all."


def _to_input_unit(nowcast: Nowcast) -> FloatArray:
    """(places, 1) factors."""
    population = nowcast.places.population[:, None]
    return 1e5 / population if nowcast.unit == "counted_rates" else np.ones(population.shape)


def _raise_errors(findings: list[Finding]) -> None:
    if message := errors(findings):
        raise InputError(message)


def _default_date(frames: Mapping[str, pd.DataFrame], max_stale_days: int) -> tuple[date, list[Finding]]:
    """The first date on which all the cases were known, and a warning for each table with later issues.

    An issue that comes more than `max_stale_days` after the last report is too late to nowcast from.
    """
    kind = "cases" if "cases" in frames else "linelist"
    rows, day, value = frames[kind], VERSIONED[kind].day, VERSIONED[kind].value
    reported = newest_rows(kind, rows).dropna(subset=value)
    if reported.empty:
        raise InputError(f"The {kind} table has no row with a {value}.")
    as_of = on_time = reported[day].max() + pd.Timedelta(days=1)
    if "issue" in rows:
        first_seen = rows.issue[(rows[day] == reported[day].max()) & rows[value].notna()].min()
        in_time = rows.issue[rows.issue <= on_time + pd.Timedelta(days=max_stale_days)]
        as_of = pd.Series([on_time, first_seen, in_time.max()]).max()
    ignored = []
    for name, table in frames.items():
        if "issue" in table and len(later := table.issue[table.issue > as_of]):
            late = (later.max() - on_time).days
            limit = f" --set max_stale_days={late}" if late > max_stale_days else ""
            message = (
                f"The nowcast is as of {as_of:%F}, so {len(later):,} rows that were issued later are not used. "
                f"To use them, give --as-of {later.max():%F}{limit}."
            )
            ignored.append(Finding(name, "later_issues", "warning", False, len(later), message))
    return as_of.date(), ignored
