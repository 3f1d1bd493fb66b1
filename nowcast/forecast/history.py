"""What every member of the ensemble is given, and what it gives back.

Arrays by week are (places, weeks), and the last week ends on the newest day that any place has reported.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.infections.fit import Infections
from nowcast.infections.projection import Projection, project
from nowcast.known import WEEK, YEAR_DAYS, Places, days_late
from nowcast.numerics import in_blocks, known_mean, last, ratio, shifted
from nowcast.observation.clean import Cleaned, Observations
from nowcast.results import QUANTILES, WEEKS_AHEAD

LEVELS = np.array([0.0005, *QUANTILES, 0.9995])  # The outer two reach as far as the draws do.
CENTRE = LEVELS.tolist().index(0.5)
USUAL_WEEKS = 156  # A place's values are relative to their mean over these.
POWER, OFFSET = 1 / 6, 0.01
LEAST_FILLED_DAYS = 63
SAMPLED_WEEKS = 8  # These last weeks show how often a level is sampled.
LATEST_INDICATOR = 2  # Weeks. An indicator that is later says nothing of the coming ones.
ENOUGH_CASES = 20  # A week. Places with fewer count less in a mean over places.


class Indicator(NamedTuple):
    """An indicator in the series' size, by weeks that end on its own newest day, which is `late` weeks earlier."""

    level: FloatArray
    late: int


@dataclass(frozen=True)
class History:
    """The cleaned series, counted in cases.

    end : the last week's last day. period : the days between the rows of the series.
    case_size : (places,) what one case stands for in the input's unit.
    daily : (places, days) its last days. One without a usable report has what the infections imply.
    level : the weeks' totals over `usual`, after `box_cox`. It is NaN before a place's first report, and in old gaps.
    observed : whether usable reports cover most of the week. usual : (places,) the mean total, or 1 for none.
    noise : (places,) φ of a week's total, in variance = mean + φ mean².
    unsettled : (places,) the standard error of the last week's completion, over its total.
    projections : by place, the reports that its infections imply. is_outbreak : the line list shows a new or small one.
    """

    end: date
    period: int
    places: Places
    case_size: FloatArray
    daily: FloatArray
    level: FloatArray
    observed: BoolArray
    usual: FloatArray
    noise: FloatArray
    unsettled: FloatArray
    indicators: list[Indicator]
    projections: dict[int, Projection]
    is_outbreak: bool = False

    @cached_property
    def observed_level(self) -> FloatArray:
        return np.where(self.observed, self.level, np.nan)

    @cached_property
    def outcomes(self) -> FloatArray:
        """Return (places, weeks, WEEKS_AHEAD): the observed levels that followed each week."""
        return np.stack([shifted(self.observed_level, -horizon) for horizon in range(1, WEEKS_AHEAD + 1)], axis=-1)

    @property
    def days_of_year(self) -> FloatArray:
        """Return the days from the nearest New Year's Day to each week's last day."""
        days = (self.end - date(self.end.year, 1, 1)).days + WEEK * np.arange(1 - self.level.shape[1], 1)
        return days - YEAR_DAYS * np.round(days / YEAR_DAYS)

    def cases(self, place: int, weeks: IntArray) -> FloatArray:
        """Return the cases of those weeks, of which 0 is the last, and NaN where there is no usable report."""
        level = self.observed_level[place]
        inside = (weeks <= 0) & (weeks > -len(level))
        return self.usual[place] * inverse_box_cox(np.where(inside, level[weeks * inside - 1], np.nan))

    def with_proxies(self) -> FloatArray:
        """Return the observed level. Where there is none, the indicator that is most like it stands in."""
        level = observed = self.observed_level
        proxies = [shifted(indicator.level, -indicator.late) for indicator in self.indicators]
        for proxy in sorted(proxies, key=lambda own: known_mean(abs(own - observed).ravel(), 0, np.inf).item()):
            level = np.where(np.isnan(level), proxy, level)
        return level


