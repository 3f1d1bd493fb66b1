"""The reports by day, which the evaluation's baseline and truth are made of."""

import numpy as np

from nowcast.arrays import BoolArray, FloatArray
from nowcast.known import Signal
from nowcast.observation.batches import read_gaps


def daily_values(signal: Signal) -> tuple[FloatArray, BoolArray]:
    """The reports by day, and the days on which they are unknown. A week's days share its total, or have its share."""
    if signal.period == 1 and not signal.is_level:
        return read_gaps(signal.values)
    days = np.arange(signal.days)
    ends = days + (signal.days - 1 - signal.days_late - days) % signal.period
    values = np.pad(signal.values, ((0, 0), (0, signal.period)), constant_values=np.nan)[:, ends]
    return np.nan_to_num(values) / signal.summed_days, np.isnan(values)
