import numpy as np
import pandas as pd
import pytest

from nowcast.results import MEDIAN
from tests.nowcast.forecast.simulated import NEWEST, counts, fit, weekly
from tests.nowcast.observation.revisions import simulated
from tests.nowcast.observation.revisions.simulated import TODAY, family, flags, predicted, snapshot

SHARES = (0.7, 0.9, 1)
RISING = counts(500 * 1.12 ** np.arange(-29, 5))


def test_the_weeks_being_revised_are_completed_and_a_rise_is_called_one():
    rows = weekly(RISING, SHARES)
    nowcast = fit(rows, geography=family(rows))
    for place, settled in (("p0", RISING[0]), ("all", RISING.sum(axis=0))):
        medians = [predicted(nowcast, place, NEWEST + 7 * age)[MEDIAN] for age in range(2)]
        assert medians == pytest.approx(settled[[-5, -6]], rel=0.02)
    assert nowcast.answers.predictions.lag.max() == NEWEST + 7
    assert nowcast.answers.probability_growing[:, -1].min() > 0.75
    assert fit(snapshot(rows)).answers.probability_growing[:, -1].max() < 0.25


def test_a_place_that_is_slower_than_the_rest_is_raised_further():
    slow, fast = weekly(RISING, (0.6, 1)), weekly(RISING, (0.9, 1))
    nowcast = fit(pd.concat([slow[slow.geo_value == "p0"], fast[fast.geo_value != "p0"]]))
    assert nowcast.completion.share[:, -NEWEST] == pytest.approx([0.6, 0.9, 0.9, 0.9], abs=0.1)


def test_one_rewrite_of_all_weeks_teaches_little():
    rows = weekly(RISING, (1,) * 12)
    rows.loc[rows.issue >= pd.Timestamp(TODAY) - pd.Timedelta(days=21), "value"] *= 2
    assert fit(rows).completion.reports[:, -NEWEST] == pytest.approx(2 * RISING[:, -5], rel=0.05)


def test_a_series_that_is_never_revised_is_left_as_it_is():
    nowcast = fit(weekly(RISING, (1, 1)))
    assert nowcast.answers.predictions.lag.max() < 0
    assert "completed" not in flags(nowcast)


def test_a_share_is_completed_whatever_its_size():
    values = RISING / 1e6
    assert predicted(fit(weekly(values, SHARES), unit="proportion"), lag=NEWEST)[MEDIAN] == pytest.approx(
        values[0, -5], rel=0.03
    )


def test_without_versions_the_given_completeness_is_by_day_of_lag():
    nowcast = simulated.fit(snapshot(weekly(RISING, (0.7, 1))), completeness=(0.7,) * 7)
    assert predicted(nowcast, lag=NEWEST)[MEDIAN] == pytest.approx(RISING[0, -5], rel=0.05)
