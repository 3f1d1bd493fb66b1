"""What every member of the ensemble is given, and what it gives back.

Arrays by week are (places, weeks), and the last week ends on the newest day that any place has reported.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.infections.fit import Infections
from nowcast.infections.projection import Projection, project
from nowcast.known import WEEK, Places, days_late
from nowcast.numerics import known_mean, last, ratio, shifted
from nowcast.observation.clean import Observations
from nowcast.results import QUANTILES

LEVELS = np.array([0.0005, *QUANTILES, 0.9995])  # The outer two reach as far as the draws do.
USUAL_WEEKS = 156  # A place's values are relative to their mean over these.
POWER, OFFSET = 1 / 6, 0.01
LEAST_FILLED_DAYS = 63


class Indicator(NamedTuple):
    """An indicator in the series' size, by weeks that end on its own newest day, which is `late` weeks earlier."""

    level: FloatArray
    late: int


@dataclass(frozen=True)
class History:
    """The cleaned series, counted in cases.

    case_size : (places,) what one case stands for in the input's unit.
    daily : (places, days) its last days. One without a usable report has what the infections imply.
    level : the weeks' totals over `usual`, after `box_cox`. It is NaN before a place's first report, and in old gaps.
    observed : whether usable reports cover most of the week. usual : (places,) the mean total, or 1 for none.
    noise : (places,) φ of a week's total, in variance = mean + φ mean².
    projections : by place, the reports that its infections imply.
    """

    places: Places
    case_size: FloatArray
    daily: FloatArray
    level: FloatArray
    observed: BoolArray
    usual: FloatArray
    noise: FloatArray
    indicators: list[Indicator]
    projections: dict[int, Projection]


class Forecast(NamedTuple):
    """One member's distribution of the weeks ahead, as if the history were exact. The paths add its errors.

    quantiles : (places, WEEKS_AHEAD, LEVELS) on the scale of `History.level`, NaN for a place that it leaves out.
    weight : what it counts for in the ensemble, beside a member whose intervals are as wide.
    errors : (places, weeks, WEEKS_AHEAD) its past errors over their expected size, NaN where unknown. It may have none.
    """

    quantiles: FloatArray
    weight: float
    errors: FloatArray | None = None


def box_cox(relative: FloatArray) -> FloatArray:
    """Return ((x + OFFSET)^POWER − 1) / (4 POWER), on which changes are of one size at all levels (Box & Cox 1964).

    The usual value, x = 1, becomes about 0, and a doubling about 0.2.
    """
    return ((relative.clip(0) + OFFSET) ** POWER - 1) / (4 * POWER)


def inverse_box_cox(level: FloatArray) -> FloatArray:
    square = (4 * POWER * level + 1).clip(0) ** 2  # The power 1 / POWER = 6 is multiplied out, which is quicker.
    return (square * square * square - OFFSET).clip(0)


def read_history(observed: Observations, infections: Infections) -> History:
    cases, late = observed.cases, observed.cases.signal.days_late
    days = WEEK * -(-max(cases.signal.days - late, LEAST_FILLED_DAYS) // WEEK)
    longest = max(values.shape[1] for values in (cases.daily, *observed.indicators.values()))
    usable = last(cases.daily, longest)[:, : longest - late] / cases.case_size[:, None]
    projections = {place: project(estimate, days, late) for place, estimate in infections.estimates.items()}
    daily = last(usable, days).copy()
    for place, projection in projections.items():
        weekday = cases.patterns[place].weekday
        implied = projection.past * weekday[(np.arange(-days, 0) - late).clip(-len(weekday))]
        daily[place] = np.where(np.isnan(daily[place]), implied, daily[place])
    present = (~np.isnan(_by_week(usable))).sum(axis=-1)
    totals = WEEK * known_mean(_by_week(np.hstack([usable[:, :-days], daily])))[:, -present.shape[1] :]
    totals[present.cumsum(axis=1) == 0] = np.nan
    seen = present * cases.signal.period > WEEK // 2
    usual = known_mean(np.where(seen, totals, np.nan)[:, -USUAL_WEEKS:], otherwise=0)
    relative, usual = ratio(totals, usual[:, None], np.nan), np.where(usual > 0, usual, 1)
    indicators = [_indicator(values, late, relative) for values in observed.indicators.values()]
    noise = np.array([pattern.noise[-1] for pattern in cases.patterns]) * cases.signal.period / WEEK
    places, level = cases.signal.places, box_cox(relative)
    return History(places, cases.case_size, daily, level, seen, usual, noise, indicators, projections)


def _by_week(days: FloatArray) -> FloatArray:
    return last(days, max(-(-days.shape[1] // WEEK), 1) * WEEK).reshape(len(days), -1, WEEK)


def _indicator(values: FloatArray, series_late: int, relative: FloatArray) -> Indicator:
    own_late = days_late(values)
    late = round((own_late - series_late) / WEEK)
    means = last(known_mean(_by_week(values[:, : values.shape[1] - own_late])), relative.shape[1])
    aligned = shifted(means, -late)[:, -USUAL_WEEKS:]
    both = ~np.isnan(aligned + relative[:, -USUAL_WEEKS:])
    ours, theirs = (np.where(both, part, 0).sum(axis=1) for part in (relative[:, -USUAL_WEEKS:], aligned))
    return Indicator(box_cox(means * ratio(ours, theirs, np.nan)[:, None]), late)
