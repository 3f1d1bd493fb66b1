"""One run: read what was known on a date, compute its nowcast, check it, and add it to a draft."""

import hashlib
import json
import logging
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from importlib.metadata import version
from pathlib import Path

from duckdb import DuckDBPyConnection

import nowcast
from flows.results import Results, result_tables
from flows.settings import Settings
from flows.validation.findings import Finding, failed
from flows.validation.freshness import check_freshness
from nowcast.known import Known, NotEnoughData
from nowcast.model import fit_nowcast, stale_days
from nowcast.settings import ModelSettings
from nowcast.tables import Tables, known_as_of
from storage.inputs import inputs_as_of, last_load_id
from storage.runs import add_run, add_validations

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "duckdb", "prefect", "great-expectations", "delphi-epidata")

log = logging.getLogger(__name__)


@dataclass
class Run:
    """A date on its way to publication. It has `known` until it is computed, and then `results`, unless it failed."""

    as_of: date
    kind: str
    known: Known | None = None
    results: Results = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    stale_days: int | None = None

    @property
    def error(self) -> str | None:
        return " ".join(finding.message for finding in failed(self.findings, "error")) or None

    def fail(self, check: str, message: str) -> None:
        self.findings.append(Finding("nowcast", check, "error", False, 0, message))


def read_known(db: DuckDBPyConnection, as_of: date, model: ModelSettings, last_load: int) -> Known:
    days = None if model.history_days is None else model.history_days + 3 * model.max_delay  # A line list's window.
    return known_as_of(as_of, Tables(**inputs_as_of(db, as_of, last_load, days)), model)


def start_run(db: DuckDBPyConnection, as_of: date, kind: str, settings: Settings) -> Run:
    run = Run(as_of, kind)
    try:
        run.known = read_known(db, as_of, settings.model, last_load_id(db))
    except NotEnoughData as error:
        run.fail("enough_data", str(error))
    else:
        run.stale_days = stale_days(run.known)
        run.findings += check_freshness(run.known, settings.max_stale_days)
    return run


def compute(run: Run, model: ModelSettings) -> Run:
    """Needs no store, so it can run on another machine."""
    known, run.known = run.known, None
    if known and not run.error:
        try:
            run.results = result_tables(fit_nowcast(known, model))
        except NotEnoughData as error:
            run.fail("enough_data", str(error))
    return run


def record(db: DuckDBPyConnection, run: Run, settings: Settings, experiment: str | None, flow_run_id: str) -> int:
    """Add the run to the draft: whole, or if it failed, only its record and findings."""
    row = {
        "as_of": run.as_of,
        "status": "failed" if run.error else "published",
        "kind": "experiment" if experiment else run.kind,
        "experiment": experiment,
        "published_on": settings.today(),
        "flow_run_id": flow_run_id,
        "code_version": code_version(),
        "library_versions": library_versions(),
        "settings": settings.model.model_dump_json(),
        "settings_hash": settings_hash(settings.model),
        "last_load_id": last_load_id(db),
        "stale_days": run.stale_days,
        "error": run.error,
    }
    run_id = add_run(db, row, {} if run.error else run.results)
    add_validations(db, run.findings, run_id)
    run.results = {}
    return run_id


def settings_hash(model: ModelSettings) -> str:
    return hashlib.sha256(json.dumps(model.model_dump(), sort_keys=True).encode()).hexdigest()[:16]


@cache
def code_version() -> str:
    """The release, and a digest of the model's source, which tells edited checkouts apart."""
    digest = hashlib.sha256()
    for path in sorted(Path(nowcast.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{version('infection-nowcast')}+{digest.hexdigest()[:10]}"


@cache
def library_versions() -> str:
    return json.dumps({name: version(name) for name in LIBRARIES})
