"""The stages of a run as Prefect tasks, and the order in which the flows call them."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from datetime import date
from functools import partial
from itertools import repeat

from prefect import get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from flows.errors import ConfigError, NowcastError
from flows.inputs import ingest
from flows.inputs.ingest import Intake, Rejected
from flows.runs import run as runs
from flows.runs.checks import check_nowcasts
from flows.runs.run import Run
from flows.runs.series import require_own_store
from flows.settings.installation import Settings
from nowcast.settings import ModelSettings
from storage.errors import StoreError
from storage.sights import Sight, newest_sight
from storage.store import Draft, Store

for _package in ("flows", "storage"):  # Prefect sends their messages to the UI, but does not set their level.
    logging.getLogger(_package).setLevel(logging.INFO)

stage = partial(task, cache_policy=NO_CACHE, persist_result=False)


class Job:
    """One flow run's hold on the store. Not a dataclass, which Prefect would search and copy for each task."""

    def __init__(self, settings: Settings, draft: Draft, experiment: str | None) -> None:
        self.settings = settings
        self.draft = draft
        self.experiment = experiment

    def sight(self) -> Sight:
        return newest_sight(self.draft.db, self.experiment)


@contextmanager
def open_job(settings: Settings, experiment: str | None, name: str) -> Iterator[Job]:
    """Name the flow run, and wait for the store."""
    name = f"{name} ({experiment})" if experiment else name
    name_flow_run(f"{settings.series}: {name}" if settings.series else name)
    if settings.series:
        require_own_store(settings)
    with Store(settings.store).write() as draft:
        yield Job(settings, draft, experiment)


def name_flow_run(name: str) -> None:
    with get_client(sync_client=True) as client:
        client.set_flow_run_name(flow_run.id, name)


def load_inputs(job: Job, load_date: date, run: Run, confirm_deletions: bool) -> None:
    """Bring the draft up to date with every source. If that fails, publish only the failure of `run`."""
    try:
        intakes = snapshot(job, load_date)
        validate(job, intakes)
        store(job, intakes, load_date, 1.0 if confirm_deletions else job.settings.max_deleted_share)
    except (ConfigError, StoreError):
        raise
    except Exception as error:
        job.draft.discard()
        if isinstance(error, Rejected):
            run.findings += error.findings
        else:
            run.crash(error)
        publish(job, [run])
        raise


def raise_failures(done: list[Run]) -> None:
    if failures := [run for run in done if run.error]:
        others = f" {len(failures) - 1} later dates failed too." if len(failures) > 1 else ""
        kept = f" The other {len(done) - len(failures)} were published." if len(done) > len(failures) else ""
        raise NowcastError(f"Nothing was published as of {failures[0].as_of}. {failures[0].error}{others}{kept}")


@stage(task_run_name="snapshot sources")
def snapshot(job: Job, load_date: date) -> list[Intake]:
    return ingest.snapshot(job.draft.db, job.settings, load_date, job.experiment)


@stage(task_run_name="validate inputs")
def validate(job: Job, intakes: list[Intake]) -> None:
    ingest.validate(job.draft.db, intakes, job.settings, job.sight())


@stage(task_run_name="store inputs")
def store(job: Job, intakes: list[Intake], load_date: date, max_deleted_share: float) -> None:
    ingest.store(job.draft.db, intakes, load_date, job.settings.today(), max_deleted_share)
    ingest.settle_removed_sources(job.draft.db, job.settings, load_date, job.sight())
    ingest.compare_sources(job.draft.db, job.sight())


@stage(task_run_name="read as of {dates[0]}")
def read(job: Job, dates: list[date], kind: str) -> list[Run]:
    sight = job.sight()
    return [runs.start_run(job.draft.db, as_of, kind, job.settings, sight) for as_of in dates]


@stage(task_run_name="fit the model")
def fit(batch: list[Run], model: ModelSettings, pool: Executor | None = None) -> list[Run]:
    """The delay, the paper's methods and the headline."""
    return list((pool.map if pool else map)(runs.compute, batch, repeat(model)))


@stage(task_run_name="validate nowcasts")
def check(batch: list[Run]) -> None:
    computed = [run for run in batch if not run.error]
    for run, findings in zip(computed, check_nowcasts([run.results for run in computed]), strict=True):
        run.findings += findings


@stage(task_run_name="publish")
def publish(job: Job, batch: list[Run]) -> None:
    run_ids = runs.record(job.draft.db, batch, job.settings, job.experiment, flow_run.id)
    job.draft.publish()
    for run, run_id in zip(batch, run_ids, strict=True):
        run.run_id, run.results = run_id, {}
