"""What each part of the weekly model contributes, on the replay data.

    python -m benchmarks.forecasts [PART ...]

Figures are geometric means over the sets of the weighted interval score for places, as a share of the hub ensemble's.
"""

import multiprocessing
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.figures import shared_tool
from nowcast.forecast import ensemble
from nowcast.forecast.history import Forecast, History
from nowcast.known import WEEK, Known
from nowcast.model import fit_nowcast
from nowcast.notebook.frames import in_unit
from nowcast.notebook.result import Result
from nowcast.settings import MAIN_MODEL, ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from tests.real_data import DATA, table

SETS = ("us-flu-2022", "us-flu-2023", "us-flu-2024", "us-covid-2025", "germany-sari", "canada-flu-2024")
SETS += ("italy-ari-2025", "europe-ari-2024", "europe-covid-hosp-2024", "europe-cases-delta")
SETTINGS = ModelSettings(methods=(MAIN_MODEL,), max_stale_days=365)

Frames = dict[str, pd.DataFrame]


def last_twelve_weeks(frames: Frames) -> Frames:
    first = frames["cases"].time_value.max() - pd.Timedelta(weeks=12)
    return {kind: rows[rows.time_value > first] if "time_value" in rows else rows for kind, rows in frames.items()}


def without_versions(frames: Frames) -> Frames:
    return frames | {
        "cases": frames["cases"].drop_duplicates(["geo_value", "time_value"], keep="last").drop(columns="issue")
    }


def without_members(*names: str) -> AbstractContextManager[Any]:
    """They get no weight to speak of, and so still stand in where the others have no forecast."""

    def muted(member: Callable[[History], Forecast], history: History) -> Forecast:
        return member(history)._replace(weight=1e-9, residuals=None)

    members = (partial(muted, member) if member.__name__ in names else member for member in ensemble.MEMBERS)
    return patch.object(ensemble, "MEMBERS", tuple(members))


# Each part's name, a patch to the model and an edit of its input, one of which takes the part away.
ABLATIONS: dict[str, tuple[Callable[[], AbstractContextManager[Any]], Callable[[Frames], Frames]]] = {
    "nothing": (nullcontext, dict),
    "network": (partial(without_members, "network"), dict),
    "regression": (partial(without_members, "regression"), dict),
    "skill": (partial(patch.object, ensemble, "SKILL_POWER", 0), dict),
    "indicators": (nullcontext, lambda frames: {kind: rows for kind, rows in frames.items() if kind != "indicators"}),
    "completion": (nullcontext, without_versions),
    "history": (nullcontext, last_twelve_weeks),
}


def known_on(name: str, as_of: pd.Timestamp, edit: Callable[[Frames], Frames] = dict) -> Known:
    frames = {kind: rows for kind in ("cases", "indicators", "geography") if (rows := table(name, kind)) is not None}
    frames = edit({kind: rows[rows.issue <= as_of] if "issue" in rows else rows for kind, rows in frames.items()})
    values = path.read_text().strip() if (path := DATA / name / "values.txt").exists() else "counts"
    frames["cases"], unit = in_unit(frames["cases"], values, frames["geography"])
    return known_as_of(as_of.date(), Tables(**frames, unit=unit), SETTINGS)


def score(part: str, name: str) -> list[float]:
    scorer, (patched, edit), rows = shared_tool("score_series"), ABLATIONS[part], []
    answers = scorer.read_answers(name, DATA)
    with patched():
        for known in (known_on(name, as_of, edit) for as_of in answers.as_of.unique()):
            rows.append(Result(known, fit_nowcast(known, SETTINGS)).predictions.query(f"days == {WEEK}"))
    scores = scorer.summary(name, answers, scorer.wide(pd.concat(rows), answers), DATA)
    return scores.loc[("future", "places"), ["vs_ensemble", "log_vs_ensemble"]].tolist()


def show_ablations(parts: list[str]) -> None:
    print(f"{'Without':12} score   log  | each set's score")
    with multiprocessing.get_context("spawn").Pool() as pool:
        for part in parts:
            scores = np.array(pool.map(partial(score, part), SETS, 1))
            print(f"{part:12}", *(f"{own:.3f}" for own in gmean(scores)), "|", *scores[:, 0].round(2), flush=True)


if __name__ == "__main__":
    if not DATA.exists():
        sys.exit("This benchmark needs the replay data in ../shared.")
    show_ablations(sys.argv[1:] or list(ABLATIONS))
