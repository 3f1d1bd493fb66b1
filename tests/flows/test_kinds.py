"""Levels, reporting triangles and weekly line lists, from the file to the nowcast."""

import re
import shlex
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import nowcast
from tests.flows.inputs.reading import simulated
from tests.flows.inputs.reading.simulated import DAYS
from tests.helpers import QUICK, query, table
from tests.real_data import DATA, needs_data

AS_OF = DAYS[-1].date() + timedelta(1)
# A file, a place, and the last day and the expected value of its newest week, with the share by which that may be off.
PUBLISHED = [
    ("canada-rvdss.csv", "ca", "2025-12-13", 11_646, 0.1),
    ("rki-amelag.tsv", "all", "2026-07-15", 1_900, 0.05),
    ("nwss-state-wval-flu-a-2025.csv", "California", "2025-07-19", 1.4047, 0.001),
    ("respinow-triangle.csv", "DE", "2026-08-16", 1.275 * 4_489, 0.02),
    ("infodengue-fortaleza.csv", "all", "2025-01-04", 57, 0),
    ("who-flunet.csv", "China", "2020-11-22", 12, 0),
    ("chap-nicaragua.csv", "managua", "2004-12-26", 72, 0),
    ("wastewater.csv", "all", "2025-03-13", 200_000, 0.1),
    ("wastewater-lod.csv", "all", "2025-03-13", 500, 0.1),
    ("rolling-sum.csv", "all", "2025-03-12", 555, 0.01),
    ("triangle-increments.csv", "all", "2025-03-12", 7 * 280, 0.05),
    ("weekly-linelist.csv", "all", "2025-03-15", 694, 0.1),
    ("dhis2-sunday-weeks.csv", "all", "2024-10-05", 718, 0),
]


@needs_data
@pytest.mark.parametrize(("name", "place", "end", "expected", "share"), PUBLISHED, ids=[row[0] for row in PUBLISHED])
def test_a_published_table_needs_at_most_the_options_of_its_first_message(cli, name, place, end, expected, share):
    command = "estimate", "--summary", "--linelist" if "linelist" in name else "--cases", next(DATA.glob(f"*/{name}"))
    outcome = cli(*command)
    if outcome.code or "--values level" in outcome.err:
        advice = re.search(r"add: (.*)", outcome.err) or re.search(r"(--\w.*?) \(in nowcast", outcome.err)
        outcome = cli(*command, *shlex.split(advice[1]))
    row = table(outcome).set_index("geo_value").loc[place]
    assert (row.time_value, row.expected) == (end, pytest.approx(expected, rel=share))


@pytest.mark.parametrize("weekdays", [(0, 3), (3,), (0, 1, 2, 3, 4)])
def test_a_level_is_estimated_on_its_own_scale_however_often_it_is_sampled(weekdays):
    results = [nowcast.estimate(simulated.samples(seed, weekdays, 0.2), values="level") for seed in range(6)]
    newest = [result.nowcasts.value.iloc[-1] for result in results]
    coming = pd.concat(result.summary for result in results)
    assert np.median(newest) == pytest.approx(200_000, rel=0.15)
    assert coming.next_week.median() == pytest.approx(188_000, rel=0.2)
    assert ((coming.next_week_lower < 188_000) & (coming.next_week_upper > 188_000)).all()
    assert {flag for result in results for flag in result.flags.flag} <= {"no_delay", "no_season", "outlier"}


def test_the_trend_of_a_level_is_read_through_its_noise():
    changes = [nowcast.estimate(simulated.samples(seed, noise=0.2), values="level").summary.change for seed in range(6)]
    assert pd.concat(changes).median() == pytest.approx(-0.1, abs=0.07)


@pytest.mark.parametrize("factor", [1e-11, 1e9])
def test_the_unit_of_a_level_does_not_matter(factor):
    rows = simulated.samples()
    plain, scaled = (nowcast.estimate(rows.assign(value=own * rows.value), values="level") for own in (1, factor))
    assert scaled.predictions.value.to_numpy() / factor == pytest.approx(plain.predictions.value, rel=1e-4)


def test_a_wild_sample_is_left_out_and_levels_are_not_summed_into_a_parent():
    rows = pd.concat(
        [simulated.samples(seed).assign(geo_value=code) for seed, code in enumerate("ab")], ignore_index=True
    )
    rows.loc[rows.index[-1], "value"] *= 30
    places = pd.DataFrame({"geo_value": ["a", "b"], "parent": "both", "population": 1000})
    result = nowcast.estimate(rows, geography=places, values="level")
    assert result.flags.query("flag == 'outlier'").geo_value.tolist() == ["b"]
    assert result.summary.dropna(subset="next_week").geo_value.tolist() == ["a", "b"]
    assert result.summary.next_week.max() < 300_000
    assert result.nowcasts[["count", "rate"]].isna().all(axis=None)


