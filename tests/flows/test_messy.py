"""Messy inputs from the file to the published nowcast."""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from tests.helpers import QUICK, assert_exported, query, table
from tests.real_data import DATA, needs_data

DELAY = "model.delay = { mean = 4, sd = 2 }\n"
CLEAN = (15, 15)  # What base-linelist.csv gives.
# A file, its options, what must be said of it, and a place's newest count.
MESSY = [
    ("base-linelist", "", None, "all", CLEAN),
    ("truncated-with-issues", "", None, "all", (620, 758)),
    ("truncated-specimen-dates", "", "model.completeness", "all", (405, 495)),
    ("future-report-next-year", "", "line 302", "all", CLEAN),
    ("future-report-typo", "", "line 302", "all", CLEAN),
    ("past-year-typo", "", "line 32", "all", CLEAN),
    ("one-impossible-onset", "", "line 402", "all", CLEAN),
    ("partial-onsets", "", "3 such cells", "all", CLEAN),
    ("duplicate-ids", "", "151 ids", "all", CLEAN),
    ("suppressed-small", "", None, "village", (2, 2.7)),
    ("suppressed-minus99", 'suppressed = { "-99" = "0-2" }', None, "village", (0.9, 1.3)),
    ("age-groups", 'where = { age_group = "00+" }', None, "north", (72, 88)),
    ("week-53", "", None, "all", (45, 55)),
    ("facility-outbreak-over", "", None, "all", (0, 0)),
    ("fips-three-digit", 'values = "cumulative"', None, "037", (50, 60)),
]
each_file = pytest.mark.parametrize(
    ("name", "options", "told", "place", "bounds"), MESSY, ids=[row[0] for row in MESSY]
)


def configure(folder, name, options):
    path = DATA / "messy" / f"{name}.csv"
    kind = "linelist" if "onset_date" in path.read_text()[:50] else "cases"
    (folder / "nowcast.toml").write_text(f"{DELAY * (kind == 'cases')}[sources.{kind}]\npath = '{path}'\n{options}")
    return date(2021, 2, 15) if name == "week-53" else date(2025, 3, 14)


@needs_data
@each_file
def test_estimate_gives_the_right_result(cli, tmp_path, name, options, told, place, bounds):
    as_of, outcome = configure(tmp_path, name, options), cli("estimate")
    [newest] = re.findall(rf"(?m)^{place},{as_of - timedelta(1)},1,,([^,]*),", outcome.out)
    assert (bounds[0] <= float(newest) <= bounds[1], (told or "") in outcome.err) == (True, True)


@needs_data
@pytest.mark.sweep
@each_file
def test_a_run_gives_the_same_and_stores_the_findings_that_check_shows(
    cli, tmp_path, name, options, told, place, bounds
):
    assert cli("run", "--as-of", configure(tmp_path, name, options), *QUICK).code == 0
    newest = "SELECT count FROM nowcasts WHERE (method, geo_value, lag) = ('nowcast', ?, 1)"
    assert bounds[0] <= query(tmp_path / "store", newest, place)[0][0] <= bounds[1]
    stored = {message for (message,) in query(tmp_path / "store", "SELECT message FROM validations WHERE NOT success")}
    assert stored == set(re.findall(r"(?m)^  warning: (.*)", cli("check").out))
    assert (told or "") in " ".join(stored)


@needs_data
@pytest.mark.parametrize(
    ("name", "told", "bounds"),
    [
        ("one-bad-issue", "history_rewritten", (85, 115)),
        ("partial-week", "an incomplete week", (160, 210)),
        ("fortnightly", "total of 2 weeks", (185, 215)),
    ],
)
def test_a_bad_issue_is_flagged_and_is_not_taken_for_a_change(cli, name, told, bounds):
    outcome = cli("estimate", "--cases", DATA / "messy" / f"{name}.csv")
    newest = table(outcome).query("lag == 1")
    assert (newest["count"].between(*bounds).all(), told in outcome.err) == (True, True)
    assert name == "one-bad-issue" or " not changing " in outcome.err


@needs_data
def test_one_corrected_cell_neither_raises_nor_widens_the_other_places(cli):
    options = "--values", "rates", "--as-of", "2024-11-26", "--summary"
    summary = table(cli("estimate", "--cases", DATA / "formats/italy-one-bad-cell.csv", *options))
    lazio = summary.set_index("geo_value").loc["lazio"]
    assert (lazio.expected, lazio.change_upper < 0.5) == (pytest.approx(692, rel=0.05), True)


def test_the_store_shows_what_was_suppressed_and_an_ended_outbreak_has_no_trend(cli, tmp_path):
    days, random = pd.date_range("2025-01-01", periods=70), np.random.default_rng(0)
    cases = {
        "village": random.poisson(9, 70),
        "home": np.r_[np.zeros(20), random.poisson(9, 25), 4, 2, 1, np.zeros(22)],
    }
    rows = pd.concat(
        pd.DataFrame({"place": place, "date": days, "cases": own.astype(int)}) for place, own in cases.items()
    )
    hidden = (rows.place == "village") & (rows.cases <= 10)
    rows.assign(cases=rows.cases.astype(str).mask(hidden, "≤10")).to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "nowcast.toml").write_text(
        f'{DELAY}timezone = "utc"\nsources.a = {{ kind = "CASES", path = "cases.csv" }}'
    )
    assert cli("run", "--as-of", "2025-03-12").code == 0
    stored = "SELECT at_least, at_most, count(*) FROM cases_as_of('2025-03-12') WHERE at_most > 0 GROUP BY ALL"
    assert query(tmp_path / "store", stored) == [(0, 10, hidden.sum())]
    newest = "FROM nowcasts JOIN growth USING (geo_value, lag) WHERE (method, lag) = ('nowcast', 1) ORDER BY geo_value"
    home, village = query(tmp_path / "store", f"SELECT count, rt, trend {newest}")
    assert (home, village[0]) == ((0, None, "not estimated"), pytest.approx(9, rel=0.15))
    flags = set(query(tmp_path / "store", "SELECT geo_value, flag FROM flags"))
    assert {("home", "no_cases"), ("village", "suppressed")} <= flags
    assert table(cli("estimate")).query("lag == 1")["count"].tolist() == pytest.approx([0, village[0]], rel=1e-4)
    assert cli("verify").code == cli("export", "--format", "CSV").code == 0
    assert_exported("export/nowcasts.csv", "store", "2025-03-12")


@needs_data
def test_an_outbreaks_first_ten_days_are_near_their_level_with_no_sure_trend(cli):
    rows = table(cli("estimate", "--linelist", DATA / "messy" / "short-linelist.csv"))
    assert 28 < rows["count"].mean() < 42  # The level is 40, and so short a list is read about a quarter low.
    assert (rows.upper_90.tail(7) > 36).all()
    assert ((rows.rt_lower < 1) & (rows.rt_upper > 1) & (rows.lower_90 >= rows.listed)).all()
