"""`nowcast.estimate`, as someone with DataFrames meets it."""

import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pytest

import nowcast
from flows.demo.simulation import in_versions, simulate
from nowcast.settings import METHODS
from tests.helpers import AS_OF, table

TABLES = {kind: rows for kind, rows in simulate(AS_OF).items() if kind != "truth"}
CASES = TABLES["cases"].query("geo_value == 'north'").reset_index(drop=True)
DELAY = {"mean": 5, "sd": 3}
RELATIONS = {name: name for name in ("summary", "nowcasts", "growth", "predictions", "curves", "flags")}


@pytest.fixture(scope="module")
def whole():
    return nowcast.estimate(**TABLES, methods=METHODS)


@pytest.fixture(scope="module")
def north():
    return nowcast.estimate(CASES, delay=DELAY)


@pytest.mark.parametrize(("name", "relation"), (RELATIONS | {"quantiles": "nowcast_quantiles"}).items())
def test_each_table_is_its_relation_without_the_run_id(whole, published, name, relation):
    with duckdb.connect(published / "nowcast.duckdb", read_only=True) as db:
        stored = db.sql(f"SELECT * EXCLUDE (run_id) FROM {relation} WHERE as_of = '{AS_OF}'").df()
    stored = stored.astype({"level": "str"} if "level" in stored else {})
    ours = getattr(whole, name)
    keys = [key for key in ours if ours[key].dtype.kind != "f" or key == "quantile"]
    ours, stored = (rows.sort_values(keys, ignore_index=True) for rows in (ours, stored))
    assert len(ours)
    pd.testing.assert_frame_equal(
        ours, stored, check_dtype=False, rtol=1e-5, atol=0.006 if name == "predictions" else 1e-4
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.astype({"time_value": str}),
        lambda rows: rows.astype(str).astype(object),
        lambda rows: rows.assign(time_value=rows.time_value.dt.date),
        lambda rows: rows.assign(time_value=(rows.time_value + pd.Timedelta(hours=23)).dt.tz_localize("Etc/GMT+9")),
        lambda rows: rows.astype({"geo_value": "category", "value": "Int64"}),
        lambda rows: rows.convert_dtypes(dtype_backend="pyarrow"),
        lambda rows: rows.sample(frac=1, random_state=0).set_axis([0] * len(rows)).assign(note="x", issue=None),
    ],
)
def test_the_usual_types_give_the_same_and_are_left_as_they_were(north, change):
    given = change(CASES)
    before = given.copy()
    pd.testing.assert_frame_equal(nowcast.estimate(given, delay=DELAY).nowcasts, north.nowcasts)
    pd.testing.assert_frame_equal(given, before)


def test_a_line_list_of_single_cases_with_numeric_codes_is_added_up():
    counted = TABLES["linelist"].query("geo_value == 'isles'").assign(geo_value=6037)
    single = counted.loc[counted.index.repeat(counted["count"])].drop(columns="count").astype({"geo_value": float})
    one, other = (nowcast.estimate(None, rows).curves for rows in (counted, single))
    pd.testing.assert_frame_equal(one, other)
    assert set(one.geo_value) == {"6037"}


@pytest.mark.parametrize(("values", "scale"), [("percent", 0.01), ("rates", 1 / 24)])
def test_other_units_give_the_commands_numbers(cli, values, scale):
    weekly = CASES.assign(value=CASES.value * scale).iloc[6::7]
    weekly.to_csv("weekly.csv", index=False)
    TABLES["geography"].to_csv("places.csv", index=False)
    printed = table(cli("estimate", "--cases", "weekly.csv", "--geography", "places.csv", "--values", values))
    ours, amounts = nowcast.estimate(weekly, geography=TABLES["geography"], values=values), ["rate", "count", "value"]
    np.testing.assert_allclose(ours.nowcasts[amounts], printed[amounts], rtol=1e-5)


def test_a_pandas_week_is_dated_by_its_last_day():
    weeks = pd.DataFrame({"time_value": pd.period_range("2024-01-01", periods=12, freq="W-SAT"), "value": 70})
    assert nowcast.estimate(weeks).nowcasts.time_value.max() == pd.Timestamp("2024-03-23")


def test_later_versions_are_not_seen():
    versions, as_of = in_versions(CASES), "2021-02-20"
    changed = versions.assign(value=versions.value.where(versions.issue <= as_of, 10**6))
    one, other = (nowcast.estimate(rows, as_of=as_of).predictions for rows in (versions, changed))
    pd.testing.assert_frame_equal(one, other)


