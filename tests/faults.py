"""Kill daily runs at seeded moments while another process reads. `python -m tests.faults 50` runs the full set."""

import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from datetime import timedelta
from pathlib import Path

import duckdb

from storage import store as storing
from tests.helpers import AS_OF

STAGES = ("load", "fit", "record", "swap")
PLACES = 6

# Children fork from a process that has the libraries loaded, which saves ten seconds on each.
processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(["flows.daily", "matplotlib.figure"])


def whole_runs(store):
    """The number of published runs. Raises if any run or load is only partly there."""
    partial = f"""
        SELECT run_id FROM runs
        LEFT JOIN (SELECT run_id, count(*) FILTER (method = 'nowcast') AS n FROM nowcast_versions GROUP BY 1) AS a
            USING (run_id)
        LEFT JOIN (SELECT run_id, count(*) AS n FROM internal.forecasts GROUP BY 1) AS b USING (run_id)
        WHERE (coalesce(a.n, 0), coalesce(b.n, 0)) <> if(status = 'published', ({PLACES * 10}, {PLACES * 14}), (0, 0))
        UNION ALL (SELECT run_id FROM internal.estimates EXCEPT SELECT run_id FROM runs)
        UNION ALL SELECT load_id FROM loads FULL JOIN (SELECT load_id, count(*) AS n FROM internal.cases GROUP BY 1)
            USING (load_id) WHERE coalesce(kind, 'cases') = 'cases' AND n IS DISTINCT FROM rows_stored"""
    with duckdb.connect(store / "nowcast.duckdb", read_only=True) as db:
        assert db.execute(partial).fetchall() == []
        return db.execute("SELECT count(*) FROM runs WHERE status = 'published'").fetchall()[0][0]


def read_until(stop, store, reads):
    while not stop.wait(0.1):
        whole_runs(store)
        reads.value += 1


def die_before_linking(generations):
    """Kill this process once a new file is in a folder that matches, and is not yet linked."""
    sync = storing.sync
    storing.sync = lambda path: signal.raise_signal(signal.SIGKILL) if path.match(generations) else sync(path)


def run_and_tell(pipe, folder, as_of, api, kill_in):
    """A daily run that reports when each stage starts and how long it took. Without an API it does without Prefect."""
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    from flows.daily import daily
    from flows.inputs import ingest
    from flows.runs import run as runs

    def telling(stage, function):
        def told(*arguments):
            pipe.send((stage, None))
            start = time.monotonic()
            result = function(*arguments)
            pipe.send((stage, time.monotonic() - start))
            return result

        return told

    targets = [(ingest, "store"), (runs, "compute"), (runs, "record"), (storing.Draft, "publish")]
    for stage, (owner, name) in zip(STAGES, targets, strict=True):
        setattr(owner, name, telling(stage, getattr(owner, name)))
    if kill_in == "link":
        die_before_linking("generations")
    with temporary_settings(dict(zip((PREFECT_API_URL, PREFECT_API_AUTH_STRING), api, strict=False))):
        (daily if api else daily.fn)(as_of, data=folder / "data", store=folder / "store", overrides=["report=false"])
    if kill_in:  # The kill may come after the last stage has ended.
        signal.pause()
    os._exit(0)


def attempt(folder, plainly, as_of, kill_in=None, after=0.0):
    """Returns the seconds that each finished stage took."""
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL

    ours, theirs = processes.Pipe(duplex=False)
    api = () if plainly else (PREFECT_API_URL.value(), PREFECT_API_AUTH_STRING.value())
    child = processes.Process(target=run_and_tell, args=(theirs, folder, as_of, api, kill_in))
    child.start()
    theirs.close()
    took = {}
    try:
        while True:
            stage, seconds = ours.recv()
            if seconds is not None:
                took[stage] = seconds
            elif stage == kill_in:
                time.sleep(after)
                child.kill()
    except EOFError:
        child.join()
    assert child.exitcode == (-9 if kill_in else 0)
    return took


def kill_runs(folder, stages, plainly=False):
    """Each day brings new rows; its run is killed in the given stage, and then run again. Returns a tally."""
    from flows.demo.simulation import simulate, write_folder

    tables, store, chance = simulate(AS_OF), folder / "store", random.Random(0)
    days = [AS_OF - timedelta(back) for back in range(len(stages), -1, -1)]

    def deliver(as_of):
        write_folder(tables | {"cases": tables["cases"][tables["cases"].time_value.dt.date < as_of]}, folder / "data")

    deliver(days[0])
    took = attempt(folder, plainly, days[0])
    stop, reads, tally = processes.Event(), processes.Value("i"), Counter()
    reader = processes.Process(target=read_until, args=(stop, store, reads))
    reader.start()
    try:
        for as_of, stage in zip(days[1:], stages, strict=True):
            deliver(as_of)
            before = whole_runs(store)
            finished = attempt(folder, plainly, as_of, stage, chance.random() * took.get(stage, 0))
            tally[f"killed {'just after' if stage in finished else 'in'} {stage}"] += 1
            survived = whole_runs(store)
            assert survived - before in (0, 1)
            took = attempt(folder, plainly, as_of)
            assert whole_runs(store) == survived + 1
    finally:
        stop.set()
        reader.join()
    assert reader.exitcode == 0
    return tally | Counter({"reads without error": reads.value})


if __name__ == "__main__":
    from flows.cli.console import silence_prefect
    from flows.service.server import prefect_api

    silence_prefect()
    with tempfile.TemporaryDirectory() as scratch, prefect_api():
        outcome = kill_runs(Path(scratch), [STAGES[kill % len(STAGES)] for kill in range(int(sys.argv[1]))])
    print(*(f"{count:6} {event}" for event, count in sorted(outcome.items())), sep="\n")
