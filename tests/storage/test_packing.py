"""A run with many places comes back from its packed form."""

from datetime import date

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flows.demo.simulation import simulate
from flows.runs.results import result_tables
from flows.runs.run import Run, record
from flows.settings.installation import Settings
from nowcast.model import fit_nowcast
from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from storage import packing
from storage.rows import append
from storage.runs import stored_results
from storage.schema import migrate

AS_OF = date(2021, 3, 1)
SIZES = st.one_of(st.just(0.0), st.floats(1e-9, 100), st.floats(99, 100), st.floats(5, 5.01))


@pytest.fixture(scope="module")
def shared_db():
    with duckdb.connect() as db:
        migrate(db)
        yield db


@settings(max_examples=25)
@given(st.lists(st.lists(SIZES, min_size=23, max_size=23), min_size=1, max_size=8), st.sampled_from([1, 1e9, None]))
def test_any_quantiles_come_back_within_half_a_percent_in_order_and_in_range(shared_db, rows, factor):
    values = (np.sort(rows) * (factor or 1)).astype(np.float32)
    codes = [f"{place:03}" for place in range(packing.MOST_PLAIN_PLACES + 1)]
    results = {
        "places": pa.table({"geo_value": codes}),
        "quantiles": pa.table({"geo_value": codes[: len(rows)], "lag": [1] * len(rows), "counts": list(values)}),
    }
    shared_db.begin()
    for table, own in packing.packed(results, None if factor else 100).items():
        append(shared_db, table, own, run_id=1)
    back = np.array(stored_results(shared_db, "quantiles", 1).sort_by("geo_value")["counts"].to_pylist())
    shared_db.rollback()
    np.testing.assert_allclose(back, values, rtol=0.005)
    np.testing.assert_array_equal(back[:, 11], values[:, 11])
    assert (np.diff(back) >= 0).all()
    assert back.max() <= (np.inf if factor else 100)
    assert ((np.ptp(back, axis=1) > 0) >= (np.ptp(values, axis=1) > 1e-4 * values[:, -1])).all()


def test_every_relation_is_the_same_packed_or_plain(db, monkeypatch):
    tables = Tables(**{kind: rows for kind, rows in simulate(AS_OF).items() if kind != "truth"})
    model = ModelSettings(completeness=(0.5, 0.9))
    nowcast, run = fit_nowcast(known_as_of(AS_OF, tables, model), model), Run(AS_OF, "live")
    names = ("nowcasts", "growth", "fusion_weights", "curves", "nowcast_quantiles", "forecasts", "predictions")
    shown = []
    monkeypatch.setattr(packing, "MOST_PLAIN_PLACES", 0)
    run.results = result_tables(nowcast)
    for most in (100, 0):
        monkeypatch.setattr(packing, "MOST_PLAIN_PLACES", most)
        record(db, [run], Settings(), None, None)
        shown.append([db.sql(f"SELECT * EXCLUDE (run_id) FROM {name} ORDER BY ALL").df() for name in names])
    assert db.sql("SELECT DISTINCT run_id FROM internal.packed_quantiles").fetchall() == [(2,)]
    for name, plain, packed in zip(names, *shown, strict=True):
        assert plain.geo_value.nunique() == 6, name
        tolerance = {"check_exact": True} if name in names[:4] else {"rtol": 0.005, "atol": 0}
        pd.testing.assert_frame_equal(plain, packed, obj=name, **tolerance)
