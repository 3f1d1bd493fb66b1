"""The summary in the terminal and the artifacts, and a weekly series by week."""

import re

import numpy as np
import pandas as pd
import pytest

import nowcast
from flows.outputs import tables
from storage.store import Store
from tests.helpers import AS_OF, QUICK, query, table

WEEKS = pd.date_range(end="2024-12-28", periods=40, freq="7D")


def write_odd_weeks(path):
    """Write three places with about 700 cases a week, two of which end oddly."""
    values = np.random.default_rng(0).poisson(700, (len(WEEKS), 3)).astype(float)
    wide = pd.DataFrame(values, WEEKS.rename("time_value"), ["plain", "zero", "silent"])
    wide.loc[WEEKS[-1], "zero"] = 0
    wide.loc[WEEKS[-14:], "silent"] = np.nan
    cases = wide.reset_index().melt("time_value", var_name="geo_value").dropna()
    cases.to_csv(path, index=False)
    return cases


def write_backlog(path):
    """Write 100 cases a day, and a backlog of 3,000 more in the last week."""
    cases = pd.Series(100, pd.date_range(end=WEEKS[-1], periods=90, name="time_value"), name="value")
    cases.iloc[-4] += 3000
    cases.to_csv(path)


def printed(text):
    """Return the first table in the text, by place and column."""
    header, rule, *lines = re.search(r"(?m)^place .*(\n.+)+", text)[0].splitlines()
    spans = [slice(*dashes.span()) for dashes in re.finditer("─+", rule)]
    rows = [{header[span].strip(): line[span].strip() for span in spans} for line in lines]
    return {row["place"]: row for row in rows}


def number(cell):
    return float(cell.split()[0].replace(",", "").rstrip("%"))


def test_run_status_and_estimate_print_the_relation(cli, data, store):
    shown = printed(cli("run", "--data", data, "--as-of", AS_OF).out)
    stored = "SELECT name, trend, 100 * change, reported, expected, next_week FROM summary WHERE as_of = ?"
    rows = query(store, f"{stored} ORDER BY expected DESC", AS_OF)
    assert list(shown) == [name for name, *_ in rows]
    for name, trend, *values in rows:
        cells = [number(shown[name][column]) for column in ("change a week", "reported", "expected", "next week")]
        assert (shown[name]["trend"], cells) == (trend, pytest.approx(values, rel=0.005, abs=0.5))
    status, estimate = cli("status").out, cli("estimate", "--data", data).err
    assert printed(status) == shown
    assert [row["trend"] for row in printed(estimate).values()] == [trend for _, trend, *_ in rows]
    assert status.index("compares the last seven days' infections") < status.index("Data freshness")


def test_estimate_notes_odd_weeks_and_keeps_its_table_out_of_the_csv(cli):
    cases = write_odd_weeks("weekly.csv")
    outcome = cli("estimate", "--cases", "weekly.csv")
    shown, notes = printed(outcome.err), {"zero": "placeholder", "silent": "week to 2024-09-21"}
    assert {place: row["note"] for place, row in shown.items()} == {"plain": "", **notes}
    assert (shown["zero"]["reported"], number(shown["zero"]["expected"])) == ("0", pytest.approx(700, rel=0.15))
    assert (shown["silent"]["trend"], shown["silent"]["next week"]) == ("not estimated", "")
    assert number(shown["plain"]["week before"]) == cases.query("geo_value == 'plain'").value.iloc[-2]
    assert "Cases in the week to 2024-12-28" in outcome.err
    assert len(table(outcome)) == 3 * 10
    assert "P(growth)" not in cli("estimate", "--cases", "weekly.csv", "--summary").err


def test_a_backlog_is_noted_beside_the_week_that_holds_it(cli):
    write_backlog("daily.csv")
    [row] = printed(cli("estimate", "--cases", "daily.csv").err).values()
    assert (row["trend"], row["reported"], row["expected"], row["note"]) == (
        "not changing",
        "3,700",
        "3,700",
        "backlog",
    )
    assert number(row["next week"]) == pytest.approx(700, rel=0.05)


def test_a_weekly_series_is_revised_predicted_and_plotted_by_week(cli, prefect_server, tmp_path):
    from prefect.artifacts import Artifact

    (tmp_path / "data").mkdir()
    cases = write_odd_weeks("all.csv").query("geo_value == 'plain'")
    first = cases.assign(issue=cases.time_value + pd.Timedelta(days=1))
    pd.concat([first, first.tail(1).assign(value=1400, issue=pd.Timestamp("2024-12-30"))]).to_csv(
        "data/cases.csv", index=False
    )
    for day in ("2024-12-29", "2024-12-30"):
        assert cli("run", "--data", "data", "--as-of", day, *QUICK).code == 0
    with Store(tmp_path / "store").read() as db:
        revisions, predictions = tables.revisions(db, 2), tables.predictions(db, 2, 1)
    [(_, week, before, now, _)] = revisions.rows
    assert (revisions.columns[1], str(week)) == ("week to", "2024-12-28")
    assert (before, now) == pytest.approx((cases.value.iloc[-1], 1400), rel=0.05)
    assert "newest week in" in predictions.columns
    assert Artifact.get("nowcast-table").data.startswith("## Cases in the week to 2024-12-28")
    assert Artifact.get("nowcast-plot").data.startswith("## Cases per week")


def test_a_notebooks_plot_draws_a_weekly_series_by_week(tmp_path):
    cases = write_odd_weeks(tmp_path / "weekly.csv").query("geo_value == 'plain'")
    lines = {line.get_label(): line for axes in nowcast.estimate(cases).plot().axes for line in axes.lines}
    for label in ("Level", "Rt"):
        assert list(lines[label].get_xdata()[:20]) == list(WEEKS[::-1][:20])
    np.testing.assert_allclose(lines["Level"].get_ydata()[:20], cases.value[::-1][:20], rtol=0.02)
