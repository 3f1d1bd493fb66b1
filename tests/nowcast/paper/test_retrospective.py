import tracemalloc
from datetime import date

import numpy as np
import pandas as pd
import pytest

from nowcast.delay.fit import estimate_delays
from nowcast.paper.functions import deconvolve_retrospective
from nowcast.paper.retrospective import finalize
from nowcast.settings import ModelSettings
from tests.nowcast.reference import MOST_EXCESS, excess, gamma_delay, known_of, noisy_reports, with_reports
from tests.real_data import DATA, needs_data, real_known

DELAY = gamma_delay()


def finalized(known, **settings):
    return finalize(known, estimate_delays(known, ModelSettings(**settings)))


@pytest.mark.parametrize("days", [500, 2000])
@pytest.mark.parametrize("lam", [None, 10, 1e6])
def test_long_histories_are_solved_exactly(days, lam):
    rng = np.random.default_rng(days)
    reports, _ = noisy_reports(rng, days, DELAY)
    reports[rng.random(days) < 0.1], reports[200:230], reports[300] = 0, np.nan, 3000
    fit = deconvolve_retrospective([reports], DELAY, lam=lam)
    assert excess(fit.infections[0], reports, DELAY, fit.lam[0], natural=False) <= MOST_EXCESS


def test_many_long_histories_at_once_are_solved_exactly():
    rng = np.random.default_rng(0)
    reports = np.array([noisy_reports(rng, 640, DELAY, level)[0] for level in np.geomspace(1, 1e4, 16)])
    fit = deconvolve_retrospective(reports, DELAY)
    for row in range(0, 16, 3):
        assert excess(fit.infections[row], reports[row], DELAY, fit.lam[row], natural=False) <= MOST_EXCESS


def test_memory_grows_linearly_with_the_history():
    peaks = []
    for days in (1000, 1000, 4000):  # The first also loads the solver.
        reports, _ = noisy_reports(np.random.default_rng(0), days, DELAY)
        tracemalloc.start()
        deconvolve_retrospective([reports], DELAY, lam=1000)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 5 * peaks[1]


def test_infections_line_up_with_the_reports_and_are_nan_where_nothing_is_known():
    reports, infections = noisy_reports(np.random.default_rng(0), 200, DELAY, level=5000)
    late, ended, few = np.tile(reports, (3, 1))
    late[:50], ended[150:], few[13:] = np.nan, np.nan, np.nan
    result = finalized(known_of([reports, late, ended, few]))
    np.testing.assert_allclose(result[0, :180], infections[45:225], rtol=0.03)
    answered = [np.flatnonzero(~np.isnan(row)).tolist() for row in result]
    assert answered == [list(range(199)), list(range(50, 199)), list(range(149)), []]


def test_with_same_day_reports_the_last_day_has_an_answer():
    line = 10.0 + np.arange(40)
    np.testing.assert_allclose(finalized(known_of([line], supplied={-1: [1.0]}), same_day=True), [line], rtol=1e-5)


@needs_data
def test_new_york_matches_the_authors_finalized_curve():
    known = real_known("us-states", "2021-08-30", since=date(2020, 5, 1))
    place = known.places.geo_value.index("ny")
    alone = with_reports(known, np.where(np.arange(51)[:, None] == place, known.reports, np.nan))
    rates = finalized(alone)[place] / known.places.population[place] * 1e5
    answers = pd.read_csv(DATA / "answers" / "us-states.csv", parse_dates=["time_value"]).query("geo_value == 'ny'")
    lags = (pd.Timestamp(known.as_of) - answers.time_value).dt.days
    assert np.abs(rates[-lags] - answers.truth.to_numpy()).mean() <= 3
