"""The leaderboard, beside the scoringrules package and the scorer of the replay data."""

import json
import shutil
from datetime import timedelta
from itertools import product

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy.stats import gmean

from benchmarks.figures import shared_tool
from flows.backfill import backfill
from flows.outputs.leaderboard.ranking import OURS
from tests.flows.outputs.test_hub import AS_OF, ROUND, SUBMIT, hub
from tests.helpers import query
from tests.real_data import DATA, needs_data
from tests.stand_ins.publishers import WEDNESDAY, releases

EXCERPT, TARGET = DATA / "hub-flusight-2024", "wk inc flu hosp"
STATES = {"06": "ca", "10": "de", "36": "ny", "48": "tx"}
KEY = ["reference_date", "location", "target_end_date"]


def read_board(folder):
    return pd.read_csv(folder / "leaderboard.csv").fillna({"horizon": -9}).set_index(["horizon", "model"])


@pytest.fixture(scope="module")
def flu(tmp_path_factory):
    store = tmp_path_factory.mktemp("flu") / "store"
    first, last = (pd.Timestamp(day).date() for day in ("2025-01-08", "2025-01-29"))
    backfill(first, last, every=7, data=DATA / "us-flu-2024", store=store)
    return store


@needs_data
def test_the_scores_are_those_of_scoringrules(cli, flu, tmp_path):
    outcome = cli("evaluate", "--store", flu, "--hub", EXCERPT, "--target", TARGET, "--figures", tmp_path)
    assert ("a replay, not real time" in outcome.out, (tmp_path / "leaderboard.png").exists()) == (True, True)
    files = EXCERPT.glob("model-output/*/*.csv")
    rows = pd.concat(pd.read_csv(path, dtype={"location": str}).assign(model=path.parent.name) for path in files)
    rows = rows.query("horizon >= 0 and output_type == 'quantile'").assign(
        location=lambda own: own.location.map(STATES)
    )
    predicted = """
        SELECT (as_of + 3)::VARCHAR, geo_value, time_value::VARCHAR, "quantile", value
        FROM predictions WHERE time_value > as_of"""
    ours = pd.DataFrame(query(flu, predicted), columns=[*KEY, "output_type_id", "value"]).assign(model=OURS)
    rows = pd.concat([rows.merge(ours[KEY].drop_duplicates()), ours.merge(rows[KEY].drop_duplicates())])
    wide = rows.pivot_table("value", ["model", *KEY], "output_type_id")
    settled = {(code, str(day)): value for code, day, value, *_ in query(flu, "FROM cases_as_of('2030-01-01')")}
    truth, board = np.array([settled[key[2:]] for key in wide.index]), read_board(tmp_path).loc[-9]
    for name, scale in {"wis": np.asarray, "log_wis": np.log1p}.items():
        values, alphas = scale(wide.to_numpy()), 2 * wide.columns.to_numpy(float)[:11]
        parts = values[:, 11], values[:, :11], values[:, :11:-1]
        scores = pd.Series(
            scoringrules.weighted_interval_score(scale(truth), *parts, alphas, backend="numba"), wide.index
        )
        ratios = pd.DataFrame(np.nan, board.index, board.index)
        for one, other in product(board.index, repeat=2):
            first, second = scores[one].align(scores[other], "inner")
            ratios.loc[one, other] = first.mean() / second.mean()
        skill = ratios.apply(gmean, axis=1)
        assert board[name].to_dict() == pytest.approx(scores.groupby("model").mean().to_dict())
        assert board[f"relative_{name}"].to_dict() == pytest.approx((skill / skill["FluSight-baseline"]).to_dict())
    inside = ((wide[0.025] <= truth) & (truth <= wide[0.975])).groupby("model")
    assert (board.coverage_95.to_dict(), board.rows.to_dict()) == (
        pytest.approx(inside.mean().to_dict()),
        inside.size().to_dict(),
    )
    assert (len(board), board.rows.nunique(), board["rank"].tolist()) == (7, 2, list(range(1, 8)))


