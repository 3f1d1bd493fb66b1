"""Submissions, read back with the hubverse's own client and held to the hubs' published rules."""

import copy
import json
from datetime import date, timedelta

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml
from hubdata import connect_hub

from flows.outputs.hub.rate_change import probabilities
from flows.outputs.hub.rules import misfits
from flows.outputs.hub.tasks import Hub
from flows.outputs.hub.weeks import horizon_zero
from nowcast.results import QUANTILES
from tests.helpers import QUICK, copy_store, query
from tests.real_data import needs_data
from tests.stand_ins.publishers import SAMPLES, WEDNESDAY, releases

AS_OF, ROUND = date(2026, 1, 14), date(2026, 1, 17)
SATURDAYS = [str(ROUND + timedelta(weeks=week)) for week in range(-2, 5)]
IDS = {
    "reference_date": SATURDAYS[1:4],
    "target": ["hosp"],
    "horizon": [-1, 0, 1, 2, 3],
    "location": ["06", "US", "72"],
}
SAMPLE = {
    "max_length": 15,
    "min_samples_per_task": 200,
    "max_samples_per_task": 200,
    "compound_taskid_set": ["location"],
}
TASK = {
    "task_ids": {
        name: {"required": None, "optional": own} for name, own in (IDS | {"target_end_date": SATURDAYS}).items()
    },
    "output_type": {
        "quantile": {
            "output_type_id": {"required": [0.1, 0.5, 0.9]},
            "is_required": True,
            "value": {"type": "double", "minimum": 0},
        },
        "sample": {"output_type_id_params": SAMPLE | {"type": "character"}, "value": {"type": "integer", "minimum": 0}},
    },
    "target_metadata": [
        {
            "target_id": "hosp",
            "target_units": "count",
            "target_keys": {"target": "hosp"},
            "is_step_ahead": True,
            "time_unit": "week",
        }
    ],
}
SUBMIT = ("export", "--format", "hubverse", "--tasks", "tasks.json")
FILE = f"export/model-output/team-nowcast/{ROUND}-team-nowcast.csv"


def hub(task=TASK):
    rounds = {"round_id_from_variable": True, "round_id": "reference_date", "submissions_due": {"start": -6, "end": -3}}
    return {"rounds": [rounds | {"model_tasks": [task]}]}


def read(path):
    return pd.read_csv(path, dtype={"location": str, "output_type_id": str})


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    from flows.backfill import backfill

    folder = tmp_path_factory.mktemp("hub")
    rows = releases({"ca": 900, "gu": 40, "us": 9000}, AS_OF, WEDNESDAY, 4)
    rows.set_axis(["geo_value", "time_value", "value", "issue"], axis=1).to_csv(folder / "cases.csv", index=False)
    (folder / "geography.csv").write_text("geo_value,aliases\nca,06\n")
    backfill(AS_OF, AS_OF + timedelta(1), data=folder, store=folder / "store")
    return folder / "store"


@pytest.fixture
def submit(made, cli, tmp_path):
    copy_store(made, tmp_path / "store")

    def submit(*more, task=TASK, as_of=("--as-of", AS_OF)):
        (tmp_path / "tasks.json").write_text(json.dumps(hub(task)))
        return cli(*SUBMIT, "--target", "hosp", *as_of, *more)

    return submit


def test_the_file_follows_the_hub_and_holds_the_published_quantiles_and_joint_paths(submit, tmp_path):
    assert "The hub lacks the places 'gu', so they are left out" in submit().err
    rows = read(tmp_path / FILE)
    assert connect_hub(tmp_path / "export").to_table().num_rows == len(rows) == 2 * 5 * 203
    quantiles = rows.query("location == '06' and output_type == 'quantile'")
    stored = """
        SELECT value FROM predictions
        WHERE (as_of, geo_value) = (?, 'ca') AND time_value >= ? AND "quantile" IN (0.1, 0.5, 0.9)"""
    published = query(tmp_path / "store", f'{stored} ORDER BY time_value, "quantile"', AS_OF, ROUND - timedelta(7))
    np.testing.assert_allclose(quantiles.value, np.ravel(published), atol=0.51)
    paths = rows.query("location == '06' and output_type == 'sample'").pivot(
        index="output_type_id", columns="horizon", values="value"
    )
    assert paths.shape == (200, 5)
    assert 0.6 < paths[2].corr(paths[3], "spearman") < 0.999
    np.testing.assert_allclose(paths.median(), quantiles.value[1::3], rtol=0.05)
    assert submit("--all", as_of=()).out.splitlines() == [FILE]
    assert read(tmp_path / FILE).equals(rows)


