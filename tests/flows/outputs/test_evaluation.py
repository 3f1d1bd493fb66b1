from datetime import timedelta

import duckdb
import pandas as pd
import pytest

from flows.outputs.evaluation.figures import draw_figures
from flows.outputs.evaluation.scores import interval_scores, point_scores
from storage.store import Store
from tests.helpers import AS_OF, query, write_simulated


def by_key(scores):
    return {(row.method, None if pd.isna(row.lag) else row.lag, row.metric): row for row in scores.itertuples()}


def test_the_weighted_interval_score_of_a_worked_example():
    levels = "(0.1, 4), (0.25, 7), (0.5, 10), (0.75, 12), (0.9, 17)"
    rows = f"SELECT 1 AS as_of, 'a' AS geo_value, 2 AS lag, 14 AS truth, * FROM (VALUES {levels}) AS v(level, value)"
    scores = by_key(interval_scores(duckdb.connect(), rows, "m"))
    assert scores["m", 2, "wis"].value == pytest.approx(2.62)
    assert scores["m", 2, "coverage_50"].value == 0


def test_methods_meet_only_on_tasks_that_all_answer():
    rows = """FROM (VALUES
        (1, 'x', 2, 'a', 1), (1, 'x', 2, 'b', 2), (2, 'x', 2, 'a', 5), (2, 'x', 2, 'b', 8),
        (1, 'y', 2, 'a', 100), (1, 'x', 1, 'a', 50)) AS v(as_of, geo_value, lag, method, error)"""
    scores = by_key(point_scores(duckdb.connect(), rows, {}))
    assert [scores[key].value for key in [("a", 2, "mae"), ("b", 2, "mae"), ("a", 1, "mae"), ("a", None, "mae")]] == [
        3,
        5,
        50,
        3,
    ]
    assert (scores["a", 2, "mae"].lower, scores["a", 2, "mae"].upper, scores["a", 2, "mae"].tasks) == (1, 5, 2)
    assert scores["a", 2, "rank_1"].value == scores["b", 2, "rank_2"].value == 1


