import inspect
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest

from flows.settings.installation import Settings
from tests.helpers import AS_OF, QUICK, edit, query

NOWCASTS = "SELECT * EXCLUDE (run_id) FROM nowcasts ORDER BY ALL"


def run(cli, data, as_of=AS_OF, *more):
    return cli("run", "--data", data, "--as-of", as_of, *QUICK, *more)


def test_a_run_publishes_every_place_and_lag(published):
    newest = f"as_of = '{AS_OF}'"
    main = f"SELECT count(DISTINCT geo_value), min(lag), max(lag), count(*) FROM nowcasts WHERE {newest}"
    assert query(published, f"{main} AND method = 'nowcast'") == [(6, 1, 10, 60)]
    medians = 'FROM nowcast_quantiles JOIN nowcasts USING (as_of, geo_value, lag, count, rate) WHERE "quantile" = 0.5'
    assert len(query(published, f"{medians} AND method = 'nowcast' AND {newest}")) == 60
    assert query(published, "SELECT kind, count(DISTINCT flow_run_id) FROM runs GROUP BY 1 ORDER BY 1") == [
        ("backfill", 1),
        ("live", 1),
    ]
    assert f'"asOf":"{AS_OF}"' in (published / "report.html").read_text("utf-8").replace(" ", "")


@pytest.mark.parametrize(
    ("relation", "columns", "expected"),
    [
        ("growth", "count(rt), min(lag), max(lag)", [(6 * 10, 1, 10)]),
        ("forecasts", "count(count), min(horizon), max(horizon)", [(6 * 14 * 23, 1, 14)]),
        ("delays", "geo_value IS NULL, round(sum(probability), 4), max(delay)", [(False, 6, 45), (True, 90, 45)]),
        (
            "tuning",
            "method, count(DISTINCT geo_value)",
            [("kf_sf", 5), ("lasso", 6), ("nowcast", 6), ("ntf", 6), ("ridge", 6)],
        ),
        ("sensor_fits", "sensor, count(intercept)", [("ar3", 6), ("clinic_visits", 5)]),
        ("fusion_weights", "round(sum(weight) FILTER (method = 'kf_sf'), 3), count(DISTINCT method)", [(6 * 10, 4)]),
        (
            "validations",
            "source, bool_and(success)",
            [(name, True) for name in ("cases", "clinic_visits", "linelist", "nowcast")],
        ),
    ],
)
def test_a_run_fills_each_relation(published, relation, columns, expected):
    assert (
        query(published, f"SELECT {columns} FROM {relation} WHERE as_of = ? GROUP BY ALL ORDER BY ALL", AS_OF)
        == expected
    )


def test_the_simulated_backlog_and_weekend_gaps_are_flagged(published):
    flags = "SELECT geo_value, flag, as_of - time_value FROM flags WHERE as_of = ? AND flag <> 'weekday_pattern'"
    expected = {("east", "dump", 24), ("west", "batched_reports", None), (None, "no_season", None)}
    assert set(query(published, flags, AS_OF)) == expected


def test_only_the_newest_dates_curves_are_kept_whatever_runs_after_it(cli, data, store):
    kept = "SELECT DISTINCT run_id FROM internal.curves"
    assert query(store, kept) == [(3,)]
    assert cli("run", "--data", data, "--as-of", "2021-02-20", *QUICK).code == 0
    assert query(store, kept) == [(3,)]
    same = "FROM curves JOIN nowcasts USING (run_id, geo_value, time_value, count, listed) WHERE method = 'nowcast'"
    assert len(query(store, same)) == 60


def test_a_rerun_keeps_the_earlier_version_and_loads_nothing_twice(cli, data, store):
    loads, before = (
        query(store, "FROM loads ORDER BY ALL"),
        query(store, "FROM nowcast_versions WHERE run_id = 3 ORDER BY ALL"),
    )
    outcome = run(cli, data, AS_OF, "--set", "model.max_delay=20")
    assert (outcome.code, "Published run 4" in outcome.out) == (0, True)
    assert query(store, "FROM loads ORDER BY ALL") == loads
    assert query(store, "FROM nowcast_versions WHERE run_id = 3 ORDER BY ALL") == before
    assert query(store, "SELECT DISTINCT run_id FROM nowcasts WHERE as_of = ?", AS_OF) == [(4,)]
    assert query(store, "SELECT max(run_id) FROM nowcasts_as_of(?)", AS_OF) == [(3,)]
    assert [cli("verify", run_id).code for run_id in (3, 4)] == [0, 0]


@pytest.mark.parametrize(
    ("name", "change", "told"),
    [
        ("cases", lambda rows: pd.concat([rows, rows.head(1).assign(value=77777)]), "77777"),
        ("cases", lambda rows: rows.assign(value=rows.value.astype(str).mask(rows.index % 10 == 0, "many")), "many"),
        ("cases", lambda rows: rows.head(0), "cases.csv"),
        ("cases", lambda rows: rows.head(100), "--confirm-deletions"),
        ("indicators", lambda rows: rows.assign(signal="ridge"), "name of a method"),
    ],
)
def test_a_rejected_load_stores_only_the_failure(cli, data, store, name, change, told):
    before = [query(store, sql) for sql in (NOWCASTS, "FROM loads ORDER BY ALL")]
    edit(data / "geography.csv", lambda rows: rows.assign(population=rows.population + 1))
    edit(data / f"{name}.csv", change)
    outcome = run(cli, data)
    assert (outcome.code, outcome.out) == (1, "")
    assert told in outcome.err
    assert "Traceback" not in outcome.err
    assert [query(store, sql) for sql in (NOWCASTS, "FROM loads ORDER BY ALL")] == before
    failure = "SELECT status, source FROM runs JOIN validations USING (run_id) WHERE severity = 'error' AND NOT success"
    assert query(store, failure) == [("failed", name)]
    status = cli("status", "--max-age", 99999)
    assert (status.code, told in status.out) == (1, True)


