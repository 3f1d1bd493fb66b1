"""The brief's charts. Each has the shape of a slide, and type that can still be read at half a page's width."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, DateFormatter, date2num
from matplotlib.figure import Figure

from flows.outputs.brief.reading import Findings
from flows.outputs.outlook import Band, Limit
from flows.outputs.sentences import band_of, limit_value
from nowcast.known import WEEK
from nowcast.wording import amount, day_name

RECENT_WEEKS, INFECTION_DAYS = 12, 90
INK, BLUE, ORANGE, GREY, BARS, OWN = "#1c2430", "#0b5cad", "#b3570b", "#566070", "#b6bdc8", "#5b2a86"
LIMIT_COLOURS = {"moderate": "#8a6d00", "high": "#b3570b", "very high": "#8f1d1d"}
DASHES = (":", "--", "-.", (0, (8, 3)), (0, (8, 2, 1, 2, 1, 2)))
STYLE: Any = {"font.size": 13, "text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


class Chart(NamedTuple):
    kind: str
    caption: str
    png: bytes


def charts(findings: Findings, heading: str) -> Iterator[Chart]:
    """Yield the last weeks with the forecast, and then the season, or without one the infections."""
    yield _chart("weeks", "recent weeks and forecast", _weeks, findings, heading)
    if findings.situation.peak:
        yield _chart("season", "this season and earlier ones", _season, findings, heading)
    elif findings.infections:
        yield _chart("infections", "estimated infections", _infections, findings, heading)


def _chart(kind: str, caption: str, draw: Callable[[Axes, Findings], None], findings: Findings, heading: str) -> Chart:
    terms, as_of = findings.situation.terms, findings.situation.row["as_of"]
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure((8, 4.5), layout="constrained")
        draw(axes := figure.subplots(), findings)
        figure.suptitle(textwrap.fill(heading, 56), x=0.01, ha="left", weight="bold")
        unit = "per 100,000, " * bool(terms.per) + (
            "" if terms.is_mean else "per day" if kind == "infections" else "per week"
        )
        axes.set_title(f"{caption.capitalize()}, as of {day_name(as_of)} {as_of.year}", loc="left", size=12, color=GREY)
        axes.set(ylabel=(unit or terms.unit).capitalize(), ylim=(0, None))
        axes.yaxis.set_major_formatter(
            lambda value, _: amount(value, "percent" if terms.unit == "percent" else "level")
        )
        axes.locator_params(axis="y", nbins=5, integer=terms.unit == "counts")
        axes.xaxis.set(major_locator=AutoDateLocator(minticks=3, maxticks=7), major_formatter=DateFormatter("%-d %b"))
        where: Any = {"loc": "outside right center"} if kind == "season" else {"loc": "outside lower left", "ncols": 4}
        figure.legend(**where, frameon=False, fontsize=11.5, columnspacing=1.2, handlelength=1.6)
        figure.savefig(image := io.BytesIO(), format="png", dpi=200)
    return Chart(kind, caption, image.getvalue())


def _weeks(axes: Axes, findings: Findings) -> None:
    """A daily series is summed over the seven days up to its newest, and each seven before."""
    row, observed = findings.situation.row, findings.observed
    days = [row["time_value"] - timedelta(WEEK * back) for back in range(RECENT_WEEKS)]
    seen = {day: value for day in days if (value := observed.week(row["geo_value"], day)) is not None}
    bands = findings.situation.predicted | {row["time_value"]: band_of(row, "expected")}
    settling = {day: bands[day] for day in days if day in bands and bands[day][0] < bands[day][2]}
    axes.bar(date2num(list(seen)), list(seen.values()), 5.6, color=BARS, label="Reported")
    if settling:
        lower, median, upper = np.array(list(settling.values())).T
        spread = [median - lower, upper - median]
        axes.errorbar(date2num(list(settling)), median, spread, fmt="o", color=BLUE, ms=5, label="Expected in the end")
    _forecast(axes, findings)
    _limits(axes, [limit for limit in findings.situation.limits if not limit.is_seasonal], findings)


def _season(axes: Axes, findings: Findings) -> None:
    situation, peak = findings.situation, findings.situation.peak
    assert peak is not None
    for index, (name, first, values) in enumerate(situation.courses):
        style: Any = (
            {"color": GREY, "lw": 1.1, "ls": DASHES[index - 1]} if index else {"color": BLUE, "lw": 2.6, "zorder": 3}
        )
        axes.plot(date2num(first) + WEEK * np.arange(len(values)), values, label=name, **style)
    _forecast(axes, findings)
    _limits(axes, situation.limits, findings)
    (earliest, likely, latest), (lower, median, upper) = date2num(peak.weeks), peak.height
    spread = [[median - lower], [upper - median]], [[max(likely - earliest, 0)], [max(latest - likely, 0)]]
    axes.errorbar([likely], [median], *spread, fmt="D", color=INK, elinewidth=0.9, zorder=4, label="Likely peak")


def _infections(axes: Axes, findings: Findings) -> None:
    _fan(axes, dict(list(findings.infections.items())[-INFECTION_DAYS:]), BLUE, "-", "Infections and range")


def _forecast(axes: Axes, findings: Findings) -> None:
    row = findings.situation.row
    if row["next_week"] is not None:
        ahead = {day: band for day, band in findings.situation.predicted.items() if day > findings.observed.newest}
        _fan(axes, ahead, ORANGE, ".:", "Forecast and range")


def _fan(axes: Axes, bands: dict[date, Band], colour: str, style: str, label: str) -> None:
    days, (lower, median, upper) = date2num(list(bands)), np.array(list(bands.values())).T
    axes.fill_between(days, lower, upper, color=colour, alpha=0.17, lw=0)
    axes.plot(days, median, style, color=colour, lw=2, ms=9, label=label)


def _limits(axes: Axes, limits: list[Limit], findings: Findings) -> None:
    for limit in limits:
        style: Any = {"color": LIMIT_COLOURS[limit.name]} if limit.is_seasonal else {"color": OWN, "ls": "--"}
        label = f"{limit.name}: {limit_value(limit, findings.situation.terms)}"
        axes.axhline(limit.value, lw=1.2, label=label, **style)