def changed(path, value):
    task = part = copy.deepcopy(TASK)
    for key in path.split(".")[:-1]:
        part = part[int(key) if key.isdigit() else key]
    part[path.rpartition(".")[2]] = value
    return task


@pytest.mark.parametrize(
    ("flags", "task", "told"),
    [
        (["--as-of", "2026-01-15"], TASK, "open on 2026-01-15. The nearest are 2026-01-10 (open from"),
        (["--round", "2026-01-18"], TASK, "2026-01-18 is no round"),
        (["--target", "deaths"], TASK, "no target 'deaths'. Its targets are 'hosp'"),
        ([], {}, "is not a hub's tasks.json: rounds.0.model_tasks.0.task_ids"),
        ([], changed("task_ids.location.required", ["72"]), "the location '72' is required"),
        ([], changed("task_ids.location.optional", ["DE"]), "lacks the places 'ca', 'gu', 'us', which are all"),
        ([], changed("task_ids.target_end_date.optional", ["soon"]), "target_end_date must be dates"),
        ([], changed("task_ids.age", {"optional": ["0-4", "5+"]}), "splits this target by age"),
        ([], changed("output_type.cdf", {"is_required": True}), "cdf is required"),
        ([], changed("output_type.sample.output_type_id_params.max_length", 2), "longer than 2"),
        ([], changed("target_metadata.0.target_units", "proportion"), "but this series holds counts"),
        ([], changed("target_metadata.0.time_unit", "day"), "not for a given week ahead"),
    ],
)
def test_what_does_not_fit_is_named_and_nothing_is_written(submit, tmp_path, flags, task, told):
    outcome = submit(*flags, task=task)
    assert (outcome.code, told in outcome.err, (tmp_path / "export").exists()) == (1, True, False), outcome.err


def test_weeks_that_the_hub_does_not_list_are_left_out(submit, tmp_path):
    assert "horizons [3] of 2026-01-17" in submit(task=changed("task_ids.target_end_date.optional", SATURDAYS[:-2])).err
    assert set(read(tmp_path / FILE).horizon) == {-1, 0, 1, 2}


@pytest.mark.parametrize(
    ("first_round", "horizons", "first_week", "weeks", "days"),
    [
        ("2025-01-04", [-1, 0, 1, 2, 3], "2024-12-21", 30, 0),  # FluSight lists more weeks than it needs.
        ("2025-01-01", [-1, 0, 1, 2, 3, 4], "2024-12-22", 11, -10),  # RespiCast lists fewer.
        ("2025-01-06", [1, 2, 3, 4], "2025-01-11", 30, -2),
        ("2025-01-04", [1, 2, 3, 4], "2025-01-04", 13, -7),
        ("2025-01-01", [-1, 0, 1], "2024-12-22", 12, -3),
    ],
)
def test_the_week_of_horizon_zero_is_read_from_the_hubs_lists(tmp_path, first_round, horizons, first_week, weeks, days):
    lists = {"reference_date": (first_round, 10), "target_end_date": (first_week, weeks)}
    ids = {
        name: pd.date_range(own[0], periods=own[1], freq="7D").strftime("%F").tolist() for name, own in lists.items()
    }
    task = TASK | {"task_ids": {name: {"optional": own} for name, own in (ids | {"horizon": horizons}).items()}}
    [rounds] = Hub(**hub(task)).rounds
    assert horizon_zero(rounds, rounds.model_tasks[0], tmp_path) == timedelta(days)
    (tmp_path / "a-b").mkdir()
    end = date.fromisoformat(first_round) + timedelta(days + 21)
    (tmp_path / "a-b/1.csv").write_text(
        f"reference_date,horizon,target_end_date\n{first_round},2,{end}\n{first_round},NA,NA"
    )
    assert horizon_zero(rounds, rounds.model_tasks[0], tmp_path) == timedelta(days + 7)