def with_cell(column, cell):
    return CASES.assign(**{column: CASES[column].astype(object).mask(CASES.index == 7, cell)})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cases": "cases.csv"}, "cases must be a DataFrame, not str"),
        ({"cases": None}, "Give cases or a linelist"),
        ({"cases": CASES.rename(columns={"value": "n"})}, "cases has no column 'value'; it has .*'n'"),
        ({"cases": CASES.set_index("time_value")}, "no column 'time_value'.*reset_index"),
        ({"cases": CASES.rename(columns={"geo_value": "Geo_value"})}, "'Geo_value', but none named 'geo_value'"),
        ({"cases": pd.concat([CASES, CASES.value], axis=1)}, "2 columns named 'value'"),
        ({"cases": with_cell("time_value", "03/04/2021")}, "column 'time_value', row 7: '03/04/2021' is not a date"),
        ({"cases": with_cell("time_value", "2021-01-03/2021-01-09")}, "column 'time_value', row 7: .* is not a date"),
        ({"cases": with_cell("time_value", "0221-04-03")}, "column 'time_value', row 7: .* outside the years"),
        ({"cases": with_cell("time_value", None)}, "column 'time_value', row 7: it is empty"),
        ({"cases": with_cell("geo_value", None)}, "must have a geo_value"),
        ({"cases": with_cell("value", "<5")}, "column 'value', row 7: '<5' is not a finite number"),
        ({"cases": with_cell("value", np.inf)}, "column 'value', row 7: 'inf' is not a finite number"),
        ({"cases": CASES.assign(value=CASES.time_value)}, "column 'value', row 0 .* not a finite number"),
        ({"cases": CASES.assign(value=np.nan)}, "no row with a value"),
        ({"cases": CASES.iloc[:0]}, "cases: The table is empty"),
        ({"cases": pd.concat([CASES, CASES.iloc[:1]])}, "Each geo_value, time_value must have one row"),
        ({"values": "percent"}, "column 'value', row .* is not from 0 to 100"),
        ({"values": "cumulative"}, "values = 'cumulative' is not"),
        ({"delay": {"mean": 5}}, "delay.sd: Field required"),
        ({"delay": pd.DataFrame({"delay": [1.5], "probability": [1]})}, "column 'delay', row 0: .* whole number"),
        ({"linelist": CASES}, "linelist has no column 'report_date'"),
        ({"indicators": CASES}, "indicators has no column 'signal'"),
        ({"geography": pd.DataFrame({"geo_value": ["a"], "parent": ["a"]})}, "Parents must not form a loop"),
        ({"max_dealy": 30}, "max_dealy is not a setting. The nearest is max_delay"),
        ({"max_delay": 1}, "max_delay = 1: .* 4"),
        ({"as_of": "soon"}, "as_of = 'soon' is not a date"),
        ({"as_of": "2021-05-01"}, "max_stale_days"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        nowcast.estimate(**{"cases": CASES} | arguments)


def test_a_plot_shows_the_tables_numbers(whole):
    figure = whole.plot("south")
    drawn = {line.get_label(): line.get_ydata() for axes in figure.axes for line in axes.lines}
    curve = whole.curves.query("geo_value == 'south'")[::-1]
    for label, column in (("Infections", "count"), ("Rt", "rt")):
        np.testing.assert_array_equal(drawn[label][: len(curve)], curve[column])
    assert f": {whole.summary.set_index('geo_value').trend['south']} (" in figure.get_suptitle()
    assert figure._repr_png_().startswith(b"\x89PNG")
    for place, message in ((None, "Name a place"), ("nort", "no nowcast for 'nort'. The places are east, isles")):
        with pytest.raises(ValueError, match=message):
            whole.plot(place)


def test_it_loads_no_store_or_server_and_writes_no_file(tmp_path):
    program = """if True:
        import sys, nowcast, pandas as pd
        nowcast.estimate(pd.DataFrame({"time_value": pd.date_range("2024", periods=40), "value": 9}))
        print(sorted({"flows", "storage", "duckdb", "prefect"} & sys.modules.keys()))"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, list(tmp_path.iterdir())) == ("[]\n", []), done.stderr
    assert "no_delay" in done.stderr


@pytest.mark.parametrize("stray", ["2052-03-01", "2021-12-01"])
def test_a_stray_date_does_not_set_the_nowcast_date(stray, caplog):
    cases = pd.DataFrame({"time_value": [*pd.date_range("2021-01-01", "2021-02-28"), pd.Timestamp(stray)], "value": 50})
    assert set(nowcast.estimate(cases).summary.as_of) == {pd.Timestamp("2021-03-01")}
    assert f"The time_value {stray} is after today or far after the rest, so 1 row is set aside." in caplog.text
