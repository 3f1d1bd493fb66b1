"""What the report says of the line list: whether it opens with the epidemic curve, and the delays that it draws."""

from typing import Any

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from nowcast.arrays import FloatArray
from nowcast.known import Known
from nowcast.observation.listing import LEAST_WINDOW, NEW_SHARE, by_place, with_places
from storage.rows import records

DRAWN_MASS = 0.99  # Of a delay's distribution.
DIGITS = 4


def line_list(known: Known, model: dict[str, Any]) -> dict[str, bool]:
    """Return how the list stands to the estimates. model : the run's settings.

    opens : it is the only source, or is of an outbreak. brief : it is of an outbreak.
    stacked : the estimate is of the same cases as it holds, and those still to come.
    """
    rows, earlier = known.linelist, np.nansum(known.reports[:, :-LEAST_WINDOW])
    brief = rows is not None and bool(earlier <= (1 - NEW_SHARE) * np.nansum(known.reports))
    return {
        "opens": rows is not None and (rows.alone or brief),
        "brief": brief,
        "stacked": not model.get("incubation") and known.ascertainment is None,
        "onsetsOnly": rows is not None and rows.has_onsets_only,
        "given": bool(model.get("delay") or known.supplied_delay),
        "incubation": bool(model.get("incubation")),
    }


def fitted_delays(db: DuckDBPyConnection, run_id: int) -> dict[str | None, dict[str, Any]]:
    """Return the newest distribution of each place that has its own, and under None the common one."""
    query = "SELECT geo_value, first_delay, probabilities FROM internal.delays WHERE run_id = ? AND lag = 1"
    fitted = {}
    for code, first, probabilities in db.execute(query, [run_id]).fetchall():
        pmf = np.pad(probabilities, (first, 0))
        drawn = pmf[: (pmf.cumsum() < DRAWN_MASS).sum() + 2].round(DIGITS)
        fitted[code] = {"first": first, "mean": round(float(pmf @ np.arange(len(pmf))), 2), "pmf": drawn}
    return fitted


def observed_delays(known: Known, codes: pd.Index, max_delay: int) -> dict[str | None, list[float]]:
    """Return the listed cases by delay from 0 days, among the onsets that a delay is fitted to.

    They are by place, or under None if the list is about none of them.
    """
    if (rows := with_places(known) or known.linelist) is None or rows.has_onsets_only:
        return {}
    rows = rows.only(rows.onset_lag - rows.last_report_lag < 2 * max_delay)
    counts = by_place(rows, rows.delay + 1, known.places, max_delay + 1)[:, ::-1].clip(0)
    own: dict[str | None, FloatArray] = {
        code: row for code, row in zip(known.places.geo_value, counts, strict=True) if row.any() and code in codes
    }
    kept = (rows.delay >= 0) & (rows.delay <= max_delay)
    own = own or {None: np.bincount(rows.delay[kept], rows.count[kept]).clip(0)}
    return {code: np.trim_zeros(row, "b").tolist() for code, row in own.items()}


def delay_by_day(db: DuckDBPyConnection, run_id: int) -> list[dict[str, Any]]:
    """The common delay's mean, and its 10% and 90% points, by day."""
    query = """
        SELECT time_value::VARCHAR AS day, round(sum(delay * probability), 2) AS mean,
            min(delay) FILTER (reached >= 0.1) AS low, min(delay) FILTER (reached >= 0.9) AS high
        FROM (
            SELECT *, sum(probability) OVER (PARTITION BY time_value ORDER BY delay) AS reached
            FROM delays WHERE run_id = ? AND geo_value IS NULL
        ) GROUP BY time_value ORDER BY time_value"""
    return records(db, query, run_id)