@needs_data
@pytest.mark.parametrize("name", ["flusight", "metrocast", "respicast"])
def test_metadata_that_is_filled_in_meets_the_hubs_schema_and_is_checked(submit, tmp_path, name):
    schema = (SAMPLES / f"{name}-model-metadata-schema.json").read_text("utf-8")
    (tmp_path / "model-metadata-schema.json").write_text(schema, "utf-8")
    path = tmp_path / "export/model-metadata/team-nowcast.yml"
    assert ("Fill in your details" in submit().err, "team_name is empty" in submit().err) == (True, True)
    filled = (
        path.read_text().replace('email: ""', "email: team@example.org").replace('url: ""', "url: https://example.org")
    )
    path.write_text(filled := filled.replace('""', "A team"))
    jsonschema.validate(yaml.safe_load(filled), json.loads(schema), format_checker=jsonschema.FormatChecker())
    assert "would refuse" not in submit().err
    for wrong, told in ((filled + "colour: red", "'colour' was unexpected"), (filled + "a: [", "not valid YAML")):
        path.write_text(wrong)
        assert (told in submit().err, path.read_text()) == (True, wrong)


def test_a_target_with_another_series_name_is_questioned_until_it_is_declared(made, cli, tmp_path):
    for name in ("flu", "rsv"):
        copy_store(made, tmp_path / "store" / name)
    (tmp_path / "tasks.json").write_text(json.dumps(hub()).replace('"hosp"', '"inc flu hosp"'))
    command = (*SUBMIT, "--as-of", AS_OF, "--store", "store")
    for more, told in [
        (("--series", "rsv", "--target", "inc flu hosp"), "belong to the series flu"),
        (("--target", "inc flu hosp"), "Choose with --series"),
        ((), "or a series with hub_targets"),
    ]:
        outcome = cli(*command, *more)
        assert (outcome.code, told in outcome.err, (tmp_path / "export").exists()) == (1, True, False)
    (tmp_path / "nowcast.toml").write_text(
        "[series.flu]\n[series.rsv]\nhub_targets = ['inc flu hosp', 'of another hub']"
    )
    assert cli(*command, "--series", "rsv", "--target", "inc flu hosp").code == cli(*command).code == 0


def test_a_run_that_todays_model_would_not_give_is_not_submitted(submit, monkeypatch):
    monkeypatch.setattr("nowcast.forecast.members.regression.TAIL_DEGREES", 2)
    assert "Publish it again" in submit().err


@pytest.mark.parametrize(
    ("damage", "told"),
    [
        (lambda rows: rows.drop(index=0), "needs every quantile"),
        (lambda rows: rows.drop(index=3), "200 to 200 samples, not 199"),
        (lambda rows: pd.concat([rows, rows[:1]]), "there twice"),
        (lambda rows: rows.assign(value=rows.value.mask(rows.index == 0, "1e9")), "falls as its level rises"),
        (lambda rows: rows.assign(value=rows.value.mask(rows.index == 3, "1.5")), "whole number"),
        (lambda rows: rows.assign(value=rows.value.mask(rows.index == 0, "NA")), "must be a number from 0"),
        (
            lambda rows: rows.assign(
                output_type_id=rows.output_type_id.str.replace(r"^s1(?=\d{3})0*", "s", regex=True)
            ),
            "spans",
        ),
    ],
)
def test_the_check_notices_a_damaged_file(submit, tmp_path, damage, told):
    submit()
    rows, rounds = pd.read_csv(tmp_path / FILE, dtype=str), Hub(**hub()).rounds[0]
    assert told in " ".join(misfits(damage(rows), rounds))


@pytest.mark.parametrize(
    ("change", "population", "horizon", "category"),
    [
        (9, 1e4, 0, "stable"),
        (29, 1e7, 0, "stable"),
        (30, 1e7, 0, "increase"),
        (-170, 1e7, 0, "large_decrease"),
        (-170, 1e7, 3, "decrease"),
        (500, 1e7, 3, "large_increase"),
    ],
)
def test_a_change_falls_in_flusights_category(change, population, horizon, category):
    chances = probabilities(np.full(10, 1000.0), np.full(10, 1000.0 + change), population, horizon)
    assert (chances[category] > 0.99, min(chances.values()) > 0, sum(chances.values())) == (
        True,
        True,
        pytest.approx(1),
    )