@pytest.fixture(scope="module")
def studied(tmp_path_factory, long_ways):
    from flows.cli import main

    folder = tmp_path_factory.mktemp("study")
    dates = ["--from", str(AS_OF - timedelta(21)), "--to", str(AS_OF - timedelta(10))]
    where = ["--data", str(write_simulated(folder / "data")), "--store", str(folder / "store")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(drawing := "flows.outputs.evaluation.figures._figure", long_ways[drawing])
        with pytest.raises(SystemExit, match="0"):
            main(["study", *dates, *where, "--without", "clinic_visits", "--set", "model.max_delay=21"])
    return folder / "store"


def score(store, comparison, stratum, method, metric="mae", lag=3):
    sql = "SELECT value, tasks FROM scores WHERE (comparison, stratum, method, metric, lag) = (?, ?, ?, ?, ?)"
    return query(store, sql, comparison, stratum, method, metric, lag)[0]


def test_scores_equal_a_direct_query_on_settled_days_without_the_variants_dates(studied):
    direct = """
        SELECT avg(abs(n.rate - f.rate)), count(*) FROM nowcasts AS n JOIN finalized AS f USING (geo_value, time_value)
        WHERE method = 'nowcast' AND lag = 3 AND settled AND day(n.as_of) NOT IN (8, 18)"""
    assert score(studied, "headline", "all", "nowcast") == pytest.approx(query(studied, direct)[0])
    [(unsettled,)] = query(studied, "SELECT count(*) FROM finalized WHERE NOT settled AND geo_value = 'north'")
    assert unsettled == 10


def test_the_baseline_is_the_mean_of_the_last_seven_reports(studied):
    direct = """
        WITH means AS (
            SELECT as_of, geo_value, avg(value) AS mean FROM cases_as_of('2021-03-01') AS c
            JOIN (SELECT DISTINCT as_of FROM nowcasts) ON time_value BETWEEN as_of - 7 AND as_of - 1
            WHERE day(as_of) NOT IN (8, 18) GROUP BY ALL)
        SELECT avg(abs(mean - count) * rate / count) FROM finalized AS f
        JOIN (FROM means UNION ALL SELECT as_of, 'sim', sum(mean) FROM means GROUP BY 1) AS m
            ON m.geo_value = f.geo_value AND time_value = m.as_of - 3 WHERE settled"""
    assert score(studied, "headline", "all", "mean7")[0] == pytest.approx(query(studied, direct)[0][0], rel=1e-4)


def test_the_study_has_every_comparison_and_figure(studied):
    """Scores are sums of floats in an order that varies, so they are equal or differ only beyond rounding."""
    default = score(studied, "experiment window", "ntf", "2d")
    assert score(studied, "experiment regularisation", "ntf", "both") == pytest.approx(default)
    assert score(studied, "experiment regularisation", "ntf", "plain")[0] > 3 * default[0]
    adjusted, plain = (
        score(studied, "experiment truncation", "delay", name, "delay_l1", 1) for name in ("adjusted", "unadjusted")
    )
    assert adjusted[0] < 0.3 * plain[0]
    assert score(studied, "fusion", "without clinic_visits", "average") != pytest.approx(
        score(studied, "fusion", "all", "average")
    )
    assert score(studied, "fusion", "medium", "kf_sf") == pytest.approx(score(studied, "fusion", "all", "kf_sf"))
    assert score(studied, "availability", "all", "clinic_visits", "availability")[0] == pytest.approx(5 / 6)
    ours, baseline = (score(studied, "forecasts", "all", method, lag=-7)[0] for method in ("nowcast", "mean7"))
    assert ours < 0.5 * baseline
    figures = {path.stem for path in (studied / "figures").iterdir()}
    assert {"methods-mae", "fusion-rank", "availability-availability", "experiment-truncation-delay_l1"} <= figures


@pytest.mark.sweep
def test_each_truth_is_a_version_and_observed_onsets_agree_with_finalized(cli, studied, tmp_path):
    from tests.helpers import copy_store

    store = copy_store(studied, tmp_path / "store")
    assert "mean7" in cli("evaluate", "--truth", "observed").out
    assert cli("evaluate", "--truth", "observed").code == 0
    totals = "SELECT sum(count) FROM finalized_versions WHERE month(time_value) = 1 GROUP BY truth_id ORDER BY truth_id"
    [(first,), (second,)] = query(store, totals)
    assert first == pytest.approx(second, rel=0.05)
    assert query(store, "SELECT count(DISTINCT evaluation_id) FROM score_versions") == [(3,)]


def test_nowcasts_too_recent_to_score_are_left_alone(cli, data):
    assert (
        cli("backfill", "--data", data, "--from", AS_OF, "--to", AS_OF, "--set", "model.delay={mean=12,sd=6}").code == 0
    )
    outcome = cli("evaluate")
    assert (outcome.code, "settled only up to" in outcome.err) == (1, True)


def test_the_baseline_allows_for_ascertainment_and_for_a_gap(cli, tmp_path):
    days = pd.date_range(end=AS_OF, periods=120)
    cases = pd.DataFrame({"time_value": days, "value": 100})
    cases.drop(index=[70, 71, 72]).to_csv("cases.csv", index=False)
    cases.head(1).assign(value=10).to_csv("ascertainment.csv", index=False)
    settings = ("--set", "model.delay={mean=4,sd=2}", "--set", 'model.methods=["nowcast"]')
    assert cli("backfill", "--data", ".", "--from", days[75].date(), "--to", days[76].date(), *settings).code == 0
    assert cli("evaluate").code == 0
    assert query("store", "SELECT median(count) FROM finalized") == [(pytest.approx(1000, rel=0.01),)]
    assert score("store", "headline", "all", "mean7")[0] == pytest.approx(0, abs=0.01)
    assert score("store", "forecasts", "all", "mean7", lag=-7)[0] == pytest.approx(0, abs=0.01)


def test_a_store_with_peaks_gets_its_figures(demo, tmp_path, monkeypatch, long_ways):
    monkeypatch.setattr(drawing := "flows.outputs.evaluation.figures._figure", long_ways[drawing])
    with Store(demo / "store").read() as db:
        assert db.sql("SELECT count(lag), count(*) FROM scores WHERE comparison = 'peaks'").fetchall() == [(0, 4)]
        drawn = {path.stem for path in draw_figures(db, tmp_path / "figures")}
    assert {name for name in drawn if name.startswith("p")} == {"predictions-coverage", "predictions-mae"}
