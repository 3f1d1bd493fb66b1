"""Whose rows a run reads, and how they are dated, through the command and SQL."""

import shutil
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from tests.helpers import AS_OF, QUICK, edit, query, write_simulated

MAIN_ONLY = (*QUICK, "--set", 'model.methods=["nowcast"]')


def run(cli, *more, as_of=AS_OF):
    outcome = cli("run", "--as-of", as_of, *MAIN_ONLY, *more)
    assert outcome.code == 0, outcome.err
    return outcome


def configure(**sources):
    """From each source's name to its kind and path."""
    tables = [f'[sources.{name}]\nkind = "{kind}"\npath = "{path}"\n' for name, (kind, path) in sources.items()]
    Path("nowcast.toml").write_text("".join(tables))


def main_counts(run_id):
    sql = "SELECT count FROM nowcast_versions WHERE run_id = ? AND method = 'nowcast' ORDER BY geo_value, lag"
    return [count for (count,) in query("store", sql, run_id)]


def test_two_line_lists_add_up_and_a_deletion_from_one_leaves_the_others_row(cli, data):
    rows = pd.read_csv(shutil.copy(data / "linelist.csv", "clinics.csv"))
    configure(labs=("linelist", "data/linelist.csv"), clinics=("linelist", "clinics.csv"))
    run(cli)
    total = f"SELECT sum(count) FROM linelist_as_of('{AS_OF}')"
    assert query("store", total) == [(2 * rows["count"].sum(),)]
    rows.drop(index=300).to_csv("clinics.csv", index=False)
    run(cli)
    assert query("store", total) == [(2 * rows["count"].sum() - rows["count"][300],)]


def test_two_sources_of_cases_are_both_named_where_they_differ_and_neither_deletes_for_the_other(cli, data):
    rows = pd.read_csv(data / "cases.csv")
    rows.assign(value=rows.value + 77).tail(3).to_csv("late.csv", index=False)
    configure(
        state=("cases", "data/cases.csv"), hospitals=("cases", "late.csv"), labs=("linelist", "data/linelist.csv")
    )
    assert "state and hospitals give different cases for 3 of the same keys" in run(cli).err
    assert query("store", "SELECT rows FROM validations WHERE name = 'sources_disagree'") == [(3,)]
    rows.head(1).to_csv("late.csv", index=False)
    assert "give different" not in run(cli).err
    assert query("store", "SELECT count(*), sum(value) FROM cases_as_of(?)", AS_OF) == [(len(rows), rows.value.sum())]


@pytest.mark.parametrize("where", ["in another folder", "in production's place"])
def test_an_experiments_loads_are_its_own(cli, data, where):
    run(cli, "--data", data)
    inputs = [f"FROM {name} ORDER BY ALL" for name in (f"cases_as_of('{AS_OF}')", "geography")]
    before = [query("store", sql) for sql in inputs]
    other = write_simulated(Path("other")) if where == "in another folder" else data
    edit(other / "cases.csv", lambda rows: rows.assign(value=3 * rows.value))
    edit(other / "geography.csv", lambda rows: rows.assign(population=5))
    run(cli, "--data", other, "--experiment", "tripled")
    assert [query("store", sql) for sql in inputs] == before
    assert sum(main_counts(2)) == pytest.approx(3 * sum(main_counts(1)), rel=0.1)
    write_simulated(data)
    assert "Published 0 of 1" in cli("backfill", "--data", data, "--from", AS_OF, "--to", AS_OF, *MAIN_ONLY).out
    run(cli, "--data", data)
    assert main_counts(3) == main_counts(1)
    read = "SELECT DISTINCT run_id FROM run_loads JOIN loads USING (load_id) WHERE experiment = 'tripled'"
    assert query("store", read) == [(2,)]
    assert [cli("verify", run_id).code for run_id in (1, 2, 3)] == [0, 0, 0]


def test_an_experiment_with_another_delay_leaves_productions_table_in_force(cli, data):
    (data / "delay.csv").write_text("delay,probability\n12,1\n")
    run(cli, "--data", data)
    (data / "delay.csv").rename("aside.csv")
    run(cli, "--data", data, "--experiment", "line list")
    assert main_counts(2) != pytest.approx(main_counts(1), rel=0.05)
    assert query("store", "SELECT count(*) FROM loads WHERE kind = 'delay'") == [(1,)]


def test_once_a_source_is_live_a_rerun_of_a_past_date_does_not_backdate_revisions(cli):
    """The second run takes place in a zone where it is a day or two later."""
    west, east = (("--data", "data", "--set", f"timezone=Etc/GMT{hours:+}") for hours in (12, -14))
    data = write_simulated(Path("data"), datetime.now(ZoneInfo("Etc/GMT+12")).date())
    assert cli("run", *west, *MAIN_ONLY).code == 0
    [(day,)], total = query("store", "SELECT as_of FROM runs"), "SELECT sum(value) FROM cases_as_of(?)"
    [(before,)] = query("store", total, day)
    edit(data / "cases.csv", lambda rows: rows.assign(value=2 * rows.value))
    run(cli, *east, as_of=day)
    assert [query("store", total, day + timedelta(days)) for days in (0, 3)] == [[(before,)], [(2 * before,)]]
    assert main_counts(2) == main_counts(1)


def test_a_replayed_file_is_dated_as_asked_and_a_change_to_the_same_date_is_told(cli, data):
    assert "replayed" not in run(cli, "--data", data).err
    edit(data / "cases.csv", lambda rows: rows.assign(value=7))
    assert f"never loaded live, so these changes are dated {AS_OF}" in run(cli, "--data", data).err
    assert query("store", "SELECT DISTINCT value FROM cases_as_of(?)", AS_OF) == [(7,)]
