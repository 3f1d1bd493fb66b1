"""Whole replays against the stand-ins."""

import re
import tomllib
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest

from flows.demo.simulation import simulate
from flows.settings.sources import LOCATIONS
from tests.helpers import QUICK, query
from tests.real_data import DATA, needs_data, table
from tests.stand_ins import faults

pytestmark = pytest.mark.slow

FIRST, LAST = date(2020, 10, 1), date(2020, 10, 2)
INDICATORS = {
    "chng_covid": ("chng", "smoothed_adj_outpatient_covid"),
    "chng_cli": ("chng", "smoothed_adj_outpatient_cli"),
    "dv_cli": ("doctor-visits", "smoothed_adj_cli"),
    "ctis_cliic": ("fb-survey", "smoothed_hh_cmnty_cli"),
    "google_aa": ("google-symptoms", "sum_anosmia_ageusia_smoothed_search"),
}
# Simulated regions under real codes. The Census stand-in does not list the last, so it is not asked for.
CODES = {
    "south": ("state", "ca"),
    "east": ("county", "06037"),
    "west": ("county", "06001"),
    "isles": ("county", "06003"),
}
PLACES = [(6, 0, "California", 3_200_000), (6, 1, "Alameda County", 800_000), (6, 37, "Los Angeles County", 1_100_000)]
WITHHELD = pd.Timestamp(FIRST - timedelta(1))


@pytest.fixture
def preset(cli, key, v4, socrata, census):
    """The options that point each source of the preset, as `init` writes it, at a stand-in."""
    assert cli("init", "--preset", "paper").code == 0
    servers = {"delphi": v4, "socrata": socrata, "census": census}
    options = list(QUICK)
    for name, source in tomllib.loads(Path("nowcast.toml").read_text())["sources"].items():
        (location,) = source.keys() & LOCATIONS.keys()
        options += ["--set", f"sources.{name}.{location}.base_url={servers[location].url}"]
    return options


def serve_simulated(v4, socrata, census):
    tables = simulate(LAST, days=110)
    census.publish_places(PLACES)
    counts = tables["linelist"].query("geo_value == 'west'")
    people = counts.loc[counts.index.repeat(counts["count"])]
    socrata.publish(people.rename(columns={"onset_date": "onset_dt", "report_date": "cdc_report_dt"}))
    for name, signal in {"cases": ("jhu-csse", "confirmed_incidence_num"), **INDICATORS}.items():
        for region, (geo_type, code) in CODES.items():
            rows = tables["cases" if name == "cases" else "indicators"]
            rows = rows[rows.geo_value == region].assign(geo_value=code, issue=lambda r: r.time_value + timedelta(1))
            withheld = (rows.time_value == WITHHELD) & (code == "06001") & (name in ("google_aa", "ctis_cliic"))
            v4.publish(*signal, rows[~withheld], geo_type)


def test_the_papers_preset_replays(cli, preset, v4, socrata, census):
    serve_simulated(v4, socrata, census)

    outcome = cli("backfill", "--from", FIRST, "--to", LAST, *preset)

    assert outcome.code == 0, outcome.err
    assert {name for (name,) in query("store", "SELECT source FROM loads")} == {
        "geography",
        "cases",
        "linelist",
        *INDICATORS,
    }
    main = "SELECT as_of, geo_value, count(rate) FROM nowcasts WHERE method = 'nowcast' GROUP BY ALL ORDER BY ALL"
    assert query("store", main) == [(day, code, 10) for day in (FIRST, LAST) for code in ("06001", "06037", "ca")]
    newest = "SELECT method, min(lag) FROM nowcasts WHERE as_of = ? AND geo_value = ? AND method IN ? GROUP BY method"
    least_lags = {"chng_covid": 4, "chng_cli": 4, "dv_cli": 4, "ctis_cliic": 1, "google_aa": 1}
    assert dict(query("store", newest, FIRST, "ca", list(INDICATORS))) == least_lags
    # Of the two values withheld, only Google's is taken as zero.
    assert dict(query("store", newest, FIRST, "06001", list(INDICATORS))) == least_lags | {"ctis_cliic": 2}


def test_the_preset_says_why_it_has_no_places(cli, preset, census):
    census.fail_always(faults.status(404))

    outcome = cli("run", "--as-of", FIRST, *preset)

    assert outcome.code == 1
    assert re.search(r"co-est2019-alldata\.csv answered HTTP 404", outcome.err)


@needs_data
@pytest.mark.sweep
def test_delphi_serving_us_states_gives_the_nowcasts_of_the_files(cli, key, v4):
    v4.row_cap = 10_000
    config = "".join(f"sources.{kind}.path = '{DATA}/us-states/{kind}.csv'\n" for kind in ("geography", "delay"))
    signals = {"cases": table("us-states", "cases"), **dict(list(table("us-states", "indicators").groupby("signal")))}
    for name, rows in signals.items():
        v4.publish("us", name, rows)
        config += f"""
            sources.{name}.kind = "{"cases" if name == "cases" else "indicators"}"
            sources.{name}.delphi = {{ base_url = "{v4.url}", source = "us", signal = "{name}", \
                geo_types = ["state"], start = 2020-04-01 }}
        """
    Path("delphi.toml").write_text(config)
    dates = [date(2020, 10, 20), date(2020, 10, 30)]  # On either side of a revision of the whole history.

    for as_of in dates:
        assert cli("run", "--as-of", as_of, "--config", "delphi.toml", "--store", "served", *QUICK).code == 0
        assert cli("run", "--as-of", as_of, "--data", DATA / "us-states", "--store", "read", *QUICK).code == 0

    for relation in ("nowcasts", "nowcast_quantiles"):
        served, read = (query(store, f"FROM {relation} ORDER BY ALL") for store in ("served", "read"))
        assert served == read
        assert len({(row[1], row[2]) for row in served}) == 51 * len(dates)