def test_a_confirmed_deletion_is_stored_and_earlier_runs_still_verify(cli, data, store):
    edit(data / "cases.csv", lambda rows: rows[rows.time_value >= "2021-01-01"])
    assert run(cli, data, AS_OF, "--confirm-deletions").code == 0
    assert query(store, "SELECT min(time_value) FROM cases_as_of(?)", AS_OF) == [(date(2021, 1, 1),)]
    assert cli("verify", 3).code == 0


def test_a_delay_table_applies_only_while_it_is_a_source(cli, data, store):
    (data / "delay.csv").write_text("delay,probability\n2,0.5\n3,0.5\n")
    means = []
    for name in ("delay.csv", "aside", "delay.csv"):
        next(path for path in data.iterdir() if path.name in ("delay.csv", "aside")).rename(data / name)
        assert run(cli, data).code == 0
        sql = (
            "SELECT sum(delay * probability) FROM delays WHERE geo_value IS NULL AND as_of = $1 AND time_value = $1 - 1"
        )
        means.append(query(store, sql, AS_OF)[0][0])
    assert means == pytest.approx([2.5, 4.6, 2.5], abs=0.2)
    assert [cli("verify", run_id).code for run_id in (4, 5)] == [0, 0]


def test_warnings_are_stored_and_the_run_goes_on(cli, data, store):
    odd = pd.DataFrame({"geo_value": "elsewhere", "time_value": ["2021-02-27", "2021-02-28"], "value": [4, -1]})
    edit(data / "cases.csv", lambda rows: pd.concat([rows, odd]))
    outcome = run(cli, data)
    assert (outcome.code, "elsewhere" in outcome.err) == (0, True)
    warned = query(store, "SELECT name FROM validations WHERE run_id = 4 AND NOT success ORDER BY 1")
    assert warned == [("negative_counts",), ("unknown_places",)]


def test_late_cases_are_nowcast_with_a_flag_until_the_limit(cli, data, store):
    late = run(cli, data, AS_OF + timedelta(1))
    assert (late.code, "1 day late" in late.err) == (0, True)
    assert query(store, "SELECT as_of FROM flags WHERE flag = 'stale_cases'") == [(AS_OF + timedelta(1),)]
    too_late = run(cli, data, AS_OF + timedelta(15))
    assert (too_late.code, "15 days late" in too_late.err) == (1, True)
    assert query(store, "SELECT status, stale_days FROM runs WHERE run_id > 3 ORDER BY run_id") == [
        ("published", 1),
        ("failed", 15),
    ]


def test_a_nowcast_that_fails_validation_is_not_published(cli, data, store, monkeypatch):
    from flows.runs import run as runs

    def with_crossing_quantiles(known, model, fit=runs.fit_nowcast):
        nowcast = fit(known, model)
        nowcast.answers.quantiles[0, 0, 0] = 1e9
        return nowcast

    monkeypatch.setattr(runs, "fit_nowcast", with_crossing_quantiles)
    outcome = run(cli, data)
    assert (outcome.code, "Quantiles must not cross" in outcome.err) == (1, True)
    assert query(store, "SELECT max(run_id) FROM nowcast_versions") == [(3,)]


def test_an_experiment_stays_out_of_nowcasts(cli, data, store):
    assert run(cli, data, AS_OF, "--experiment", "plain", "--set", "model.natural=false").code == 0
    latest = "SELECT (SELECT max(run_id) FROM nowcasts), (SELECT max(run_id) FROM nowcast_versions)"
    assert query(store, latest) == [(3, 4)]
    assert query(store, "SELECT DISTINCT run_id FROM curves") == [(3,)]


def test_a_date_in_the_future_is_refused(cli, data, tmp_path):
    outcome = run(cli, data, "2201-03-01")
    assert (outcome.code, "future" in outcome.err, (tmp_path / "store").exists()) == (1, True, False)


def test_no_date_is_frozen_into_the_flows_signature():
    from flows.daily import daily

    assert inspect.signature(daily.fn).parameters["as_of"].default is None


def test_a_late_run_takes_its_scheduled_day_in_the_zone_and_a_repeat_is_harmless(prefect_server, data, store):
    from prefect import get_client
    from prefect.flow_engine import run_flow
    from prefect.states import Scheduled

    from flows.daily import daily

    def late_run():
        parameters = {"data": str(data), "store": str(store), "overrides": ["timezone=Pacific/Auckland"]}
        state = Scheduled(scheduled_time=datetime(2021, 3, 2, 20, tzinfo=UTC))
        with get_client(sync_client=True) as client:
            return run_flow(daily, client.create_flow_run(daily, parameters=parameters, state=state), parameters)

    assert (late_run(), late_run()) == (5, None)
    assert query(store, "SELECT day(as_of), kind FROM runs WHERE run_id > 3 ORDER BY run_id") == [
        (2, "backfill"),
        (3, "backfill"),
    ]


def test_the_day_follows_the_zone_across_a_clock_change():
    montreal = Settings(timezone="America/Montreal")
    moments = [datetime(2023, 3, 12, 5, 10, tzinfo=UTC), datetime(2023, 3, 13, 4, 10, tzinfo=UTC)]
    assert [montreal.day_of(moment).day for moment in moments] == [12, 13]
    assert montreal.day_of(datetime(2023, 3, 12, 4, 10, tzinfo=UTC)).day == 11
