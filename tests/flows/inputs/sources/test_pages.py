import pandas as pd
import pytest

from flows.errors import InputError, SourceError
from tests.flows.inputs.sources.examples import fetch

DAYS = pd.date_range("2021-01-01", periods=250)
CASES = pd.MultiIndex.from_product([DAYS, list("abcdefghij")], names=["date", "place"]).to_frame(index=False)
CASES = CASES.assign(cases=CASES.index, remark='two\n"lines"')


@pytest.fixture
def address(socrata):
    socrata.publish(CASES)
    return f"{socrata.url}/resource/{socrata.dataset}"


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize(("rows", "cap"), [(2500, None), (2500, 1100), (1000, None), (999, None)])
def test_every_row_arrives_once(socrata, address, form, rows, cap):
    socrata.publish(CASES.head(rows))
    socrata.page_cap = cap

    assert sorted(fetch(url=f"{address}.{form}").reading.frame.value) == list(range(rows))


def test_the_addresss_own_filter_and_order_are_kept(socrata, address):
    socrata.page_cap = 1000
    frame = fetch(url=f"{address}.csv?$where=date >= '2021-01-11'&$order=place").reading.frame

    assert sorted(frame.value) == list(range(100, 2500))


def test_groups_are_paged_in_their_own_order(socrata, address):
    socrata.page_cap = 1000
    url = f"{address}.json?$select=date,place,count(*) AS n&$group=date,place"

    assert list(fetch(url=url, columns={"value": "n"}).reading.frame.value) == [1] * 2500


def test_a_column_that_only_late_records_have_is_read(socrata, address):
    onsets = (CASES.date - pd.Timedelta(days=2)).where(CASES.index >= 2400)
    socrata.publish(pd.DataFrame({"report_date": CASES.date, "onset_date": onsets}))
    frame = fetch(url=f"{address}.json", kind="linelist").reading.frame

    assert (frame["count"].sum(), frame.dropna(subset="onset_date")["count"].sum()) == (2500, 100)


@pytest.mark.parametrize(("limit", "rows", "warned"), [(1200, 1200, True), (9000, 2500, False)])
def test_a_limit_in_the_address_holds_with_a_warning_if_it_is_reached(address, limit, rows, warned):
    reading = fetch(url=f"{address}.csv?$limit={limit}").reading

    assert (len(reading.frame), "row_limit" in [note.check for note in reading.notes]) == (rows, warned)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_an_empty_table_is_not_a_deletion_of_every_row(socrata, address, form):
    socrata.publish(CASES.head(0))

    with pytest.raises(SourceError, match="no rows"):
        fetch(url=f"{address}.{form}")


def test_a_query_that_is_cut_off_is_refused(address):
    with pytest.raises(InputError, match="LIMIT"):
        fetch(url=f"{address}.csv?$query=SELECT *")


def test_a_table_that_changes_between_pages_is_refused(socrata, address):
    socrata.fail_next(None, lambda call, reply: socrata.publish(CASES.tail(2400)) or reply)

    with pytest.raises(SourceError, match="changed while it was being read"):
        fetch(url=f"{address}.csv")


def test_a_server_that_ignores_the_offset_is_refused_and_the_advice_works(files):
    url = files.publish("resource/abcd-1234.csv", CASES.head(1000).to_csv(index=False))

    with pytest.raises(SourceError, match="one page twice"):
        fetch(url=url)
    assert len(fetch(url=f"{url}?$limit=5000").reading.frame) == 1000
