"""The paper's experiments, run on the inputs that the store already holds."""

import logging
from collections.abc import Collection, Sequence
from datetime import date
from typing import Any

from prefect import flow

from flows.errors import ConfigError
from flows.outputs.evaluation.comparisons import SIGNAL_SETS
from flows.runs.batches import replay_missing
from flows.runs.stages import open_job
from flows.settings.installation import Settings
from nowcast.settings import MAIN_MODEL, METHODS, ModelSettings
from storage.inputs import loaded_kinds, signals
from storage.runs import find_run, published_dates
from storage.source_sets import newest_source_set
from storage.store import Store

VARIANT_STEP = 10

log = logging.getLogger(__name__)


def run_variants(settings: Settings, dates: list[date], only: str | None = None) -> None:
    """Section 4: the regularisation, the window, and, if a line list gives the delay, its adjustment."""
    model = settings.model
    variants: dict[str, dict[str, Any]] = {
        "regularisation:plain": {"natural": False, "tapered": False},
        "regularisation:natural": {"natural": True, "tapered": False},
        "regularisation:tapered": {"natural": False, "tapered": True},
        "regularisation:both": {"natural": True, "tapered": True},
        "window:2d": {"window": 2 * model.max_delay},
        "window:4d": {"window": 4 * model.max_delay},
        "window:all": {"window": "all"},
    }
    with Store(settings.store).read() as db:
        if "linelist" in loaded_kinds(db, newest_source_set(db)) and model.delay is None:
            variants["truncation:adjusted"] = {"adjust_truncation": True}
            variants["truncation:unadjusted"] = {"adjust_truncation": False}
    chosen = {name: changes for name, changes in variants.items() if only in (None, name.partition(":")[0])}
    if not chosen:
        raise ConfigError("The truncation adjustment can be compared only where a line list gives the delay.")
    for name, changes in chosen.items():
        _run(name, settings, model.model_copy(update={"methods": ("ntf",), "use_signals": (), **changes}), dates)


def refit_without(settings: Settings, signal_sets: Sequence[str], leave_out: Collection[date] = ()) -> None:
    """Section 6: for each comma-separated set of signals, the sensors and their fusion as if it did not exist."""
    with Store(settings.store).read() as db:
        model = ModelSettings.model_validate_json(find_run(db)["settings"])
        dates = [as_of for as_of in published_dates(db) if as_of not in leave_out]
        stored = signals(db, newest_source_set(db))
    dropped_sets = [{name.strip() for name in names.split(",")} for names in signal_sets]
    if unknown := set().union(*dropped_sets) - stored:
        raise ConfigError(f"There is no signal {min(unknown)!r}. The store has: {', '.join(sorted(stored)) or 'none'}.")
    methods = tuple(method for method in METHODS if method != MAIN_MODEL)
    for dropped in dropped_sets:
        kept = tuple(sorted(set(stored if model.use_signals is None else model.use_signals) - dropped))
        name = f"{SIGNAL_SETS}:{','.join(sorted(dropped))}"
        _run(name, settings, model.model_copy(update={"methods": methods, "use_signals": kept}), dates)


def _run(name: str, settings: Settings, model: ModelSettings, dates: list[date]) -> None:
    @flow(name="nowcast-experiment", persist_result=False)
    def experiment() -> None:  # Without parameters, since Prefect would store the settings and any key in them.
        with open_job(settings.model_copy(update={"model": model}), name, f"{len(dates)} dates") as job:
            replay_missing(job, dates)

    log.info("Running the experiment %s on %d dates.", name, len(dates))
    experiment()
