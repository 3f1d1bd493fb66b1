"""The paper's figures, drawn from the newest scores: a file per comparison and measure, a panel per stratum."""

import re
from collections.abc import Callable
from itertools import cycle
from pathlib import Path

import pandas as pd
from duckdb import DuckDBPyConnection
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

MARKERS = "osD^vPX*<>"
PANEL_INCHES = (5.4, 3.8)
PANELS_ACROSS = 3
LABELS = {
    "mae": "Mean absolute error",
    "delay_l1": "L1 error of the delay distribution",
    "availability": "Share of places and dates",
    "coverage": "Share within the interval",
}


def draw_figures(db: DuckDBPyConnection, folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    scores = db.execute("FROM scores WHERE metric <> 'wis' ORDER BY stratum, method, lag").df()
    scores["measure"] = scores.metric.str.replace(r"_\d+$", "", regex=True)
    paths = []
    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        for (comparison, measure), rows in scores.groupby(["comparison", "measure"]):
            if _has_figure(comparison, measure, rows):
                paths.append(folder / f"{re.sub(r'[^A-Za-z0-9]+', '-', comparison)}-{measure}.png")
                _figure(rows, comparison, _ranks if measure == "rank" else _by_lag).savefig(paths[-1], dpi=110)
    return paths


def _has_figure(comparison: str, measure: str, rows: pd.DataFrame) -> bool:
    if measure == "rank":
        return comparison in ("methods", "sensors", "fusion")
    return bool(rows.lag.notna().any())  # Scores without a lag, such as the peaks', have no axis to be drawn along.


def _figure(rows: pd.DataFrame, title: str, panel: Callable[[Axes, pd.DataFrame], None]) -> Figure:
    strata = list(rows.groupby("stratum"))
    across = min(PANELS_ACROSS, len(strata))
    down = -(-len(strata) // across)
    figure = Figure((PANEL_INCHES[0] * across, PANEL_INCHES[1] * down), layout="constrained")
    for number, (stratum, part) in enumerate(strata, 1):
        axes = figure.add_subplot(down, across, number)
        axes.set_title(f"{title}: {stratum}", fontsize=10, loc="left", wrap=True)
        panel(axes, part)
    return figure


def _by_lag(axes: Axes, rows: pd.DataFrame) -> None:
    """A line per method, with its 95% bootstrap band."""
    measure, rows = rows.measure.iloc[0], rows.dropna(subset="lag")
    lines = rows.groupby("metric" if measure == "coverage" else "method")
    for (name, part), marker in zip(lines, cycle(MARKERS)):
        lags = part.lag.abs().to_numpy(int)
        [line] = axes.plot(lags, part.value, marker=marker, markersize=4, linewidth=1.3, label=name)
        axes.fill_between(lags, part.lower, part.upper, color=line.get_color(), alpha=0.1, linewidth=0)
        if measure == "coverage":
            axes.axhline(int(name[-2:]) / 100, color="0.4", linestyle="--", linewidth=0.8)
    unit = " per 100,000" if measure == "mae" and rows.unit.iloc[0] == "rate" else ""
    axes.set(
        xlabel="Days ahead" if rows.lag.max() < 0 else "Days back from the nowcast date", ylabel=LABELS[measure] + unit
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize=8, frameon=False, ncols=1 + (len(lines) > 5))


def _ranks(axes: Axes, rows: pd.DataFrame) -> None:
    """A bar per method, split by how often it took each rank, best on the left."""
    pooled = rows[rows.lag.isna()]
    ranks = pooled.metric.str.removeprefix("rank_").astype(int)
    shares = pooled.assign(rank=ranks).pivot(index="method", columns="rank", values="value").fillna(0)
    shares = shares.loc[(shares @ shares.columns).sort_values(ascending=False).index]
    for rank, left in (shares.cumsum(axis=1) - shares).items():
        shade = 1 - 0.9 * (rank - 1) / max(1, shares.shape[1] - 1)
        bars = axes.barh(shares.index, shares[rank], left=left, color=colormaps["Blues"](shade), edgecolor="white")
        labels = [str(rank) if share > 0.03 else "" for share in shares[rank]]
        axes.bar_label(bars, labels, label_type="center", fontsize=8, color="white" if shade > 0.55 else "black")
    axes.set(xlabel="Share of tasks at each rank (1 is best)", xlim=(0, 1))
