"""The demo writes a simulated data folder, and then backfills, runs, scores and reports on it."""

import json
import logging
import os
import shutil
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from flows.backfill import backfill
from flows.daily import daily
from flows.demo.simulation import in_context, in_versions, outlines, simulate, write_folder
from flows.errors import ConfigError
from flows.outputs.evaluation.evaluate import evaluate
from flows.outputs.report.page import ReportOptions, write_report
from storage.store import Store

LAST_DATE = date(2025, 3, 14)
DAYS = 14
SCORED_DAYS = 140  # The scores' truth is fitted to this winter alone.
CAPACITY = "model.thresholds = { capacity = { north = 10_000 } }"
MARKER = "SIMULATED.txt"

log = logging.getLogger(__name__)


def run_demo(folder: Path, store_folder: Path) -> int:
    """Fill the folder with data and a nowcast.toml, replacing an earlier demo. Returns the last run's id."""
    data, config, store = folder / "data", folder / "nowcast.toml", Store(store_folder)
    _clear(folder, store)
    tables, map_file = simulate(LAST_DATE), folder / "regions.geojson"
    write_folder(tables | {"cases": in_versions(in_context(tables["cases"]))}, data)
    map_file.write_text(json.dumps(outlines()))
    (folder / MARKER).write_text("All data here is simulated. `nowcast demo` replaces this folder's data and store.\n")
    store_path = json.dumps(os.path.relpath(store_folder, folder))
    config.write_text(f'data = "data"\nstore = {store_path}\nmap = "{map_file.name}"\n{CAPACITY}\n')
    log.info("Simulated an outbreak in %s.", data)
    where: dict[str, Any] = {"config": config, "data": data, "store": store_folder}
    backfill(LAST_DATE - timedelta(DAYS - 1), LAST_DATE - timedelta(1), **where)
    run_id = daily(LAST_DATE, overrides=["report=false"], **where)  # The report waits for the scores.
    evaluate(store, "finalized", LAST_DATE - timedelta(SCORED_DAYS))
    with store.read() as db:
        write_report(db, store_folder / "report.html", ReportOptions(map_file=map_file))
    assert isinstance(run_id, int)
    return run_id


def _clear(folder: Path, store: Store) -> None:
    """Remove an earlier demo's store, and never anything else."""
    if folder.exists() and any(folder.iterdir()) and not (folder / MARKER).exists():
        raise ConfigError(f"{folder} holds other files, and was left as it is. Choose another with --folder.")
    if store.folder == folder / "store":
        shutil.rmtree(store.folder, ignore_errors=True)
    if store.exists():
        raise ConfigError(f"{store.folder} holds a store, and was left as it is. The demo needs a new one.")
