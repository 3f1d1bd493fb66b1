"""The stages of a run are Prefect tasks, which the flows call in the order given here."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from datetime import date
from functools import partial
from itertools import repeat
from typing import Generic, ParamSpec, TypeVar

from prefect import get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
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
from storage.source_sets import SourceSet, newest_source_set
from storage.store import Draft, Store

for _package in ("flows", "storage"):  # Prefect sends their messages to the UI, but does not set their level.
    logging.getLogger(_package).setLevel(logging.INFO)

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")


def in_flow() -> bool:
    """Return whether Prefect is running this. The function inside a flow, such as `daily.fn`, also works without it."""
    return FlowRunContext.get() is not None


class Stage(Generic[Arguments, Outcome]):
    """A stage is a function that runs as a Prefect task within a flow run, and as a plain call outside one."""

    def __init__(self, name: str, function: Callable[Arguments, Outcome]) -> None:
        self.function = function
        self.task = task(task_run_name=name, cache_policy=NO_CACHE, persist_result=False)(function)

    def __call__(self, *given: Arguments.args, **named: Arguments.kwargs) -> Outcome:
        call: Callable[..., Outcome] = self.task if in_flow() else self.function
        return call(*given, **named)


def stage(name: str) -> Callable[[Callable[Arguments, Outcome]], Stage[Arguments, Outcome]]:
    return partial(Stage, name)


class Job:
    """A job is one flow run's access to the store. It is no dataclass, which Prefect would copy for each task."""

    def __init__(self, settings: Settings, draft: Draft, experiment: str | None) -> None:
        self.settings = settings
        self.draft = draft
        self.experiment = experiment

    def source_set(self) -> SourceSet:
        return newest_source_set(self.draft.db, self.experiment)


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
    if in_flow():
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(flow_run.id, name)


def load_inputs(job: Job, load_date: date, run: Run, confirm_deletions: bool) -> None:
    """Bring the draft up to date with every source. If that fails, publish only the failure of `run`."""
    try:
        intakes = snapshot(job, load_date)
        validate(job, intakes, load_date)
        store(job, intakes, load_date, confirm_deletions)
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


@stage("snapshot sources")
def snapshot(job: Job, load_date: date) -> list[Intake]:
    return ingest.snapshot(job.draft.db, job.settings, load_date, job.experiment)


@stage("validate inputs")
def validate(job: Job, intakes: list[Intake], load_date: date) -> None:
    ingest.validate(job.draft.db, intakes, job.settings, job.source_set(), load_date)


@stage("store inputs")
def store(job: Job, intakes: list[Intake], load_date: date, confirm_deletions: bool) -> None:
    settings = job.settings.model_copy(update={"max_deleted_share": 1.0} if confirm_deletions else {})
    ingest.store(job.draft.db, intakes, load_date, settings)
    ingest.settle_removed_sources(job.draft.db, job.settings, load_date, job.source_set())
    ingest.compare_sources(job.draft.db, job.source_set())


@stage("read as of {dates[0]}")
def read(job: Job, dates: list[date], kind: str) -> list[Run]:
    source_set = job.source_set()
    return [runs.start_run(job.draft.db, as_of, kind, job.settings, source_set) for as_of in dates]


@stage("fit the model")
def fit(batch: list[Run], model: ModelSettings, pool: Executor | None = None) -> list[Run]:
    """Fit the delay, the paper's methods and the main model for each run of the batch."""
    return list((pool.map if pool else map)(runs.compute, batch, repeat(model)))


@stage("validate nowcasts")
def check(batch: list[Run]) -> None:
    computed = [run for run in batch if not run.error]
    for run, findings in zip(computed, check_nowcasts([run.results for run in computed]), strict=True):
        run.findings += findings


@stage("publish")
def publish(job: Job, batch: list[Run]) -> None:
    run_ids = runs.record(job.draft.db, batch, job.settings, job.experiment, flow_run.id)
    job.draft.publish()
    for run, run_id in zip(batch, run_ids, strict=True):
        run.run_id, run.results = run_id, {}
