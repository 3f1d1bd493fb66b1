from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from flows.demo.simulation import simulate
from nowcast.observation.listing import listed_onsets, read_listing
from nowcast.settings import ModelSettings
from tests.helpers import AS_OF
from tests.nowcast.infections.onsets.simulated import known, sample

TABLES = simulate(AS_OF)
LIST, CASES, GEOGRAPHY = TABLES["linelist"], TABLES["cases"], TABLES["geography"]


def ago(days):
    return pd.Timestamp(AS_OF) - pd.Timedelta(days=days)


def trusted(linelist, cases=CASES, **more):
    inputs = known(AS_OF, cases=cases, linelist=linelist, geography=GEOGRAPHY, **more)
    listing = read_listing(inputs, inputs.reports, ModelSettings())
    trust = zip(inputs.places.geo_value, listing.reliability, strict=True) if listing else ()
    return {place: own for place, own in trust if own}


def test_a_list_of_the_same_cases_is_read_in_full_and_a_part_of_them_in_part():
    assert trusted(LIST) == dict.fromkeys(GEOGRAPHY.geo_value, 1)
    assert trusted(sample(LIST, 0.45))["south"] == pytest.approx(0.5, abs=0.05)


NOT_READ = {
    "a sample": sample(LIST, 0.1),
    "a month late": LIST[LIST.report_date < ago(30)],
    "few onsets": LIST.assign(onset_date=LIST.onset_date.where(np.arange(len(LIST)) % 40 == 0)),
    "other places": LIST.assign(geo_value="elsewhere"),
    "more cases": LIST.assign(count=2 * LIST["count"]),
    "begun lately": LIST[LIST.onset_date > ago(12)],
    "newest onsets withheld": LIST[LIST.onset_date < ago(4)],
}


@pytest.mark.parametrize("kind", NOT_READ)
def test_another_list_is_not_read(kind):
    assert trusted(NOT_READ[kind]).keys() <= {"isles", "west"}  # Too few cases, and none at this weekend, to tell.


def test_a_series_of_weeks_or_shares_is_not_the_lists_cases():
    weekly = CASES.assign(value=CASES.groupby("geo_value").value.transform(lambda days: days.rolling(7).sum()))
    assert trusted(LIST, weekly[weekly.time_value.dt.day_of_week == 6]) == trusted(LIST, unit="percent") == {}


def test_a_list_is_read_for_the_places_that_it_covers():
    assert trusted(LIST[LIST.geo_value == "east"]).keys() == {"east"}
    assert trusted(LIST.assign(geo_value=None)).keys() == {"sim"}


def test_listed_counts_every_case_reported_before_the_date():
    rows = pd.DataFrame(
        [
            ("a", "2024-01-08", "2024-01-09", 3),
            ("a", "2024-01-08", "2024-01-08", 1),
            ("a", "2024-01-08", "2024-01-10", 50),
            ("a", "2024-01-07", "2024-01-09", -1),
            ("a", "2024-01-07", "2024-01-08", 2),
            ("a", None, "2024-01-09", 70),
            ("b", "2024-01-09", "2024-01-07", 5),
            ("b", "2024-01-12", "2024-01-07", 90),
        ],
        columns=["geo_value", "onset_date", "report_date", "count"],
    ).astype({"onset_date": "datetime64[ns]", "report_date": "datetime64[ns]"})
    geography = pd.DataFrame({"geo_value": ["a", "b"], "population": 1.0, "parent": "top"})
    cases = pd.DataFrame({"geo_value": ["a", "b"], "time_value": pd.Timestamp("2024-01-09"), "value": 1.0})

    def listed(linelist):
        return listed_onsets(known(date(2024, 1, 10), cases=cases, linelist=linelist, geography=geography), 3)

    assert_array_equal(listed(rows), [[0, 4, 1], [5, 0, 0], [5, 4, 1]])
    assert_array_equal(listed(rows.assign(geo_value=None)), [[np.nan] * 3, [np.nan] * 3, [5, 4, 1]])
    assert np.isnan([listed(None), listed(rows.assign(geo_value="elsewhere"))]).all()
