"""The numbers that the report draws, read from the store. Series run oldest first, in the input's unit."""

import json
import logging
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection

from flows.outputs.observed import Observed
from flows.outputs.outlook import STORED_BAND
from flows.outputs.report.maps import NOT_ESTIMATED, other_codes
from flows.outputs.report.onsets import delay_by_day, fitted_delays, line_list, observed_delays
from flows.outputs.report.series import Series, rounded
from flows.outputs.sentences import band_of
from flows.outputs.situation import Situation
from flows.outputs.terms import Terms
from flows.runs.history import read_known
from flows.runs.results import result_tables
from nowcast.known import WEEK
from nowcast.model import fit_nowcast
from nowcast.results import CURVE_DAYS, NO_SEASON
from nowcast.settings import MAIN_MODEL, ModelSettings
from nowcast.wording import day_name
from storage.packing import is_packed
from storage.rows import records
from storage.runs import stored_results
from storage.source_sets import source_set_of_run

DAILY_LAGS, THINNED_STEP = 14, 5  # With many places, the older days of a curve are thinned out.
SETTLING_DAYS = 84
MOST_FLAGS = 12
ZEROS, LEVEL_ZEROS = 4, 12  # A concentration that is divided by another can be tiny.
EXACT = 7  # Digits, of what was reported.
EARLIER_NOWCASTS = (1, 3, 5)  # The least age in days, the least days between two, and how many.
EARLIER_PREDICTIONS = (7, 6, 4)
CURVES = ("lower", "count", "upper", "rt_lower", "rt", "rt_upper", "listed")

log = logging.getLogger(__name__)

_PLACES = f"""
    SELECT geo_value AS code, population, coalesce(flags, []) AS flags FROM (FROM internal.places WHERE run_id = $1)
    LEFT JOIN (
        SELECT geo_value, list([flag, lag::VARCHAR, detail] ORDER BY lag NULLS FIRST, flag)[:{MOST_FLAGS}] AS flags
        FROM internal.flags WHERE run_id = $1 AND flag <> '{NO_SEASON}' GROUP BY 1
    ) USING (geo_value)
    ORDER BY code"""
_BAND = f"SELECT geo_value, lag, {', '.join(STORED_BAND)} FROM internal.all_{{}} run_id = ?"
_RT = "SELECT geo_value, lag, rt_lower, rt, rt_upper FROM internal.all_growth WHERE run_id = ?"
_LEVELS = "SELECT geo_value, lag, count FROM internal.all_estimates WHERE method = 'nowcast' AND run_id = ?"


def report_content(
    db: DuckDBPyConnection,
    run: dict[str, Any],
    observed: Observed,
    geography: pd.DataFrame,
    situations: dict[str, Situation],
    terms: Terms,
) -> dict[str, Any]:
    """A place's series is a list of rows, such as a band's three. `lags` says which days their entries are of.

    It holds arrays, and NaN for what is absent.
    """
    known, places = observed.known, records(db, _PLACES, run["run_id"])
    series, earlier = _series(db, run, observed, pd.Index([place["code"] for place in places]))
    described = geography.set_index("geo_value").reindex(series.codes)[["name", "parent"]].to_dict("records")
    model, others = json.loads(run["settings"]), other_codes(geography)
    fitted, listed = fitted_delays(db, run["run_id"]), observed_delays(known, series.codes, model["max_delay"])
    for index, (place, about) in enumerate(zip(places, described, strict=True)):
        code = place["code"]
        place |= about | {"aliases": others[code], "trend": NOT_ESTIMATED, "verdict": NOT_ESTIMATED}
        place["population"] = place["population"] if known.unit == "counts" else None
        place["flags"] = [[flag, lag, terms.relabelled(detail)] for flag, lag, detail in place["flags"]]
        place |= _answers(situations[code], series.zeros) if code in situations else {}
        place["series"] = {name: rows[index] for name, rows in series.values.items() if index in rows}
        place |= {"fitted": fitted.get(code), "observed": listed.get(code)}
    content = {"asOf": str(run["as_of"]), "step": known.cases.period, "unit": known.unit, "delayed": terms.delayed}
    content["words"] = {"things": terms.things, "name": terms.name, "day": terms.axis(1), "week": terms.axis(WEEK)}
    content |= {"fitted": fitted.get(None), "observed": listed.get(None), "list": line_list(known, model)}
    content |= {"lags": series.lags, "earlier": earlier, "delay": delay_by_day(db, run["run_id"])}
    return content | {"places": places}


def _series(
    db: DuckDBPyConnection, run: dict[str, Any], observed: Observed, codes: pd.Index
) -> tuple[Series, dict[str, list[int]]]:
    """Return all that is drawn by day, and the ages of the earlier runs among that."""
    known, row = observed.known, pd.Index(observed.places.geo_value).get_indexer(codes)
    series = Series(db, codes, LEVEL_ZEROS if known.unit == "level" else ZEROS, observed.scale[row])
    drawn = min(known.days, CURVE_DAYS if known.cases.period == WEEK else SETTLING_DAYS + WEEK)
    newest = known.cases.days_late + 1
    reports = np.vstack([known.reports, np.full(known.days, np.nan)])[row, None, ::-1]
    series.add("reports", reports, np.arange(newest, max(drawn, newest) + 1, known.cases.period), digits=EXACT)
    _add_curves(series, run, newest if known.cases.period == WEEK else None)
    for name, days in (("days", 1), ("weeks", WEEK)):
        periods = f"predictions WHERE days = {days} AND lag <= {SETTLING_DAYS} AND"
        series.read(name, _BAND.format(periods), run["run_id"])
    return series, _add_earlier(series, run)


