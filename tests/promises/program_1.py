"""A program written against the release with store format 1. It uses each public name, and is never edited to fit.

Run it in a folder whose `store` holds that release's packed store.
"""

import contextlib
import io
import json
import shlex
import sys
from datetime import date
from importlib.metadata import entry_points
from pathlib import Path

import duckdb
import numpy as np

import nowcast
from flows.backfill import backfill
from flows.daily import daily

RELATIONS = {
    "delays": "run_id as_of geo_value time_value delay probability",
    "finalized": "truth_id truth as_of geo_value time_value rate count settled",
    "finalized_versions": "truth_id truth as_of geo_value time_value rate count settled",
    "flags": "run_id as_of geo_value time_value flag detail",
    "forecasts": "run_id as_of geo_value time_value horizon quantile rate count",
    "fusion_weights": "run_id as_of geo_value method lag sensor_geo_value sensor weight",
    "geography": "geo_value population parent name geo_type",
    "growth": (
        "run_id as_of geo_value time_value lag growth_rate growth_rate_lower growth_rate_upper rt rt_lower "
        "rt_upper probability_growing"
    ),
    "loads": (
        "load_id source kind origin mode load_date loaded_at hash rows_read rows_stored rows_deleted rows_reissued "
        "issues_assumed first_issue last_issue"
    ),
    "nowcast_quantiles": "run_id as_of geo_value time_value lag quantile rate count",
    "nowcast_versions": "run_id as_of geo_value time_value lag method rate count",
    "nowcasts": "run_id as_of geo_value time_value lag method rate count",
    "run_loads": "run_id load_id",
    "runs": (
        "run_id as_of status kind experiment published_at flow_run_id code_version library_versions settings "
        "settings_hash last_load_id stale_days error"
    ),
    "score_versions": "evaluation_id truth_id unit comparison stratum method lag metric value lower upper tasks",
    "scores": "evaluation_id truth_id unit comparison stratum method lag metric value lower upper tasks",
    "sensor_fits": "run_id as_of geo_value sensor intercept coefficients points",
    "tuning": "run_id as_of geo_value method lag parameter value",
    "validations": "run_id as_of load_id source name severity success rows message",
    "ascertainment_as_of('2021-03-12')": "geo_value time_value value issue",
    "cases_as_of('2021-03-12')": "geo_value time_value value issue",
    "indicators_as_of('2021-03-12')": "signal geo_value time_value value issue",
    "linelist_as_of('2021-03-12')": "geo_value onset_date report_date count issue",
    "nowcasts_as_of('2021-03-12')": "run_id as_of geo_value time_value lag method rate count",
}
ESTIMATE = "geo_value,time_value,lag,rate,count,lower_50,upper_50,lower_90,upper_90,growth_rate,rt,rt_lower,rt_upper"
SETTINGS = """
store = "store"
data = "data"
timezone = "Europe/Berlin"
cron = "0 7 * * *"
max_stale_days = 10
max_deleted_share = 0.3
report = true

[model]
methods = ["nowcast", "ntf", "ar3", "average", "regression", "ridge", "lasso", "kf_sf"]
places = ["north", "south", "sim"]
max_lag = 11
max_delay = 10
same_day = false
adjust_truncation = true
window = 30
natural = true
tapered = true
fusion_leaves = 5
signals.visits = { least_lag = 2, fill_zero = false }
use_signals = ["visits"]
generation_interval = { mean = 4, sd = 2 }
min_cases = 10
"""
# These are only checked, since they name places that do not exist.
OTHER_SETTINGS = """
webhook = "http://127.0.0.1:9/hook"
dask_scheduler = "tcp://127.0.0.1:9"
model = { delay = { mean = 3, sd = 1 }, incubation = { mean = 3, sd = 1 } }

[sources.cases]
path = "data/cases.csv"

[sources.download]
kind = "indicators"
url = "http://127.0.0.1:9/table.csv"
columns = { value = "share" }
values = "counts"
date_order = "dmy"
decimal = ","
encoding = "cp1252"
sheet = "first"
across = "places"
signal = "survey"
onset_if = {}
lag = 2
complete = false
network = { timeout = 1, attempts = 1, backoff = 0, deadline = 1, max_megabytes = 1 }

[sources.v4]
kind = "cases"
delphi = { DELPHI }

[sources.v5]
kind = "indicators"
delphi_v5 = { DELPHI, fill_method = "source" }

[sources.linelist.socrata]
base_url = "http://127.0.0.1:9"
dataset = "abcd-1234"
onset_column = "onset"
report_column = "report"
place_column = "place"
start = 2021-01-01
end = 2021-02-01
page_rows = 10
key_variable = "TOKEN"

[sources.geography]
census = { base_url = "http://127.0.0.1:9", largest_counties = 1 }
""".replace(
    "DELPHI",
    'source = "a", signal = "b", geo_types = ["state"], geo_values = ["ca"], start = 2021-01-01, end = 2021-02-01, '
    'recheck_days = 1, key_variable = "KEY", base_url = "http://127.0.0.1:9"',
)
WHERE = "--config nowcast.toml --data data --store store"


