"""Every place's infections, from its reports and from the line list, where that holds the same cases."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from nowcast.arrays import FloatArray
from nowcast.delay.fit import Delays
from nowcast.infections.bank import REPLAY_AGE, FilterPosterior, fit_posteriors
from nowcast.infections.calibration import BiasAndScale, learn_from_revisions
from nowcast.infections.coherence import add_up
from nowcast.infections.daily import HELD_LAGS, DailyOnsets, count_days
from nowcast.infections.gaussian import Gaussian, above_background, with_background
from nowcast.infections.onsets.delay_error import flag_delay, unseen_delays
from nowcast.infections.onsets.fit import fit_onsets, fitted_delays
from nowcast.infections.pooling import Pooled, mean_quantiles, pool_curves
from nowcast.numerics import last
from nowcast.observation.clean import Cleaned, Observations
from nowcast.results import TUNING, Flag
from nowcast.settings import MAIN_MODEL, ModelSettings

OVER_DAYS, OVER_LEVEL = 14, 0.5  # Without a case for so long, an estimate of fewer a day than this is none.
UNKNOWN_DELAY = 0.4  # The deviation of the mean delay, as a share of it, while nothing is known of it.
JOIN_DAYS = 14
FIELD_STEP, RISE_DAMPING, FALL_DAMPING, FALL_DAYS = 0.1, 0.75, 0.9, 3  # Of a field outbreak's growth from today on.
TUNED = ("growth_step", "follow_parent", "correction", "interval_scale", "linelist_weight")


class Estimate(NamedTuple):
    """One place's infections by lag, counted in cases and before ascertainment.

    curve : of the logarithms, with the covariance of the newest days. deviation : of all its days.
    counts : the medians. listed : (lags, QUANTILES) of the newest days, where the line list's onsets are read.
    delay_pmf : from a delay of 0. growth : today's, which the forecast carries on. step, damping : as in `Mixture`.
    days : where the line list is counted by day. `counts` are then those expected, which need not be whole.
    """

    curve: Gaussian
    deviation: FloatArray
    counts: FloatArray
    listed: FloatArray | None
    delay_pmf: FloatArray
    growth: float
    step: float
    damping: FloatArray
    days: DailyOnsets | None = None

    @property
    def mean_delay(self) -> int:
        return round(float(self.delay_pmf @ np.arange(len(self.delay_pmf))))


class Infections(NamedTuple):
    """The infections of all places. A place that cannot be fitted has no estimate, and is flagged.

    counts : (places, lags) the medians in the input's unit, NaN for such a place. tuning : as in `PaperFit`.
    delays : those that were used. is_outbreak : as in `Onsets`.
    """

    estimates: dict[int, Estimate]
    counts: FloatArray
    tuning: pd.DataFrame
    flags: list[Flag]
    delays: Delays
    is_outbreak: bool


def estimate_infections(observed: Observations, delays: Delays, settings: ModelSettings) -> Infections:
    cases, onsets = observed.cases, fit_onsets(observed.listing, delays, settings) if observed.listing else None
    in_field = onsets is not None and onsets.in_field
    delays = fitted_delays(delays, onsets, settings) if onsets and in_field else delays
    posteriors = fit_posteriors(cases, delays, settings.max_lag)
    learned = learn_from_revisions(posteriors, observed)
    counts = _from_reports(cases, posteriors, learned, settings.max_lag)
    linelist = observed.linelist if onsets or delays.from_linelist else None
    unseen = unseen_delays(linelist, onsets, settings) if linelist else 0
    pmfs = {place: delays.from_zero(place, slice(-1, None))[0] for place in posteriors}
    curves = {
        place: _curve(cases, place, counts[place], own, learned[place], pmfs[place])
        for place, own in posteriors.items()
    }
    if delays.from_linelist:
        curves = {place: _shifted_in_time(own, UNKNOWN_DELAY * unseen, pmfs[place]) for place, own in curves.items()}
    pooled = pool_curves(onsets, curves, posteriors, counts.shape[1], unseen) if onsets else {}
    counts = _with_onsets(cases, counts, pooled) if pooled else counts
    for place, (curve, _, _) in pooled.items():
        curves[place] = Gaussian(joined(curve.mean, curves[place].mean), curve.covariance)
    smooth, days = counts, {}
    if observed.listing and not settings.incubation:
        days = count_days(observed.listing, onsets, cases.completion.reports, curves, pmfs)
    counts = _with_days(cases, smooth, days) if days else smooth
    estimates, tuning = {}, []
    for place, posterior in posteriors.items():
        curve, medians, listed = curves[place], counts[place] / cases.case_size[place], None
        tuned = [posterior.step, posterior.follow, *learned[place]]
        if own := pooled.get(place):
            tuned.append(own.weight)
            level = smooth[place] if place in days else medians
            listed = mean_quantiles(own.level, curve.covariance, level[: len(own.level.listed)])
        # A day older than the covariance keeps the variance that it had when it left the filters.
        older = learned[place].scale ** 2 * posterior.variance[len(curve.covariance) :]
        deviation = np.sqrt(np.append(curve.covariance.diagonal(), older))[: len(medians)]
        ahead = _carried_on(curve.mean, posterior, in_field)
        estimates[place] = Estimate(curve, deviation, medians, listed, pmfs[place], *ahead, days.get(place))
        tuning += [(place, MAIN_MODEL, None, name, value) for name, value in zip(TUNED, tuned, strict=False)]
    flags = list(flag_delay(linelist, onsets, settings)) if linelist else []
    detail = "The main model gives nothing: this place has no usable report, or no delay."
    flags += [Flag(place, "no_answer", detail) for place in range(len(counts)) if place not in estimates]
    tuned_values = pd.DataFrame(tuning, columns=list(TUNING)).astype(TUNING)
    return Infections(estimates, counts, tuned_values, flags, delays, onsets is not None and onsets.is_outbreak)


def joined(recent: FloatArray, whole: FloatArray) -> FloatArray:
    """Put `recent` in the place of the first entries of `whole`. The last JOIN_DAYS of those give way by degrees."""
    days = min(len(recent), len(whole))
    weight = ((len(recent) - np.arange(days)) / JOIN_DAYS).clip(max=1)
    return np.concatenate([(weight * recent[:days].T + (1 - weight) * whole[:days].T).T, whole[days:]])


def _carried_on(curve: FloatArray, posterior: FilterPosterior, in_field: bool) -> tuple[float, float, FloatArray]:
    """Return `growth`, `step` and `damping`. A field outbreak's rise soon ends, and its fall goes on."""
    if not in_field:
        return curve[0] - curve[1], posterior.step, posterior.damping
    growth = min(curve[0] - curve[1], (curve[0] - curve[FALL_DAYS]) / FALL_DAYS)
    return growth, FIELD_STEP, np.full(len(posterior.damping), RISE_DAMPING if growth > 0 else FALL_DAMPING)


