import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from storage.inputs import InputsAsOf
from storage.newest import versions_in
from storage.source_sets import SourceSet, newest_source_set
from tests.storage.conftest import as_of, cases, day, load
from tests.storage.test_loads import CHANGES, FEED, SNAPSHOTS


def read(db, number, source_set=None):
    rows = InputsAsOf(db, day(number), source_set or newest_source_set(db)).tables(None)["cases"]
    return {(row.geo_value, (row.time_value.date() - day(0)).days): row.value for row in rows.itertuples()}


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(st.lists(SNAPSHOTS | CHANGES, min_size=2, max_size=4))
def test_a_run_reads_what_the_public_macro_gives(db, monkeypatch, tables):
    monkeypatch.setattr("storage.newest.ROWS_AT_ONCE", 3)
    db.execute("BEGIN")
    for today, table in enumerate(tables, 4):
        rows = [
            (*key[0], value, key[1]) if isinstance(key[0], tuple) else (*key, value) for key, value in table.items()
        ]
        load(db, FEED, cases(*rows), day(today))
    pairs = [(read(db, today), as_of(db, today)) for today in (3, 5, 8)]
    db.execute("ROLLBACK")
    assert all(ours == public for ours, public in pairs)


@pytest.fixture
def revised(db):
    for today, value in [(2, 5), (3, 6), (4, 7)]:
        load(db, FEED, cases(("a", 1, value)), day(today))
    return db


def test_what_a_load_found_newest_is_used_again_only_where_it_holds_nothing_later(revised):
    assert "newest_cases" in versions_in(revised, "cases", [1, 2, 3], day(4))
    assert [read(revised, today)["a", 1] for today in (2, 3, 4)] == [5, 6, 7]
    assert [read(revised, 4, SourceSet(1, last))["a", 1] for last in (1, 2, 3)] == [5, 6, 7]


def test_versions_come_in_the_order_of_their_loads_and_from_none_later(revised):
    assert InputsAsOf(revised, day(4), SourceSet(1, 3)).versions("cases", None).value.tolist() == [5, 6, 7]
    assert InputsAsOf(revised, day(3), SourceSet(1, 3)).versions("cases", None).value.tolist() == [5, 6]
    assert InputsAsOf(revised, day(4), SourceSet(1, 1)).versions("cases", None).value.tolist() == [5]


def test_a_range_does_not_outlast_its_version(db):
    load(db, FEED, cases(("a", 1, 2), ("b", 1, 2)).assign(at_least=0.0, at_most=4.0), day(2))
    load(db, FEED, cases(("a", 1, 2), ("b", 1, 2)).assign(at_least=[None, 0], at_most=[None, 4]), day(3))
    rows = InputsAsOf(db, day(3), newest_source_set(db)).tables(None)["cases"]
    assert rows.dropna().geo_value.tolist() == ["b"]
