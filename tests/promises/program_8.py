"""A program written against the release with store format 8. It is never edited to fit.

It uses each public name that program_1.py does not. Run it in a folder whose `store` holds that release's packed store.
All its data are simulated.
"""

import contextlib
import io
import json
import os
import shlex
import sys
import tomllib
from datetime import date
from importlib.metadata import entry_points
from pathlib import Path

import duckdb
import pandas as pd

import flows
import nowcast
from flows.backfill import backfill
from flows.daily import daily

DAY = "run_id as_of geo_value time_value"
RT = "rt rt_lower rt_upper"
RELATIONS = {
    "completeness": "run_id as_of geo_value lag share",
    "curves": f"{DAY} count lower upper {RT} value listed",
    "delays": f"{DAY} delay probability",
    "finalized": "truth_id truth as_of geo_value time_value rate count settled",
    "finalized_versions": "truth_id truth as_of geo_value time_value rate count settled",
    "flags": f"{DAY} flag detail",
    "forecasts": f"{DAY} horizon quantile rate count value",
    "fusion_weights": "run_id as_of geo_value method lag sensor_geo_value sensor weight",
    "geography": "geo_value population parent name geo_type aliases",
    "growth": f"{DAY} lag growth_rate growth_rate_lower growth_rate_upper {RT} probability_growing trend",
    "loads": (
        "load_id source kind origin mode load_date loaded_at hash rows_read rows_stored rows_deleted rows_reissued "
        "issues_assumed first_issue last_issue experiment"
    ),
    "nowcast_quantiles": f"{DAY} lag quantile rate count value",
    "nowcast_versions": f"{DAY} lag method rate count value listed",
    "nowcasts": f"{DAY} lag method rate count value listed",
    "predictions": f"{DAY} days quantile value",
    "run_loads": "run_id load_id",
    "runs": (
        "run_id as_of status kind experiment published_at flow_run_id code_version library_versions settings "
        "settings_hash last_load_id stale_days error unit"
    ),
    "score_versions": "evaluation_id truth_id unit comparison stratum method lag metric value lower upper tasks",
    "scores": "evaluation_id truth_id unit comparison stratum method lag metric value lower upper tasks",
    "sensor_fits": "run_id as_of geo_value sensor intercept coefficients points",
    "tuning": "run_id as_of geo_value method lag parameter value",
    "validations": "run_id as_of load_id source name severity success rows message",
    "ascertainment_as_of('2021-03-12')": "geo_value time_value value issue",
    "cases_as_of('2021-03-12')": "geo_value time_value value issue at_least at_most",
    "indicators_as_of('2021-03-12')": "signal geo_value time_value value issue at_least at_most",
    "linelist_as_of('2021-03-12')": "geo_value onset_date report_date count issue",
    "nowcasts_as_of('2021-03-12')": f"{DAY} lag method rate count value listed",
}
EXPORTED = ["nowcasts", "nowcast_quantiles", "growth", "forecasts", "flags", "predictions", "completeness", "curves"]
ESTIMATE = (
    f"geo_value time_value lag rate count lower_50 upper_50 lower_90 upper_90 growth_rate {RT} probability_growing "
    "value listed"
)
HUB = "reference_date target horizon target_end_date location output_type output_type_id value"
TRENDS = {"growing", "likely growing", "not changing", "likely declining", "declining", "not estimated"}
SETTINGS = """
map = "map.json"
model.methods = ["nowcast"]

[sources.geography.places]
north = { name = "North", population = 400_000, parent = "sim", geo_type = "region", aliases = ["01"] }
south = { name = "South", population = 300_000, parent = "sim", aliases = ["02"] }

[series.flu]
sources.cases.path = "cases.csv"
model = { max_delay = 10, places = ["north", "south"], completeness = [0.6, 0.6, 1] }

[series.rsv]
sources.cases = { path = "shares.csv", values = "percent", dated_by = "last" }
"""
# These are only checked offline, since nothing answers at their addresses.
OTHER_SETTINGS = """
[sources.cases]
url = "http://127.0.0.1:9/main/cases.csv"
archive = { url = "../{date}/cases.csv", weekday = "Thursday", days = 7, since = 2021-01-01, where = { age = "a" } }
weeks = "mmwr"
where = { pathogen = "flu", age = ["a", "b"] }
sum_over = ["age"]
absent = "missing"
zeros = "zero"
unlisted = "keep"
suppressed = { "*" = "1-4", "-99" = "missing" }
strays = "drop"
max_unusable = 0.1

[sources.v4]
kind = "cases"
delphi = { DELPHI, time_type = "week" }

[sources.v5]
kind = "indicators"
delphi_v5 = { DELPHI, extra_keys = { age_group = "all" } }

[sources.indicators]
socrata = { base_url = "http://127.0.0.1:9", dataset = "abcd-1234", select = ["day"], filter = "day > 0" }
""".replace(
    "DELPHI", 'source = "a", signal = "b", geo_types = ["state"], start = 2021-01-01, base_url = "http://127.0.0.1:9"'
)
# Of the north's first week, 3 and a suppressed 1 to 3 remain. Its second is a zero, and its third is absent.
WEEKS = """place,week,germ,age,cases
north,202101,flu,a,3\nnorth,202101,flu,b,*\nnorth,202101,rsv,a,50\nnorth,202102,flu,a,0\nnorth,202102,flu,b,0
north,202104,flu,a,4\nnorth,202104,flu,b,5\nsouth,202103,flu,a,6\nsouth,202103,flu,b,7\nelse,202101,flu,a,1
"""