def _from_reports(
    cases: Cleaned, posteriors: dict[int, FilterPosterior], learned: dict[int, BiasAndScale], lags: int
) -> FloatArray:
    """Return (places, lags) medians in the input's unit, NaN for a place without a posterior.

    Each day takes the learned shift as far as its error goes with that at REPLAY_AGE.
    """
    ages, size = max((len(own.curve) for own in posteriors.values()), default=lags), cases.case_size
    counts = np.full((len(size), ages), np.nan)
    for place, own in posteriors.items():
        curve, together = own.curve.copy(), own.covariance[REPLAY_AGE]
        curve[: len(together)] += learned[place].shift * together / together[REPLAY_AGE]
        counts[place] = size[place] * above_background(curve)
    newest = cases.completion.reports[:, : cases.signal.days - cases.signal.days_late][:, -OVER_DAYS:]
    counts[~(newest > 0).any(axis=1) & (counts[:, :lags].max(axis=1) < OVER_LEVEL * size), :lags] = 0
    return add_up(counts, cases)


def _curve(
    cases: Cleaned, place: int, counts: FloatArray, posterior: FilterPosterior, learned: BiasAndScale, pmf: FloatArray
) -> Gaussian:
    """Return the reports' own curve of one place."""
    covariance = learned.scale**2 * posterior.covariance
    if cases.completion.revised[place]:
        covariance += _carried_errors(cases, place, posterior.covariance, pmf)
    return Gaussian(with_background(counts / cases.case_size[place]), covariance)


def _carried_errors(cases: Cleaned, place: int, covariance: FloatArray, delay_pmf: FloatArray) -> FloatArray:
    """Return the covariance that the completion's errors add to the log infections. All run by lag.

    With P the curve's covariance, H the delay and R the reports' noise, the curve moves by P Hᵀ R⁻¹ times the errors.
    """
    pattern, width = cases.patterns[place], len(covariance)
    usable, mean = np.nan_to_num(last(np.array([pattern.usable_span > 0, pattern.reports]), width))[:, ::-1]
    delay = toeplitz(np.pad(delay_pmf, (0, width))[:width], np.zeros(width))
    response = covariance @ delay * usable / (pattern.noise[-1] + 1 / mean.clip(1))
    response /= response.sum(axis=1, keepdims=True).clip(1) * mean.clip(1)  # Effort takes up any excess.
    return response @ cases.completion.errors(place, width) @ response.T / cases.case_size[place] ** 2


def _shifted_in_time(curve: Gaussian, error: float, delay_pmf: FloatArray) -> Gaussian:
    """Add the uncertainty of a mean delay that is off by that share of itself."""
    growth = -np.diff(curve.mean.take(np.arange(len(curve.covariance) + 1), mode="clip"))
    return curve.widened(error * (delay_pmf @ np.arange(len(delay_pmf))) * growth)


def _with_onsets(cases: Cleaned, reported: FloatArray, pooled: dict[int, Pooled]) -> FloatArray:
    """Return the medians, with the line list's level in the newest days of the places whose onsets are read."""
    counts = reported[:, : len(next(iter(pooled.values())).level.listed)].copy()
    least = np.full(counts.shape, np.nan)
    for place, own in pooled.items():
        counts[place], least[place] = own.level.median, own.level.least
    return joined(add_up(counts, cases, least).T, reported.T).T


def _with_days(cases: Cleaned, smooth: FloatArray, days: dict[int, DailyOnsets]) -> FloatArray:
    """Return the medians of at least HELD_LAGS days, with each day's own count as far as that has weight."""
    smooth = smooth.take(np.arange(max(smooth.shape[1], HELD_LAGS)), axis=1, mode="clip")
    counts, least = smooth[:, :HELD_LAGS].copy(), np.full((len(smooth), HELD_LAGS), np.nan)
    for place, own in days.items():
        counts[place], least[place] = own.blended(counts[place]), own.listed
    return np.hstack([add_up(counts, cases, least), smooth[:, HELD_LAGS:]])
