"""The published numbers, from places' tracks and the lessons of past revisions."""

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from nowcast.arrays import FloatArray
from nowcast.habits.fit import Habits
from nowcast.habits.weekdays import ratio
from nowcast.headline.ensemble import BACKGROUND
from nowcast.headline.hindsight import Lesson
from nowcast.headline.schedule import chance_of_silence
from nowcast.headline.tracks import REPLAY_AGE, Track
from nowcast.results import AHEAD, GROWTH_QUANTILES, HORIZONS, LACKING_DAYS, QUANTILES

TAIL_DEGREES, REPORT_TAIL_DEGREES = 10, 4  # Of Student's t. Single reports go wild more often than estimates do.
LARGEST_DEVIATION, LARGEST_REPORT_DEVIATION = 2.0, 1.2  # Of a logarithm.
ROUNDING = 1e-12
LEVELS = np.array(QUANTILES)


def _t_scale(degrees: int) -> float:
    """What gives Student's t the quartiles of the standard normal distribution."""
    return ndtri(0.75) / stdtrit(degrees, 0.75)


def _deviates(degrees: int, levels: tuple[float, ...]) -> FloatArray:
    return _t_scale(degrees) * stdtrit(degrees, levels).round(12)  # Rounding makes the median's exactly 0.


T_SCALE = _t_scale(TAIL_DEGREES)
DEVIATES, GROWTH_DEVIATES = _deviates(TAIL_DEGREES, QUANTILES), _deviates(TAIL_DEGREES, GROWTH_QUANTILES)
REPORT_DEVIATES = _deviates(REPORT_TAIL_DEGREES, QUANTILES)


def corrected_curve(track: Track, lesson: Lesson) -> FloatArray:
    """Log infections by age. Each day takes the lesson's shift as far as its error goes with that at REPLAY_AGE."""
    curve, together = track.curve.copy(), track.covariance[REPLAY_AGE]
    curve[: len(together)] += lesson.shift * together / together[REPLAY_AGE]
    return curve.clip(np.log(BACKGROUND))


def above_background(curve: FloatArray) -> FloatArray:
    counts = np.exp(curve) - BACKGROUND
    return np.where(counts < ROUNDING, 0, counts)


def with_background(counts: FloatArray) -> FloatArray:
    return np.log(counts + BACKGROUND)


def ascertained_curves(curves: FloatArray, factors: FloatArray) -> FloatArray:
    """(places, ages) the curves whose growth is that of all infections. Only the change in the factors bears on it."""
    relative = factors.take(np.arange(curves.shape[1]), axis=1, mode="clip") / factors[:, :1]
    return np.where(relative == 1, curves, with_background(above_background(curves) * relative))


def carried_errors(track: Track, habits: Habits, delay_pmf: FloatArray, errors: FloatArray) -> FloatArray:
    """The covariance that errors in the newest reports add to the log infections. All run by age.

    With P the curve's covariance, H the delay and R the reports' noise, the curve moves by P Hᵀ R⁻¹ times the errors.
    """
    width = len(errors)
    ages = np.arange(min(width, len(habits.span)))
    later = np.arange(width) - ages[:, None]
    shares = np.pad(delay_pmf, (0, width))[later] * (later >= 0)
    mean = np.exp(track.report_mean[len(habits.span) - 1 - ages])
    precision = (habits.usable_span[::-1][ages] > 0) / (habits.noise[-1] + 1 / mean)
    response = track.covariance @ shares.T * precision
    response /= response.sum(axis=1, keepdims=True).clip(1) * mean  # The drift in effort takes up any excess.
    return response @ errors[: len(ages), : len(ages)] @ response.T


def infection_quantiles(curve: FloatArray, covariance: FloatArray, lags: int) -> FloatArray:
    """(lags, QUANTILES) from log infections by age."""
    deviation = np.sqrt(np.diag(covariance)[:lags]).clip(max=LARGEST_DEVIATION)
    return above_background(curve[:lags, None] + deviation[:, None] * DEVIATES)


