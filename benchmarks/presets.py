"""The `us` preset's six series beside its three of admissions, on simulated files of the real ones' size."""

import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from statistics import median_low

from benchmarks.commands import Cost, timed
from benchmarks.figures import Figure, show
from flows.settings.loading import load_settings
from tests.stand_ins.publishers import Publishers

RELEASES, WEEKS = 70, 130  # These make 0.7 million rows a file.
DAYS = {"a day without a release": 0, "a day with one": 1}  # And the releases since the first run.
TURNS, MOST = 3, 1.7


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch, Publishers() as publishers:
        six, three = Path(scratch, "six.toml"), Path(scratch, "three.toml")
        timed("init", "--preset", "us", "--config", six)
        publishers.adopt(six)
        three.write_text(re.sub(r"(?s)# ── Emergency visits.*(?=# ── Places)", "", six.read_text("utf-8")), "utf-8")
        places = load_settings(six, series="flu").sources["geography"].places or {}
        sizes = {code: (place.population or 0) / 50_000 for code, place in places.items()}

        def publish(newer: int) -> None:
            day = date.today() - timedelta(8 - 7 * newer)
            publishers.simulate_us(day, sizes, count=RELEASES + newer, weeks=WEEKS + newer)

        def again(config: Path) -> Cost:
            """Run on a copy of the first run's store."""
            publishers.calls.clear()
            with tempfile.TemporaryDirectory() as store:
                shutil.copytree(config.with_suffix(""), store, symlinks=True, dirs_exist_ok=True)
                return timed("run", "--config", config, "--store", store)

        publish(0)
        for config in (three, six):
            timed("run", "--config", config, "--store", config.with_suffix(""))
        for name, newer in DAYS.items():
            publish(newer)
            before, cost = map(median_low, zip(*((again(three), again(six)) for _ in range(TURNS)), strict=True))
            ratio, paths = cost.seconds / before.seconds, [call.path for call in publishers.calls]
            yield Figure(
                work=f"The us preset's six series, on {name}: the median of {TURNS}",
                measured=f"{cost}: {ratio:.2f} times as long; {len(paths)} requests for {len(set(paths))} files",
                baseline=f"its three series of admissions, {before}",
                target=f"at most {MOST} times as long, with each file fetched once",
                met=ratio <= MOST and len(paths) == len(set(paths)),
            )


if __name__ == "__main__":
    sys.exit(not show(measure()))