class Forecast(NamedTuple):
    """One member's distribution of the weeks ahead, as if the history were exact. The paths add its errors.

    quantiles : (places, WEEKS_AHEAD, LEVELS) on the scale of `History.level`, NaN for a place that it leaves out.
    weight : what it counts for in the ensemble, before its past skill is considered.
    residuals : (places, weeks, WEEKS_AHEAD) how far the outcomes lay above its medians, NaN where unknown.
    scale : the size that it expected of each residual. A member that cannot replay its past has neither.
    """

    quantiles: FloatArray
    weight: float
    residuals: FloatArray | None = None
    scale: FloatArray | None = None


def box_cox(relative: FloatArray) -> FloatArray:
    """Return ((x + OFFSET)^POWER − 1) / (4 POWER), on which changes are of one size at all levels (Box & Cox 1964).

    The usual value, x = 1, becomes about 0, and a doubling about 0.2.
    """
    return ((relative.clip(0) + OFFSET) ** POWER - 1) / (4 * POWER)


def inverse_box_cox(level: FloatArray) -> FloatArray:
    square = (4 * POWER * level + 1).clip(0) ** 2  # The power 1 / POWER = 6 is multiplied out, which is quicker.
    return (square * square * square - OFFSET).clip(0)


def smoothed(values: FloatArray, deviation: float) -> FloatArray:
    """Return the known values, each as a mean of those around it with Gaussian weights."""
    top, bottom = gaussian_filter1d(np.array([np.nan_to_num(values), ~np.isnan(values)]), deviation, mode="constant")
    return ratio(top, bottom * ~np.isnan(values), np.nan)


def read_history(as_of: date, observed: Observations, infections: Infections) -> History:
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
    present = (~np.isnan(in_blocks(usable, WEEK))).sum(axis=-1)
    totals = WEEK * known_mean(in_blocks(np.hstack([usable[:, :-days], daily]), WEEK))[:, -present.shape[1] :]
    totals[present.cumsum(axis=1) == 0] = np.nan
    seen, rows = present * cases.signal.period > WEEK // 2, np.array(WEEK / cases.signal.period)
    if cases.signal.is_sampled:  # Any sample stands for its week, which is as noisy as its samples are few.
        seen, totals = present > 0, np.where(present > 0, WEEK * known_mean(in_blocks(usable, WEEK)), totals)
        rows = known_mean(np.where(seen, present, np.nan)[:, -SAMPLED_WEEKS:], otherwise=1)
    usual = known_mean(np.where(seen, totals, np.nan)[:, -USUAL_WEEKS:], otherwise=0)
    relative, usual = ratio(totals, usual[:, None], np.nan), np.where(usual > 0, usual, 1)
    indicators = [_indicator(values, late, relative) for values in observed.indicators.values()]
    noise = np.array([pattern.noise[-1] for pattern in cases.patterns]) / rows
    return History(
        end=as_of - timedelta(late + 1),
        period=cases.signal.period,
        places=cases.signal.places,
        case_size=cases.case_size,
        daily=daily,
        level=box_cox(relative),
        observed=seen,
        usual=usual,
        noise=noise,
        unsettled=_unsettled(cases),
        indicators=indicators,
        projections=projections,
        is_outbreak=infections.is_outbreak,
    )


def _unsettled(cases: Cleaned) -> FloatArray:
    completion, late = cases.completion, cases.signal.days_late
    week, errors = last(completion.reports, late + WEEK)[:, WEEK - 1 :: -1], np.zeros(len(cases.case_size))
    for place in np.flatnonzero(completion.revised).tolist():
        rows = np.isfinite(week[place])
        errors[place] = np.sqrt(max(rows @ completion.errors(place, late + WEEK)[late:, late:] @ rows, 0))
    return errors / (np.nansum(week, axis=1).clip(0) + cases.case_size)


def _indicator(values: FloatArray, series_late: int, relative: FloatArray) -> Indicator:
    own_late = days_late(values)
    late = round((own_late - series_late) / WEEK)
    means = last(known_mean(in_blocks(values[:, : values.shape[1] - own_late], WEEK)), relative.shape[1])
    aligned = shifted(means, -late)[:, -USUAL_WEEKS:]
    both = ~np.isnan(aligned + relative[:, -USUAL_WEEKS:])
    ours, theirs = (np.where(both, part, 0).sum(axis=1) for part in (relative[:, -USUAL_WEEKS:], aligned))
    return Indicator(box_cox(means * ratio(ours, theirs, np.nan)[:, None]), late)
