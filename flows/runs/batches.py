"""Many dates are computed in batches, here or on a Dask cluster. Only this process writes to the store."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import date
from functools import partial
from typing import Any

from prefect.futures import PrefectFuture
from prefect.task_runners import ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from flows.errors import ConfigError, NowcastError
from flows.progress import progress_bar
from flows.runs import stages
from flows.runs.processes import worker_processes
from flows.runs.run import Run
from flows.runs.stages import Job
from flows.runs.versions import code_version, settings_hash
from storage.inputs import count_places
from storage.runs import dates_done

MOST_DATES = 20
MOST_PLACE_DATES = 6_000  # This bounds a batch's memory, and the work that an interruption loses.
LOCAL_WORKERS = 2  # More would only wait for the one writer.
PLACE_DATES_FOR_PROCESSES = 1_000  # Less work would not repay their start.

Pending = PrefectFuture | Future

log = logging.getLogger(__name__)


def replay_missing(job: Job, dates: list[date]) -> list[Run]:
    """Publish the dates that are not already done with the same settings, inputs and code."""
    done = dates_done(job.draft.db, settings_hash(job.settings.model.model_dump_json()), code_version(), job.experiment)
    missing = [as_of for as_of in dates if as_of not in done]
    if len(missing) < len(dates):
        log.info("%d of %d dates are already done.", len(dates) - len(missing), len(dates))
    if not missing:
        job.draft.publish()
        return []
    runs = replay(job, missing)
    if stale := [run for run in runs if run.overdue and not run.error]:
        log.warning("The cases were late on %d dates, first on %s; see runs.stale_days.", len(stale), stale[0].as_of)
    stages.raise_failures(runs)
    return runs


def replay(job: Job, dates: list[date]) -> list[Run]:
    """Publish the dates in order, a batch at a time. A date that fails is recorded and does not stop the rest."""
    places, cluster = count_places(job.draft.db, job.source_set()), job.settings.dask_scheduler
    done: list[Run] = []
    pending: deque[Pending] = deque()
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1, "blas"))  # Threads must not each set and restore the process's limit.
        submit, workers = stack.enter_context(_runner(cluster))
        long = cluster is None and len(dates) > 1 and places * len(dates) >= PLACE_DATES_FOR_PROCESSES
        fitting = {
            "model": job.settings.model,
            "pool": stack.enter_context(worker_processes(workers)) if long else None,
        }
        size = max(1, min(MOST_DATES, MOST_PLACE_DATES // places, len(dates) // workers))
        waiting = deque(dates[start : start + size] for start in range(0, len(dates), size))
        progress = stack.enter_context(progress_bar(f"Nowcasting {len(dates)} dates"))
        while waiting or pending:
            while waiting and len(pending) < workers:
                batch = stages.read(job, waiting.popleft(), "backfill")
                pending.append(submit({"batch": batch, **fitting}))
            batch = pending.popleft().result()
            stages.check(batch)
            stages.publish(job, batch)
            done += batch
            progress(len(done) / len(dates))
    return done


@contextmanager
def _runner(address: str | None) -> Iterator[tuple[Callable[[dict[str, Any]], Pending], int]]:
    """Yield a function that starts to fit a batch, and the number of batches that it can fit at once."""
    if not stages.in_flow():
        with ThreadPoolExecutor(LOCAL_WORKERS) as plain:
            yield lambda arguments: plain.submit(stages.fit.function, **arguments), LOCAL_WORKERS
        return
    if address is None:
        with ThreadPoolTaskRunner[Any](max_workers=LOCAL_WORKERS) as local:
            yield partial(local.submit, stages.fit.task), LOCAL_WORKERS
        return
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise ConfigError("dask_scheduler needs the extra: install infection-nowcast[dask].") from None
    with ExitStack() as stack:
        try:
            cluster = stack.enter_context(DaskTaskRunner(address=address))
            workers = len(cluster.client.nthreads())
        except (OSError, ValueError) as error:
            raise NowcastError(f"The Dask scheduler cannot be reached: {error}. Check dask_scheduler.") from None
        if not workers:
            raise NowcastError(f"The Dask scheduler at {address} has no workers. Start some, and run again.")
        yield partial(cluster.submit, stages.fit.task), workers