def command(line):
    """What the installed command prints."""
    sys.argv = ["nowcast", *shlex.split(line)]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            entry_points(group="console_scripts")["nowcast"].load()()
        except SystemExit as stop:
            status = stop.code or 0
    assert status == 0, line
    return printed.getvalue()


def having(columns, rows):
    assert (list(rows), len(rows) > 0) == (columns.split(), True), (columns, list(rows))
    return rows


def printed(line):
    return pd.read_csv(io.StringIO(command(line)))


def sql(query, store="store"):
    with duckdb.connect(f"{store}/nowcast.duckdb", read_only=True) as db:
        return db.execute(query).df()


def use_the_relations(store):
    for relation, columns in RELATIONS.items():
        having(columns, sql(f"FROM {relation} LIMIT 1", store))
    assert set(sql("SELECT DISTINCT trend FROM growth", store).trend) <= TRENDS


def use_the_exports():
    for form, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        command(f"export --format {form} --all --out {form}")
        for relation in EXPORTED:
            having(RELATIONS[relation], read(f"{form}/{relation}.{form}"))
    command("export --format hubverse --out own")
    rows = having(HUB, pd.read_csv("own/model-output/team-nowcast/2021-03-12-team-nowcast.csv"))
    assert set(rows.target) >= {"inc infections", "inc reported cases"}


