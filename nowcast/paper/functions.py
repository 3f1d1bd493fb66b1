"""The paper's other stages as functions of arrays, in the manner of `deconvolve`. Days run oldest first."""

import numpy as np
from numpy.typing import ArrayLike

from nowcast.arrays import FloatArray
from nowcast.delay.fit import empirical_delay, smooth_by_gamma
from nowcast.known import NO_PLACE
from nowcast.numerics import last
from nowcast.paper.arguments import PMF_TOLERANCE, checked_array, checked_delay, numbers
from nowcast.paper.deconvolution import Deconvolution, deconvolve
from nowcast.paper.fusion.families import Family
from nowcast.paper.fusion.fit import FUSION_METHODS, Readings, fuse
from nowcast.paper.fusion.window import LEAST_FOLD_DAYS
from nowcast.paper.sensors import Sensor, autoregressive_sensor, average, indicator_sensor, training_weights


def estimate_delay(counts: ArrayLike, *, adjust_truncation: bool = True, smooth: bool = True) -> FloatArray:
    """Estimate each day's delay distribution, (n, d), from the onsets of the 2d days up to it (algorithms 1 to 3).

    counts : (n, d) cases by onset day and delay, as reported up to the last day. Column 0 is a delay of one day.
    adjust_truncation : allow for the long delays that recent onsets cannot show yet.
    smooth : return the gamma distribution with the same mean and variance.
    """
    table = np.nan_to_num(checked_array("counts", counts, "onset days", "delays"))
    day, column = np.nonzero(table)
    if (late := np.flatnonzero(day + column + 1 >= len(table))).size:
        cell = f"counts[{day[late[0]]}, {column[late[0]]}]"
        raise ValueError(f"counts must have a row for every day up to the last report; {cell} is reported after it.")
    pmf = empirical_delay(table, 2 * table.shape[1], adjust=adjust_truncation)
    return smooth_by_gamma(pmf, 1) if smooth else pmf


def deconvolve_retrospective(
    reports: ArrayLike, delay_pmf: ArrayLike, *, lam: ArrayLike | None = None
) -> Deconvolution:
    """Finalized infections (section 3.3): `deconvolve` with nothing to steady the right end, at any length."""
    return deconvolve(reports, delay_pmf, lam=lam, natural=False, tapered=False)


def fit_sensor(infections: ArrayLike, delay_pmf: ArrayLike, indicator: ArrayLike | None = None) -> Sensor:
    """Regress infections on an indicator, or without one on their own last three days (section 5.1).

    infections, delay_pmf : as returned by and given to `deconvolve`, for n days of reports.
    indicator : (places, n) on the days of the reports, NaN where missing. The sensor's `values` have that shape too.
    """
    x = checked_array("infections", infections, "places", "days")
    width = np.atleast_1d(numbers("delay_pmf", delay_pmf)).shape[-1]
    days = x.shape[1] - width + 1
    if days < 1:
        raise ValueError(f"infections must cover the longest delay, {width} days; it covers {x.shape[1]}.")
    weights = training_weights(checked_delay(delay_pmf, days)[-1:], 1, days)
    if indicator is None:
        return autoregressive_sensor(_on_report_days(x, days), weights)
    z = checked_array("indicator", indicator, "places", "days")
    if z.shape != (len(x), days):
        raise ValueError(f"indicator must have the shape of the reports, {(len(x), days)}; it has {z.shape}.")
    return indicator_sensor(_on_report_days(x, days), z, weights)


def fuse_sensors(
    infections: ArrayLike,
    sensors: ArrayLike,
    method: str = "average",
    *,
    shares: ArrayLike | None = None,
    days: int = 10,
) -> FloatArray:
    """(places, days) fused estimates, up to the day of the last report (section 5.3).

    infections : as returned by `deconvolve`.
    sensors : the `values` of each sensor, AR(3) first. The days on which all places have that one are trained on.
    method : average, regression, ridge, lasso or kf_sf.
    shares : makes the first place the parent of the others, which hold these shares of its population. The values
        must then be rates. By default each place is fused alone.
    """
    x = checked_array("infections", infections, "places", "days")
    z = checked_array("sensors", sensors, "sensors", "places", "days").transpose(1, 0, 2)
    if method not in ("average", *FUSION_METHODS):
        raise ValueError(f"method must be one of average, {', '.join(FUSION_METHODS)}; it is {method!r}.")
    if len(z) != len(x):
        raise ValueError(f"Each sensor must have a row for each of the {len(x)} places; they have {len(z)}.")
    if not 1 <= days <= z.shape[2]:
        raise ValueError(f"days must be from 1 to the sensors' {z.shape[2]}; it is {days}.")
    families = _families(shares, len(x))
    if method == "average":
        return average(z)[:, -days:]
    readings = Readings(_on_report_days(x, z.shape[2]), z)
    known = ~np.isnan(readings.infections + z[:, 0])
    families = [family for family in families if known[family.rows].all(axis=0).sum() > LEAST_FOLD_DAYS]
    fused = np.full((len(x), days), np.nan)
    for place, model in fuse(readings, families, [method], days)[method].items():
        fused[place] = model.estimate(readings)[::-1]
    return fused


def _on_report_days(infections: FloatArray, days: int) -> FloatArray:
    return last(np.pad(infections, ((0, 0), (0, 1)), constant_values=np.nan), days)


def _families(shares: ArrayLike | None, places: int) -> list[Family]:
    if shares is None:
        return [Family(np.array([place]), NO_PLACE, np.ones(1)) for place in range(places)]
    parts = checked_array("shares", shares, "children")
    if len(parts) != places - 1 or not (parts > 0).all() or abs(parts.sum() - 1) > PMF_TOLERANCE:
        raise ValueError(f"shares must be {places - 1} positive numbers that sum to 1; they are {parts.tolist()}.")
    return [Family(np.arange(places), NO_PLACE, parts)]
