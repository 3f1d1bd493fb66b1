"""Write a small store of simulated data with a given release, and pack it beside this file.

    python tests/promises/make_store.py PATH/TO/THAT/RELEASES/nowcast

It uses only the command, and gives every relation rows. A store of format 8 or later gets two further runs.
"""

import lzma
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

DAYS = pd.date_range("2021-01-01", "2021-03-11")
SIZES = {"north": 60, "south": 25}
VILLAGES = [f"v{number:03}" for number in range(98)]  # With the others, these make just over 100 places.
SETTINGS = """
data = "data"
report = false
model.max_delay = 10

[sources.clinics]
kind = "linelist"
path = "clinics.csv"
"""


def simulated_tables():
    random = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([SIZES, DAYS, range(1, 6)], names=["geo_value", "report_date", "delay"])
    cells = cells.to_frame(index=False)
    onsets = cells.report_date - pd.to_timedelta(cells.delay, "D")
    wave = 1 + 0.5 * np.sin((onsets - DAYS[0]).dt.days / 12)
    linelist = cells.assign(onset_date=onsets, count=random.poisson(cells.geo_value.map(SIZES) * wave / 5))
    cases = linelist.groupby(["geo_value", "report_date"])["count"].sum().rename_axis(["geo_value", "time_value"])
    cases = cases.rename("value").reset_index()
    visits = cases.assign(signal="visits", value=(cases.value * random.lognormal(-3, 0.1, len(cases))).round(2))
    issues = [
        visits.assign(value=share * visits.value, issue=visits.time_value + pd.Timedelta(days=lag))
        for lag, share in ((1, 0.5), (3, 1))
    ]
    names = [f"{place.title()} (simulated)" for place in SIZES]
    return {
        "cases": cases,
        "linelist": linelist.drop(columns="delay"),
        "indicators": pd.concat(issues),
        "geography": pd.DataFrame({"geo_value": list(SIZES), "population": [4e5, 2e5], "parent": "sim", "name": names}),
        "ascertainment": pd.DataFrame({"time_value": DAYS[[0, 30]], "value": [2.0, 3.0]}),
    }


def run_command(command, folder, line, succeeds=True):
    assert (subprocess.run([command, *line.split()], cwd=folder).returncode == 0) == succeeds, line


def write_tables(folder, **tables):
    for kind, rows in tables.items():
        rows.to_csv(folder / "data" / f"{kind}.csv", index=False)


def fill(command, folder):
    nowcast, deliver = partial(run_command, command, folder), partial(write_tables, folder)
    tables = simulated_tables()
    cases, ascertainment = tables["cases"], tables.pop("ascertainment")
    (folder / "data").mkdir()
    (folder / "nowcast.toml").write_text(SETTINGS)
    tables["linelist"].tail(20).assign(count=1).to_csv(folder / "clinics.csv", index=False)
    deliver(**tables | {"cases": cases[cases.time_value < "2021-03-02"]})
    nowcast("backfill --from 2021-02-28 --to 2021-03-02 --every 2")
    revised = cases.assign(value=cases.value + (cases.time_value == "2021-02-27")).drop(index=len(DAYS) + 50)
    deliver(cases=revised, ascertainment=ascertainment, geography=tables["geography"].assign(population=[4e5, 3e5]))
    nowcast("run --as-of 2021-03-11")
    nowcast("run --as-of 2021-03-02 --experiment plain --set model.natural=false")
    deliver(delay=pd.DataFrame({"delay": [2, 3], "probability": 0.5}))
    nowcast("run --as-of 2021-03-12")
    (folder / "data" / "delay.csv").unlink()
    nowcast("run --as-of 2021-03-12")
    nowcast("run --as-of 2021-04-30", succeeds=False)
    nowcast("evaluate")


def fill_further(command, folder):
    """Add revised cases, suppressed values and aliases, in one run that is packed and one that keeps its curves."""
    tables, random = simulated_tables(), np.random.default_rng(1)
    cases, indicators = tables["cases"], tables["indicators"]
    issues = [
        cases.assign(value=random.binomial(cases.value, share), issue=cases.time_value + pd.Timedelta(days=lag))
        for lag, share in ((1, 0.6), (3, 1))
    ]
    villages = pd.MultiIndex.from_product([VILLAGES, DAYS[-35:]], names=["geo_value", "time_value"]).to_frame()
    villages["issue"] = villages.time_value + pd.Timedelta(days=1)
    villages["value"] = np.tile(random.poisson(8, 35), len(VILLAGES))  # They are alike, so that the file packs well.
    cases = pd.concat([*issues, villages], ignore_index=True).astype({"value": str})
    cases.loc[3 * len(DAYS) + 20, "value"] = "<30"
    indicators = indicators.reset_index(drop=True).astype({"value": str})
    indicators.loc[len(indicators) - 20, "value"] = "<2"
    places = tables["geography"].assign(population=[4e5, 3e5], aliases=["01|N", "02"])
    places = pd.concat([places, pd.DataFrame({"geo_value": VILLAGES, "population": 5e4})])
    write_tables(folder, cases=cases, indicators=indicators, geography=places)
    run_command(command, folder, 'run --as-of 2021-03-09 --set model.methods=["nowcast","ntf","ar3","ridge"]')
    run_command(command, folder, 'run --as-of 2021-03-12 --set model.places=["north","south","sim"]')


def format_of(file):
    with duckdb.connect(file, read_only=True) as db:
        return db.execute("SELECT max(version) FROM internal.format").fetchall()[0][0]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        command, file = Path(sys.argv[1]).absolute(), Path(scratch, "store", "nowcast.duckdb")
        fill(command, Path(scratch))
        if (version := format_of(file)) >= 8:
            fill_further(command, Path(scratch))
        Path(__file__).with_name(f"format-{version}.duckdb.xz").write_bytes(lzma.compress(file.read_bytes(), preset=9))
