"""Peaks from the file to SQL, the export, a hub and the scores."""

import json
from datetime import timedelta

import duckdb
import numpy as np
import pandas as pd
import pytest
from hubdata import connect_hub

import nowcast
from flows.backfill import backfill
from nowcast.results import QUANTILES
from tests.flows.outputs.test_hub import SUBMIT, hub
from tests.helpers import assert_exported, copy_store, query
from tests.nowcast.forecast.simulated import NEWEST, counts, waves, weekly
from tests.nowcast.observation.revisions.simulated import TODAY

VALUES = counts(waves(170, peak=-16), places=2)
CASES = weekly(VALUES, (1,))
EARLY = TODAY - timedelta(weeks=24)
ROUND = EARLY + timedelta(3)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("peaks")
    CASES.to_csv(folder / "cases.csv", index=False)
    backfill(EARLY, TODAY, every=(TODAY - EARLY).days, data=folder, store=folder / "store")
    return folder / "store"


@pytest.fixture
def store(made, tmp_path):
    copy_store(made, tmp_path / "store")
    return tmp_path / "store"


@pytest.mark.parametrize("name", ["peaks", "peak_weeks"])
def test_the_relation_is_the_dataframe_and_is_exported(name, store, cli, tmp_path):
    with duckdb.connect(store / "nowcast.duckdb", read_only=True) as db:
        stored = db.sql(f"SELECT * EXCLUDE (run_id) FROM {name} WHERE as_of = '{EARLY}' ORDER BY ALL").df()
    pd.testing.assert_frame_equal(getattr(nowcast.estimate(CASES, as_of=EARLY), name), stored, check_dtype=False)
    assert cli("export", "--as-of", EARLY).code == 0
    assert_exported(tmp_path / f"export/{name}.csv", store, EARLY)


def test_verify_notices_an_altered_peak(store, cli):
    assert "is reproduced" in cli("verify").out
    with duckdb.connect(store / "nowcast.duckdb") as db:
        db.execute("UPDATE internal.peaks SET season_end = season_end + 1")
    assert "peaks: the stored season_end differs" in cli("verify").err


def test_evaluate_scores_a_season_that_is_decided(store, cli):
    assert "peaks, week" in cli("evaluate").out
    truth, week = VALUES[:, -40:-4].max(axis=1), VALUES[:, -40:-4].argmax(axis=1) - 35
    heights = np.reshape(query(store, 'SELECT value FROM peaks ORDER BY as_of, geo_value, "quantile"'), (2, 2, -1))
    miss, levels = truth[:, None] - heights, np.array(QUANTILES)
    ranked = [
        ((np.cumsum(chances) - (np.array(days) >= TODAY - timedelta(NEWEST - 7 * int(week[int(code[1])])))) ** 2).sum()
        for code, days, chances in query(
            store,
            """SELECT geo_value, list(time_value ORDER BY time_value), list(probability ORDER BY time_value)
            FROM peak_weeks GROUP BY as_of, geo_value""",
        )
    ]
    scores = dict(query(store, "SELECT metric, value FROM scores WHERE comparison = 'peaks'"))
    assert scores["wis"] == pytest.approx(2 * np.maximum(levels * miss, (levels - 1) * miss).mean(), rel=1e-4)
    assert scores["rps"] == pytest.approx(np.mean(ranked), rel=1e-4)


def test_evaluate_leaves_out_a_season_whose_peak_may_be_to_come(cli, tmp_path):
    weekly(counts(waves(170, peak=6), places=1), (1,)).to_csv(tmp_path / "cases.csv", index=False)
    backfill(TODAY - timedelta(35), TODAY, every=35, data=tmp_path, store=tmp_path / "store")
    assert cli("evaluate").code == 0
    peaks = "SELECT (SELECT count(*) FROM peaks), count(*) FROM scores WHERE comparison = 'peaks'"
    assert query(tmp_path / "store", peaks) == [(2 * 23, 0)]


def peak_hub(weeks):
    def task(name, kind, ids):
        task_ids = {"reference_date": [str(ROUND)], "target": [name], "horizon": None, "location": ["p0", "p1"]}
        return {
            "task_ids": {key: {"required": None, "optional": own} for key, own in task_ids.items()},
            "output_type": {kind: {"output_type_id": {"required": ids}, "value": {"type": "double", "minimum": 0}}},
            "target_metadata": [{"target_id": name, "target_units": "count", "target_keys": {"target": name}}],
        }

    tasks = hub(task("peak", "quantile", [0.1, 0.5, 0.9]))
    tasks["rounds"][0]["model_tasks"] += [task("peak week", "pmf", list(map(str, weeks)))] if weeks else []
    return json.dumps(tasks)


def saturdays(first, last, step=1):
    return [ROUND + timedelta(weeks=week) for week in range(first, last + 1, step)]


@pytest.mark.parametrize("weeks", [saturdays(-3, 23), saturdays(6, 20)], ids=["begun", "to come"])
def test_a_hub_gets_the_peak_of_its_own_weeks(weeks, store, cli, tmp_path):
    (tmp_path / "tasks.json").write_text(peak_hub(weeks))
    assert cli(*SUBMIT, "--as-of", EARLY, "--target", "peak", "--target", "peak week").code == 0
    rows = connect_hub(tmp_path / "export").to_table().to_pandas().query("location == 'p0'")
    chances, heights = (
        rows[rows.output_type == kind].set_index("output_type_id").value for kind in ("pmf", "quantile")
    )
    assert (list(chances.index), chances.sum(), chances.min() > 0) == (list(map(str, weeks)), pytest.approx(1), True)
    assert chances[list(map(str, saturdays(6, 11)))].sum() > 0.5
    [(median,)] = query(store, "SELECT value FROM peaks WHERE (as_of, geo_value, \"quantile\") = (?, 'p0', 0.5)", EARLY)
    assert (heights["0.5"], (heights % 1).max()) == (pytest.approx(median, rel=0.15), 0)


def test_a_hub_that_lists_no_weeks_gets_the_published_peak(store, cli, tmp_path):
    (tmp_path / "tasks.json").write_text(peak_hub([]))
    assert cli(*SUBMIT, "--as-of", EARLY, "--target", "peak").code == 0
    stored = 'SELECT value FROM peaks WHERE as_of = ? AND "quantile" IN (0.1, 0.5, 0.9) ORDER BY geo_value, value'
    submitted = connect_hub(tmp_path / "export").to_table()["value"]
    np.testing.assert_allclose(submitted, np.ravel(query(store, stored, EARLY)), atol=0.51)


@pytest.mark.parametrize(
    ("weeks", "told"),
    [
        (saturdays(0, 20, 2), "weeks in a row"),
        (saturdays(60, 80), "no peak from 2024-11-10 to 2025-04-05 can be predicted"),
        ([day + timedelta(1) for day in saturdays(0, 20)], "weeks end on Sundays, but the predicted ones on Saturdays"),
    ],
)
def test_peak_weeks_that_do_not_fit_are_refused(weeks, told, store, cli, tmp_path):
    (tmp_path / "tasks.json").write_text(peak_hub(weeks))
    assert told in cli(*SUBMIT, "--as-of", EARLY, "--target", "peak week").err
    assert not (tmp_path / "export").exists()
