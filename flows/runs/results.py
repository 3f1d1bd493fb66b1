"""These functions turn a nowcast's arrays into the store's result tables."""

import numpy as np
import pandas as pd
import pyarrow as pa

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.known import COUNTED, NO_PLACE
from nowcast.model import Nowcast
from nowcast.observation.revisions.fit import Completion
from nowcast.results import Alert, Answers, Flag, Peak, Predictions, Summary, Threshold
from storage.packing import is_packed

SHARE_LAGS = 10
ROUNDED_FROM = 100  # Predictions that are all smaller may not be counts, and keep their digits.

# Finer digits are noise, and take much room.
DECIMALS = {
    "forecasts": 2,
    "predictions": 2,
    "growth": 4,
    "summaries": 4,
    "curves": 3,
    "completeness": 4,
    "fusion_weights": 6,
}
RESULT_TABLES = ["places", "estimates", "quantiles", "forecasts", "growth", "delays", "flags", "tuning"]
RESULT_TABLES += ["sensor_fits", "fusion_weights", "predictions", "completeness", "listed", "curves", "summaries"]
RESULT_TABLES += ["peaks", "thresholds", "alerts"]

Results = dict[str, pa.Table]


def result_tables(nowcast: Nowcast) -> Results:
    """Return the nowcast's tables, named and laid out as in the schema but without `run_id`."""
    codes, wanted = pa.array(nowcast.places.geo_value, pa.string()), nowcast.wanted
    population = pa.array(nowcast.places.population[wanted], from_pandas=True)
    flags = pd.DataFrame(nowcast.flags, columns=Flag._fields).astype({"place": int, "lag": "Int64"})
    frames, rounded = {"flags": flags}, nowcast.unit in COUNTED and not is_packed(wanted.sum())
    tables = {
        "places": pa.table({"geo_value": codes.filter(wanted), "population": population}),
        "estimates": pa.concat_tables(_estimates(codes, wanted, *item) for item in nowcast.estimates.items()),
    }
    if (listed := wanted & ~np.isnan(nowcast.listed[:, 0])).any():
        counts = _lists(nowcast.listed[listed, : nowcast.max_lag])
        tables["listed"] = pa.table({"geo_value": codes.filter(listed), "counts": counts})
    if not nowcast.delays.absent:
        tables["delays"] = _delays(codes, nowcast)
    if main := nowcast.answers:
        if nowcast.completion:
            tables["completeness"] = _completeness(codes, wanted, nowcast.completion)
            tables["predictions"] = _predictions(codes, main.predictions, rounded)
        tables |= _daily_tables(codes, wanted, main, rounded)
        tables["curves"] = _curves(codes, nowcast, main)
        tables["summaries"] = _summaries(codes, nowcast, main.summary)
        if main.peaks:
            tables["peaks"] = _peaks(codes, main.peaks)
        frames["thresholds"] = pd.DataFrame(main.thresholds, columns=Threshold._fields)
        frames["alerts"] = pd.DataFrame(main.alerts, columns=Alert._fields)
    if nowcast.paper:
        weights = nowcast.paper.fusion_weights.round({"weight": DECIMALS["fusion_weights"]})
        frames |= {"sensor_fits": nowcast.paper.sensor_fits, "fusion_weights": weights}
    if tuning := [fit.tuning for fit in (main, nowcast.paper) if fit and len(fit.tuning)]:
        frames["tuning"] = pd.concat(tuning)
    return tables | {name: _with_codes(codes, wanted, frame) for name, frame in frames.items() if len(frame)}


def _codes_of(codes: pa.Array, place: IntArray) -> pa.Array:
    return codes.take(pa.array(place, mask=place == NO_PLACE))


def _keys(codes: pa.Array, present: BoolArray, step: str = "lag") -> dict[str, pa.Array]:
    place, index = np.nonzero(present)
    return {"geo_value": codes.take(place), step: pa.array((index + 1).astype(np.int8))}


def _lists(rows: FloatArray, nullable: bool = False) -> pa.Array:
    offsets = np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1]
    return pa.ListArray.from_arrays(offsets, pa.array(rows.astype(np.float32).ravel(), from_pandas=nullable))


def _estimates(codes: pa.Array, wanted: BoolArray, method: str, counts: FloatArray) -> pa.Table:
    present = wanted[:, None] & ~np.isnan(counts)
    methods = pa.repeat(pa.scalar(method), int(present.sum()))
    return pa.table({"method": methods, **_keys(codes, present), "count": counts[present].astype(np.float32)})


def _daily_tables(codes: pa.Array, wanted: BoolArray, fit: Answers, rounded: bool) -> Results:
    present = wanted[:, None] & ~np.isnan(fit.quantiles).all(axis=-1)
    forecast = wanted[:, None] & ~np.isnan(fit.forecasts).all(axis=-1)
    growth = {"probability_growing": fit.probability_growing[present]}
    for name, values in (("growth_rate", fit.growth_rate), ("rt", fit.rt)):
        growth |= dict(zip((f"{name}_lower", name, f"{name}_upper"), values[present].T, strict=True))
    growth = {
        name: pa.array(values.round(DECIMALS["growth"]).astype(np.float32), from_pandas=True)
        for name, values in growth.items()
    }
    reports = fit.forecasts[forecast].round(DECIMALS["forecasts"]) if rounded else fit.forecasts[forecast]
    return {
        "quantiles": pa.table(_keys(codes, present) | {"counts": _lists(fit.quantiles[present])}),
        "forecasts": pa.table(_keys(codes, forecast, "horizon") | {"counts": _lists(reports)}),
        "growth": pa.table(_keys(codes, present) | growth),
    }


