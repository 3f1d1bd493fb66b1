"""What each part of the weekly model contributes, on the replay data.

    python -m benchmarks.forecasts

Figures are geometric means over the sets of the weighted interval score for places, as a share of a rival's.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.figures import shared_tool
from nowcast.forecast import ensemble
from nowcast.forecast.members import features, regression
from nowcast.known import WEEK, Known, Signal
from nowcast.model import fit_nowcast
from nowcast.results import QUANTILES
from nowcast.settings import HEADLINE, ModelSettings
from tests.real_data import DATA, real_known

SETS = ("us-flu-2023", "us-flu-2024", "us-covid-2025", "germany-sari")
SETTINGS = ModelSettings(methods=(HEADLINE,))
FIGURES = (("future", "vs_ensemble"), ("future", "log_vs_ensemble"), ("past", "vs_seen"))

Edit = Callable[[Known], Known]


def weeks(known: Known) -> pd.DataFrame:
    """Predictions as the relation holds them."""
    place, lag, days, quantiles = fit_nowcast(known, SETTINGS).headline.predictions
    as_of = pd.Timestamp(known.as_of)
    keys = {"geo_value": np.array(known.places.geo_value)[place], "time_value": as_of - pd.to_timedelta(lag, "D")}
    rows = pd.DataFrame(quantiles, columns=QUANTILES).assign(as_of=as_of, **keys)[days == WEEK]
    return rows.melt(["as_of", *keys], var_name="quantile")


def last_twelve_weeks(known: Known) -> Known:
    def cut(signal: Signal) -> Signal:
        old = np.arange(signal.history.shape[1])[::-1] >= known.cases.days_late + 12 * WEEK
        return replace(signal, history=np.where(old, np.nan, signal.history))

    return replace(known, cases=cut(known.cases), signals={name: cut(own) for name, own in known.signals.items()})


def ablations() -> Iterator[tuple[str, AbstractContextManager[Any], Edit | None]]:
    """Each part's name, and a patch to the model or an edit of its input that takes the part away."""
    seasons, (infections, _) = features.Seasons.features, ensemble.MEMBERS
    own = patch.object(regression, "common_change", lambda level, _: np.zeros((1, level.shape[1])))
    yield "nothing", nullcontext(), None
    yield "the regression", patch.object(ensemble, "MEMBERS", (infections,)), None
    yield "the infections", patch.multiple(regression, EVEN_WEEKS=1e-3, LARGEST_WEIGHT=1e9), None
    yield "other years' changes", patch.object(features.Seasons, "features", lambda *own: [*seasons(*own)][2:]), None
    yield "other years' level", patch.object(features.Seasons, "features", lambda *own: [*seasons(*own)][:2]), None
    yield "all places' changes", own, None
    yield "indicators", nullcontext(), lambda known: replace(known, signals={})
    yield "completion", nullcontext(), lambda known: replace(known, cases=replace(known.cases, versions=None))
    yield "the correction for surprise", patch("nowcast.observation.revisions.weeks._surprise", return_value=0), None
    yield "all but 12 weeks", nullcontext(), last_twelve_weeks


def show_ablations() -> None:
    scorer = shared_tool("score_series")
    answers = {name: scorer.read_answers(name, DATA) for name in SETS}
    knowns = {name: [real_known(name, as_of) for as_of in answers[name].as_of.unique()] for name in SETS}
    print(f"{'Without':28}", *(f"{column:>16}" for _, column in FIGURES))
    for part, patched, edit in ablations():
        scores = []
        for name in SETS:
            with patched:
                rows = pd.concat(weeks(edit(known) if edit else known) for known in knowns[name])
            table = scorer.summary(name, answers[name], scorer.wide(rows, answers[name]), DATA)
            scores.append([table.loc[(period, "places"), column] for period, column in FIGURES])
        print(f"{part:28}", *(f"{value:16.3f}" for value in gmean(scores)), flush=True)


if __name__ == "__main__":
    if not DATA.exists():
        sys.exit("This benchmark needs the replay data in ../shared.")
    show_ablations()
