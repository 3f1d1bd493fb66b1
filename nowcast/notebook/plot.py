"""One place's nowcast as a figure."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import NDArray

from nowcast.arrays import FloatArray, IntArray
from nowcast.known import COUNTED, WEEK, Known
from nowcast.model import Nowcast
from nowcast.results import BAND, CURVE_DAYS

BLUE, ORANGE, GREY = "#0b5cad", "#b3570b", "#b6bdc8"


class _ShownFigure(Figure):
    """A figure that a notebook shows even if pyplot, with its windows and global state, was never loaded."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def plot_place(known: Known, nowcast: Nowcast, place: int, trend: str) -> Figure:
    assert nowcast.answers is not None
    figure = _ShownFigure((9, 8), layout="constrained")
    reports, infections, rt = figure.subplots(3, sharex=True, height_ratios=(3, 3, 2))
    _draw_reports(reports, known, nowcast, place)
    lags, curve = np.arange(1, CURVE_DAYS + 1), nowcast.answers.curve[place] * known.cases.summed_days
    days, period, half = _days(known, lags), known.cases.period, known.cases.period // 2
    # A week is drawn on its last day, with that day's Rt and the level of its middle day.
    ends, middles = ((lags - 1 - known.cases.days_late) % period == back for back in (0, half))
    if period == 1 and known.unit in COUNTED and (listed := (nowcast.listed[place] > 0) & ~np.isnan(curve[:, 1])).any():
        infections.bar(days[listed], nowcast.listed[place, listed], color=GREY, label="Onsets listed so far")
    name = "Level" if nowcast.delays.absent else "Infections"
    _draw_band(infections, _days(known, lags[middles] - half), curve[middles], BLUE, name)
    infections.set(ylabel=_unit(known), ylim=(0, None))
    _draw_band(rt, days[ends], nowcast.answers.rt_curve[place, ends], BLUE, "Rt")
    rt.axhline(1, color="black", linewidth=0.8, linestyle="--")
    rt.xaxis.set(major_locator=(ticks := AutoDateLocator()), major_formatter=ConciseDateFormatter(ticks))
    for axes in figure.axes:
        axes.legend(loc="upper left", frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(f"{known.places.geo_value[place]} as of {known.as_of}: {trend} (90% intervals)", parse_math=False)
    return figure


def _draw_reports(axes: Axes, known: Known, nowcast: Nowcast, place: int) -> None:
    """Draw the reports and predictions. A daily series' weeks ahead are daily means, on their middle days."""
    assert nowcast.answers is not None
    reports = known.reports[place, ::-1][:CURVE_DAYS]
    lags = np.flatnonzero(~np.isnan(reports)) + 1
    axes.bar(_days(known, lags), reports[lags - 1], 0.8 * known.cases.period, color=GREY, label="Reported so far")
    _, lag, days, quantiles = (part[nowcast.answers.predictions.place == place] for part in nowcast.answers.predictions)
    if (settling := (lag > known.cases.days_late) & (days == known.cases.period)).any():
        _draw_band(axes, _days(known, lag[settling]), quantiles[settling][:, BAND], BLUE, "Will settle at")
    ahead, rows = lag <= known.cases.days_late, WEEK // known.cases.period
    lower, median, upper = quantiles[ahead][:, BAND].T / (1 if known.cases.is_level else rows)
    errors = median - lower, upper - median
    axes.errorbar(_days(known, lag[ahead] + rows // 2), median, errors, fmt="o", color=ORANGE, label="Next four weeks")
    axes.set(ylabel=_unit(known), ylim=(0, None))


def _draw_band(axes: Axes, days: NDArray[np.datetime64], band: FloatArray, colour: str, label: str) -> None:
    axes.fill_between(days, band[:, 0], band[:, 2], color=colour, alpha=0.2, linewidth=0)
    axes.plot(days, band[:, 1], color=colour, label=label)


def _days(known: Known, lags: IntArray) -> NDArray[np.datetime64]:
    return np.datetime64(known.as_of) - lags.astype("timedelta64[D]")


def _unit(known: Known) -> str:
    if known.cases.is_level:
        return known.unit.capitalize()
    return f"{'Cases' if known.unit in COUNTED else 'Rate'} a {'week' if known.cases.period == WEEK else 'day'}"