def growth_quantiles(curves: FloatArray, covariances: FloatArray, lags: int) -> tuple[FloatArray, FloatArray]:
    """(places, lags, GROWTH_QUANTILES) the day's rise in log infections, and the probability that it is above 0."""
    rate = curves[:, :lags] - curves[:, 1 : lags + 1]
    own, shared = (covariances.diagonal(offset, 1, 2) for offset in (0, 1))
    deviation = np.sqrt(own[:, :lags] + own[:, 1 : lags + 1] - 2 * shared[:, :lags])
    return rate[..., None] + deviation[..., None] * GROWTH_DEVIATES, stdtr(TAIL_DEGREES, rate / deviation / T_SCALE)


def rt_quantiles(curves: FloatArray, covariances: FloatArray, lags: int, generation_pmf: FloatArray) -> FloatArray:
    """(places, lags, GROWTH_QUANTILES) Rt = x[t] / Σ_k generation_pmf[k − 1] x[t − k], by the delta method."""
    ages, width = np.arange(lags)[:, None], covariances.shape[1]
    infectors = ages + np.arange(1, len(generation_pmf) + 1)
    pressure = generation_pmf * np.exp(curves.take(infectors, axis=1, mode="clip") - curves[:, :lags, None])
    total = pressure.sum(axis=2, keepdims=True)
    slope = np.zeros((len(curves), lags, width + len(generation_pmf)))
    slope[:, ages, ages], slope[:, ages, infectors] = 1, -pressure / total
    slope = np.dstack([slope[..., : width - 1], slope[..., width - 1 :].sum(axis=2)])  # The oldest stands for the rest.
    variance = (slope @ covariances * slope).sum(axis=2, keepdims=True).clip(0, LARGEST_DEVIATION**2)
    return np.exp(np.sqrt(variance) * GROWTH_DEVIATES) / total


def coming_reports(track: Track, lesson: Lesson, habits: Habits, days: int) -> FloatArray:
    """(3, days) up to AHEAD days on: the expected report, the variance of its log, and the chance that there is none.

    The days up to the place's last report are zeros.
    """
    silence, coming = chance_of_silence(habits)[-days:], np.zeros((3, days))
    real = max(1 - BACKGROUND * np.exp(-track.curve[0]), 0)  # The share that is not background.
    mean = real * np.exp(track.report_mean[-len(silence) :] + lesson.shift)
    scale = max(lesson.scale, 1)  # Small revisions are no promise about the future.
    coming[:, -len(silence) :] = mean, scale**2 * track.report_variance[-len(silence) :], silence
    return coming


def forecast_quantiles(coming: FloatArray, noise: FloatArray) -> FloatArray:
    """(places, HORIZONS, QUANTILES) of reports: zero as often as the weekday is silent, else a noisy count.

    coming : (3, places, days) from `coming_reports`.
    asinh √(v y) has variance v / 4 for a count y whose variance is mean + v mean², so quantiles are taken there.
    """
    mean, doubt, silence = coming[..., 1 - AHEAD :][..., :HORIZONS, None]
    variance = (doubt + noise[:, None, None]).clip(max=LARGEST_REPORT_DEVIATION**2)
    reported = silence < LEVELS
    deviates = np.interp(ratio(LEVELS - silence, 1 - silence, 0), LEVELS, REPORT_DEVIATES)
    steady = np.arcsinh(np.sqrt(variance * mean)) + np.sqrt(variance) * deviates / 2
    return reported * np.sinh(steady.clip(0)) ** 2 / variance


def outlook(coming: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and deviation of `Outlook`, from the first days of `coming`."""
    mean, doubt, silence = coming[..., : LACKING_DAYS + AHEAD]
    return mean * (1 - silence), np.sqrt(doubt).clip(max=LARGEST_REPORT_DEVIATION)
