from storage.checksums import altered_loads, missing_loads
from storage.source_sets import newest_source_set
from tests.storage.conftest import cases, day, feed, load


def altered(db):
    return [row["load_id"] for row in altered_loads(db, newest_source_set(db))]


def test_an_altered_row_breaks_its_loads_checksum(db):
    load(db, feed("cases"), cases(("a", 1, 5, 2)), day(3))
    load(db, feed("cases"), cases(("a", 2, 5, 3)), day(3))
    assert altered(db) == []
    db.execute("UPDATE internal.cases SET value = 6 WHERE load_id = 2")
    assert altered(db) == [2]


def test_a_new_column_is_covered_only_in_the_loads_after_it(db):
    load(db, feed("cases"), cases(("a", 1, 5, 2)), day(3))
    db.execute("ALTER TABLE internal.cases ADD COLUMN remark VARCHAR DEFAULT 'none'")
    load(db, feed("cases"), cases(("a", 2, 5, 3)).assign(remark="new"), day(3))
    assert altered(db) == []
    db.execute("UPDATE internal.cases SET remark = 'altered'")
    assert altered(db) == [2]


def test_a_load_whose_record_is_gone_is_noticed(db):
    for number in (1, 2):
        load(db, feed("cases"), cases(("a", number, 5, 3)), day(3))
    source_set = newest_source_set(db)
    db.execute("DELETE FROM internal.loads WHERE load_id = 1")
    assert missing_loads(db, source_set) == [1]
