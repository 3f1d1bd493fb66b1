"""A weekly series, in each unit, from the file to each output."""

from datetime import timedelta

import pandas as pd
import pytest

from tests.helpers import QUICK, query, table
from tests.nowcast.forecast.simulated import counts, waves, weekly
from tests.nowcast.observation.revisions.simulated import TODAY, family, snapshot
from tests.real_data import DATA, needs_data

VALUES = counts(waves(120, peak=8), places=2)
FIRST_WEEK = 'SELECT value FROM predictions WHERE (as_of, geo_value, time_value - as_of, "quantile") = (?, ?, 3, 0.5)'


def configure(folder, cases, values, populations=True):
    cases.to_csv(folder / "cases.csv", index=False)
    family(cases).drop(columns=[] if populations else "population").to_csv(folder / "geography.csv", index=False)
    (folder / "nowcast.toml").write_text(f"""
        [sources.places]
        kind = "geography"
        path = "geography.csv"
        [sources.cases]
        kind = "cases"
        path = "cases.csv"
        values = "{values}"
    """)
    return folder / "store"


def test_a_daily_schedule_on_a_weekly_feed_warns_only_once_an_issue_is_missed(cli, tmp_path):
    store = configure(tmp_path, weekly(VALUES, (0.7, 0.9, 1)), "counts")
    assert cli("backfill", "--from", TODAY, "--to", TODAY + timedelta(8), "--every", 2, *QUICK).code == 0
    assert query(store, "SELECT as_of FROM flags WHERE flag = 'stale_cases'") == [(TODAY + timedelta(8),)]
    warned = "SELECT as_of FROM validations WHERE NOT success"
    assert query(store, warned) == [(TODAY + timedelta(8),)]
    for day in (TODAY, TODAY + timedelta(6)):
        week = FIRST_WEEK.replace("time_value - as_of", f"time_value - DATE '{TODAY}'")
        assert query(store, week, day, "all")[0][0] == pytest.approx(VALUES[:, -4].sum(), rel=0.1)
    assert "is reproduced" in cli("verify").out


def test_a_proportion_keeps_its_unit_and_its_digits_in_every_output(cli, tmp_path):
    store = configure(tmp_path, weekly(VALUES / 1e6, (0.7, 0.9, 1)), "proportion")
    assert cli("backfill", "--from", TODAY - timedelta(70), "--to", TODAY, "--every", 70, *QUICK).code == 0
    assert query(store, "SELECT DISTINCT unit FROM runs") == [("proportion",)]
    for relation, days, week in (("nowcasts", -7, -5), ("nowcast_quantiles", -7, -5), ("forecasts", 7, -3)):
        rows = f"""
            SELECT count(count), count(rate), median(value) FILTER (time_value = as_of + {days})
            FROM {relation} WHERE (as_of, geo_value) = (?, 'p0')"""
        assert query(store, rows, TODAY) == [(0, 0, pytest.approx(VALUES[0, week] / 1e6, rel=0.1))]
    assert query(store, FIRST_WEEK, TODAY, "p0")[0][0] == pytest.approx(VALUES[0, -4] / 1e6, rel=0.1)
    assert query(store, FIRST_WEEK, TODAY, "all") == []
    assert "is reproduced" in cli("verify").out
    assert cli("evaluate").code == cli("report").code == cli("export", "--format", "hubverse", "--out", "hub").code == 0
    errors = "SELECT DISTINCT unit, value < 1e-4 FROM scores WHERE (comparison, metric) = ('predictions', 'mae')"
    assert query(store, errors) == [("proportion", True)]
    assert "proportion" in (store / "report.html").read_text()
    [submitted] = (tmp_path / "hub").rglob(f"{TODAY}*.csv")
    both = "SELECT value FROM (FROM nowcast_quantiles UNION ALL BY NAME FROM forecasts) WHERE as_of = ? ORDER BY 1"
    assert sorted(pd.read_csv(submitted).value) == pytest.approx([own for (own,) in query(store, both, TODAY)])


@pytest.mark.parametrize("populations", [True, False])
def test_rates_are_predicted_as_rates_and_are_counts_only_with_populations(cli, tmp_path, populations):
    store = configure(tmp_path, snapshot(weekly(VALUES / 10, (1,))), "rates", populations)
    assert cli("run", "--as-of", TODAY, *QUICK).code == 0
    assert query(store, FIRST_WEEK, TODAY, "p0")[0][0] == pytest.approx(VALUES[0, -4] / 10, rel=0.1)
    assert len(query(store, FIRST_WEEK, TODAY, "all")) == populations
    [(count, rate, value)] = query(store, "SELECT count, rate, value FROM nowcasts WHERE (geo_value, lag) = ('p0', 7)")
    assert rate == value == pytest.approx(VALUES[0, -5] / 70, rel=0.1)
    assert count == (pytest.approx(10 * rate) if populations else None)


@needs_data
def test_a_published_table_of_week_codes_is_forecast_from_its_last_week(cli):
    path = DATA / "formats" / "rki-influenza-weekly.tsv"
    rows = table(cli("estimate", "--cases", path, "--where", "Altersgruppe=00+", "--predictions"))
    assert set(rows.days) == {7}
    assert set(pd.to_datetime(rows.time_value).dt.day_name()) == {"Sunday"}
    assert (rows[rows.time_value >= rows.as_of].groupby("geo_value").time_value.nunique() == 4).all()
