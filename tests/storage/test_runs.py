import pyarrow as pa

from storage.runs import add_results, add_run, dates_done, missed_dates
from tests.storage.conftest import cases, day, feed, load


def run(db, number, count=1.0, on=None, kind="live", status="published", last_load=0):
    versions = {"code_version": "code", "library_versions": "{}", "settings": "{}", "settings_hash": "hash"}
    record = {"as_of": day(number), "published_on": day(on or number), "kind": kind, "status": status}
    record |= {"experiment": "trial" if kind == "experiment" else None, "last_load_id": last_load}
    estimates = {"method": ["nowcast"] * 2, "geo_value": ["a"] * 2, "lag": [1, 2], "count": [count] * 2}
    results = {"places": pa.table({"geo_value": ["a"], "population": [2e5]}), "estimates": pa.table(estimates)}
    run_id = add_run(db, record | versions)
    add_results(db, [(run_id, results, None)] * (status == "published"))
    return run_id


def said(db, number):
    return db.execute("SELECT day(time_value), count FROM nowcasts_as_of(?) ORDER BY 1", [day(number)]).fetchall()


def test_nowcasts_hold_the_newest_run_and_versions_hold_all(db):
    run(db, 5, 10)
    run(db, 5, 20)
    run(db, 5, 30, kind="experiment")
    run(db, 5, status="failed")
    assert db.execute("SELECT DISTINCT run_id, count, rate FROM nowcasts").fetchall() == [(2, 20, 10)]
    assert db.execute("SELECT DISTINCT count FROM nowcast_versions ORDER BY 1").fetchall() == [(10,), (20,), (30,)]


def test_what_was_said_on_a_day_survives_a_later_rerun(db):
    run(db, 5, 10)
    run(db, 5, 11)
    run(db, 6, 20, on=9)
    run(db, 5, 99, on=9)
    run(db, 6, 99, on=9)
    assert said(db, 4) == []
    assert said(db, 5) == [(3, 11), (4, 11)]
    assert said(db, 7) == [(3, 11), (4, 20), (5, 20)]


def test_missed_days_include_holes_and_failures_but_not_what_a_backfill_tried(db):
    assert missed_dates(db, day(9)) == []
    run(db, 1, kind="backfill")
    run(db, 3)
    run(db, 4, status="failed")
    run(db, 5, status="failed", kind="backfill")
    run(db, 6, kind="experiment")
    run(db, 7)
    assert missed_dates(db, day(9)) == [day(4), day(6), day(8)]


def test_a_date_is_done_until_its_settings_code_or_inputs_change(db):
    run(db, 3)
    run(db, 6)
    assert dates_done(db, "hash", "code", None) == {day(3), day(6)}
    assert dates_done(db, "other", "code", None) == dates_done(db, "hash", "other", None) == set()
    assert dates_done(db, "hash", "code", "trial") == set()
    load(db, feed("cases"), cases(("a", 1, 5, 5)), day(9))
    assert dates_done(db, "hash", "code", None) == {day(3)}