def test_a_level_is_not_late_between_two_samples():
    rows = simulated.samples()
    flags = [set(nowcast.estimate(rows, as_of=AS_OF + timedelta(days), values="level").flags.flag) for days in (2, 9)]
    assert ["stale_cases" in own for own in flags] == [False, True]


def test_a_leading_level_that_is_sampled_twice_a_week_improves_the_forecast():
    errors = []
    for seed in range(4):
        random, days = np.random.default_rng(seed), pd.date_range(end=DAYS[-1], periods=700)
        course = np.exp(np.convolve(random.normal(0, 0.012, 760).cumsum(), np.hanning(15), "valid"))
        course *= 300 / course.mean()
        cases = pd.DataFrame({"time_value": days, "value": random.poisson(course[:700])})
        sampled = cases.assign(signal="sewage", value=1e9 * course[10:710] * random.lognormal(0, 0.1, 700))
        for indicators in (None, sampled[days.day_of_week.isin([0, 3])]):
            weeks = nowcast.estimate(cases, indicators=indicators).predictions.query("quantile == 0.5").value.tail(4)
            errors.append(abs(np.log(weeks.to_numpy()[:2] / course[700:714].reshape(2, 7).sum(axis=1))).mean())
    assert np.mean(errors[1::2]) < 0.9 * np.mean(errors[::2])


def test_a_level_is_stored_verified_and_scored(cli, tmp_path):
    simulated.samples().to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "nowcast.toml").write_text('sources.cases = { path = "cases.csv", values = "level" }')
    assert cli("backfill", "--from", AS_OF - timedelta(42), "--to", AS_OF, "--every", 14).code == 0
    stored = query(
        tmp_path / "store", "SELECT unit, expected FROM summary JOIN runs USING (run_id, as_of) ORDER BY as_of"
    )
    assert stored[-1] == ("level", pytest.approx(simulated.samples().value.tail(2).mean(), rel=0.05))
    assert (cli("verify").code, cli("evaluate").code) == (0, 0)
    [(error,)] = query(tmp_path / "store", "SELECT avg(value) FROM scores WHERE metric = 'mae' AND method = 'nowcast'")
    assert error == pytest.approx(50_000, rel=0.15)  # One sample's own noise is about 60,000.


def weekly_list(added):
    return added.loc[added.index.repeat(added.value), ["time_value", "issue"]].set_axis(
        ["onset_date", "report_date"], axis=1
    )


def test_a_weekly_line_list_is_the_triangle_of_its_weeks():
    added = simulated.increments(step=7)
    listed, counted = nowcast.estimate(None, weekly_list(added)), nowcast.estimate(added, values="increments")
    pd.testing.assert_frame_equal(listed.predictions, counted.predictions)
    assert listed.summary.expected.item() == pytest.approx(added.value.iloc[-1] / simulated.SHARES[0], rel=0.05)


@pytest.mark.parametrize("spelling", ["%F", "%G-W%V"])
def test_a_stored_weekly_line_list_gives_a_past_date_only_what_was_reported_by_then(cli, tmp_path, spelling):
    cases = weekly_list(simulated.increments(step=7))
    (cases - pd.Timedelta(days=3)).to_csv(tmp_path / "linelist.csv", index=False, date_format=spelling)  # Mondays.
    then = AS_OF - timedelta(11)  # A Monday.
    assert cli("run", "--data", tmp_path, "--as-of", then, *QUICK).code == 0
    known = cases[cases.report_date < pd.Timestamp(then)] + pd.Timedelta(days=3)
    direct = nowcast.estimate(None, known).summary.iloc[0]
    [stored] = query(tmp_path / "store", "SELECT time_value, reported, expected FROM summary")
    assert stored == (then - timedelta(1), direct.reported, pytest.approx(direct.expected, rel=0.01))


def test_python_warns_of_a_rolling_sum_that_is_given_as_counts(monkeypatch):
    told = []
    monkeypatch.setattr("nowcast.notebook.function.log.log", lambda *message: told.append(str(message[-1])))
    for rows in (simulated.rolling_sums(), simulated.daily_counts()):
        nowcast.estimate(rows)
    assert sum('values="level"' in message for message in told) == 1
