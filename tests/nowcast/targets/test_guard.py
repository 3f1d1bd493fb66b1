import numpy as np
import pytest

from nowcast.known import NotEnoughData
from nowcast.settings import Duration
from tests.bad_days import LEVEL, steady_issues
from tests.nowcast.observation.revisions.simulated import TODAY, fit


def withheld(nowcast):
    return [nowcast.places.geo_value[flag.place] for flag in nowcast.flags if flag.flag == "withheld"]


def with_east(values, period=1):
    [rows] = steady_issues(TODAY, period, 1).values()
    rows.loc[rows.index[rows.geo_value == "east"][-len(values) :], "value"] = values
    return rows


@pytest.mark.parametrize("period", [1, 7])
def test_a_completion_far_beyond_the_history_is_withheld(period):
    with pytest.raises(NotEnoughData, match="absurd beside this place's own history"):
        fit(with_east([LEVEL * period], period), completeness=(0.005,) * 30)


def test_a_leap_from_nothing_to_a_billion_is_withheld_and_the_other_places_go_out():
    nowcast = fit(with_east([0] * 59 + [1e9]))
    assert withheld(nowcast) == ["east"]
    assert np.isnan(nowcast.estimates["nowcast"][0]).all()
    assert nowcast.estimates["nowcast"][1:] == pytest.approx(LEVEL, rel=0.15)
    assert {*nowcast.answers.predictions.place, *(place for place, *_ in nowcast.weekly_paths())} == {1, 2}


def test_a_real_outbreak_from_nothing_is_published():
    assert withheld(fit(with_east([0] * 55 + [3, 40, 300, 900, 2500]))) == []


def test_a_typo_that_the_main_model_leaves_out_is_withheld_from_the_papers_methods_alone():
    nowcast = fit(with_east([1e10, 400, 400]), methods=("nowcast", "ntf"), delay=Duration(mean=4, sd=2))
    assert nowcast.estimates["nowcast"] == pytest.approx(LEVEL, rel=0.15)
    assert (np.isnan(nowcast.estimates["ntf"]).all(axis=1).tolist(), withheld(nowcast)) == (
        [True, False, False],
        ["east"],
    )
