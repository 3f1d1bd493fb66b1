"""Every answer for every published place, read from one draw of its paths."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.delay.fit import duration_pmf
from nowcast.forecast.paths import Paths
from nowcast.forecast.sampler import Sampler
from nowcast.infections.fit import OVER_DAYS, Infections
from nowcast.known import NO_PLACE, WEEK, Season, days_since_last
from nowcast.observation.clean import Cleaned
from nowcast.results import PAST_PEAK, Alert, Answers, Curves, Flag, Growth, Predictions, Summary, Threshold
from nowcast.settings import INTENSITIES, MAIN_MODEL, ModelSettings
from nowcast.targets.guard import ceilings, withheld
from nowcast.targets.infections import infection_curves
from nowcast.targets.level import level_curves
from nowcast.targets.peaks import peak, season_flags
from nowcast.targets.predictions import forecasts, predictions, summary
from nowcast.targets.rt import imported_flag, local_rt, reproduction_number
from nowcast.targets.thresholds import Intensity, exceedances, intensity, likely_alerts, own_thresholds
from nowcast.targets.unusual import Baseline, fit_baseline, unusual_rise
from nowcast.wording import in_days


@dataclass(frozen=True)
class Targets:
    """Everything that the answers are read from. `factors` are those of ascertainment, as (places, lags)."""

    cases: Cleaned
    infections: Infections
    sampler: Sampler
    seasons: list[Season | None]
    factors: FloatArray
    origins: FloatArray | None
    settings: ModelSettings

    def answer(self, wanted: BoolArray) -> tuple[Answers | None, list[Flag]]:
        """Return the answers of the wanted places, or None if none has any, and a flag for each that is withheld."""
        limits = ceilings(self.cases.signal)
        found = {place: self._answer(place, limits[place]) for place in self.sampler.places if wanted[place]}
        absurd = [withheld(place, [MAIN_MODEL]) for place, own in found.items() if own is None]
        if not (places := [place for place, own in found.items() if own]):
            return None, absurd
        by_kind = zip(*filter(None, found.values()), strict=True)
        *arrays, predicted, summaries, peaks, thresholds, alerts, flags = by_kind

        def stacked(parts: tuple[FloatArray, ...]) -> FloatArray:
            whole = np.full((len(wanted), *parts[0].shape), np.nan)
            whole[places] = parts
            return whole

        (quantiles, band, rate, probability, daily), lags = map(stacked, arrays), self.settings.max_lag
        rt, imported = self._rt(places, rate, band)
        return Answers(
            quantiles=quantiles,
            growth_rate=rate[:, :lags],
            probability_growing=probability[:, :lags],
            curve=band,
            rt_curve=rt,
            forecasts=daily,
            predictions=Predictions(*map(np.concatenate, zip(*predicted, strict=True))),
            summary=Summary(*map(stacked, zip(*summaries, strict=True))),
            peaks=[*filter(None, peaks)],
            thresholds=[*chain(*thresholds)],
            alerts=[*chain(*alerts)],
            tuning=self.infections.tuning,
            flags=[*chain(*flags), *imported, *season_flags(self.seasons, places), *self._own_thresholds[1]],
        ), absurd

    def _rt(self, places: list[int], rate: FloatArray, band: FloatArray) -> tuple[FloatArray, list[Flag]]:
        """Return every place's Rt, and a flag for each whose imported cases it allows for."""
        generation_pmf, flags = duration_pmf(self.settings.generation_interval, 1), []
        rt = reproduction_number(rate, generation_pmf)
        for place in places:
            if self.origins is not None and (origins := self.origins[place])[1].max() > 0:
                local = local_rt(self.infections.counts[place], band[place], origins, generation_pmf)
                rt[place] = np.where(np.isnan(rt[place]), np.nan, local)
                flags.append(imported_flag(place, origins))
        return rt, flags

    def _answer(self, place: int, limit: float) -> tuple[Any, ...] | None:
        """Return one place's answers, or None if its infections, newest week or next would pass that limit on a row."""
        paths, overdue, season = self.sampler.draw(place), self.cases.days_overdue(place), self.seasons[place]
        rows, daily = paths.cleaned[abs(paths.lags - paths.newest_lag) <= WEEK], self.infections.counts[place]
        believable = rows.max() <= limit or np.median(rows, axis=1).max() <= limit  # The first test is the quicker.
        if not (believable and paths.period * daily[: self.settings.max_lag].max() <= limit):
            return None
        quantiles, band, growth, trend, peak_lag = self._curves(place, paths)
        some, on_time, flags = band[:, 1] > 0, overdue <= self.settings.max_stale_days, []
        lately = some[: 2 * WEEK + paths.days_late].any()
        if self.infections.estimates[place].days:  # Between two cases a day's count is zero, and the curve is not.
            some = np.convolve(some, np.ones(OVER_DAYS))[OVER_DAYS - 1 :] > 0
        if not on_time:
            flags = [Flag(place, "overdue", f"Its report is {in_days(overdue)} overdue, so it has no trend.")]
        elif not some[0]:
            flags = [Flag(place, "no_cases", "The estimate is zero, so there is no growth and no Rt.")]
        elif peak_lag:
            detail = "The outbreak has turned, so the trend is the fall since this day."
            flags = [Flag(place, PAST_PEAK, detail, peak_lag)]
        seasonal = intensity(self.sampler.history, place, paths, season)
        arrays = quantiles, band, *_only(growth, on_time & some), forecasts(paths)
        lead = summary(paths, _only(trend, on_time & lately), on_time, seasonal)
        ahead = predictions(place, paths), lead, peak(self.sampler, place, paths, season)
        return *arrays, *ahead, *self._watch(place, paths, seasonal, on_time), flags

    def _watch(
        self, place: int, paths: Paths, seasonal: Intensity, on_time: bool
    ) -> tuple[list[Threshold], list[Alert]]:
        """Return the place's thresholds, and unless it is long overdue, its alerts."""
        signal, as_of = self.cases.signal, self.sampler.history.end + timedelta(paths.days_late + 1)
        scale = self._scale[place]
        values = dict(zip(INTENSITIES[1:], (scale * seasonal.limits).tolist(), strict=False))
        values |= self._own_thresholds[0][place]
        thresholds = exceedances(place, paths, values, scale, on_time)
        if not on_time:
            return thresholds, []
        rise = unusual_rise(place, paths, self.cases, self._baseline, as_of, scale)
        return thresholds, [*filter(None, [rise]), *likely_alerts(thresholds, as_of, signal.unit or "counts")]

    @cached_property
    def _scale(self) -> FloatArray:
        return self.cases.signal.places.scale(self.cases.signal.unit)

    @cached_property
    def _own_thresholds(self) -> tuple[list[dict[str, float]], list[Flag]]:
        return own_thresholds(self.settings.thresholds, self.cases.signal.places)

    @cached_property
    def _baseline(self) -> Baseline:
        """Fit the baseline to weeks that end on each place's own newest, or within the six days before that."""
        silent = days_since_last(np.array([pattern.reports for pattern in self.cases.patterns]))
        return fit_baseline(
            self.sampler.history, self.sampler.ensemble, -((self.cases.signal.days_late - silent) // WEEK)
        )

    def _curves(self, place: int, paths: Paths) -> Curves:
        """Return them in the input's unit, after ascertainment, back to one mean delay before the first report."""
        signal, estimate, factors = self.cases.signal, self.infections.estimates[place], self.factors[place]
        lags = self.settings.max_lag
        if len(estimate.delay_pmf) > 1:
            adds_up = signal.places.parent[place] != NO_PLACE or place in signal.places.parent
            curves = infection_curves(estimate, factors / factors[0], lags, adds_up)
            unit = factors[0] * paths.case_size * (signal.period if signal.is_level else 1)
        else:
            curves, unit = level_curves(paths, lags), factors[paths.days_late]
        quantiles, band = ((unit * part).clip(max=signal.largest) for part in (curves.quantiles, curves.band))
        first = int(np.isfinite(self.cases.patterns[place].reports).argmax())
        listed = estimate.days.first_age + 1 if estimate.days else 0
        band[max(signal.days - first + estimate.mean_delay, lags, listed) :] = np.nan
        return curves._replace(quantiles=quantiles, band=band)


def _only(growth: Growth, estimated: BoolArray | np.bool_) -> Growth:
    blank = np.where(estimated, 0, np.nan)
    return Growth(growth.rate + blank[..., None], growth.probability + blank)