def _answers(own: Situation, zeros: int) -> dict[str, Any]:
    """Return a place's summary, its sentences, and what its chart of the season draws. Days are given as lags."""
    row, terms = own.row, own.terms

    def band(name: str) -> list[float] | None:
        return None if row[name] is None else [float(f"{value:.{EXACT + 2}g}") for value in band_of(row, name)]

    def lag(day: date) -> int:
        return (row["as_of"] - day).days

    high = own.level, own.chances, own.peak_sentence
    return {
        "trend": row["trend"],
        "verdict": row["verdict"],
        "level": row["level"],
        "growing": row["probability_growing"],
        "change": band("change"),
        "week": row["time_value"] and lag(row["time_value"]),
        "reported": row["reported"],
        "expected": band("expected"),
        "next": band("next_week"),
        "notes": [terms.few] * row["few"] + row["odd"],
        "said": {"trend": own.trend, "weeks": own.weeks, "high": list(filter(None, high))},
        "alerts": [[alert.title, alert.text] for alert in own.alerts],
        "changed": own.change
        and {"since": day_name(own.change.since), "said": own.change.sentence, "rows": own.change.rows},
        "limits": [[limit.name, limit.value, limit.is_seasonal] for limit in own.limits],
        "peak": own.peak and {"weeks": list(map(lag, own.peak.weeks)), "height": own.peak.height},
        "courses": [[name, lag(first), rounded(values, 4, zeros)] for name, first, values in own.courses],
    }


def _add_curves(series: Series, run: dict[str, Any], week_end: int | None) -> None:
    """The days that the run published are always its own, even if the rest is computed again.

    A weekly series, one of whose weeks ends at the lag `week_end`, keeps the level of each week's middle day and the
    Rt of its last.
    """
    stored = stored_results(series.db, "curves", run["run_id"])
    curves = stored if len(stored) else _recomputed_curves(series.db, run) or stored
    grid = np.full((len(series.codes) + 1, len(CURVES), CURVE_DAYS), np.nan)
    for entry, name in enumerate(CURVES):
        values = pc.list_flatten(curves[name]).to_numpy().reshape(-1, CURVE_DAYS)
        grid[series.codes.get_indexer(curves["geo_value"].to_pylist()), entry] = values
    infections, rt, listed = np.split(grid[:-1], (3, 6), axis=1)
    for part, query in () if len(stored) else ((infections, _BAND.format("quantiles WHERE")), (rt, _RT)):
        published, _ = series.grid(query, run["run_id"])
        part[..., : published.shape[-1]] = published
    lags = 1 + np.flatnonzero(~np.isnan(infections).all(axis=(0, 1)))
    drawn = lags[(lags <= DAILY_LAGS) | (lags % THINNED_STEP == 0)] if is_packed(len(series.codes)) else lags
    middles, ends = (drawn if week_end is None else lags[(lags - week_end) % WEEK == day] for day in (WEEK // 2, 0))
    series.add("infections", infections, middles)
    series.add("rt", rt, ends, digits=4, has_unit=False)
    series.add("listed", np.where(listed.any(axis=2, keepdims=True), listed, np.nan), lags, digits=EXACT)


def _recomputed_curves(db: DuckDBPyConnection, run: dict[str, Any]) -> pa.Table | None:
    try:
        model = ModelSettings.model_validate_json(run["settings"])
        if MAIN_MODEL not in model.methods:
            return None
        model = model.model_copy(update={"methods": (MAIN_MODEL,)})
        known = read_known(db, run["as_of"], model, source_set_of_run(db, run["run_id"]))
        return result_tables(fit_nowcast(known, model))["curves"]
    except ValueError as error:  # Settings or inputs that are no longer accepted.
        log.warning("The curves as of %s could not be computed again: %s", run["as_of"], error)
        return None


def _add_earlier(series: Series, run: dict[str, Any]) -> dict[str, list[int]]:
    """What some earlier runs said. Returns their ages; each has a series such as `nowcast 4`."""
    query = """
        SELECT $1::DATE - as_of, run_id FROM runs SEMI JOIN internal.runs_of_record USING (run_id)
        WHERE $1::DATE - as_of BETWEEN 1 AND $2 ORDER BY as_of DESC"""
    runs = dict(series.db.execute(query, [run["as_of"], SETTLING_DAYS]).fetchall())
    ages = {"nowcast": _spaced(list(runs), *EARLIER_NOWCASTS), "weeks": _spaced(list(runs), *EARLIER_PREDICTIONS)}
    for age in ages["nowcast"]:
        series.read(f"nowcast {age}", _LEVELS, runs[age], age)
    for age in ages["weeks"]:
        periods = f"predictions WHERE days = 7 AND lag BETWEEN {-age} AND 0 AND"  # Those that had not ended then.
        series.read(f"weeks {age}", _BAND.format(periods), runs[age], age)
    return ages


def _spaced(ages: list[int], least: int, apart: int, most: int) -> list[int]:
    chosen: list[int] = []
    for age in ages:
        if age >= (chosen[-1] + apart if chosen else least):
            chosen.append(age)
    return chosen[:most]
