import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from storage.store import Store
from tests.helpers import AS_OF

EARLIER = "UPDATE internal.runs SET code_version = '0.0.1+earlier'"
OTHER_ESTIMATES = "UPDATE internal.estimates SET count = count * 1.1 WHERE method = 'nowcast'"
DAMAGE = {
    "estimates of ntf": "UPDATE internal.estimates SET count = count * 1.001 WHERE method = 'ntf' AND lag = 5",
    "cases.csv": "UPDATE internal.cases SET value = value + 1 WHERE time_value = '2020-11-01'",
    "Load 2 is missing": "DELETE FROM internal.loads WHERE load_id = 2",
    "settings": "UPDATE internal.runs SET settings = replace(settings, '45', '44')",
}


@pytest.fixture
def verify(cli, store):
    def after(*statements):
        with Store(store).write() as draft:
            draft.db.execute(";".join(statements))
            draft.publish()
        return cli("verify", "--as-of", AS_OF)

    return after


@pytest.mark.parametrize("told", DAMAGE)
@pytest.mark.parametrize("model", ["", EARLIER], ids=["this model", "an earlier one"])
def test_damage_fails_it(verify, model, told):
    outcome = verify(DAMAGE[told], model)
    assert (outcome.code, "NOT reproduced" in outcome.err, told in outcome.err) == (1, True, True)


@pytest.mark.parametrize("damage", [OTHER_ESTIMATES, "DELETE FROM internal.quantiles WHERE lag = 3"])
def test_the_main_model_must_match_if_the_code_is_the_same(verify, damage):
    assert verify(damage).code == 1


@pytest.mark.parametrize(
    "cause",
    [EARLIER, """UPDATE internal.runs SET library_versions = replace(library_versions, 'numpy": "', 'numpy": "0.')"""],
)
def test_an_earlier_models_other_numbers_are_named_and_do_not_fail_it(verify, cause):
    outcome = verify(OTHER_ESTIMATES, cause)
    intact, reproduced, not_recomputed = outcome.out.splitlines()
    assert (outcome.code, "loads and settings are intact" in intact, "ntf" in reproduced) == (0, True, True)
    assert not_recomputed.endswith("other numbers: estimates of nowcast.")


def test_an_earlier_run_that_this_model_refuses_still_has_its_loads_checked(verify, monkeypatch):
    monkeypatch.setattr("nowcast.tables.arrange.rows_as_of", lambda kind, rows, day: rows.head(0))
    assert verify("SELECT 1").code == 1
    outcome = verify(EARLIER)
    assert (outcome.code, "Nothing could be recomputed: No cases" in outcome.out) == (0, True)


def test_an_edit_anywhere_between_inputs_and_results_makes_another_model(tmp_path):
    for package in ("flows", "nowcast", "storage"):
        source = Path(sys.modules[package].__file__).parent
        shutil.copytree(source, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    script = """
from flows.runs.versions import code_version
for name in ("flows/cli/console.py", "nowcast/infections/kalman.py", "flows/runs/results.py", "storage/relations.sql"):
    before = code_version.__wrapped__()
    with open(name, "a") as file:
        file.write(" ")
    print(code_version.__wrapped__() != before)"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "True", "True", "True"]