def command(line, exit_status=0):
    """What the installed command prints."""
    sys.argv = ["nowcast", *shlex.split(line)]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            entry_points(group="console_scripts")["nowcast"].load()()
        except SystemExit as stop:
            status = stop.code or 0
    assert status == exit_status, line
    return printed.getvalue()


def sql(query):
    with duckdb.connect("store/nowcast.duckdb", read_only=True) as db:
        result = db.execute(query)
        return [column[0] for column in result.description], result.fetchall()


def use_the_relations():
    for relation, columns in RELATIONS.items():
        names, rows = sql(f"FROM {relation} LIMIT 1")
        assert (names[: len(columns.split())], len(rows)) == (columns.split(), 1), relation


def write_the_inputs():
    Path("data").mkdir()
    for kind in ("cases", "linelist", "indicators", "ascertainment"):
        query = f"SELECT * EXCLUDE (issue) FROM {kind}_as_of('2021-03-12')"
        Path(f"data/{kind}.csv").write_text(command(f'sql "{query}" --csv --store store'))
    Path("data/geography.csv").write_text(command("sql 'FROM geography' --csv"))
    Path("delay.csv").write_text("delay,probability\n2,0.5\n3,0.5\n")
    Path("wide.csv").write_text("Tag;Nord\n01.02.2021;1,5\n02.02.2021;3,5\n", "cp1252")
    Path("nowcast.toml").write_text(SETTINGS)
    Path("other.toml").write_text(OTHER_SETTINGS)


def use_the_commands_on_files():
    assert command("--version").strip()
    command("init --preset paper --config paper.toml")
    assert "[sources" in Path("paper.toml").read_text("utf-8")
    assert "would accept" in command("check --config other.toml")
    reading = "--column time_value=Tag --date-order dmy --decimal , --encoding cp1252 --across places"
    assert command(f"check --cases wide.csv {reading} --values cumulative --rows").endswith("Nord,2021-02-02,2.0\n")
    assert "survey,Nord" in command(f"check --indicators wide.csv {reading} --signal survey --rows")
    files = " ".join(f"--{kind} data/{kind}.csv" for kind in ("cases", "geography", "indicators", "ascertainment"))
    for delay in ("--linelist data/linelist.csv --onset-if geo_value=north", "--delay delay.csv"):
        assert "would accept" in command(f"check {files} {delay} --set model.max_delay=10")
        assert command(f"estimate {files} {delay} --as-of 2021-03-10").startswith(f"{ESTIMATE},probability_growing")
    assert command("estimate --data data --config nowcast.toml --delay-mean 3 --delay-sd 1 --set model.max_lag=12")
    only_offered = {
        "check": "--sheet --data",
        "estimate": "--column --values --date-order --decimal --encoding --sheet --across --signal",
        "study": "--set",
        "demo": "--folder --store",
        "serve": "--data --config --store --port --name --set",
    }
    for name, flags in only_offered.items():
        assert set(flags.split()) <= set(command(f"{name} --help").split()), name


