"""Whole runs on real surveillance files."""

import pandas as pd
import pytest

from tests.helpers import QUICK, query
from tests.real_data import DATA, needs_data

pytestmark = [needs_data, pytest.mark.slow]


@pytest.mark.parametrize(("name", "as_of", "places"), [("us-states", "2021-01-14", 51), ("germany", "2020-10-01", 429)])
@pytest.mark.sweep
def test_a_run_publishes_every_place_and_is_reproduced(cli, tmp_path, name, as_of, places):
    assert cli("run", "--data", DATA / name, "--as-of", as_of, *QUICK).code == 0
    main = "SELECT count(DISTINCT geo_value), count(*), count(rate) FROM nowcasts WHERE method = 'nowcast'"
    assert query(tmp_path / "store", main) == [(places, 10 * places, 10 * places)]
    assert "is reproduced" in cli("verify", "--as-of", as_of).out


def test_observed_truth_equals_the_published_answers(cli, tmp_path):
    dates = ("--from", "2020-09-01", "--to", "2020-09-01", "--set", 'model.methods=["ntf"]')
    assert cli("backfill", "--data", DATA / "germany", *dates).code == 0
    assert cli("evaluate", "--truth", "observed").code == 0
    ours = {
        (place, day): rate
        for place, day, rate in query(tmp_path / "store", "SELECT geo_value, time_value::VARCHAR, rate FROM finalized")
    }
    answers = pd.read_csv(DATA / "answers/germany.csv", dtype={"geo_value": str})
    assert [ours[key] for key in zip(answers.geo_value, answers.time_value, strict=True)] == pytest.approx(
        list(answers.truth), abs=1e-3
    )
