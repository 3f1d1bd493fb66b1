"""A nowcast must pass these checks before it is published."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flows.inputs.validation.suite import run_suite
from nowcast.checks.findings import Check, Finding
from nowcast.results import CURVE_DAYS, QUANTILES

SOURCE = "nowcast"
LARGEST_COUNT = 1e15
CHECKS = [
    Check("complete", "error", "No value may be missing", "lowest"),
    Check("not_negative", "error", "No value may be negative", "lowest", low=0),
    Check("finite", "error", "Each value must be finite", "highest", high=LARGEST_COUNT),
    Check("ordered", "error", "Quantiles must not cross", "step", low=0),
]


def check_nowcasts(runs: Sequence[Mapping[str, pa.Table]]) -> list[list[Finding]]:
    """Return the findings on each run's result tables. Runs are checked together, and singly only if that fails."""
    together = _check(pd.concat(map(_rows, runs))) if runs else []
    if len(runs) == 1 or all(finding.success for finding in together):
        return [together] * len(runs)
    return [_check(_rows(results)) for results in runs]


def _rows(results: Mapping[str, pa.Table]) -> pd.DataFrame:
    """Return a row for each estimate, share, curve or set of quantiles, with its extremes and its smallest step up."""
    estimates = results["estimates"].to_pandas()
    parts = [estimates.rename(columns={"count": "lowest"}).assign(highest=estimates["count"], step=0.0)]
    for name in ("quantiles", "forecasts", "predictions"):
        if name in results:
            counts = pc.list_flatten(results[name]["counts"]).to_numpy().reshape(-1, len(QUANTILES))
            extremes = {
                "lowest": counts.min(axis=1),
                "highest": counts.max(axis=1),
                "step": np.diff(counts).min(axis=1),
            }
            parts.append(results[name].select(["geo_value"]).to_pandas().assign(method=name, **extremes))
    if "curves" in results:
        parts.append(_curve_rows(results["curves"]))
    if "completeness" in results:
        shares = results["completeness"].to_pandas().rename(columns={"share": "lowest"})
        parts.append(shares.assign(method="completeness", highest=shares.lowest, step=0.0))
    return pd.concat(parts)


def _curve_rows(curves: pa.Table) -> pd.DataFrame:
    """Return each curve's extremes and smallest step up. The null days before a place's first count as zeros."""
    flat = [pc.list_flatten(curves[name]).fill_null(0).to_numpy() for name in ("lower", "count", "upper")]
    band = np.reshape(flat, (len(flat), len(curves), CURVE_DAYS))
    extremes = {"lowest": band.min(axis=(0, 2)), "highest": band.max(axis=(0, 2))}
    step = np.diff(band, axis=0).min(axis=(0, 2))
    return curves.select(["geo_value"]).to_pandas().assign(method="curves", step=step, **extremes)


def _check(rows: pd.DataFrame) -> list[Finding]:
    return run_suite(SOURCE, rows, CHECKS, ["method", "geo_value", "lag", "lowest", "highest"])
