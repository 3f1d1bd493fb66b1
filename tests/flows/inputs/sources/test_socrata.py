from datetime import date

import numpy as np
import pandas as pd
import pytest

from flows.errors import InputError, SourceError
from flows.inputs.sources.base import Request
from tests.flows.inputs.sources.examples import fetch, january, socrata_dataset

APRIL = Request(date(2021, 4, 1))


@pytest.fixture
def cases(socrata):
    """Simulated people reported from January to March, a fifth of them without an onset."""
    random = np.random.default_rng(0)
    report = pd.Series(pd.Timestamp("2021-01-01") + pd.to_timedelta(random.integers(0, 90, 600), "D"))
    onset = (report - pd.to_timedelta(random.integers(0, 4, 600), "D")).mask(random.random(600) < 0.2)
    rows = pd.DataFrame({"cdc_report_dt": report, "onset_dt": onset, "state": random.choice(["ca", "ny"], 600)})
    socrata.publish(rows)
    return rows


def load(server, request=APRIL, **changes):
    return fetch(request, kind="linelist", socrata=socrata_dataset(server, **changes))


def people(fetched, *columns):
    frame = fetched.reading.frame
    return listed(frame.loc[frame.index.repeat(frame["count"].astype(int)), ["report_date", "onset_date", *columns]])


def listed(rows):
    return sorted(rows.to_csv(index=False, header=False).splitlines())


@pytest.mark.parametrize("page_rows", [25, 50_000])
def test_the_pages_hold_each_case_once(socrata, cases, page_rows):
    assert people(load(socrata, page_rows=page_rows)) == listed(cases.drop(columns="state"))


def test_a_full_last_page_is_followed_by_an_empty_one(socrata, cases):
    socrata.publish(cases[cases.cdc_report_dt.dt.month == 1].drop_duplicates(["cdc_report_dt", "onset_dt"]).head(4))

    assert len(people(load(socrata, page_rows=2, end=january(31)))) == 4
    assert [call.params["$offset"] for call in socrata.calls if "$offset" in call.params] == ["0", "2", "4"]


def test_only_counts_are_asked_for_and_the_token_goes_in_a_header(socrata, cases, key):
    load(socrata)

    selected = {call.params["$select"] for call in socrata.calls}
    assert selected == {"count(*) AS n", "cdc_report_dt,onset_dt,count(*) AS n"}
    assert {call.headers["X-App-Token"] for call in socrata.calls} == {key}


def test_cases_are_counted_by_place_if_a_column_is_named(socrata, cases):
    assert people(load(socrata, place_column="state"), "geo_value") == listed(cases)


def test_both_ends_of_the_period_are_included(socrata, cases):
    within = cases[cases.cdc_report_dt.between("2021-01-15", "2021-03-01")].drop(columns="state")

    assert people(load(socrata, start=january(15), end=date(2021, 3, 1))) == listed(within)


def test_an_early_load_date_still_brings_the_whole_snapshot(socrata, cases):
    assert len(people(load(socrata, Request(january(10))))) == len(cases)


def test_times_of_day_are_summed_into_days(socrata, cases):
    hours = pd.to_timedelta(cases.index % 24, "h")
    socrata.publish(cases.assign(cdc_report_dt=cases.cdc_report_dt + hours))

    assert people(load(socrata)) == listed(cases.drop(columns="state"))


def test_an_unchanged_data_set_costs_one_request_and_a_changed_one_is_read(socrata, cases):
    again = Request(APRIL.until, version=load(socrata).version)
    socrata.calls.clear()

    assert load(socrata, again) is None
    assert len(socrata.calls) == 1
    socrata.publish(cases.assign(onset_dt=cases.cdc_report_dt))
    assert load(socrata, again).reading.frame.onset_date.notna().all()


def test_pages_that_the_portal_cuts_short_are_not_taken_for_the_whole(socrata, cases):
    socrata.page_cap = 50

    with pytest.raises(SourceError, match=r"counts 600 cases, but its pages held \d+.*lower page_rows"):
        load(socrata)


def test_a_data_set_replaced_between_pages_is_refused(socrata, cases):
    def replace_data_set(call, reply):
        socrata.publish(cases.assign(onset_dt=cases.cdc_report_dt))
        return reply

    socrata.fail_next(None, replace_data_set)

    with pytest.raises(SourceError, match="changed while it was being read"):
        load(socrata)


def test_an_empty_data_set_is_not_a_deletion_of_every_case(socrata, cases):
    socrata.publish(cases.head(0))

    with pytest.raises(SourceError, match="has no cases reported from 2021-01-01 on"):
        load(socrata)


def test_a_column_that_is_not_there_is_named(socrata, cases):
    with pytest.raises(SourceError, match="No such column: onset"):
        load(socrata, onset_column="onset")


def test_a_column_that_holds_no_dates_is_named(socrata, cases):
    with pytest.raises(InputError, match=r'has "(ca|ny)" in state'):
        load(socrata, onset_column="state")
