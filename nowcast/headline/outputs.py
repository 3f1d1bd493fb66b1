"""One place's published numbers, from its track and the lesson of past revisions."""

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


def ascertained_curve(curve: FloatArray, factors: FloatArray) -> FloatArray:
    """The curve whose growth is that of all infections. Only the change in the factors, by age, bears on it."""
    relative = factors[np.arange(len(curve)).clip(max=len(factors) - 1)] / factors[0]
    return np.where(relative == 1, curve, with_background(above_background(curve) * relative))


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


def growth_quantiles(curve: FloatArray, covariance: FloatArray, lags: int) -> tuple[FloatArray, FloatArray]:
    """(lags, GROWTH_QUANTILES) the day's rise in log infections, and the probability that it is above 0."""
    rate = curve[:lags] - curve[1 : lags + 1]
    variance = np.diag(covariance)[:lags] + np.diag(covariance)[1 : lags + 1] - 2 * np.diag(covariance, 1)[:lags]
    deviation = np.sqrt(variance)
    return rate[:, None] + deviation[:, None] * GROWTH_DEVIATES, stdtr(TAIL_DEGREES, rate / deviation / T_SCALE)


def rt_quantiles(curve: FloatArray, covariance: FloatArray, lags: int, generation_pmf: FloatArray) -> FloatArray:
    """(lags, GROWTH_QUANTILES) Rt = x[t] / Σ_k generation_pmf[k − 1] x[t − k], with the delta method's interval."""
    ages, width = np.arange(lags), len(covariance)
    infectors = ages[:, None] + np.arange(1, len(generation_pmf) + 1)
    pressure = generation_pmf * np.exp(curve[infectors.clip(max=len(curve) - 1)] - curve[:lags, None])
    total = pressure.sum(axis=1, keepdims=True)
    slope = np.eye(lags, width)
    np.subtract.at(slope, (ages[:, None], infectors.clip(max=width - 1)), pressure / total)
    deviation = np.sqrt((np.einsum("li,ij->lj", slope, covariance) * slope).sum(axis=1).clip(0, LARGEST_DEVIATION**2))
    return np.exp(deviation[:, None] * GROWTH_DEVIATES) / total


def forecast_quantiles(track: Track, lesson: Lesson, habits: Habits) -> FloatArray:
    """(HORIZONS, QUANTILES) of reports: zero as often as the weekday is silent, else a noisy count.

    asinh √(v y) has variance v / 4 for a count y whose variance is mean + v mean², so quantiles are taken there.
    """
    mean, doubt, silence = _coming_reports(track, lesson, habits)[:, 1 - AHEAD :][:, :HORIZONS, None]
    variance = (doubt + habits.noise[-1]).clip(max=LARGEST_REPORT_DEVIATION**2)
    reported = silence < LEVELS
    deviates = np.interp(ratio(LEVELS - silence, 1 - silence, 0), LEVELS, REPORT_DEVIATES)
    steady = np.arcsinh(np.sqrt(variance * mean)) + np.sqrt(variance) * deviates / 2
    return reported * np.sinh(steady.clip(0)) ** 2 / variance


def outlook(track: Track, lesson: Lesson, habits: Habits, late_everywhere: int) -> tuple[FloatArray, FloatArray]:
    """One place's rows of `Outlook`. The days up to its last report are zeros."""
    width, coming = LACKING_DAYS + AHEAD, _coming_reports(track, lesson, habits)
    mean, doubt, silence = np.pad(coming, ((0, 0), (width, 0)))[:, : width + coming.shape[1] - late_everywhere][
        :, -width:
    ]
    return mean * (1 - silence), np.sqrt(doubt).clip(max=LARGEST_REPORT_DEVIATION)


def _coming_reports(track: Track, lesson: Lesson, habits: Habits) -> FloatArray:
    """(3, coming days): the expected report, the variance of its logarithm, and the chance that there is none."""
    silence = chance_of_silence(habits)
    real = max(1 - BACKGROUND * np.exp(-track.curve[0]), 0)  # The share that is not background.
    mean = real * np.exp(track.report_mean[-len(silence) :] + lesson.shift)
    scale = max(lesson.scale, 1)  # Small revisions are no promise about the future.
    return np.array([mean, scale**2 * track.report_variance[-len(silence) :], silence])
