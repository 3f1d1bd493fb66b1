"""`estimate` fits the main model straight from files, without a store, Prefect or Great Expectations."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd

from flows.inputs.files import Input, read_files
from flows.inputs.suspicions import places_without_data
from flows.inputs.validation.inputs import check_input
from flows.settings.installation import Settings
from nowcast.checks.findings import Finding, refuse_errors, run_plainly
from nowcast.checks.inputs import News
from nowcast.known import Known, Unit
from nowcast.model import Nowcast
from nowcast.notebook.once import estimate_once
from nowcast.notebook.result import Result
from nowcast.settings import MAIN_MODEL

BOUNDS = {"lower_50": 0.25, "upper_50": 0.75, "lower_90": 0.05, "upper_90": 0.95}
GROWTH = ["growth_rate", "rt", "rt_lower", "rt_upper", "probability_growing"]
COLUMNS = ["geo_value", "time_value", "lag", "rate", "count", *BOUNDS, *GROWTH, "value", "listed"]
PREDICTION_COLUMNS = ["as_of", "geo_value", "time_value", "days", "quantile", "value"]

SUMMARY_COLUMNS = ["as_of", "geo_value", "name", "time_value"]
SUMMARY_COLUMNS += ["reported", "expected", "expected_lower", "expected_upper"]
SUMMARY_COLUMNS += ["change", "change_lower", "change_upper", "probability_growing", "trend"]
SUMMARY_COLUMNS += ["next_week", "next_week_lower", "next_week_upper", "level"]


class Estimate(NamedTuple):
    known: Known
    nowcast: Nowcast
    findings: list[Finding]
    geography: pd.DataFrame | None


def estimate(files: Sequence[Input], as_of: date | None, settings: Settings) -> Estimate:
    frames: dict[str, pd.DataFrame] = {}
    findings: list[Finding] = []
    unit: Unit = "counts"
    for reading in read_files(files):
        frames[reading.kind], unit = reading.frame, reading.unit if reading.kind == "cases" else unit
        findings += check_input(
            reading.origin, reading, frames.get("geography"), settings.model, run_plainly, News(as_of)
        )
        refuse_errors(findings)
    model = settings.model.model_copy(update={"methods": (MAIN_MODEL,)})
    known, nowcast, later = estimate_once(frames, unit, as_of, model, _advice)
    return Estimate(known, nowcast, findings + later + places_without_data(nowcast), frames.get("geography"))


def nowcast_rows(estimated: Estimate) -> Iterator[list[object]]:
    """Return rows of COLUMNS, oldest day first. The bounds are counts, or else in the unit of the value."""
    result = Result(estimated.known, estimated.nowcast)
    quantiles = result.quantiles
    amounts = quantiles["count"].fillna(quantiles.value)
    bounds = {name: amounts[quantiles["quantile"] == level].to_numpy() for name, level in BOUNDS.items()}
    return _plain(result.nowcasts.join(result.growth[GROWTH]).assign(**bounds)[COLUMNS], 6)


def prediction_rows(estimated: Estimate) -> Iterator[list[object]]:
    """Return rows of PREDICTION_COLUMNS: each place's days and then its weeks, oldest first."""
    return _plain(Result(estimated.known, estimated.nowcast).predictions[PREDICTION_COLUMNS], 7)


def summary_rows(estimated: Estimate) -> Iterator[list[object]]:
    """Return a row of SUMMARY_COLUMNS for each place."""
    return _plain(Result(estimated.known, estimated.nowcast).summary[SUMMARY_COLUMNS], 8)


FORMS = {
    "nowcasts": (COLUMNS, nowcast_rows),
    "predictions": (PREDICTION_COLUMNS, prediction_rows),
    "summary": (SUMMARY_COLUMNS, summary_rows),
}


def _plain(table: pd.DataFrame, digits: int) -> Iterator[list[object]]:
    def cells(column: pd.Series) -> list[object]:
        if column.dtype.kind == "f":
            return [None if value != value else float(f"{value:.{digits}g}") for value in column.tolist()]
        if column.dtype.kind == "M":
            return column.to_numpy("datetime64[D]").tolist()
        return column.astype(object).where(column.notna(), None).tolist()

    return map(list, zip(*(cells(column) for _, column in table.items()), strict=True))


def _advice(as_of: date, max_stale_days: int | None) -> str:
    return f"--as-of {as_of}" + (f" --set max_stale_days={max_stale_days}" if max_stale_days else "")
