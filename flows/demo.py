"""The demo: the real flows, on a simulated outbreak."""

import logging
import shutil
from datetime import date, timedelta
from pathlib import Path

from flows.backfill import backfill
from flows.daily import daily
from flows.errors import ConfigError
from flows.evaluation.evaluate import evaluate
from flows.report.page import write_report
from flows.simulation import simulate, write_folder
from storage.store import Store

LAST_DATE = date(2025, 3, 14)
DAYS = 14
MARKER = "SIMULATED.txt"
SETTINGS = 'data = "data"\nstore = "store"\n'

log = logging.getLogger(__name__)


def run_demo(folder: Path) -> int:
    """Fill the folder with data, a nowcast.toml and a store, replacing an earlier demo. Returns the last run's id."""
    if folder.exists() and any(folder.iterdir()) and not (folder / MARKER).exists():
        raise ConfigError(f"{folder} holds other files, and was left as it is. Choose another with --folder.")
    shutil.rmtree(folder / "store", ignore_errors=True)
    write_folder(simulate(LAST_DATE), folder / "data")
    (folder / MARKER).write_text("All data here is simulated. `nowcast demo` replaces this folder's data and store.\n")
    (config := folder / "nowcast.toml").write_text(SETTINGS)
    log.info(
        "Simulated an outbreak in %s. A first run compiles the model, which takes about a minute.", folder / "data"
    )
    store = Store(folder / "store")
    backfill(
        LAST_DATE - timedelta(DAYS - 1),
        LAST_DATE - timedelta(1),
        config=config,
        data=folder / "data",
        store=store.folder,
    )
    run_id = daily(LAST_DATE, config, folder / "data", store.folder)
    evaluate(store, "finalized", None)
    with store.read() as db:
        write_report(db, store.folder / "report.html")
    assert run_id is not None
    return run_id