def write_the_inputs():
    for kind in ("cases", "linelist", "indicators", "ascertainment"):
        rows = sql(f"FROM {kind}_as_of('2021-03-12') WHERE geo_value IS NULL OR geo_value NOT LIKE 'v%' ORDER BY ALL")
        rows.filter(regex="^(?!issue|at_)").to_csv(f"{kind}.csv", index=False)
    sql("FROM geography WHERE parent = 'sim'").to_csv("geography.csv", index=False)
    weeks = pd.date_range(end="2021-03-06", periods=12, freq="7D")
    shares = {"geo_value": "north", "time_value": weeks, "value": [2 + week % 5 / 10 for week in range(12)]}
    pd.DataFrame(shares).to_csv("shares.csv", index=False)
    outline = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}
    features = [{"type": "Feature", "id": "north", "properties": {}, "geometry": outline}]
    Path("map.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    Path("weeks.csv").write_text(WEEKS)
    Path("series.toml").write_text(SETTINGS)
    Path("other.toml").write_text(OTHER_SETTINGS)


def use_the_commands_on_files():
    for preset, names in {"us": "flu covid rsv", "germany": "influenza sari", "europe": "ili"}.items():
        command(f"init --preset {preset} --config {preset}.toml")
        assert set(names.split()) <= set(tomllib.loads(Path(f"{preset}.toml").read_text("utf-8"))["series"])
    command("check --offline --config other.toml")
    reading = "--weeks cases:iso --where germ=flu --sum-over age --suppressed *=1-3 --strays keep --max-unusable 0.1"
    rows = printed(f"check --cases weeks.csv {reading} --absent zero --zeros zero --unlisted keep --rows")
    assert rows[rows.geo_value == "north"].sort_values("time_value").value.tolist() == [5, 0, 0, 9]
    having(ESTIMATE, printed("estimate --cases cases.csv --set map=map.json --report now.html"))
    assert Path("now.html").stat().st_size
    predictions = printed("estimate --cases shares.csv --values percent --dated-by last --predictions")
    having("as_of geo_value time_value days quantile value", predictions)
    having(f"series {ESTIMATE}", printed("estimate --config series.toml"))
    having(ESTIMATE, printed("estimate --config series.toml --series rsv"))
    table = "--weeks --where --sum-over --absent --zeros --unlisted --suppressed --strays --max-unusable"
    only_offered = {"check": "--dated-by --series", "estimate": table}
    only_offered |= dict.fromkeys(["run", "backfill", "serve", "evaluate", "study"], "--series")
    for name, flags in only_offered.items():
        assert set(flags.split()) <= set(command(f"{name} --help").split()), name


def use_the_functions():
    places = having(RELATIONS["geography"], flows.read_table(path="geography.csv", kind="geography"))
    columns = {"cases": "geo_value time_value value", "linelist": "geo_value onset_date report_date count"}
    columns |= {"indicators": "signal geo_value time_value value", "ascertainment": "geo_value time_value value"}
    tables = {kind: flows.read_table(Path(f"{kind}.csv"), kind, geography=places, date_order="ymd") for kind in columns}
    for kind, rows in tables.items():
        having(columns[kind], rows)
    options = {"weeks": "iso", "where": {"germ": "flu"}, "sum_over": ["age"], "suppressed": {"*": "1-3"}}
    rows = flows.read_table("weeks.csv", "cases", geography=places, unlisted="drop", zeros="zero", **options)
    assert set(having("geo_value time_value value at_least at_most", rows).geo_value) == {"north", "south"}
    model = {"max_lag": 14, "max_delay": 10, "methods": ["nowcast", "ntf"], "completeness": [0.6, 0.6, 1]}
    result = nowcast.estimate(**tables, geography=places, as_of="2021-03-13", max_stale_days=5, **model)
    for name in ("nowcasts", "quantiles", "growth", "predictions", "curves", "flags"):
        having(RELATIONS.get(name, RELATIONS["nowcast_quantiles"]).removeprefix("run_id"), getattr(result, name))
    assert set(result.nowcasts.method) >= {"nowcast", "ntf"}
    assert result.nowcasts.lag.max() == 14
    assert result.plot(place="north").axes
    delay = pd.DataFrame({"delay": [2, 3], "probability": 0.5})
    assert len(nowcast.estimate(tables["cases"], None, delay, places, None, date(2021, 3, 10)).nowcasts)
    assert nowcast.estimate(None, tables["linelist"]).nowcasts.listed.notna().any()
    shares = flows.read_table("shares.csv", "cases", values="percent")
    result = nowcast.estimate(shares, delay={"mean": 3, "sd": 1})
    assert result.nowcasts["count"].isna().all()
    assert result.nowcasts.value.between(0, 100).all()
    assert result.plot().axes
    for values, factor, column in (("rates", 1, "rate"), ("proportion", 0.01, "value"), ("counts", 100, "count")):
        rows = pd.read_csv("shares.csv").eval(f"value = value * {factor}")
        assert nowcast.estimate(rows, values=values).nowcasts[column].notna().all()
    for call in (lambda: nowcast.estimate(None), lambda: flows.read_table("weeks.csv", "cases")):
        with contextlib.suppress(ValueError):
            call()
            raise AssertionError("Bad input was accepted.")


def use_several_series():
    """The released store becomes one of two."""
    Path("store").rename("flu")
    Path("store").mkdir()
    Path("flu").rename("store/flu")
    os.environ |= {"NOWCAST_CONFIG": "series.toml", "NOWCAST_SERIES__FLU__MODEL__MAX_LAG": "11"}
    where = {"config": Path("series.toml"), "confirm_deletions": True}
    run_ids = daily(date(2021, 3, 12), overrides=["series.rsv.model.max_lag=12"], series=None, **where)
    assert backfill(date(2021, 3, 8), date(2021, 3, 8), series="rsv", **where) == {"rsv": 1}
    rows = printed("sql --csv 'SELECT series, max(run_id), max(lag) FROM growth WHERE lag > 10 GROUP BY 1 ORDER BY 1'")
    assert rows.to_numpy().tolist() == [["flu", run_ids["flu"], 11], ["rsv", run_ids["rsv"], 12]]
    having(f"series {RELATIONS['growth']}", printed("sql --csv 'FROM growth'"))
    having(RELATIONS["growth"], printed("sql --csv 'FROM flu.growth'"))
    assert set(printed("sql --csv 'FROM runs' --series rsv").unit) == {"percent"}
    for line in ("status --max-age 99999", "lineage", f"verify {run_ids['rsv']}", "report --map map.json --out r.html"):
        command(f"{line} --series rsv")
    command("export --out both")
    for file in ("r.html", "store/report.html", "store/flu/report.html", "both/flu/curves.csv", "both/rsv/growth.csv"):
        assert Path(file).stat().st_size


def submit_to_a_hub():
    """It needs a run of the installed model, since the draws are computed again."""
    change, day = "wk flu hosp rate change", "2021-03-18"
    categories = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
    amounts = {"quantile": {"output_type_id": {"required": [0.1, 0.5, 0.9]}}}
    amounts["sample"] = {"output_type_id_params": {"min_samples_per_task": 5, "max_samples_per_task": 5}}
    tasks = []
    for target, outputs in {"wk inc": amounts, change: {"pmf": {"output_type_id": {"required": categories}}}}.items():
        ids = zip(HUB.split(), ([day], [target], [0, 1], [day, "2021-03-25"], ["01", "02"]), strict=False)
        about = {"target_id": target, "target_keys": {"target": target}, "target_units": "count"}
        about |= {"is_step_ahead": True, "time_unit": "week"}
        allowed = {name: {"required": None, "optional": values} for name, values in ids}
        tasks.append({"task_ids": allowed, "output_type": outputs, "target_metadata": [about]})
    rounds = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": tasks}
    rounds["submissions_due"] = {"relative_to": "reference_date", "start": -6, "end": -3}
    Path("tasks.json").write_text(json.dumps({"rounds": [rounds]}))
    targets = f"--tasks tasks.json --target 'wk inc' --target '{change}' --round {day}"
    command(f"export --format hubverse --series flu --model-id our-model --out hub {targets}")
    rows = having(HUB, pd.read_csv(f"hub/model-output/our-model/{day}-our-model.csv", dtype=str))
    assert (set(rows.location), set(rows.output_type)) == ({"01", "02"}, {"quantile", "sample", "pmf"})
    for file in ("model-metadata/our-model.yml", "hub-config/tasks.json", "hub-config/admin.json"):
        assert Path("hub", file).stat().st_size


if __name__ == "__main__":
    command("lineage")  # The first command migrates the store, if there is a newer format.
    use_the_relations("store")
    use_the_exports()
    write_the_inputs()
    use_the_commands_on_files()
    use_the_functions()
    use_several_series()
    submit_to_a_hub()
    use_the_relations("store/flu")
