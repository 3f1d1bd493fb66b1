"""Published nowcasts as files: plain tables, or a hubverse hub of their own."""

import json
from datetime import date
from pathlib import Path

from duckdb import DuckDBPyConnection

from flows.errors import NowcastError
from flows.outputs.hub.folder import SCHEMAS, describe_hub, output_path, split_model_id
from flows.outputs.text import FORMULA_START
from nowcast.known import COUNTED
from nowcast.results import QUANTILES
from storage.rows import registered, scalar
from storage.runs import find_run

RELATIONS = ["nowcasts", "nowcast_quantiles", "growth", "forecasts", "flags", "predictions", "completeness", "curves"]
RELATIONS += ["summary", "peaks", "peak_weeks", "thresholds", "exceedances", "alerts"]
OBSERVED_SEASONS = 15
TARGETS = {
    "inc infections": "New infections per day, by onset or infection date",
    "inc reported cases": "Cases reported per day",
}

_HUB_ROWS = """
    SELECT as_of AS reference_date, target, (time_value - as_of)::INTEGER AS horizon, time_value AS target_end_date,
        geo_value AS location, 'quantile' AS output_type, "quantile" AS output_type_id,
        coalesce(count, value)::FLOAT AS value
    FROM (
        SELECT *, 'inc infections' AS target FROM nowcast_quantiles
        UNION ALL BY NAME SELECT *, 'inc reported cases' AS target FROM forecasts
    ) WHERE list_contains($dates, as_of)"""


def export_tables(db: DuckDBPyConnection, dates: list[date], folder: Path, form: str) -> list[Path]:
    paths = [folder / f"{relation}.{form}" for relation in RELATIONS]
    for relation, path in zip(RELATIONS, paths, strict=True):
        _write(db, f"FROM {relation} WHERE list_contains($dates, as_of)", dates, path)
    paths.append(folder / f"observed.{form}")
    _write_observed(db, max(dates), paths[-1])
    if scalar(db, "SELECT EXISTS (FROM withdrawals)"):
        paths.append(folder / f"withdrawals.{form}")
        _write(db, "FROM withdrawals WHERE $dates IS NOT NULL", dates, paths[-1])
    return paths


def export_hub(db: DuckDBPyConnection, dates: list[date], folder: Path, model_id: str) -> list[Path]:
    """A file per date."""
    team, model = split_model_id(model_id)
    if not scalar(db, "SELECT EXISTS (FROM nowcast_quantiles WHERE list_contains(?, as_of))", dates):
        raise NowcastError("There are no quantiles to export, since these runs left out the method nowcast.")
    paths = [output_path(folder, model_id, as_of) for as_of in dates]
    for as_of, path in zip(dates, paths, strict=True):
        _write(db, _HUB_ROWS, [as_of], path)
    metadata = f'team_abbr: "{team}"\nmodel_abbr: "{model}"\n'
    return paths + describe_hub(folder, model_id, metadata, json.dumps(_hub_tasks(db), indent=2) + "\n")


def _write_observed(db: DuckDBPyConnection, as_of: date, path: Path) -> None:
    """Write the series as that date's run saw it, for the places that it published."""
    from flows.outputs.observed import read_observed  # A submission to a hub should not wait for the model to load.

    run = find_run(db, as_of=as_of)
    query = """
        SELECT run_id, as_of, geo_value, name, time_value::DATE AS time_value, value
        FROM observed JOIN internal.current_places USING (geo_value) WHERE list_contains($dates, as_of)"""
    with registered(db, "observed", read_observed(db, run, OBSERVED_SEASONS).table()):
        _write(db, query, [as_of], path)


def _write(db: DuckDBPyConnection, query: str, dates: list[date], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = db.sql(f"FROM ({query}) ORDER BY ALL", params={"dates": dates})
    if path.suffix == ".parquet":
        rows.write_parquet(str(path))
        return
    texts = {name for name, kind in zip(rows.columns, rows.types, strict=True) if kind == "VARCHAR"}
    rows.project(
        ", ".join(f'{_inert(name)} AS "{name}"' if name in texts else f'"{name}"' for name in rows.columns)
    ).write_csv(str(path))


def _inert(column: str) -> str:
    """SQL for text that a spreadsheet will not run as a formula."""
    return f"regexp_replace({column}, '({FORMULA_START})', '''\\1')"


def _hub_tasks(db: DuckDBPyConnection) -> dict:
    places = scalar(db, f"SELECT list(DISTINCT {_inert('geo_value')}) FROM internal.places")
    dates = scalar(db, "SELECT list(as_of::VARCHAR ORDER BY as_of) FROM internal.current_runs")
    unit = scalar(db, "SELECT arg_max(unit, run_id) FROM internal.current_places")
    steps = [
        "SELECT DISTINCT -lag AS step FROM internal.all_quantiles",
        "SELECT DISTINCT horizon AS step FROM internal.all_forecasts",
    ]
    tasks = []
    for (target, description), query in zip(TARGETS.items(), steps, strict=True):
        horizons = scalar(db, f"SELECT list(step ORDER BY step) FROM ({query})")
        ends = scalar(
            db, f"SELECT list(DISTINCT (as_of + step::INTEGER)::VARCHAR) FROM internal.current_runs, ({query})"
        )
        ids = {"reference_date": dates, "target": [target], "horizon": horizons, "target_end_date": sorted(ends)}
        ids["location"] = sorted(places)
        quantile = {
            "output_type_id": {"required": QUANTILES},
            "is_required": True,
            "value": {"type": "double", "minimum": 0},
        }
        metadata = {
            "target_id": target,
            "target_name": description,
            "target_units": "count" if unit in COUNTED else unit,
            "target_keys": {"target": target},
        }
        tasks.append(
            {
                "task_ids": {name: {"required": None, "optional": values} for name, values in ids.items()},
                "output_type": {"quantile": quantile},
                "target_metadata": [
                    metadata | {"target_type": "continuous", "is_step_ahead": True, "time_unit": "day"}
                ],
            }
        )
    window = {"relative_to": "reference_date", "start": 0, "end": 1}
    rounds = [
        {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": tasks, "submissions_due": window}
    ]
    return {"schema_version": f"{SCHEMAS}/tasks-schema.json", "rounds": rounds}
