import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nowcast.tables.as_of import VERSIONED, rows_as_of
from storage.newest import BY_ISSUE
from tests.storage.conftest import cases, day, db, feed, load  # noqa: F401 (db is a fixture)
from tests.storage.test_loads import CHANGES, empty, quick


def test_the_store_versions_the_same_tables_by_the_same_keys():
    assert {kind: (tuple(keys), value) for kind, (keys, value) in VERSIONED.items()} == {
        kind: (own.keys, own.value) for kind, own in BY_ISSUE.items()
    }


@pytest.mark.parametrize("kind", VERSIONED)
@quick
@given(changes=CHANGES, today=st.integers(1, 8))
def test_the_rule_equals_the_stores(db, kind, changes, today):  # noqa: F811
    empty(db)
    keys, value = VERSIONED[kind]
    rows = cases(*[(*key, number, issue) for (key, issue), number in changes.items()])
    rows = rows.assign(signal="s", onset_date=pd.NaT, report_date=rows.time_value, count=rows.value)
    rows = rows[[*keys, value, "issue"]]
    load(db, feed(kind, kind), rows, day(9))
    shown = ["geo_value", keys[-1], value]
    stored = db.execute(f"SELECT {', '.join(shown)} FROM {kind}_as_of(?)", [day(today)]).fetchall()
    ours = rows_as_of(kind, rows, day(today))[shown].itertuples(index=False)
    assert sorted((place, when.date(), number) for place, when, number in ours) == sorted(stored)
