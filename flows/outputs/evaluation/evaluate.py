"""One evaluation: a version of the truth, and the scores against it, added to the store."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date, timedelta
from importlib.resources import files

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from flows.errors import NowcastError
from flows.outputs.evaluation.comparisons import compare
from flows.outputs.evaluation.daily import daily_values
from flows.outputs.evaluation.predictions import unsettled_days
from flows.outputs.evaluation.truth import Hindsight, read_hindsight, truth_rows
from flows.progress import progress_bar
from flows.runs.history import read_reports
from flows.runs.versions import code_version
from nowcast.ascertainment import factors
from nowcast.known import COUNTED
from nowcast.settings import ModelSettings
from storage.rows import append, insert, next_id, records, registered, scalar, utc_now
from storage.runs import find_run
from storage.source_sets import newest_source_set, source_set_of_run
from storage.store import Store

BASELINE_DAYS = 7
LOOK_BACK_DAYS = 35  # Enough to find the last week of a feed that is late.


def evaluate(store: Store, truth: str, since: date | None, leave_out: Collection[date] = ()) -> None:
    """The model's settings are those of the newest run. The dates `leave_out` score only experiments."""
    with store.write() as draft:
        db = draft.db
        run = find_run(db)
        hindsight = read_hindsight(db, ModelSettings.model_validate_json(run["settings"]), since)
        hindsight = replace(hindsight, revised_days=unsettled_days(db, run["run_id"]))
        truth_id = _stored_truth(db, hindsight, truth, run["settings_hash"])
        unit = _set_tasks(db, hindsight, truth_id, leave_out)
        evaluation_id = next_id(db, "scores", "evaluation_id")
        for name, stratum, scores in compare(db, hindsight):
            keys = {"truth_id": truth_id, "unit": unit, "comparison": name, "stratum": stratum}
            append(db, "scores", scores, evaluation_id=evaluation_id, **keys)
        draft.publish()


def _stored_truth(db: DuckDBPyConnection, hindsight: Hindsight, truth: str, settings_hash: str) -> int:
    """A new version, unless the newest was made from the same inputs in the same way."""
    version = {
        "truth": truth,
        "as_of": hindsight.known.as_of,
        "since": hindsight.days[0].date(),
        "settings_hash": settings_hash,
        "code_version": code_version(),
        **newest_source_set(db).as_columns(),
    }
    truth_id = next_id(db, "truths", "truth_id")
    if [version] == records(db, f"SELECT {', '.join(version)} FROM internal.truths WHERE truth_id = ?", truth_id - 1):
        return truth_id - 1
    insert(db, "truths", version | {"truth_id": truth_id, "created_at": utc_now()})
    append(db, "finalized", truth_rows(hindsight, truth), truth_id=truth_id)
    return truth_id


def _set_tasks(db: DuckDBPyConnection, hindsight: Hindsight, truth_id: int, leave_out: Collection[date]) -> str:
    """Create the relations of tasks.sql. Returns the unit: for counts, rates unless no place has a population."""
    known = hindsight.known
    unit = known.unit if known.unit not in COUNTED else "count" if np.isnan(known.places.population).all() else "rate"
    scale = "1e5 / population" if unit == "rate" else "1.0"
    target = f"""
        SELECT geo_value::VARCHAR AS geo_value, time_value::DATE AS time_value, count::DOUBLE AS count,
            {scale} AS scale"""
    db.execute(
        f"CREATE TEMP TABLE truth AS {target} FROM internal.finalized WHERE truth_id = ? AND settled AND scale > 0",
        [truth_id],
    )
    with registered(db, "reports", hindsight.tidy(known.reports)):
        db.execute(
            f"CREATE TEMP TABLE reported AS {target}, {known.cases.summed_days} AS summed_days "
            "FROM reports WHERE scale > 0 AND time_value < ?",
            [known.as_of - timedelta(hindsight.revised_days)],
        )
    db.execute(
        """CREATE TEMP TABLE chosen AS
        SELECT max(run_id) AS run_id, as_of, experiment, list_contains(?::DATE[], as_of) AS held_out
        FROM runs WHERE status = 'published' GROUP BY as_of, experiment""",
        [list(leave_out)],
    )
    with registered(db, "means", _baseline(db)):
        db.execute("CREATE TEMP TABLE baseline AS SELECT as_of::DATE AS as_of, * EXCLUDE (as_of) FROM means")
    db.execute(files(__package__).joinpath("tasks.sql").read_text("utf-8"))
    if not scalar(db, "SELECT EXISTS (FROM run_errors)"):
        settled = scalar(db, "SELECT max(time_value) FROM truth")
        reach = f"is settled only up to {settled}" if settled else "is not settled for any day"
        raise NowcastError(f"No nowcast can be scored yet: the truth {reach}. Backfill earlier dates, or wait.")
    return unit


def _baseline(db: DuckDBPyConnection) -> pd.DataFrame:
    """For each published date, the mean of each place's last seven known days, as its run saw them.

    `reports` is compared with forecasts, and `infections`, which allows for ascertainment, with nowcasts.
    """
    runs, parts = db.execute("SELECT run_id, as_of FROM chosen WHERE experiment IS NULL").fetchall(), []
    with progress_bar("Taking 7-day means") as progress:
        for run_id, as_of in runs:
            known = read_reports(db, as_of, source_set_of_run(db, run_id), LOOK_BACK_DAYS)
            counts, unknown = daily_values(known.cases)
            unknown[:, known.days - known.cases.days_late :] = True
            week = ~unknown & ((~unknown)[:, ::-1].cumsum(axis=1)[:, ::-1] <= BASELINE_DAYS)
            means = {
                name: (values * week).sum(axis=1).clip(0) / BASELINE_DAYS
                for name, values in (("reports", counts), ("infections", counts * factors(known, counts)))
            }
            parts.append(pd.DataFrame({"as_of": as_of, "geo_value": known.places.geo_value, **means}))
            progress(len(parts) / len(runs))
    return pd.concat(parts)
