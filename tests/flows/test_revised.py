"""A series that is dated by event and revised, from the file to each output."""

from datetime import timedelta

import duckdb
import pytest

from tests.helpers import QUICK, assert_exported, copy_store, query, table
from tests.nowcast.observation.revisions.simulated import SHARES, TODAY, family, settled_total, simulate, snapshot
from tests.real_data import DATA, needs_data

SERIES = simulate([SHARES] * 2)
DELAY = ("--delay-mean", 4, "--delay-sd", 2)
PREDICTIONS = 'SELECT geo_value, time_value, days, "quantile", value FROM predictions WHERE as_of = ? ORDER BY ALL'


def write_folder(folder, cases):
    folder.mkdir(exist_ok=True)
    cases.to_csv(folder / "cases.csv", index=False)
    family(cases).to_csv(folder / "geography.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def revised(tmp_path_factory):
    """A store from a file with issues: two dates whose weeks have settled, and TODAY."""
    from flows.backfill import backfill
    from flows.daily import daily

    folder = tmp_path_factory.mktemp("revised")
    where = {"data": write_folder(folder / "data", SERIES.versions), "store": folder / "store"}
    backfill(TODAY - timedelta(30), TODAY - timedelta(20), 10, **where)
    daily(TODAY, **where)
    return folder / "store"


@pytest.fixture
def store(revised, tmp_path):
    return copy_store(revised, tmp_path / "store")


def test_a_run_without_a_delay_publishes_predictions_completeness_and_the_trend(cli, store):
    shares = "SELECT share FROM completeness WHERE as_of = ? AND geo_value = 'all' AND lag <= 7 ORDER BY lag"
    assert [share for (share,) in query(store, shares, TODAY)] == pytest.approx(SHARES, abs=0.02)
    week = "SELECT value FROM predictions WHERE as_of = ? AND geo_value = 'p0' AND time_value = as_of - 1 AND days = 7"
    values = sorted(value for (value,) in query(store, week, TODAY))
    assert len(values) == 23
    assert values[0] < settled_total(SERIES) < values[-1]
    assert values[11] == pytest.approx(settled_total(SERIES), rel=0.05)
    assert query(store, "SELECT DISTINCT trend FROM growth WHERE lag = 7") == [("growing",)]
    assert query(store, "SELECT DISTINCT method FROM nowcasts") == [("nowcast",)]
    assert len(query(store, "FROM flags WHERE flag = 'no_delay' AND geo_value IS NULL")) == 3
    assert query(store, "FROM delays") == []
    assert "results are dated as the series is" in (store / "report.html").read_text()


def test_the_trend_has_the_cdcs_bands(store):
    words = {0.95: "growing", 0.9: "likely growing", 0.76: "likely growing", 0.75: "not changing"}
    words |= {0.25: "not changing", 0.1: "likely declining", 0.09: "declining", None: "not estimated"}
    with duckdb.connect(store / "nowcast.duckdb") as db:
        for chance, word in words.items():
            db.execute("UPDATE internal.growth SET probability_growing = ?", [chance])
            assert db.execute("SELECT DISTINCT trend FROM growth").fetchall() == [(word,)]


@pytest.mark.parametrize("back", [0, 20])
def test_estimate_prints_the_predictions_of_a_run(cli, store, tmp_path, back):
    as_of = TODAY - timedelta(back)
    rows = table(
        cli("estimate", "--data", write_folder(tmp_path / "data", SERIES.versions), "--as-of", as_of, "--predictions")
    )
    assert list(rows) == ["as_of", "geo_value", "time_value", "days", "quantile", "value"]
    rows, stored = rows.sort_values(list(rows)), query(store, PREDICTIONS, as_of)
    assert list(rows.time_value) == [str(row[1]) for row in stored]
    assert list(rows.value) == pytest.approx([row[-1] for row in stored], abs=0.01)


@pytest.mark.parametrize(("relation", "change"), [("predictions", "days = 8 - days"), ("completeness", "share = 0.5")])
def test_verify_and_export_cover_the_relation(cli, store, tmp_path, relation, change):
    assert "is reproduced" in cli("verify").out
    assert cli("export", "--out", "out").code == 0
    assert_exported(tmp_path / "out" / f"{relation}.csv", store, TODAY)
    with duckdb.connect(store / "nowcast.duckdb") as db:
        db.execute(f"UPDATE internal.{relation} SET {change}")
    assert f"{relation}: the stored" in cli("verify").err


def test_evaluate_scores_settled_periods_beside_the_values_as_seen(cli, store):
    assert "predictions, weeks ahead" in cli("evaluate").out
    scores = "SELECT method, value, tasks FROM scores WHERE (comparison, stratum, metric, lag) = (?, ?, 'mae', ?)"
    (_, ours, tasks), (_, seen, _) = sorted(query(store, scores, "predictions", "weeks", 1))
    short = {
        (back, place): settled_total(SERIES, place, back + 1) - rows.sort_values("time_value").value.tail(7).sum()
        for back in (20, 30)
        for place, rows in snapshot(SERIES.versions, TODAY - timedelta(back)).groupby("geo_value")
    }
    assert (tasks, seen) == pytest.approx((6, sum(short.values()) / 4 / 10))
    assert ours < 0.2 * seen
    assert [tasks for _, _, tasks in query(store, scores, "predictions", "weeks ahead", -21)] == [3, 3]


def test_the_artifacts_show_the_predictions(prefect_server, revised):
    from prefect.artifacts import Artifact

    from flows.daily import daily

    daily(TODAY, data=revised.parent / "data", store=copy_store(revised, revised.parent / "again"))
    page = Artifact.get("predictions").data
    assert all(words in page for words in ("newest week", "growing", "30"))
    assert "(data:image/png;base64,iVBOR" in Artifact.get("nowcast-plot").data


def test_predictions_that_cross_are_not_published():
    from flows.runs.checks import check_nowcasts
    from flows.runs.results import result_tables
    from tests.nowcast.observation.revisions.simulated import fit

    nowcast = fit(SERIES.versions)
    nowcast.answers.predictions.quantiles[0, 5] = 0
    [findings] = check_nowcasts([result_tables(nowcast)])
    assert [finding.name for finding in findings if not finding.success] == ["ordered"]


def run_daily(cli, folder, days):
    """A run a day up to TODAY, on a file that is overwritten. Returns the store."""
    for back in reversed(range(days)):
        day = TODAY - timedelta(back)
        data = write_folder(folder / "data", snapshot(SERIES.versions, day))
        assert cli("run", "--data", data, "--as-of", day, *QUICK).code == 0
    return folder / "store"


def test_snapshots_of_an_overwritten_file_teach_from_the_fourth_day(cli, tmp_path):
    store = run_daily(cli, tmp_path, 4)
    warned = query(store, "SELECT ? - as_of FROM flags WHERE flag = 'incomplete_days' ORDER BY 1", TODAY)
    assert warned == [(1,), (2,), (3,)]
    [(share,)] = query(store, "SELECT share FROM completeness WHERE (as_of, geo_value, lag) = (?, 'p0', 1)", TODAY)
    assert share == pytest.approx(SHARES[0], abs=0.1)
    assert cli("verify").code == 0


@pytest.mark.sweep
def test_thirty_runs_on_an_overwritten_file_end_as_one_run_on_its_issues(cli, revised, tmp_path):
    store = run_daily(cli, tmp_path, 30)
    assert query(store, "SELECT as_of FROM flags WHERE flag = 'incomplete_days' ORDER BY 1") == [
        (TODAY - timedelta(back),) for back in (29, 28, 27)
    ]
    medians = f"FROM ({PREDICTIONS}) WHERE \"quantile\" = 0.5 AND time_value < DATE '{TODAY + timedelta(7)}'"
    ours, theirs = ({row[:3]: row[-1] for row in query(folder, medians, TODAY)} for folder in (store, revised))
    assert ours == pytest.approx(theirs, rel=0.02)
    counts = "SELECT count FROM nowcasts WHERE as_of = ? ORDER BY geo_value, lag"
    ours, theirs = ([count for (count,) in query(folder, counts, TODAY)] for folder in (store, revised))
    assert ours == pytest.approx(theirs, rel=0.02)
    assert cli("verify", "--as-of", TODAY - timedelta(20)).code == 0


def test_the_issues_assumed_for_a_first_load_leave_the_given_completeness_in_force(cli, tmp_path):
    data = write_folder(tmp_path / "data", snapshot(SERIES.versions))
    assert cli("run", "--data", data, "--as-of", TODAY, *QUICK, "--set", "model.completeness=[0.3, 0.5]").code == 0
    shares = query(tmp_path / "store", "SELECT share FROM completeness WHERE geo_value = 'p0' AND lag < 4 ORDER BY lag")
    assert [share for (share,) in shares] == pytest.approx([0.3, 0.5, 1])


@needs_data
def test_truncated_specimen_dates_are_completed_or_warned_of(cli):
    def estimate(name, *more):
        return cli("estimate", "--cases", DATA / "messy" / f"{name}.csv", *DELAY, *more)

    whole = table(estimate("complete-specimen-dates")).iloc[-1]["count"]
    assert "model.completeness" in estimate("truncated-specimen-dates").err
    given = ("--set", "model.completeness=[0.4, 0.7, 0.85, 0.95]")
    for outcome in (estimate("truncated-with-issues"), estimate("truncated-specimen-dates", *given)):
        newest = table(outcome).iloc[-1]
        assert newest["count"] == pytest.approx(whole, rel=0.1)
        assert newest.probability_growing > 0.9
