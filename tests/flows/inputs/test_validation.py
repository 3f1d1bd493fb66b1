import numpy as np
import pandas as pd
import pytest

from flows.inputs.reading.result import Reading
from flows.inputs.validation.inputs import check_input
from flows.inputs.validation.suite import run_suite
from nowcast.checks.findings import run_plainly
from nowcast.settings import ModelSettings

DAYS = pd.date_range("2021-01-01", periods=30)
CASES = pd.DataFrame({"geo_value": "a", "time_value": DAYS, "value": 100.0})
WEEKS = CASES.assign(time_value=pd.date_range("2021-01-02", periods=30, freq="7D"))
LINELIST = pd.DataFrame(
    {"geo_value": "a", "onset_date": DAYS - pd.Timedelta(days=3), "report_date": DAYS, "count": 1.0}
)
DELAY = pd.DataFrame({"geo_value": None, "time_value": pd.NaT, "delay": [1, 2], "probability": 0.5})
GEOGRAPHY = pd.DataFrame({"geo_value": ["a", "b"], "population": 5.0, "parent": ["b", None]})


@pytest.mark.parametrize(
    ("kind", "frame", "expected"),
    [
        ("cases", CASES, {}),
        ("cases", CASES.head(0), {"not_empty": "error"}),
        ("cases", pd.concat([CASES, CASES.head(1)]), {"unique_keys": "error"}),
        ("cases", CASES.assign(value=[np.inf] + [1] * 29), {"value_in_range": "error"}),
        ("cases", CASES.assign(value=[1] * 29 + [-1]), {"negative_counts": "warning"}),
        ("cases", CASES.assign(value=[1000] * 29 + [14_129]), {"dumps": "warning"}),
        ("cases", CASES.assign(geo_value="c"), {"unknown_places": "warning"}),
        ("cases", CASES.assign(issue=DAYS[0]), {"issued_early": "warning"}),
        ("linelist", LINELIST, {}),
        ("linelist", LINELIST.assign(onset_date=DAYS[5]), {"onset_after_report": "warning"}),
        ("linelist", LINELIST.assign(onset_date=DAYS), {"usable_delays": "warning"}),
        ("indicators", CASES.assign(signal="ntf"), {"signal_names": "error"}),
        ("delay", DELAY, {}),
        ("delay", DELAY.assign(probability=[1.5, -0.5]), {"probabilities": "error"}),
        ("delay", DELAY.assign(probability=0.3), {"sums_to_one": "warning"}),
        ("geography", GEOGRAPHY, {}),
        ("geography", GEOGRAPHY.assign(parent=["b", "a"]), {"no_loops": "error"}),
        ("ascertainment", CASES.assign(value=0.0), {"factors": "error"}),
    ],
)
def test_each_fault_has_its_severity_with_and_without_great_expectations(kind, frame, expected):
    with_suite, plain = (
        check_input("feed", Reading(kind, "file", frame.copy(), len(frame)), GEOGRAPHY, ModelSettings(), run)
        for run in (run_suite, run_plainly)
    )
    assert {finding.name: finding.severity for finding in with_suite if not finding.success} == expected
    assert plain == with_suite


@pytest.mark.parametrize(
    ("values", "unit", "expected"),
    [
        ([10] * 20 + [10 * 2**week for week in range(10)], "counts", []),
        ([100] * 29 + [900], "counts", ["dumps"]),
        ([1] * 29 + [900], "rates", []),
    ],
)
def test_a_week_is_compared_with_the_weeks_just_before_it(values, unit, expected):
    reading = Reading("cases", "file", WEEKS.assign(value=values), len(WEEKS), unit=unit)
    findings = check_input("feed", reading, None, ModelSettings(), run_plainly)
    assert [finding.name for finding in findings if not finding.success] == expected


def test_an_example_from_a_table_of_rates_is_shown_as_a_rate(cli, tmp_path):
    weeks = pd.date_range("2024-01-06", periods=20, freq="7D")
    pd.DataFrame({"geo_value": "a", "time_value": weeks, "value": [1.5] * 19 + [40.1]}).to_csv("rates.csv", index=False)
    (tmp_path / "places.csv").write_text("geo_value,population\na,3333333")
    assert "rate 40.1." in cli("check", "--cases", "rates.csv", "--values", "rates", "--geography", "places.csv").out
