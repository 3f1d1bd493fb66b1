"""The commands that read a store."""

import json
import os
import subprocess
from datetime import timedelta

import pandas as pd
import pytest

from flows.service.health import health
from nowcast.results import QUANTILES
from storage.store import Store
from tests.helpers import AS_OF, COMMAND, query


def test_sql_prints_a_table_or_csv(cli, published):
    sql = "SELECT as_of, count(*) AS n, -1.5::DOUBLE AS x, '=1+1' AS text FROM runs WHERE run_id = 3 GROUP BY 1"
    assert cli("sql", sql, "--store", published).out.split()[-4:] == ["2021-03-01", "1", "-1.50", "=1+1"]
    assert cli("sql", sql, "--store", published, "--csv").out == "as_of,n,x,text\n2021-03-01,1,-1.5,'=1+1\n"


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["sql", "DELETE FROM internal.runs"], "read-only"),
        (["sql", "FROM nowcats"], "nowcasts"),
        (["sql", " "], "empty"),
        (["lineage", "99"], "no run 99"),
        (["verify", "--as-of", "2020-01-01"], "from 2021-02-27 to 2021-03-01"),
        (["export", "--format", "hubverse", "--model-id", "../up"], "TEAM-MODEL"),
    ],
)
def test_a_mistake_is_explained(cli, published, arguments, told):
    outcome = cli(*arguments, "--store", published)
    assert (outcome.code, told in outcome.err, "Unexpected" in outcome.err) == (1, True, False)


@pytest.mark.parametrize("command", ["status", "lineage", "verify", "report", "export", "evaluate"])
def test_without_a_store_nothing_is_created(cli, tmp_path, command):
    outcome = cli(command)
    assert (outcome.code, "There is no store" in outcome.err, list(tmp_path.iterdir())) == (1, True, [])


def test_a_plain_locale_still_prints_any_name(published):
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [COMMAND, "sql", "SELECT chr(246) AS name", "--store", published]
    assert subprocess.run(command, env=plain, capture_output=True, check=True).stdout.decode().split()[-1] == "ö"


def test_lineage_names_the_inputs_the_code_and_what_was_assumed(cli, published):
    [(code, flow_run)] = query(published, "SELECT code_version, flow_run_id FROM runs WHERE run_id = 3")
    printed = cli("lineage", "--as-of", AS_OF, "--store", published).out
    assert all(text in printed for text in ("cases.csv", "linelist.csv", code, flow_run, "assumed_issues", "kf_sf"))


def test_status_fails_once_the_nowcast_is_overdue(cli, published):
    with Store(published).read() as db:
        assert [health(db, AS_OF + timedelta(days), 1).healthy for days in (0, 1, 2)] == [True, True, False]
    overdue, allowed = (cli("status", "--store", published, "--max-age", days) for days in (1, 99999))
    assert (overdue.code, overdue.out[:7], allowed.code, allowed.out[:2]) == (1, "PROBLEM", 0, "OK")


@pytest.mark.parametrize(("form", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_exported_tables_hold_what_the_store_does(cli, published, form, read):
    assert cli("export", "--format", form, "--all", "--store", published).code == 0
    [(rows, total)] = query(published, "SELECT count(*), sum(rate) FROM nowcasts")
    exported = read(f"export/nowcasts.{form}")
    assert (len(exported), exported.rate.sum()) == (rows, pytest.approx(total))


def test_hub_files_follow_their_own_description(cli, published, tmp_path):
    assert cli("export", "--format", "hubverse", "--model-id", "us-now", "--store", published).code == 0
    rows = pd.read_csv("export/model-output/us-now/2021-03-01-us-now.csv")
    [hub_round] = json.loads((tmp_path / "export/hub-config/tasks.json").read_text())["rounds"]
    for task in hub_round["model_tasks"]:
        ids = {name: values["optional"] for name, values in task["task_ids"].items()}
        own = rows[rows.target.isin(ids["target"])]
        assert set(rows) == {*ids, "output_type", "output_type_id", "value"}
        assert own[list(ids)].isin(ids).all(axis=None)
        assert len(own) == 6 * len(ids["horizon"]) * 23
        for _, levels in own.groupby(list(ids)):
            assert tuple(levels.output_type_id) == QUANTILES
            assert levels.value.is_monotonic_increasing
    assert ((pd.to_datetime(rows.target_end_date) - pd.to_datetime(rows.reference_date)).dt.days == rows.horizon).all()
    assert (tmp_path / "export/model-metadata/us-now.yml").read_text() == 'team_abbr: "us"\nmodel_abbr: "now"\n'
