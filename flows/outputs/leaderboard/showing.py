"""The leaderboard as tables, as a CSV file and as a figure."""

import io
from pathlib import Path

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flows.inputs.reading.account import counted
from flows.outputs.leaderboard.board import Leaderboard
from flows.outputs.leaderboard.ranking import OURS
from flows.outputs.text import Table, replace_file, write_csv

COLUMNS = ["rank", "relative_wis", "relative_log_wis", "wis", "log_wis", "our_wis_ratio", "our_log_wis_ratio"]
COLUMNS += ["coverage_50", "coverage_95", "rows"]
LINED_MODELS = 5  # The best so many are named in the panel by horizon.
BLUE, GREY = "#0b5cad", "#566070"


def board_tables(board: Leaderboard) -> list[Table]:
    def ratio(value: float) -> str:
        return "" if pd.isna(value) else f"{value:.3f}"

    def share(value: float) -> str:
        return "" if pd.isna(value) else f"{value:.0%}"

    overall = [
        (
            *(own.rank, model, ratio(own.relative_wis), ratio(own.relative_log_wis), own.wis),
            *(ratio(own.our_wis_ratio), ratio(own.our_log_wis_ratio), share(own.coverage_50), share(own.coverage_95)),
            own.rows,
        )
        for model, own in zip(board.overall.index, board.overall.itertuples(), strict=True)
    ]
    columns = ["rank", "model", "relative WIS", "on logs", "mean WIS", "ours / theirs", "on logs"]
    columns += ["50% cover", "95% cover", "rows shared"]
    horizons = [
        (model, *(ratio(own.relative_wis.get(model)) for own in board.by_horizon.values()))
        for model in board.overall.index
    ]
    rounds = f"{counted(len(board.in_time), 'round')} from {min(board.in_time)} to {max(board.in_time)}"
    return [
        Table(
            f"{board.target}: {rounds}, {counted(board.places, 'place')}, {board.levels} quantiles", columns, overall
        ),
        Table("Relative WIS by horizon", ["model", *map(str, board.by_horizon)], horizons),
    ]


def notes(board: Leaderboard) -> list[str]:
    """Say what a reader needs to judge the ranks."""
    unit = f"{board.baseline} has 1" if board.baseline else "1 is the average of the models"
    found = [
        f"A lower WIS is better. Relative WIS compares each two models on the rows that both have, and {unit}.",
        f"The scale of logs is log(x + {board.offset:g}). The truth is this store's series as of {board.truth_as_of}.",
        "A row is a round, place and horizon. Only ours are scored, so a model that shares few is ranked less surely.",
    ]
    found += ["Places that are totals of others are left out."] * board.has_totals
    if replayed := sum(not in_time for in_time in board.in_time.values()):
        found.append(
            f"Our predictions for {replayed} of the {len(board.in_time)} rounds are a replay, not real time. The hub's "
            "models met their deadlines, while ours may profit from later revisions of the data and of the model."
        )
    return found


def write_board(board: Leaderboard, folder: Path) -> list[Path]:
    """Write every figure, with a blank horizon for all of them together, and draw the ranks."""
    parts = {None: board.overall} | board.by_horizon
    rows = [
        (horizon, model, *(None if pd.isna(value) else value for value in values))
        for horizon, own in parts.items()
        for model, *values in own[COLUMNS].itertuples()
    ]
    write_csv(text := io.StringIO(), ["horizon", "model", *COLUMNS], rows)
    replace_file(folder / "leaderboard.csv", text.getvalue())
    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        figure = Figure((11, max(4.2, 1.8 + 0.24 * len(board.overall))), layout="constrained")
        left, right = figure.subplots(1, 2)
        _ranks(left, board.overall)
        _horizons(right, board)
        replay = "" if all(board.in_time.values()) else ". Ours is a replay, not real time"
        figure.suptitle(f"{board.target}: relative weighted interval score, of which less is better{replay}")
        figure.savefig(folder / "leaderboard.png", dpi=120)
    return [folder / "leaderboard.csv", folder / "leaderboard.png"]


def _ranks(axes: Axes, overall: pd.DataFrame) -> None:
    names = [f"{model} ({rows:,})" for model, rows in overall.rows.items()]
    colours = [BLUE if model == OURS else "#b6bdc8" for model in overall.index]
    axes.barh(names, overall.relative_wis, color=colours)
    axes.plot(overall.relative_log_wis, names, "D", color="#1c2430", ms=4, label="On logs")
    axes.axvline(1, color=GREY, lw=0.8, ls="--")
    axes.set(xlabel="All horizons", ylabel="Model (rows shared)", ylim=(len(names) - 0.4, -0.6))
    axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1))


def _horizons(axes: Axes, board: Leaderboard) -> None:
    scores = pd.DataFrame({horizon: own.relative_wis for horizon, own in board.by_horizon.items()})
    for place, model in enumerate(board.overall.index):
        if model == OURS:
            axes.plot(scores.loc[model], "o-", color=BLUE, lw=2.8, zorder=3, label=model)
        elif place <= LINED_MODELS:
            axes.plot(scores.loc[model], f"C{place + 1}{'sD^vPX'[place]}-", lw=1, ms=4, label=model)
    axes.axhline(1, color=GREY, lw=0.8, ls="--")
    axes.set(xlabel="Horizon, in weeks", xticks=list(scores))
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
