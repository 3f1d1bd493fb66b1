"""Simulated tables of the kinds that are not plain counts, with the truth behind them."""

import numpy as np
import pandas as pd

DAYS = pd.date_range(end="2025-03-13", periods=210)
SHARES = [0.3, 0.3, 0.2, 0.1, 0.1]  # Of a period's cases, by delay.


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def samples(seed=0, weekdays=(0, 3), noise=0.3):
    """A concentration that falls by 1.5% a day to 200,000, and is sampled on those weekdays."""
    logs = 0.015 * np.arange(len(DAYS))[::-1] + np.random.default_rng(seed).normal(-(noise**2) / 2, noise, len(DAYS))
    rows = pd.DataFrame({"time_value": DAYS, "value": (200_000 * np.exp(logs)).round()})
    return rows[DAYS.day_of_week.isin(weekdays)]


def daily_counts(seed=0, mean=100):
    return pd.DataFrame({"time_value": DAYS, "value": np.random.default_rng(seed).poisson(mean, len(DAYS))})


def rolling_sums(seed=0):
    rows = daily_counts(seed)
    return rows.assign(value=rows.value.rolling(7).sum()).dropna()


def beds(seed=0):
    random, occupied = np.random.default_rng(seed), [200]
    for _ in DAYS[1:]:
        occupied.append(random.binomial(occupied[-1], 0.87) + random.poisson(26))
    return pd.DataFrame({"time_value": DAYS, "value": occupied})


def increments(seed=0, mean=300, step=1, periods=30):
    """What each report up to the last of DAYS added to each day, or with a step of 7, to each week."""
    rows = pd.MultiIndex.from_product(
        [DAYS[::-step][:periods][::-1], range(len(SHARES))], names=["time_value", "delay"]
    )
    rows = rows.to_frame(index=False)
    rows["issue"] = rows.time_value + pd.to_timedelta(step * rows.delay, "D")
    rows["value"] = np.random.default_rng(seed).poisson(mean * np.take(SHARES, rows.delay))
    return rows[rows.issue <= DAYS[-1]].reset_index(drop=True)


def wide(rows, name="d{}"):
    return rows.pivot(index="time_value", columns="delay", values="value").rename(columns=name.format).reset_index()
