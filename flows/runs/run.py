"""A run reads what was known on a date, computes its nowcast, checks it, and adds it to a draft."""

import logging
from datetime import date

from duckdb import DuckDBPyConnection

from flows.inputs.suspicions import places_without_data, withheld_places
from flows.runs.history import read_known
from flows.runs.results import Results, result_tables
from flows.runs.versions import code_version, library_versions, settings_hash
from flows.settings.installation import Settings
from nowcast.checks.findings import Finding, failed
from nowcast.checks.freshness import check_freshness, incomplete_days
from nowcast.known import WHOLE, Known, NotEnoughData, Unit
from nowcast.model import fit_nowcast
from nowcast.settings import ModelSettings
from storage.runs import add_curves, add_results, add_run, add_validations, drop_curves
from storage.source_sets import SourceSet, newest_source_set

log = logging.getLogger(__name__)


class Run:
    """A run is one date on its way to publication. It holds `known` until it is computed, and then `results`."""

    def __init__(self, as_of: date, kind: str) -> None:
        self.as_of = as_of
        self.kind = kind
        self.known: Known | None = None
        self.results: Results = {}
        self.findings: list[Finding] = []
        self.stale_days: int | None = None
        self.overdue = False
        self.unit: Unit = "counts"
        self.run_id: int | None = None

    @property
    def error(self) -> str | None:
        return " ".join(finding.message for finding in failed(self.findings, "error")) or None

    def fail(self, check: str, message: str) -> None:
        self.findings.append(Finding("nowcast", check, "error", False, 0, message))

    def crash(self, error: Exception) -> None:
        self.fail("unexpected", f"An unexpected error stopped the run: {type(error).__name__}: {error}")


def start_run(db: DuckDBPyConnection, as_of: date, kind: str, settings: Settings, source_set: SourceSet) -> Run:
    run = Run(as_of, kind)
    try:
        run.known = read_known(db, as_of, settings.model, source_set)
    except NotEnoughData as error:
        run.fail("enough_data", str(error))
    else:
        cases = run.known.cases
        run.stale_days, run.overdue, run.unit = cases.days_late, cases.days_overdue > 0, run.known.unit
        run.findings += check_freshness(run.known, settings.max_stale_days)
    return run


def compute(run: Run, model: ModelSettings) -> Run:
    """Fit the run's nowcast, or record why that failed. This needs no store, so it can run on another machine."""
    known, run.known = run.known, None
    if known and not run.error:
        try:
            nowcast = fit_nowcast(known, model)
            run.results = result_tables(nowcast)
            run.findings += incomplete_days(nowcast.flags) + withheld_places(nowcast) + places_without_data(nowcast)
        except NotEnoughData as error:
            run.fail("enough_data", str(error))
        except Exception as error:
            log.exception("The model failed as of %s.", run.as_of)
            run.crash(error)
    return run


def record(
    db: DuckDBPyConnection, batch: list[Run], settings: Settings, experiment: str | None, flow_run_id: str | None
) -> list[int]:
    """Add runs to the draft, and return their ids. The store keeps the curves of its newest date alone."""
    newest = max((run for run in batch if not (run.error or experiment)), key=lambda run: run.as_of, default=None)
    keep = newest is not None and drop_curves(db, newest.as_of)
    run_ids = [_record(db, run, settings, experiment, flow_run_id) for run in batch]
    passed = [(run_id, run) for run_id, run in zip(run_ids, batch, strict=True) if not run.error]
    add_results(db, ((run_id, _without_curves(run.results), WHOLE.get(run.unit)) for run_id, run in passed))
    if keep and newest and "curves" in newest.results:
        add_curves(db, run_ids[batch.index(newest)], newest.results["curves"])
    return run_ids


def _without_curves(results: Results) -> Results:
    return {name: rows for name, rows in results.items() if name != "curves"}


def _record(
    db: DuckDBPyConnection, run: Run, settings: Settings, experiment: str | None, flow_run_id: str | None
) -> int:
    """Add one run's record and findings, whether it failed or not, and return its id."""
    model_json = settings.model.model_dump_json()
    row = {
        "as_of": run.as_of,
        "status": "failed" if run.error else "published",
        "kind": "experiment" if experiment else run.kind,
        "experiment": experiment,
        "published_on": settings.today(),
        "flow_run_id": flow_run_id,
        "code_version": code_version(),
        "library_versions": library_versions(),
        "settings": model_json,
        "settings_hash": settings_hash(model_json),
        **newest_source_set(db, experiment).as_columns(),
        "stale_days": run.stale_days,
        "error": run.error,
        "unit": run.unit,
        "label": settings.label,
    }
    run_id = add_run(db, row)
    add_validations(db, run.findings, run_id)
    return run_id