def _curves(codes: pa.Array, nowcast: Nowcast, fit: Answers) -> pa.Table:
    present = nowcast.wanted & ~np.isnan(fit.curve[:, 0, 1])
    counts, rt = fit.curve[present], fit.rt_curve[present].round(DECIMALS["growth"])
    if nowcast.unit in COUNTED and is_packed(nowcast.wanted.sum()):
        counts[:, nowcast.max_lag :] = counts[:, nowcast.max_lag :].round(DECIMALS["curves"])
    names = ("lower", "count", "upper", "rt_lower", "rt", "rt_upper", "listed")
    columns = zip(names, [*np.moveaxis(counts, 2, 0), *np.moveaxis(rt, 2, 0), nowcast.listed[present]], strict=True)
    return pa.table({"geo_value": codes.filter(present)} | {name: _lists(rows, True) for name, rows in columns})


def _summaries(codes: pa.Array, nowcast: Nowcast, summary: Summary) -> pa.Table:
    lag, reported, expected, change, probability, next_week, before, level, seasons = (
        own[nowcast.wanted] for own in summary
    )
    codes, change = codes.filter(nowcast.wanted), change.round(DECIMALS["growth"])
    columns = {"probability_growing": probability.round(DECIMALS["growth"]), "week_before": before}
    for name, values in {"expected": expected, "change": change, "next_week": next_week}.items():
        columns |= dict(zip((f"{name}_lower", name, f"{name}_upper"), values.T, strict=True))
    table = {
        "geo_value": codes,
        "name": pa.array([nowcast.places.names.get(code) for code in codes.to_pylist()], pa.string()),
        "period": pa.array(np.full(len(codes), nowcast.period, np.int32)),
        "reported": pa.array(reported, from_pandas=True),
    }
    for name, whole in {"lag": lag, "level": level, "seasons": seasons}.items():
        table[name] = pa.array(whole, from_pandas=True).cast(pa.int32())
    return pa.table(table | {name: pa.array(own.astype(np.float32), from_pandas=True) for name, own in columns.items()})


def _predictions(codes: pa.Array, predictions: Predictions, rounded: bool) -> pa.Table:
    place, lag, days, quantiles = predictions
    if rounded and quantiles.max(initial=0) >= ROUNDED_FROM:
        quantiles = quantiles.round(DECIMALS["predictions"])
    return pa.table({"geo_value": codes.take(place), "lag": lag, "days": days, "counts": _lists(quantiles)})


def _peaks(codes: pa.Array, peaks: list[Peak]) -> pa.Table:
    place, start, end, quantiles, first_lag, probabilities = zip(*peaks, strict=True)
    columns = {"season_start": start, "season_end": end, "counts": _lists(np.array(quantiles)), "first_lag": first_lag}
    weeks = pa.array([own.astype(np.float32) for own in probabilities])
    return pa.table({"geo_value": codes.take(np.array(place)), **columns, "probabilities": weeks})


def _completeness(codes: pa.Array, wanted: BoolArray, completion: Completion) -> pa.Table:
    """Return the share reported of each day with a row, over the lags still revised and at least SHARE_LAGS."""
    reports, share = completion.reports[:, ::-1], completion.share[:, ::-1]
    lags = np.arange(1, share.shape[1] + 1)
    last = share.shape[1] - completion.newest_issue + completion.open_lags.clip(SHARE_LAGS + 1)
    place, column = np.nonzero((wanted & completion.revised)[:, None] & (lags < last[:, None]) & ~np.isnan(reports))
    shares = share[place, column].round(DECIMALS["completeness"]).astype(np.float32)
    return pa.table({"geo_value": codes.take(place), "lag": lags[column], "share": shares})


def _delays(codes: pa.Array, nowcast: Nowcast) -> pa.Table:
    place, lag, first, pmfs = zip(*nowcast.published_delays(), strict=True)
    keys = {"geo_value": _codes_of(codes, np.array(place)), "lag": lag, "first_delay": first}
    return pa.table(keys | {"probabilities": pa.array([pmf.astype(np.float32) for pmf in pmfs])})


def _with_codes(codes: pa.Array, wanted: BoolArray, frame: pd.DataFrame) -> pa.Table:
    """Keep the rows about wanted places, and name places by their codes."""
    frame = frame[(frame.place == NO_PLACE) | wanted[frame.place.to_numpy(int)]]
    indices = frame.columns.intersection(["place", "sensor_place"])
    table = pa.Table.from_pandas(frame.drop(columns=indices), preserve_index=False)
    for column in indices:
        place = frame[column].fillna(NO_PLACE).to_numpy(np.int64)
        table = table.append_column(column.replace("place", "geo_value"), _codes_of(codes, place))
    return table
