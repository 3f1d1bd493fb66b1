"""What the tests of pages share: a browser's ways to read them, and three simulated series of four states."""

import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FRIDAY = date(2025, 1, 3)
WEEKS = pd.date_range("2022-07-02", "2024-12-28", freq="7D")
SIZES = {"36": 1.0, "12": 0.8, "48": 1.2, "34": 0.01}
SETTINGS = """
store = "store"

[series.flu]
label = "flu admissions"
sources.cases.path = "flu.csv"
model.thresholds = { capacity = { NY = 1500 } }

[series.visits]
label = "visits for flu"
sources.cases = { path = "visits.csv", values = "percent" }

[series.other]
sources.cases = { path = "other.csv", values = "rates" }

[sources.geography.places]
36 = { name = "New York", population = 20_000_000, aliases = ["NY"] }
12 = { name = "Florida", population = 23_000_000 }
48 = { name = "Texas", population = 31_000_000 }
34 = { name = "New Jersey", population = 9_000_000 }
"""

needs_browser = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


def write_states(folder):
    """Flu is rising in its third winter, and each week's first report lacks a tenth. The other series is steady."""
    random, weeks = np.random.default_rng(3), np.arange(len(WEEKS))
    wave = 20 + sum(
        height * np.exp(-0.5 * ((weeks - at) / 4) ** 2) for at, height in ((28, 900), (81, 1300), (134, 2000))
    )

    def table(values, lag=4):
        rows = pd.DataFrame(values, WEEKS.rename("time_value")).melt(var_name="geo_value", ignore_index=False)
        return rows.assign(issue=rows.index + pd.Timedelta(days=lag))

    flu = {code: random.poisson(size * wave) for code, size in SIZES.items()}
    first = table({code: random.binomial(counts, 0.9) for code, counts in flu.items()})
    pd.concat([first, table(flu, 11)]).to_csv(folder / "flu.csv")
    table({code: (wave / 300 * random.lognormal(0, 0.03, len(wave))).round(2) for code in SIZES}).to_csv(
        folder / "visits.csv"
    )
    table(
        {
            code: np.append(random.poisson(500 * size, len(wave) - 8), [500 * size] * 8) / 50
            for code, size in SIZES.items()
        }
    ).to_csv(folder / "other.csv")
    (folder / "nowcast.toml").write_text(SETTINGS)


def rounded(count):
    return f"{float(f'{count:.3g}'):,.0f}"


def drawn(page, chart, name):
    """A trace's values by day."""
    trace = page.evaluate(f"document.getElementById('{chart}').data.find(trace => trace.name === '{name}')")
    return dict(zip(trace["x"], trace["y"], strict=True))
