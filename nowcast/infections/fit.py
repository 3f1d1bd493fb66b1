"""The stage: every place's infections, from its reports and, where that holds the same cases, from the line list."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray
from nowcast.delay.fit import Delays
from nowcast.infections.coherence import add_up
from nowcast.infections.gaussian import Gaussian
from nowcast.infections.hindsight import BiasAndScale, learn_from_revisions
from nowcast.infections.levels import level_quantiles
from nowcast.infections.onsets.delay_error import flag_delay, unseen_delays
from nowcast.infections.onsets.fit import fit_onsets
from nowcast.infections.posterior import REPLAY_AGE, FilterPosterior, fit_posteriors
from nowcast.infections.quantiles import above_background, with_background
from nowcast.infections.weighing import Weighed, weigh
from nowcast.observation.clean import Cleaned, Observations
from nowcast.observation.pattern import ReportingPattern
from nowcast.results import Flag
from nowcast.settings import HEADLINE, ModelSettings

OVER_DAYS, OVER_LEVEL = 14, 0.5  # Without a case for so long, an estimate of fewer a day than this is none.
UNKNOWN_DELAY = 0.4  # The deviation of the mean delay, as a share of it, while nothing is known of it.
JOIN_DAYS = 14
TUNED = ("growth_step", "follow_parent", "correction", "interval_scale", "linelist_weight")


class Estimate(NamedTuple):
    """One place's infections by age, counted in cases and before ascertainment.

    curve : of the logarithms, with the covariance of the newest days. deviation : of all its days.
    counts : the medians. listed : (ages, QUANTILES) of the newest days, where the line list's onsets are read.
    delay_pmf : from a delay of 0. step, damping : of its growth from today on, as in `Mixture`.
    """

    curve: Gaussian
    deviation: FloatArray
    counts: FloatArray
    listed: FloatArray | None
    delay_pmf: FloatArray
    step: float
    damping: FloatArray

    @property
    def mean_delay(self) -> int:
        return round(float(self.delay_pmf @ np.arange(len(self.delay_pmf))))


class Infections(NamedTuple):
    """A place that cannot be fitted has no estimate, and is flagged.

    counts : (places, ages) the medians in the input's unit, NaN for such a place. tuning : as in `PaperFit`.
    """

    estimates: dict[int, Estimate]
    counts: FloatArray
    tuning: pd.DataFrame
    flags: list[Flag]


def estimate_infections(observed: Observations, delays: Delays, settings: ModelSettings) -> Infections:
    cases, onsets = observed.cases, fit_onsets(observed.listing, settings) if observed.listing else None
    posteriors = fit_posteriors(cases, delays, settings.max_lag)
    learned = learn_from_revisions(posteriors, observed)
    counts = _from_reports(cases, posteriors, learned, settings.max_lag)
    linelist = observed.linelist if onsets or delays.from_linelist else None
    unseen, curves = unseen_delays(linelist, settings) if linelist else 0, {}
    pmfs = {place: delays.newest(place) for place in posteriors}
    for place, posterior in posteriors.items():
        covariance = learned[place].scale ** 2 * posterior.covariance
        if cases.completion.revised[place]:
            errors = cases.completion.errors(place, len(covariance)) / cases.case_size[place] ** 2
            covariance += _carried_errors(posterior, cases.patterns[place], pmfs[place], errors)
        curve = Gaussian(with_background(counts[place] / cases.case_size[place]), covariance)
        curves[place] = _shifted_in_time(curve, UNKNOWN_DELAY * unseen, pmfs[place]) if delays.from_linelist else curve
    weighed = weigh(onsets, curves, posteriors, min(onsets.window, counts.shape[1]), unseen) if onsets else {}
    counts = _medians(cases, counts, curves, weighed) if weighed else counts
    medians = counts / cases.case_size[:, None]
    estimates = {
        place: _estimate(posterior, learned[place], curves[place], weighed.get(place), medians[place], pmfs[place])
        for place, posterior in posteriors.items()
    }
    flags = list(flag_delay(linelist, onsets, settings)) if linelist else []
    detail = "No headline: this place has no usable report, or no delay."
    flags += [Flag(place, "no_answer", detail) for place in range(len(counts)) if place not in estimates]
    return Infections(estimates, counts, _tuning(posteriors, learned, weighed), flags)


def joined(recent: FloatArray, whole: FloatArray) -> FloatArray:
    """Put `recent` in the place of the first entries of `whole`. The last JOIN_DAYS of those give way by degrees."""
    days = min(len(recent), len(whole))
    weight = ((len(recent) - np.arange(days)) / JOIN_DAYS).clip(max=1)
    return np.concatenate([(weight * recent[:days].T + (1 - weight) * whole[:days].T).T, whole[days:]])


def _estimate(
    posterior: FilterPosterior,
    learned: BiasAndScale,
    curve: Gaussian,
    weighed: Weighed | None,
    counts: FloatArray,
    delay_pmf: FloatArray,
) -> Estimate:
    """A day older than the covariance keeps the variance that it had when it left the filters."""
    variance, listed = learned.scale**2 * posterior.variance, None
    if weighed:
        curve = Gaussian(joined(weighed.curve.mean, curve.mean), weighed.curve.covariance)
        listed = level_quantiles(weighed.level, curve.covariance, counts[: len(weighed.level.listed)])
    variance[: len(curve.covariance)] = curve.covariance.diagonal()[: len(variance)]
    return Estimate(curve, np.sqrt(variance), counts, listed, delay_pmf, posterior.step, posterior.damping)


def _from_reports(
    cases: Cleaned, posteriors: dict[int, FilterPosterior], learned: dict[int, BiasAndScale], lags: int
) -> FloatArray:
    """Return (places, ages) medians in the input's unit, NaN for a place without a posterior.

    Each day takes the learned shift as far as its error goes with that at REPLAY_AGE.
    """
    ages, size = max((len(own.curve) for own in posteriors.values()), default=lags), cases.case_size
    counts, variances = np.full((2, len(size), ages), np.nan)
    for place, own in posteriors.items():
        curve, together = own.curve.copy(), own.covariance[REPLAY_AGE]
        curve[: len(together)] += learned[place].shift * together / together[REPLAY_AGE]
        counts[place] = size[place] * above_background(curve)
        variances[place] = np.diag(own.covariance).take(np.arange(ages), mode="clip")
    newest = cases.completion.reports[:, : cases.signal.days - cases.signal.days_late][:, -OVER_DAYS:]
    counts[~(newest > 0).any(axis=1) & (counts[:, :lags].max(axis=1) < OVER_LEVEL * size), :lags] = 0
    return add_up(counts, variances, cases)


def _carried_errors(
    posterior: FilterPosterior, pattern: ReportingPattern, delay_pmf: FloatArray, errors: FloatArray
) -> FloatArray:
    """Return the covariance that errors in the newest reports add to the log infections. All run by age.

    With P the curve's covariance, H the delay and R the reports' noise, the curve moves by P Hᵀ R⁻¹ times the errors.
    """
    width = len(errors)
    ages = np.arange(min(width, len(pattern.span)))
    later = np.arange(width) - ages[:, None]
    shares = np.pad(delay_pmf, (0, width))[later] * (later >= 0)
    mean = np.exp(posterior.report_mean[::-1][ages])
    precision = (pattern.usable_span[::-1][ages] > 0) / (pattern.noise[-1] + 1 / mean)
    response = posterior.covariance @ shares.T * precision
    response /= response.sum(axis=1, keepdims=True).clip(1) * mean  # The drift in effort takes up any excess.
    return response @ errors[: len(ages), : len(ages)] @ response.T


def _shifted_in_time(curve: Gaussian, error: float, delay_pmf: FloatArray) -> Gaussian:
    """Add the uncertainty of a mean delay that is off by that share of itself."""
    growth = -np.diff(curve.mean.take(np.arange(len(curve.covariance) + 1), mode="clip"))
    return curve.widened(error * (delay_pmf @ np.arange(len(delay_pmf))) * growth)


def _medians(
    cases: Cleaned, reported: FloatArray, curves: dict[int, Gaussian], weighed: dict[int, Weighed]
) -> FloatArray:
    ages = len(next(iter(weighed.values())).level.listed)
    counts, (least, variances) = reported[:, :ages].copy(), np.full((2, len(reported), ages), np.nan)
    for place, curve in (curves | {place: own.curve for place, own in weighed.items()}).items():
        variances[place] = curve.covariance.diagonal().take(np.arange(ages), mode="clip")
    for place, own in weighed.items():
        counts[place], least[place] = own.level.median, own.level.least
    return joined(add_up(counts, variances, cases, least).T, reported.T).T


def _tuning(
    posteriors: dict[int, FilterPosterior], learned: dict[int, BiasAndScale], weighed: dict[int, Weighed]
) -> pd.DataFrame:
    rows = []
    for place, own in posteriors.items():
        values = own.step, own.follow, *learned[place], *([weighed[place].weight] if place in weighed else [])
        rows += [(place, HEADLINE, None, name, value) for name, value in zip(TUNED, values, strict=False)]
    types = {"place": "int64", "method": "str", "lag": "Int64", "parameter": "str", "value": "float64"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)
