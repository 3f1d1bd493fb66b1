import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from storage.inputs import InputsAsOf, disagreements
from storage.loads import feed_state, record_poll, store_load
from storage.source_sets import newest_source_set, register_sources
from tests.storage.conftest import as_of, cases, day, feed
from tests.storage.test_loads import empty, quick


def people(counts):
    """From the day of report to the count."""
    reported = pd.to_datetime([day(number) for number in counts])
    return pd.DataFrame({"onset_date": pd.Timestamp(day(0)), "report_date": reported, "count": list(counts.values())})


def run(db, number, tables, experiment=None):
    """Configure the sources that are the keys of `tables`, and load each one's table on that day."""
    for own, frame in zip(register_sources(db, list(tables), experiment), tables.values(), strict=True):
        version = frame.to_csv()
        if version != feed_state(db, own).version:
            store_load(db, own, frame, day(number), version=version)
        else:
            record_poll(db, own, day(number), version)


def listed(db, number=99):
    return dict(db.execute("SELECT day(report_date), count FROM linelist_as_of(?)", [day(number)]).fetchall())


def seen_by(db, experiment, number=99):
    rows = InputsAsOf(db, day(number), newest_source_set(db, experiment)).tables(None)["cases"]
    return {(row.geo_value, row.time_value.day): row.value for row in rows.itertuples()}


LABS, CLINICS = feed("labs", "linelist"), feed("clinics", "linelist")
LISTS = st.dictionaries(st.integers(1, 3), st.integers(1, 3), min_size=1)


@quick
@given(st.lists(st.tuples(LISTS, LISTS), min_size=1, max_size=3))
def test_two_line_lists_add_up_on_every_day(db, days):
    empty(db)
    for today, (labs, clinics) in enumerate(days, 4):
        run(db, today, {LABS: people(labs), CLINICS: people(clinics)})
    for today, (labs, clinics) in enumerate(days, 4):
        assert listed(db, today) == {key: labs.get(key, 0) + clinics.get(key, 0) for key in labs | clinics}


def test_a_renamed_source_goes_on_with_its_history(db):
    run(db, 5, {LABS: people({1: 2, 2: 2})})
    run(db, 9, {feed("laboratories", "linelist", "labs"): people({1: 3})})
    assert (listed(db, 8), listed(db, 9)) == ({1: 2, 2: 2}, {1: 3})


def test_a_line_list_that_takes_anothers_place_is_the_same_people_until_both_are_sources(db):
    run(db, 5, {LABS: people({1: 2, 2: 2})})
    run(db, 6, {CLINICS: people({2: 3})})
    assert listed(db) == {1: 2, 2: 3}
    run(db, 7, {LABS: people({1: 2, 2: 2}), CLINICS: people({2: 3})})
    assert listed(db) == {1: 2, 2: 5}


def test_a_new_line_list_adds_to_one_that_was_removed_earlier(db):
    run(db, 5, {LABS: people({1: 2}), CLINICS: people({1: 3})})
    run(db, 6, {LABS: people({1: 2})})
    run(db, 7, {LABS: people({1: 2}), feed("schools", "linelist"): people({1: 10})})
    assert listed(db) == {1: 15}


def test_one_table_under_two_names_counts_once(db):
    run(db, 5, {LABS: people({1: 2}), feed("again", "linelist", "labs"): people({1: 2})})
    assert listed(db) == {1: 2}


def test_only_different_values_that_both_sources_still_give_are_a_disagreement(db):
    north = cases(("a", 1, 5), ("b", 1, 6), ("c", 1, 7))
    run(db, 5, {feed("north"): north, feed("south"): cases(("a", 1, 5), ("b", 1, 1), ("c", 1, 1))})
    run(db, 6, {feed("north"): north, feed("south"): cases(("a", 1, 5), ("b", 1, 1))})
    [pair] = disagreements(db, newest_source_set(db), "cases")
    assert list(pair.values()) == ["north", "south", 6, 1, "b, 2021-01-01", 1]
    assert as_of(db, 6)["c", 1] == 7


def test_removing_one_of_two_sources_ends_their_disagreement(db):
    north = cases(("a", 1, 5))
    run(db, 5, {feed("north"): north, feed("south"): cases(("a", 1, 9), ("b", 1, 9))})
    assert as_of(db, 5) == {("a", 1): 9, ("b", 1): 9}
    run(db, 6, {feed("north"): north})
    assert (as_of(db, 6), disagreements(db, newest_source_set(db), "cases")) == ({("a", 1): 5, ("b", 1): 9}, [])


FILES = st.dictionaries(st.tuples(st.sampled_from("ab"), st.integers(1, 2)), st.integers(0, 1), min_size=1)
RUNS = st.tuples(st.sampled_from([None, "x", "y"]), st.sampled_from(["here", "there"]), FILES)


@quick
@given(st.lists(RUNS, min_size=2, max_size=6))
def test_each_run_sees_its_own_file_and_production_sees_no_other(db, runs):
    empty(db)
    production = {}
    for today, (experiment, address, rows) in enumerate(runs, 4):
        frame = cases(*[(*key, value) for key, value in rows.items()])
        run(db, today, {feed("cases", settings=address): frame}, experiment)
        production = production if experiment else rows
        assert (seen_by(db, experiment, today), as_of(db, today)) == (rows, production)


def test_an_experiment_on_productions_source_has_its_versions_and_stores_no_copy(db):
    for today, value in ((3, 5), (6, 7)):
        run(db, today, {feed("cases"): cases(("a", 1, value))})
    run(db, 4, {feed("cases"): cases(("a", 1, 7))}, "trial")
    assert seen_by(db, "trial", 4) == {("a", 1): 5}
    assert db.execute("SELECT count(*) FROM loads").fetchall() == [(2,)]
