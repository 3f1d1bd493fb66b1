"""The weekly tables of the US, Germany and Europe, read with the commands that docs/data.md gives."""

import re
import shlex
from collections import defaultdict
from pathlib import Path

import pytest

from flows.cli.table_flags import named_files
from flows.errors import InputError
from flows.inputs.files import read_files
from flows.inputs.validation.inputs import check_input
from nowcast.checks.findings import run_plainly
from nowcast.settings import ModelSettings
from tests.real_data import DATA, needs_data

pytestmark = needs_data

PAGE = (Path(__file__).parents[4] / "docs/data.md").read_text("utf-8")
COMMANDS = [
    shlex.split(line) for line in re.findall(r"(?m)^\$ nowcast estimate --cases (.*)", PAGE.replace("\\\n", ""))
]
# The unit, the number of places and the last day of the newest week.
EXPECTED = {
    "covid-hub-time-series.parquet": ("counts", 3, "2026-01-24"),
    "erviss-ili-ari-rates.csv": ("rates", 2, "2026-03-15"),
    "flusight-ed-visit-proportions.csv": ("proportion", 5, "2026-06-27"),
    "flusight-hospital-admissions.csv": ("counts", 5, "2026-06-27"),
    "nhsn-socrata-page.json": ("counts", 4, "2021-10-16"),
    "nssp-ed-visits.parquet": ("percent", 5, "2026-08-15"),
    "rki-influenza-weekly.tsv": ("counts", 3, "2026-04-19"),
    "rki-sari-incidence.tsv": ("rates", 1, "2026-06-21"),
}


def read(name, *words):
    flags = defaultdict(list, cases=next(DATA.glob(f"*/{name}")))
    for flag, value in zip(words[::2], words[1::2], strict=True):
        flags[flag.removeprefix("--").replace("-", "_")].append(value)
    return next(read_files(named_files(flags, ())[0]))


def summary(reading):
    return reading.unit, reading.frame.geo_value.nunique(), f"{reading.frame.time_value.max():%F}"


def test_the_docs_give_a_command_for_each():
    assert {name for name, *_ in COMMANDS} == set(EXPECTED)


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_each_is_read_with_its_options_and_needs_them_all(command):
    name, *words = command
    reading = read(*command)
    findings = check_input(name, reading, None, ModelSettings(), run_plainly)
    assert summary(reading) == EXPECTED[name]
    assert {finding.name for finding in findings if not finding.success} <= {"no_value"}
    for at in range(0, len(words), 2):
        with pytest.raises(InputError, match=f"{words[at]} "):
            read(name, *words[:at], *words[at + 2 :])


@pytest.mark.parametrize("name", [name for name, *words in COMMANDS if words])
def test_without_options_one_message_gives_advice_that_works(name):
    with pytest.raises(InputError) as refusal:
        read(name)
    advice = re.search(r"--.*?(?= \(in nowcast|$)", str(refusal.value).splitlines()[-1])[0]
    assert summary(read(name, *shlex.split(advice))) == EXPECTED[name]


def test_weeks_across_a_week_53():
    frame = read("week-53.csv").frame
    assert set(frame.time_value.diff().dt.days.dropna()) == {7}
    assert frame.value.mean() / 7 == pytest.approx(50, rel=0.05)


def test_age_groups_beside_their_total():
    assert read("age-groups.csv", "--where", "age_group=00+").frame.value.mean() == pytest.approx(80, rel=0.05)
    for words in [(), ("--sum-over", "age_group")]:
        with pytest.raises(InputError, match=r"--where age_group=00\+") as refusal:
            read("age-groups.csv", *words)
        assert "--sum-over" not in str(refusal.value)
