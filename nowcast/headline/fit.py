"""The headline, from what is known to quantiles, growth and forecasts."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from nowcast.delay import Delays, duration_pmf
from nowcast.headline.habits import read_habits
from nowcast.headline.kalman import design, run_filter
from nowcast.known import Known
from nowcast.results import GROWTH_QUANTILES, HORIZONS, QUANTILES, Flag, HeadlineFit
from nowcast.settings import ModelSettings


def fit_headline(known: Known, delays: Delays, settings: ModelSettings) -> HeadlineFit:
    habits, lags, ahead = read_habits(known.reports.copy()), settings.max_lag, HORIZONS + 1
    mean, variance = np.full((2, len(known.places), lags + 1), np.nan)
    future, doubt = np.full((2, len(known.places), HORIZONS), np.nan)
    flags, model = [], np.array([0.012, 0.95, 0, 0, 0, 1, 4, 0])
    for place, reports in enumerate(known.reports):
        span = np.pad(habits.span[place] * (habits.odd[place] == 0), (0, ahead))
        if delays.group[place] < 0 or not span.any():
            flags.append(Flag(place, "no_answer", "This place has no usable report or no delay."))
            continue
        pmf = np.pad(
            np.pad(delays.pmf[delays.group[place]], ((0, 0), (delays.first_delay, 0))), ((0, ahead), (0, 0)), "edge"
        )
        rows = design(
            pmf, span, np.pad(habits.weekday[place], (0, ahead), constant_values=1), max(pmf.shape[1], lags + 1)
        )
        counts = np.where(span > 0, np.pad(reports, (0, ahead)) + 0.1 * rows.sum(axis=1), np.nan)
        start = np.log(counts[span > 0][:7].mean())
        out = run_filter(rows, counts, np.pad(habits.noise[place], (0, ahead)), start, model, lags + 1)
        mean[place], variance[place] = out[0][-ahead - 1], out[1][-ahead - 1]
        future[place], doubt[place] = out[3][-HORIZONS:], out[4][-HORIZONS:]
    normal = ndtri(QUANTILES)
    growth = -np.diff(mean)[..., None] + 0.02 * ndtri(GROWTH_QUANTILES)
    interval = duration_pmf(settings.generation_interval, 1)
    return HeadlineFit(
        (np.exp(mean[:, :-1, None] + np.sqrt(variance[:, :-1, None]) * normal) - 0.1).clip(0),
        growth,
        1 / (np.exp(-growth[..., None] * np.arange(1, len(interval) + 1)) @ interval),
        1 / (1 + np.exp(-growth[..., 1] / 0.012)),
        (np.exp(future[..., None] + np.sqrt(doubt[..., None] + 0.05) * normal) - 0.1).clip(0),
        pd.DataFrame(
            {
                "place": np.arange(len(mean)),
                "method": "nowcast",
                "lag": pd.array([None] * len(mean), "Int64"),
                "parameter": "growth_step",
                "value": model[0],
            }
        ),
        flags,
    )
