"""A nowcast as DataFrames, with the columns of the SQL relations. A test holds the two equal."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray, IntArray
from nowcast.forecast.paths import DRAWS
from nowcast.known import COUNTED, NO_PLACE, PER, WEEK, BadInput, Known
from nowcast.model import Nowcast
from nowcast.results import QUANTILES, Alert, Flag, Peak, Threshold
from nowcast.settings import INTENSITIES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRENDS = ("growing", "likely growing", "not changing", "likely declining", "declining")
SHOWN_PLACES = 8


class Result:
    """The tables and the plot that `nowcast.estimate` returns."""

    def __init__(self, known: Known, nowcast: Nowcast) -> None:
        assert nowcast.answers is not None
        self._known, self._nowcast, self._fit = known, nowcast, nowcast.answers

    def __repr__(self) -> str:
        tables = "summary, alerts, nowcasts, quantiles, growth, predictions, thresholds, exceedances, peaks, peak_weeks"
        tables += ", curves, paths, delays, flags"
        return f"<Nowcast as of {self._nowcast.as_of} for {_listed(self._places)}: {tables}, plot()>"

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each place's newest reported week, the week after it and the trend, with 90% intervals."""
        place, places = np.flatnonzero(self._nowcast.wanted), self._nowcast.places
        lag, reported, expected, change, chance, next_week, _, level, _ = (part[place] for part in self._fit.summary)

        def in_unit(values: FloatArray) -> FloatArray:
            return self._amounts(place, values.T)["value"].T

        columns = {"reported": in_unit(reported), **_band("expected", in_unit(expected)), **_band("change", change)}
        table = self._table(place, lag, columns | _trend(chance) | _band("next_week", in_unit(next_week)))
        table.insert(2, "name", table.geo_value.map(lambda code: places.names.get(code, code)).astype("str"))
        return table.assign(level=pd.Series(level).map(dict(enumerate(INTENSITIES))).astype("str"))

    @cached_property
    def thresholds(self) -> pd.DataFrame:
        """The values above which a week is moderate, high or very high against past seasons, and the user's own."""
        rows = pd.DataFrame(self._fit.thresholds, columns=Threshold._fields)
        place, columns = rows.place.to_numpy(int), {"name": rows.name.astype("str"), "value": rows.value.astype(float)}
        return self._table(place, 0 * place, columns).drop(columns="time_value")

    @cached_property
    def exceedances(self) -> pd.DataFrame:
        """The probability that the newest week, and each week ahead, is above each threshold."""
        rows = pd.DataFrame(self._fit.thresholds, columns=Threshold._fields)
        rows = rows.explode(["lags", "probabilities"], ignore_index=True)
        columns = {"name": rows.name.astype("str"), "probability": rows.probabilities.astype(float)}
        return self._table(rows.place.to_numpy(int), rows.lags.to_numpy(int), columns)

    @cached_property
    def alerts(self) -> pd.DataFrame:
        """Unusual rises and likely thresholds, as on a store's first date. The other kinds need an earlier run."""
        rows = pd.DataFrame(self._fit.alerts, columns=Alert._fields)
        rows = rows.sort_values(["lag", "subject"], ascending=[False, True]).groupby(["place", "kind"], as_index=False)
        rows = rows.agg({"lag": "max", "detail": " ".join})
        columns = {name: rows[name].astype("str") for name in ("kind", "detail")}
        return self._table(rows.place.to_numpy(int), rows.lag.to_numpy(int), columns)

    @cached_property
    def paths(self) -> pd.DataFrame:
        """Joint draws of what the recent and coming weeks will settle at. One draw is one course of all places."""
        parts = [(np.full(len(lags), place), lags, draws) for place, lags, draws in self._nowcast.weekly_paths()]
        places, lags, draws = map(np.concatenate, zip(*parts, strict=True))
        places, lags = places.repeat(DRAWS), lags.repeat(DRAWS)
        value = self._amounts(places, draws.ravel())["value"]
        columns = {"draw": np.resize(np.arange(DRAWS), len(lags)), "value": value}
        return self._table(places, lags, columns).drop(columns="as_of")

    @cached_property
    def nowcasts(self) -> pd.DataFrame:
        """Infections by place, day and method."""
        parts = []
        for method, values in self._nowcast.estimates.items():
            place, age = self._present(values)
            columns = {"lag": age + 1, "method": method, **self._amounts(place, values[place, age])}
            parts.append(self._table(place, age + 1, columns | {"listed": self._nowcast.listed[place, age]}))
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def quantiles(self) -> pd.DataFrame:
        """The main model's 23 quantiles of infections, as in the relation `nowcast_quantiles`."""
        present = self._present(self._fit.quantiles[..., 0])
        place, age = (index.repeat(len(QUANTILES)) for index in present)
        amounts = self._amounts(place, self._fit.quantiles[present].ravel())
        return self._table(place, age + 1, {"lag": age + 1, "quantile": np.resize(QUANTILES, len(age)), **amounts})

    @cached_property
    def growth(self) -> pd.DataFrame:
        """The growth rate and Rt with 90% intervals, the probability of growth, and the trend in words."""
        place, age = present = self._present(self._fit.quantiles[..., 0])
        chance = self._fit.probability_growing[present]
        bands = _band("growth_rate", self._fit.growth_rate[present]) | _band("rt", self._fit.rt[present])
        return self._table(place, age + 1, {"lag": age + 1, **bands, **_trend(chance)})

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """Quantiles of what the series will settle at: the periods still revised, and four weeks ahead."""
        *periods, values = self._fit.predictions
        place, lag, days = (part.repeat(len(QUANTILES)) for part in periods)
        value = self._amounts(place, values.ravel())["value"]
        return self._table(place, lag, {"days": days, "quantile": np.resize(QUANTILES, len(lag)), "value": value})

    @cached_property
    def peaks(self) -> pd.DataFrame:
        """Quantiles of the season's highest week, past or to come. A place without seasons has no rows."""
        peaks = pd.DataFrame(self._fit.peaks, columns=Peak._fields).explode("quantiles", ignore_index=True)
        place = peaks.place.to_numpy(int)
        columns = {name: peaks[name].astype("datetime64[us]") for name in ("season_start", "season_end")}
        columns["quantile"] = np.resize(QUANTILES, len(place))
        columns["value"] = self._amounts(place, peaks.quantiles.to_numpy(float))["value"]
        return self._table(place, 0 * place, columns).drop(columns="time_value")

    @cached_property
    def peak_weeks(self) -> pd.DataFrame:
        """The probability that each week of the season is its highest."""
        weeks = pd.DataFrame(self._fit.peaks, columns=Peak._fields).explode("probabilities")
        lag = (weeks.first_lag - WEEK * weeks.groupby("place").cumcount().to_numpy()).to_numpy(int)
        return self._table(weeks.place.to_numpy(int), lag, {"probability": weeks.probabilities.to_numpy(float)})

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Infections and Rt over the last 180 days, with 90% intervals."""
        place, age = present = self._present(self._fit.curve[..., 1])
        lower, median, upper = self._fit.curve[present].T
        amounts = self._amounts(place, median)
        columns = {"count": amounts["count"], "lower": lower, "upper": upper} | _band("rt", self._fit.rt_curve[present])
        columns |= {"value": amounts["value"], "listed": self._nowcast.listed[present]}
        return self._table(place, age + 1, columns)

    @cached_property
    def delays(self) -> pd.DataFrame:
        """The distribution of the delay in days: the common one (null place) by day, and a place's own on its last."""
        rows = pd.DataFrame(self._nowcast.published_delays(), columns=["place", "lag", "first", "pmf"]).explode("pmf")
        delay = (rows["first"] + rows.groupby(level=0).cumcount()).to_numpy(int)
        columns = {"delay": delay, "probability": rows.pmf.to_numpy(float)}
        return self._table(rows.place.to_numpy(int), rows.lag.to_numpy(int), columns)

    @cached_property
    def flags(self) -> pd.DataFrame:
        """What the model adjusted or could not do. A null place or day means all of them."""
        flags = pd.DataFrame(self._nowcast.flags, columns=Flag._fields).astype({"flag": "str", "detail": "str"})
        columns = {"flag": flags.flag, "detail": flags.detail}
        return self._table(flags.place.to_numpy(int), flags.lag.to_numpy(float), columns)

    def plot(self, place: object = None) -> "Figure":
        """Draw a place's reports, predictions, infections and Rt. A series with one place needs no name."""
        from nowcast.notebook.plot import plot_place

        code = self._places[0] if place is None and len(self._places) == 1 else str(place)
        if code not in self._places:
            problem = "Name a place" if place is None else f"There is no nowcast for {code!r}"
            raise BadInput(f"{problem}. The places are {_listed(self._places)}.")
        trend = self.summary.trend[self.summary.geo_value == code].item()
        return plot_place(self._known, self._nowcast, self._known.places.geo_value.index(code), trend)

    @cached_property
    def _places(self) -> list[str]:
        return self.growth.geo_value.unique().tolist()

    def _present(self, values: FloatArray) -> tuple[IntArray, IntArray]:
        """Return the place and age of each published entry of a (places, lags) array, oldest day first."""
        place, from_oldest = np.nonzero(self._nowcast.wanted[:, None] & ~np.isnan(values[:, ::-1]))
        return place, values.shape[1] - 1 - from_oldest

    def _table(self, place: IntArray, lag: IntArray | FloatArray, columns: dict[str, Any]) -> pd.DataFrame:
        codes = pd.array(self._nowcast.places.geo_value, "str").take(place, allow_fill=NO_PLACE in place)
        as_of = pd.Timestamp(self._nowcast.as_of).as_unit("us")
        days = (as_of - pd.to_timedelta(lag, "D")).as_unit("us")
        return pd.DataFrame({"as_of": as_of, "geo_value": codes, "time_value": days, **columns})

    def _amounts(self, place: IntArray, values: FloatArray) -> dict[str, FloatArray]:
        """Return the model's values as a rate, as a count, and in the input's unit."""
        unit = self._nowcast.unit
        count = values if unit in COUNTED else np.full(values.shape, np.nan)
        rate = values if unit == "rates" else count * PER / self._nowcast.places.population[place]
        return {"rate": rate, "count": count, "value": rate if unit == "counted_rates" else values}


def _trend(chance: FloatArray) -> dict[str, Any]:
    bounds = [chance > 0.9, chance > 0.75, chance >= 0.25, chance >= 0.1, chance >= 0]
    return {"probability_growing": chance, "trend": np.select(bounds, TRENDS, "not estimated")}


def _band(name: str, quantiles: FloatArray) -> dict[str, FloatArray]:
    lower, median, upper = quantiles.T
    return {name: median, f"{name}_lower": lower, f"{name}_upper": upper}


def _listed(codes: list[str]) -> str:
    more = f" and {len(codes) - SHOWN_PLACES:,} more" if len(codes) > SHOWN_PLACES else ""
    return ", ".join(codes[:SHOWN_PLACES]) + more
