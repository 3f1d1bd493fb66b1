import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from storage.errors import MassDeletion
from storage.inputs import InputsAsOf
from storage.source_sets import Feed, SourceSet
from tests.helpers import examples
from tests.storage.conftest import as_of, cases, day, load

FEED = Feed("cases", "cases")


def test_each_key_takes_its_greatest_issue_up_to_the_date(db):
    load(db, FEED, cases(("a", 1, 5, 2), ("a", 1, 7, 4), ("a", 2, 3, 3), ("a", 2, None, 5)), day(9))
    assert as_of(db, 1) == {}
    assert as_of(db, 3) == {("a", 1): 5, ("a", 2): 3}
    assert as_of(db, 4) == {("a", 1): 7, ("a", 2): 3}
    assert as_of(db, 5) == {("a", 1): 7}


def test_a_row_issued_on_its_own_day_waits_for_the_next(db):
    load(db, FEED, cases(("a", 3, 5, 3)), day(3))
    assert (as_of(db, 3), as_of(db, 4)) == ({}, {("a", 3): 5})


@pytest.mark.parametrize("frame", [cases(("a", 1, 5), ("b", 1, 6)), cases(("a", 1, 5, 2), ("a", 1, None, 3))])
def test_loading_twice_adds_nothing(db, frame):
    assert load(db, FEED, frame, day(5))["rows_stored"] == 2
    assert load(db, FEED, frame.iloc[::-1], day(6)) is None
    assert db.execute("SELECT count(*) FROM internal.cases").fetchall() == [(2,)]


def test_an_unchanged_value_is_kept_for_an_issue_that_arrives_between(db):
    load(db, FEED, cases(("a", 1, 5, 2), ("a", 1, 5, 6)), day(9))
    load(db, FEED, cases(("a", 1, 8, 4)), day(9))
    assert [as_of(db, number)["a", 1] for number in (3, 5, 7)] == [5, 8, 5]


def test_a_past_issue_with_other_values_leaves_what_earlier_runs_saw(db):
    load(db, FEED, cases(("a", 1, 5, 2)), day(3))
    stored = load(db, FEED, cases(("a", 1, 9, 2)), day(8))
    assert stored["rows_reissued"] == 1
    assert as_of(db, 3) == {("a", 1): 9}
    assert InputsAsOf(db, day(3), SourceSet(1, 1)).tables(None)["cases"].value.tolist() == [5]


def test_a_key_that_goes_and_comes_back(db):
    load(db, FEED, cases(("a", 1, 5), ("b", 1, 6)), day(2))
    load(db, FEED, cases(("a", 1, 5)), day(3))
    load(db, FEED, cases(("a", 1, 5), ("b", 1, 6)), day(4))
    assert [("b", 1) in as_of(db, number) for number in (2, 3, 4)] == [True, False, True]


def test_a_feed_that_mixes_whole_tables_with_differences_loses_nothing(db):
    feed = Feed("cases", "cases", complete=False)
    load(db, feed, cases(("a", 1, 5), ("b", 1, 6)), day(2))
    assert load(db, feed, cases(("a", 1, 5), ("b", 1, 6)), day(3)) is None
    load(db, feed, cases(("b", 1, 7)), day(4))
    assert as_of(db, 4) == {("a", 1): 5, ("b", 1): 7}


def test_a_plain_file_can_be_replayed_under_assumed_issues(db):
    stored = load(db, Feed("cases", "cases", lag=2), cases(("a", 1, 5), ("a", 2, 6)), day(20))
    assert (as_of(db, 2), as_of(db, 3)) == ({}, {("a", 1): 5})
    assert stored["issues_assumed"] == 2


def test_a_late_row_is_not_dated_before_it_could_have_been_seen(db):
    load(db, FEED, cases(("a", 1, 5)), day(5))
    load(db, FEED, cases(("a", 1, 4), ("a", 2, 6), ("a", 7, 1)), day(9))
    assert as_of(db, 5) == {("a", 1): 5}
    assert as_of(db, 6) == {("a", 1): 5, ("a", 2): 6}
    assert as_of(db, 8) == {("a", 1): 5, ("a", 2): 6, ("a", 7): 1}
    assert as_of(db, 9)["a", 1] == 4


def test_a_load_date_never_goes_back(db):
    load(db, FEED, cases(("a", 1, 5)), day(9))
    load(db, FEED, cases(("a", 1, 6)), day(3))
    assert (as_of(db, 8), as_of(db, 9)) == ({("a", 1): 5}, {("a", 1): 6})


def test_a_replay_is_dated_as_asked_until_the_source_is_loaded_live(db):
    for value, asked, today in [(1, 3, 20), (2, 5, 20), (3, 20, 20), (4, 20, 25), (5, 7, 27)]:
        load(db, FEED, cases(("a", 1, value)), day(asked), today=day(today))
    assert [as_of(db, number)["a", 1] for number in (4, 5, 20, 24, 25, 26, 27)] == [1, 2, 3, 3, 4, 4, 5]


def test_a_snapshot_that_deletes_much_is_held_back(db):
    whole = cases(*[("a", number, 1) for number in range(1, 41)])
    load(db, FEED, whole, day(41))
    with pytest.raises(MassDeletion, match="lacks 30 of the 40 rows"):
        load(db, FEED, whole.head(10), day(42), max_deleted_share=0.2)
    assert len(as_of(db, 42)) == 40