@needs_data
def test_our_ratio_to_the_ensemble_is_the_scorers_on_the_same_rows_and_levels(cli, flu, tmp_path):
    scorer = shared_tool("score_series")
    for path in shutil.copytree(EXCERPT, tmp_path / "hub").glob("model-output/*/*.csv"):
        rows = pd.read_csv(path, dtype=str)
        rows[rows.output_type_id.astype(float).isin(scorer.LEVELS)].to_csv(path, index=False)
    assert cli("evaluate", "--store", flu, "--hub", "hub", "--target", TARGET, "--figures", ".").code == 0
    answers = scorer.read_answers("us-flu-2024", DATA).query("geo_value in @STATES.values() and time_value > as_of")
    ours = scorer.query("FROM predictions", database=flu / "nowcast.duckdb")
    expected = scorer.summary("us-flu-2024", answers := answers.reset_index(), scorer.wide(ours, answers), DATA).iloc[0]
    found = read_board(tmp_path).loc[-9, "FluSight-ensemble"]
    assert [found.our_wis_ratio, found.our_log_wis_ratio] == pytest.approx(
        [expected.vs_ensemble, expected.log_vs_ensemble], rel=1e-3
    )


@pytest.fixture
def own_hub(cli, tmp_path):
    """A hub that holds our own submission, and a store that has also run after that round's deadline."""
    rows = releases({"06": 900, "72": 300}, AS_OF + timedelta(35), WEDNESDAY, 4, count=12)
    rows.set_axis(["geo_value", "time_value", "value", "issue"], axis=1).to_csv("cases.csv", index=False)
    for day in (AS_OF, AS_OF + timedelta(8)):
        backfill(day, day, data=tmp_path, store=tmp_path / "store")
    (tmp_path / "tasks.json").write_text(json.dumps(hub()))
    assert cli(*SUBMIT, "--target", "hosp", "--as-of", AS_OF, "--out", "hub").code == 0
    return tmp_path / "hub"


def test_the_users_own_model_is_ranked_and_a_late_nowcast_does_not_count(cli, own_hub, tmp_path):
    [path] = own_hub.glob("model-output/*/*.csv")
    rows, following = pd.read_csv(path, dtype={"location": str}), ROUND + timedelta(7)
    for model in ("a-far", "a-broken"):
        (own_hub / "model-output" / model).mkdir()
    rows.query("horizon < 2").eval("value = 3 * value").to_csv(
        own_hub / f"model-output/a-far/{ROUND}-a-far.csv", index=False
    )
    rows.assign(reference_date=following).to_csv(own_hub / f"model-output/a-far/{following}-a-far.csv", index=False)
    rows.assign(value="many").to_csv(own_hub / f"model-output/a-broken/{ROUND}-a-broken.csv", index=False)
    outcome = cli("evaluate", "--hub", "hub", "--target", "hosp")
    assert (outcome.code, "a-broken.csv" in outcome.err, outcome.out.startswith("\nhosp: 1 round")) == (0, True, True)
    board = read_board(tmp_path / "store/figures")
    assert board.loc[-9].rows.to_dict() == {OURS: 8, "team-nowcast": 8, "a-far": 4}
    assert board.loc[-9].our_wis_ratio["team-nowcast"] == pytest.approx(1, abs=0.01)
    assert (board.loc[-9, "a-far"]["rank"], list(board.loc[3].index.sort_values())) == (3, [OURS, "team-nowcast"])


def test_what_cannot_be_ranked_is_explained(cli, own_hub):
    def told(*arguments):
        outcome = cli("evaluate", *arguments)
        assert (outcome.code > 0, "Unexpected" in outcome.err) == (True, False), outcome.err
        return outcome.err

    assert "There is no file nowhere/hub-config/tasks.json" in told("--hub", "nowhere", "--target", "hosp")
    assert "Name one of the hub's targets: 'hosp'" in told("--hub", "hub")
    assert "no target 'deaths'" in told("--hub", "hub", "--target", "deaths")
    shutil.rmtree(own_hub / "model-output/team-nowcast")
    assert "No model in hub" in told("--hub", "hub", "--target", "hosp")
    (own_hub / "hub-config/tasks.json").write_text(json.dumps(hub()).replace('"2026-', '"2020-'))
    assert "no nowcast is from the week up to" in told("--hub", "hub", "--target", "hosp")