def use_the_flows():
    where = {"config": Path("nowcast.toml"), "data": Path("data"), "store": Path("store"), "confirm_deletions": True}
    assert (daily.name, backfill.name) == ("daily-nowcast", "backfill-nowcasts")
    run_id = daily(as_of=date(2021, 3, 12), experiment=None, overrides=["model.min_cases=5"], **where)
    assert sql("SELECT max(run_id) FROM nowcasts")[1] == [(run_id,)]
    assert backfill(start=date(2021, 3, 1), end=date(2021, 3, 2), every=2, experiment="a", overrides=[], **where) == 1


def use_the_commands_on_the_store():
    changes = "--experiment b --confirm-deletions --set model.tapered=false"
    command(f"run --as-of 2021-03-01 {changes} {WHERE}")
    command(f"backfill --from 2021-03-01 --to 2021-03-02 --every 2 {changes} {WHERE}")
    scoring = "--since 2021-01-05 --without visits --figures figures"
    command(f"study --from 2021-02-26 --to 2021-02-27 --only truncation --truth observed {scoring} {WHERE}")
    assert "mean7" in command(f"evaluate --truth finalized {scoring} {WHERE}")
    assert any(Path("figures").iterdir())
    assert command(f"status --max-age 100000 {WHERE}", exit_status=1).startswith("PROBLEM")  # Its last date failed.
    for run in ("1", "--as-of 2021-03-12"):
        assert "cases.csv" in command(f"lineage {run} {WHERE}")
        assert command(f"verify {run} {WHERE}")
    assert "north" in command(f"sql 'FROM geography' {WHERE}")
    command(f"report --as-of 2021-03-02 --out page.html {WHERE}")
    assert Path("page.html").stat().st_size
    assert Path("store/report.html").stat().st_size
    for form in ("csv", "parquet"):
        command(f"export --format {form} --all --out {form} {WHERE}")
        relations = {"nowcasts", "nowcast_quantiles", "growth", "forecasts", "flags"}
        assert relations <= {path.stem for path in Path(form).glob(f"*.{form}")}
    command(f"export --format hubverse --as-of 2021-03-12 --model-id our-model --out hub {WHERE}")
    assert json.loads(Path("hub/hub-config/tasks.json").read_text())["rounds"]
    assert any(Path("hub/model-output/our-model").glob("2021-03-12-our-model.*"))


def use_the_functions():
    days, delays = np.arange(80)[:, None], np.arange(1, 6)
    counts = np.random.default_rng(0).poisson(20, (80, 5)) * (days + delays < 80)
    reports = [np.bincount((days + delays).ravel(), counts.ravel())[20:80]] * 2
    pmf = nowcast.estimate_delay(counts=counts, adjust_truncation=True, smooth=True)[20:]
    fit = nowcast.deconvolve(reports=reports, delay_pmf=pmf, lam=300, gamma=1, natural=True, tapered=True)
    assert [np.shape(part) for part in (fit.lam, fit.gamma, fit.objective, fit.gap)] == [(2,)] * 4
    final = nowcast.deconvolve_retrospective(reports=reports, delay_pmf=pmf, lam=300)
    own = nowcast.fit_sensor(infections=fit.infections, delay_pmf=pmf, indicator=None)
    assert [len(part) for part in (own.intercept, own.coefficients, own.points)] == [2] * 3
    fused = nowcast.fuse_sensors(infections=fit.infections, sensors=[own.values], method="kf_sf", shares=[1], days=5)
    for estimates in (fit.infections[:, 10:-10], final.infections[:, 10:-10], fused):
        np.testing.assert_allclose(estimates, 100, rtol=0.3)


if __name__ == "__main__":
    use_the_relations()
    write_the_inputs()
    use_the_commands_on_files()
    use_the_flows()
    use_the_commands_on_the_store()
    use_the_relations()
    use_the_functions()