def test_hubdata_opens_the_export_without_tasks(cli, published, tmp_path):
    assert cli("export", "--format", "hubverse", "--store", published).code == 0
    [path] = tmp_path.glob("export/model-output/*/*.csv")
    values = connect_hub(tmp_path / "export").to_table()["value"].to_numpy()
    both = "SELECT count FROM (FROM nowcast_quantiles UNION ALL BY NAME FROM forecasts) WHERE as_of = ? ORDER BY 1"
    assert len(values) == len(read(path)) == 6 * (10 + 14) * len(QUANTILES)
    np.testing.assert_allclose(np.sort(values), np.ravel(query(published, both, path.name[:10])), rtol=1e-6)


@needs_data
def test_admissions_and_emergency_visits_meet_in_one_file_that_obeys_flusight(cli, tmp_path):
    (tmp_path / "nowcast.toml").write_text(f"""
        sources.geography.path = '{SAMPLES}/flusight-locations.csv'
        series.hosp.sources.cases.path = '{SAMPLES}/flusight-hospital-admissions.csv'
        series.ed.sources.cases = {{ path = '{SAMPLES}/flusight-ed-visit-proportions.csv', values = 'proportion' }}""")
    (tmp_path / "tasks.json").symlink_to(SAMPLES / "flusight-tasks.json")
    assert cli("run", "--as-of", AS_OF, *QUICK).code == 0
    hosp, change, visits = "wk inc flu hosp", "wk flu hosp rate change", "wk inc flu prop ed visits"
    assert cli(*SUBMIT, "--series", "hosp", "--target", hosp, "--target", change).code == 0
    assert cli(*SUBMIT, "--series", "ed", "--target", visits).code == 0
    rows = connect_hub(tmp_path / "export").to_table().to_pandas().drop(columns="model_id")
    columns = "reference_date target horizon target_end_date location output_type output_type_id value"
    assert set(rows) == set(read(tmp_path / FILE)) == set(columns.split())
    assert (set(rows.reference_date), set(rows.location)) == ({ROUND}, {"US", "02", "06", "10", "48"})
    assert rows.target_end_date.tolist() == [ROUND + timedelta(weeks=horizon) for horizon in rows.horizon]
    by = dict(list(rows.groupby(["target", "output_type"])))
    assert set(by) == {
        (change, "pmf"),
        *((target, kind) for target in (hosp, visits) for kind in ("quantile", "sample")),
    }
    for target, largest in ((hosp, 340e6), (visits, 1)):
        wide = by[target, "quantile"].pivot(index=["location", "horizon"], columns="output_type_id", values="value")
        assert (list(wide), len(wide)) == (list(map(str, QUANTILES)), 25)
        assert (np.diff(wide, prepend=0, append=largest) >= 0).all()
        paths = by[target, "sample"].pivot(index=["location", "output_type_id"], columns="horizon", values="value")
        assert (paths.shape, paths.notna().all(axis=None)) == ((500, 5), True)
    samples = rows[rows.output_type == "sample"].output_type_id
    assert (samples.nunique(), samples.str.len().max() <= 15) == (1000, True)
    assert (rows[rows.target == hosp].value % 1 == 0).all()
    chances = by[change, "pmf"].pivot(index=["location", "horizon"], columns="output_type_id", values="value")
    assert (chances.shape, set(by[change, "pmf"].horizon)) == ((20, 5), {0, 1, 2, 3})
    np.testing.assert_allclose(chances.sum(axis=1), 1, atol=1e-9)
    metadata = yaml.safe_load((tmp_path / "export/model-metadata/team-nowcast.yml").read_text())
    keys = "team_name team_abbr model_name model_abbr model_contributors license designated_model data_inputs methods"
    assert set(metadata) == {
        *keys.split(),
        "methods_long",
        "ensemble_of_models",
        "ensemble_of_hub_models",
        "website_url",
    }
    assert (len(metadata["methods"]) <= 200, metadata["model_contributors"]) == (
        True,
        [{"name": "", "affiliation": "", "email": ""}],
    )
    assert (
        cli(*SUBMIT, "--series", "hosp", "--target", "peak inc flu hosp", "--target", "peak week inc flu hosp").code
        == 0
    )
    peaks = connect_hub(tmp_path / "export").to_table().to_pandas().query("target.str.startswith('peak')")
    assert peaks.groupby("output_type").size().to_dict() == {"pmf": 5 * 27, "quantile": 5 * 23}
    assert peaks[["horizon", "target_end_date"]].isna().all(axis=None)
