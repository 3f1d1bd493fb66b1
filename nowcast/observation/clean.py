"""Cleaning the signals that were known. The later stages see nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.known import NO_PLACE, Known, LineList, Places, Signal
from nowcast.numerics import last
from nowcast.observation.flags import flag_cases, flag_indicator, last_silence
from nowcast.observation.listing import Listing, origins, read_listing
from nowcast.observation.pattern import ReportingPattern, read_patterns
from nowcast.observation.revisions.fit import Completion, complete
from nowcast.observation.units import case_sizes
from nowcast.results import CURVE_DAYS, Flag
from nowcast.settings import ModelSettings


@dataclass(frozen=True)
class Cleaned:
    """One signal, completed and with its outliers set aside. Values are in its own unit.

    patterns : of each place's recent days, counted in cases. case_size : (places,) what one case stands for.
    daily : (places, all days) each usable row spread over the days that it covers, and NaN elsewhere.
    usable : (places, days of the history) whether there is such a row.
    scale : (places, days) what the completed values were multiplied by, so that their days can be compared.
    """

    signal: Signal
    completion: Completion
    patterns: list[ReportingPattern]
    case_size: FloatArray
    daily: FloatArray
    usable: BoolArray
    scale: FloatArray

    def days_overdue(self, place: int) -> int:
        """Return how much longer the place has been silent than it, or the feed, usually is."""
        length, routine = last_silence(self.patterns[place])
        return length - max(routine, self.signal.usual_wait)


@dataclass(frozen=True)
class Observations:
    """The cleaned cases and indicators, with the line list.

    indicators : by name, (places, days of its history) the completed rows, NaN where there is no usable one.
    listing : the line list beside the series, if it holds the series' cases.
    origins : (places, 2, CURVE_DAYS) the listed cases by lag and the imported among them, if the list says which.
    """

    cases: Cleaned
    indicators: Mapping[str, FloatArray]
    linelist: LineList | None
    listing: Listing | None
    origins: FloatArray | None
    flags: list[Flag]


def observe(known: Known, settings: ModelSettings, ascertainment: FloatArray | None) -> Observations:
    """Clean the cases and each indicator.

    ascertainment : (places, days of the history) factors that go by the rows' own dates, or None. The cases are then
        restated at the newest row's factor, so that a change in coverage is neither an outlier nor growth.
    """
    completion, scale = complete(known.cases, settings.completeness), None
    listing = read_listing(known, completion.reports, settings)
    if ascertainment is not None:
        scale = ascertainment / ascertainment[:, -1 - known.cases.days_late, None]
    cases = _clean(known.cases, completion, scale, listing)
    flags = flag_cases(known.cases, cases.patterns, cases.case_size, settings.min_cases)
    # A line list that is read shows that the series is dated by report, and then a lull in its last days is no gap.
    flags += [flag for flag in completion.flags if not (listing and flag.flag == "incomplete_days")]
    indicators = {}
    for name, signal in sorted(known.signals.items()):
        indicators[name], notes = _clean_indicator(name, signal)
        flags += notes
    return Observations(
        cases, indicators, known.linelist, listing, origins(known, CURVE_DAYS, settings.incubation_days), flags
    )


def _clean(signal: Signal, completion: Completion, scale: FloatArray | None, listing: Listing | None) -> Cleaned:
    size, values = case_sizes(signal), np.hstack([signal.history[:, : -signal.days], completion.reports])
    scale = np.broadcast_to(1.0, values.shape) if scale is None else scale
    cases = np.where(np.isfinite(values), values * scale / size[:, None], np.nan)
    outbreak = (listing.new | listing.small, listing.small) if listing else (None, False)
    patterns = read_patterns(last(cases, cases.shape[1] + signal.period - 1), signal.period, signal.is_level, *outbreak)
    daily = size[:, None] * [pattern.daily for pattern in patterns]
    usable = np.array([pattern.usable_span > 0 for pattern in patterns])[:, -cases.shape[1] :]
    recent = [pattern.last(signal.days) for pattern in patterns]
    return Cleaned(signal, completion, recent, size, daily, usable, scale[:, -signal.days :])


def _clean_indicator(name: str, signal: Signal) -> tuple[FloatArray, list[Flag]]:
    """Clean an indicator in the places that it covers, which may be a few among thousands."""
    covered = np.isfinite(signal.history).sum(axis=1) > 0
    versions, size = signal.versions, int(covered.sum())
    if versions:
        versions = replace(versions, place=covered.cumsum()[versions.place] - 1).only(covered[versions.place])
    places = Places(("",) * size, np.full(size, np.nan), np.full(size, NO_PLACE))
    own = replace(signal, places=places, history=signal.history[covered], versions=versions)
    completion = complete(own, None)
    # An indicator's zero often means that a place is not covered, so it is not raised.
    completion = replace(completion, reports=np.where(own.values == 0, 0, completion.reports))
    cleaned, usable = _clean(own, completion, None, None), np.full(signal.history.shape, np.nan)
    usable[covered] = np.where(cleaned.usable, np.hstack([own.history[:, : -own.days], completion.reports]), np.nan)
    return usable, flag_indicator(name, completion, cleaned.patterns)
