"""What most tests do without, since it takes time and other tests are about it."""

import shutil
from contextlib import nullcontext

from matplotlib.figure import Figure
from prefect.utilities.callables import get_call_parameters

from nowcast.checks.findings import run_plainly
from storage import store
from storage.schema import migrate


def shortcuts(folder):
    """What to put in the place of each name. folder : where an empty store may be kept."""
    connect, empty = store._connect_to_write, folder / "empty.duckdb"
    with connect(empty) as db:
        migrate(db)

    def connect_to_migrated(path):
        return connect(path if path.exists() else shutil.copyfile(empty, path))

    def call_plainly(flow, *given, **named):
        return flow.fn(**flow.validate_parameters(get_call_parameters(flow.fn, given, named)))

    return {
        "prefect.Flow.__call__": call_plainly,
        "flows.service.server.prefect_api": nullcontext,
        "flows.inputs.ingest.run_suite": run_plainly,  # A test holds it equal to Great Expectations.
        "flows.runs.checks.run_suite": run_plainly,
        "flows.outputs.evaluation.figures._figure": lambda *_: Figure((1, 1)),
        "storage.store._connect_to_write": connect_to_migrated,
    }
