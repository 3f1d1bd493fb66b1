"""How fast tables are read: `python -m benchmarks.reading`. Writes a 4 GB file to the temporary folder."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.figures import SHARED, Figure, show
from flows.inputs.reading.table import read_table
from flows.settings.tables import KINDS

SMALL, LARGE = 3_000_000, 30_000_000
CHUNK_ROWS = 500_000
MOST_SECONDS, MOST_GIGABYTES = 60, 2
MOST_GROWTH = 1.25 * LARGE / SMALL
MOST_COUNTY_SECONDS = 2
HEADER = (
    "cdc_case_earliest_dt ,cdc_report_dt,pos_spec_dt,onset_dt,current_status,sex,age_group,"
    "race_ethnicity_combined,hosp_yn,icu_yn,death_yn,medcond_yn\n"
)
DETAILS = [
    'Laboratory-confirmed case,Female,20 - 29 Years,"White, Non-Hispanic",No,Missing,No,Missing',
    "Probable Case,Male,60 - 69 Years,Hispanic/Latino,Yes,Unknown,Missing,Yes",
    "Laboratory-confirmed case,Male,0 - 9 Years,Unknown,Missing,Missing,Missing,Missing",
]
REPEATS = 3  # The quickest counts, since a busy host only ever adds time.


def append_simulated_cases(path: Path, rows: int, random: np.random.Generator) -> None:
    """In the layout of the CDC's line list, in no order, and half of them without an onset."""
    days = np.array(pd.date_range("2020-01-01", periods=1200).strftime("%Y/%m/%d,"), object)
    with path.open("a") as file:
        for _ in range(rows // CHUNK_ROWS):
            onset = random.integers(0, 1000, CHUNK_ROWS)
            report = onset + random.gamma(2, 5, CHUNK_ROWS).astype(int).clip(max=199)
            known = np.where(random.random(CHUNK_ROWS) < 0.5, days[onset], ",")
            details = random.choice(np.array(DETAILS, object), CHUNK_ROWS)
            file.write("\n".join(days[onset] + days[report] + days[onset] + known + details) + "\n")


def _read_line_list(path: Path, rows: int) -> tuple[float, float]:
    """CPU seconds, and the process's peak memory in GB."""
    start = time.process_time()
    cases = read_table(path, "linelist").frame["count"].sum()
    if cases != rows:
        raise RuntimeError(f"{rows:,} cases were written, but {cases:,.0f} were read.")
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def _line_lists() -> list[Figure]:
    random, written, results = np.random.default_rng(0), 0, []
    with TemporaryDirectory() as folder:
        path = Path(folder) / "linelist.csv"
        path.write_text(HEADER)
        for rows in (SMALL, LARGE):
            append_simulated_cases(path, rows - written, random)
            written = rows
            with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
                results.append(min(fresh.map(_read_line_list, [path] * REPEATS, [rows] * REPEATS)))
        size = path.stat().st_size / 1e9
    (small, _), (seconds, memory) = results
    return [
        Figure(
            f"Read a simulated line list of {LARGE:,} rows ({size:.1f} GB)",
            f"{seconds:.1f} CPU s, {memory:.2f} GB",
            "none",
            f"{MOST_SECONDS} s and {MOST_GIGABYTES} GB",
            seconds <= MOST_SECONDS and memory < MOST_GIGABYTES,
        ),
        Figure(
            f"Growth of that time from {SMALL:,} rows",
            f"{seconds / small:.1f} times",
            f"{small:.1f} CPU s",
            f"{MOST_GROWTH} times",
            seconds / small <= MOST_GROWTH,
        ),
    ]


def _counties() -> Figure:
    start, rows, geography = time.process_time(), 0, None
    for kind in KINDS:
        for path in (SHARED / "data" / "us-counties").glob(f"{kind}.*"):
            reading = read_table(path, kind, geography=geography)
            rows, geography = rows + reading.rows_read, reading.frame if kind == "geography" else geography
    seconds = time.process_time() - start
    work = f"Read the US county tables ({rows:,} rows)"
    return Figure(work, f"{seconds:.1f} CPU s", "none", f"{MOST_COUNTY_SECONDS} s", seconds <= MOST_COUNTY_SECONDS)


def measure() -> list[Figure]:
    return [*_line_lists(), *([_counties()] if SHARED.exists() else [])]


if __name__ == "__main__":
    raise SystemExit(not show(measure()))
