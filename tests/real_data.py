"""The replay data sets, which are read in place and are absent from a plain checkout."""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"

needs_data = pytest.mark.skipif(not DATA.exists(), reason="the real data in ../shared/data is absent")


@cache
def table(name, kind):
    """A table read by pandas alone, so that tests of the maths do not depend on our reader."""
    path = next((DATA / name).glob(f"{kind}.*"), None)
    if path is None:
        return None
    rows = (
        pd.read_parquet(path)
        if path.suffix == ".parquet"
        else pd.read_csv(path, dtype={"geo_value": str, "parent": str})
    )
    dates = rows.columns.intersection(["time_value", "issue", "onset_date", "report_date"])
    rows = rows.assign(**{column: pd.to_datetime(rows[column]) for column in dates})
    if "geo_value" not in rows:
        rows["geo_value"] = None
    return rows.sort_values("issue") if "issue" in rows else rows


def real_known(name, as_of, settings=None, since=None):
    kinds = ["cases", "linelist", "delay", "indicators", "geography"]
    tables = Tables(**{kind: table(name, kind) for kind in kinds})
    return known_as_of(pd.Timestamp(as_of).date(), tables, settings or ModelSettings(), since)
