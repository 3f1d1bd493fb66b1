import pkgutil
import resource
import signal
from contextlib import ExitStack, contextmanager

import pytest

from tests.faults import kill_runs, whole_runs
from tests.helpers import AS_OF, QUICK, copy_store


@pytest.mark.slow
def test_a_run_that_is_killed_while_it_publishes_leaves_whole_runs_and_the_next_one_succeeds(tmp_path):
    tally = kill_runs(tmp_path, ["link"], plainly=True)
    assert tally.pop("reads without error") > 0
    assert (tally, whole_runs(tmp_path / "store")) == ({"killed in link": 1}, 2)


@pytest.mark.sweep
def test_a_killed_run_leaves_whole_runs_and_the_next_one_succeeds(prefect_server, tmp_path):
    tally = kill_runs(tmp_path, ["load", "record", "swap"])
    assert tally.pop("reads without error") > 0
    assert tally.total() == 3


@contextmanager
def room_for(size):
    """Writes past this size of file fail, as they do on a full disk."""
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize(
    "step",
    [
        "flows.settings.loading.load_settings",
        "flows.inputs.ingest.store",
        "flows.runs.run.record",
        "storage.store.Draft.publish",
    ],
)
def test_a_full_disk_is_explained_and_loses_nothing(cli, data, published, tmp_path, step):
    store, original = copy_store(published, tmp_path / "store"), pkgutil.resolve_name(step)
    arguments = ("run", "--data", data, "--as-of", AS_OF, *QUICK)
    with ExitStack() as stack:

        def fill_the_disk_first(*given):
            stack.enter_context(room_for(100_000))
            return original(*given)

        stack.enter_context(pytest.MonkeyPatch.context()).setattr(step, fill_the_disk_first)
        outcome = cli(*arguments)
    assert (outcome.code, "free space" in outcome.err) == (1, True), outcome.err
    assert whole_runs(store) == 3
    assert cli(*arguments).code == 0
    assert whole_runs(store) == 4
