"""Scoring quantile forecasts, and ranking models that did not all forecast the same things."""

import numpy as np
import pandas as pd

from nowcast.arrays import FloatArray

OURS = "ours (this store)"  # No model of a hub has a space in its name.
TASK = ["round", "location", "horizon"]
SCALES = ("wis", "log_wis")
INTERVALS = {"coverage_50": (0.25, 0.75), "coverage_95": (0.025, 0.975)}


def task_scores(quantiles: pd.DataFrame, truth: pd.Series, offset: float) -> pd.DataFrame:
    """Score each row of quantiles, whose columns are their levels. The second scale is log(value + offset).

    The weighted interval score is twice the mean quantile loss (Bracher et al. 2021).
    """
    levels, values, outcome = quantiles.columns.to_numpy(float), quantiles.to_numpy(), truth.to_numpy()[:, None]

    def wis(miss: FloatArray) -> FloatArray:
        return 2 * np.maximum(levels * miss, (levels - 1) * miss).mean(axis=1)

    logged = np.log(outcome.clip(0) + offset) - np.log(values.clip(0) + offset)
    scores = pd.DataFrame({"wis": wis(outcome - values), "log_wis": wis(logged)}, quantiles.index)
    for name, ends in INTERVALS.items():
        lower, upper = quantiles.reindex(columns=ends).to_numpy().T
        scores[name] = np.where(np.isnan(lower + upper), np.nan, (lower <= outcome[:, 0]) & (outcome[:, 0] <= upper))
    return scores


def pairwise_ratios(scores: pd.Series) -> pd.DataFrame:
    """Return each model's total score over each other's, on the tasks that both have, or NaN where they have none."""
    wide = scores.unstack("model")
    totals = wide.fillna(0).T @ wide.notna().astype(float)
    return (totals / totals.T).where((totals > 0) & (totals.T > 0))


def rank(scores: pd.DataFrame, baseline: str | None) -> pd.DataFrame:
    """Return a row for each model, best first. scores : by model and task, of tasks that we forecast too.

    A model's relative score is the geometric mean of its ratios to all, over the baseline's (Cramer et al. 2022).
    """
    by_model = scores.groupby("model")
    board = by_model.mean().assign(rows=by_model.size())
    for scale in SCALES:
        ratios = pairwise_ratios(scores[scale])
        skill = np.exp(np.log(ratios).mean(axis=1))
        board[f"relative_{scale}"], board[f"our_{scale}_ratio"] = skill / skill.get(baseline, 1), ratios.loc[OURS]
    return board.sort_values("relative_wis").assign(rank=range(1, len(board) + 1))