def test_the_newest_geography_applies_but_a_run_keeps_its_own(db):
    feed = Feed("geography", "geography")
    for population in (10.0, 10.0, 20.0):
        load(db, feed, pd.DataFrame({"geo_value": ["a"], "population": [population]}), day(5))
    assert db.execute("SELECT population FROM geography").fetchall() == [(20,)]
    assert InputsAsOf(db, day(1), SourceSet(1, 1)).tables(None)["geography"].population.tolist() == [10]


def test_another_countrys_geography_is_held_back(db):
    feed = Feed("geography", "geography")
    load(db, feed, pd.DataFrame({"geo_value": list("abcdefghijklmnop")}), day(5))
    with pytest.raises(MassDeletion, match="its own --store"):
        load(db, feed, pd.DataFrame({"geo_value": ["z"]}), day(6), max_deleted_share=0.2)


KEYS = st.tuples(st.sampled_from("ab"), st.integers(1, 3))
CHANGES = st.dictionaries(st.tuples(KEYS, st.integers(1, 7)), st.sampled_from([None, 0, 1, 2]), min_size=1, max_size=6)
SNAPSHOTS = st.dictionaries(KEYS, st.integers(0, 2), min_size=1)
quick = settings(
    max_examples=examples(30), suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow]
)


def empty(db):
    for table in ("cases", "linelist", "indicators", "ascertainment", "loads", "looks", "sights"):
        db.execute(f"DELETE FROM internal.{table}")


@quick
@given(st.lists(CHANGES, min_size=1, max_size=4))
def test_changes_in_any_order_read_as_a_naive_replay(db, loads):
    empty(db)
    for changes in loads:
        load(db, FEED, cases(*[(*key, value, issue) for (key, issue), value in changes.items()]), day(9))
    for today in range(1, 9):
        state = {}
        for issue in range(1, today + 1):
            for changes in loads:
                state |= {key: value for (key, its_issue), value in changes.items() if its_issue == issue}
        assert as_of(db, today) == {key: value for key, value in state.items() if value is not None and key[1] < today}


@quick
@given(st.lists(SNAPSHOTS, min_size=1, max_size=5))
def test_daily_snapshots_read_back_as_they_were_on_each_day(db, snapshots):
    empty(db)
    for today, snapshot in enumerate(snapshots, 4):
        load(db, FEED, cases(*[(*key, value) for key, value in snapshot.items()]), day(today))
    assert [as_of(db, today) for today in range(4, 4 + len(snapshots))] == snapshots


def snapshot(issue, *values):
    """A place's first days, as one issue showed them."""
    return cases(*(("a", number, value, issue) for number, value in enumerate(values, 1)))


def test_a_table_of_whole_snapshots_adds_only_what_each_changed(db):
    weeks = [snapshot(10, 1, 2, 3, 4), snapshot(11, 1, 2, 3, 5, 6), snapshot(12, 1, 2, 3, 5, 7, 8)]
    first = load(db, FEED, pd.concat([*weeks, snapshot(13, 1, 2, 3, 5, 7, 8)]), day(13))
    assert (first["mode"], first["rows_stored"]) == ("snapshots", 8)
    assert load(db, FEED, pd.concat(weeks), day(14)) is None
    assert load(db, FEED, snapshot(15, 1, 2, 3, 5, 7, 8, 9), day(15))["rows_stored"] == 1
    assert [as_of(db, number)["a", 4] for number in (10, 11, 15)] == [4, 5, 5]


def test_snapshots_that_revise_most_rows_still_lose_the_rest_but_a_table_of_changes_keeps_all(db):
    assert load(db, FEED, pd.concat([snapshot(10, 1, 2, 3), snapshot(11, 1, 4, 5, 6)]), day(11))["rows_stored"] == 6
    changes = load(db, FEED, cases(("a", 1, 1, 12), ("a", 4, 7, 12), ("a", 5, 8, 12)), day(12))
    assert (changes["mode"], changes["rows_stored"]) == ("changes", 3)


def test_a_snapshot_that_is_published_again_without_its_change_takes_it_back(db):
    first = snapshot(10, 1, 2, 3, 4)
    load(db, FEED, pd.concat([first, snapshot(11, 1, 2, 3, 9)]), day(11))
    assert load(db, FEED, pd.concat([first, snapshot(11, 1, 2, 3, 4)]), day(12))["rows_reissued"] == 1
    assert as_of(db, 12)["a", 4] == 4


@settings(max_examples=examples(15), suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.permutations(range(4)), st.lists(st.sampled_from([1, 2, None]), min_size=4, max_size=4))
def test_snapshots_loaded_in_any_order_give_each_date_its_own(db, order, values):
    db.execute("BEGIN")
    for number in order:
        load(db, FEED, snapshot(10 + number, 5, 5, 5, 5, 5, values[number], number), day(20))
    seen = [(rows.get(("a", 6)), rows["a", 7]) for rows in (as_of(db, 10 + number) for number in range(4))]
    db.execute("ROLLBACK")
    assert seen == list(zip(values, range(4), strict=True))


@pytest.mark.parametrize("issues", [(), (2,)])
def test_a_count_that_comes_out_of_suppression_is_a_change_even_at_its_middle(db, issues):
    load(db, FEED, cases(("a", 1, 2, *issues)).assign(at_least=0.0, at_most=4.0), day(2))
    load(db, FEED, cases(("a", 1, 2, *(issue + 1 for issue in issues))), day(3))
    bounds = [db.execute("SELECT at_most FROM cases_as_of(?)", [day(number)]).fetchall() for number in (2, 3)]
    assert bounds == [[(4,)], [(None,)]]
